"""Cut the files at a month, or give them any other future, and no holding up to that month changes."""

from zlib import crc32

import numpy as np
import pandas as pd
import pytest

from tests.look_ahead.histories import CHANGES, RULES, History
from tests.look_ahead.holdings import holdings_until
from tests.look_ahead.layouts import ONE_FIELD, write

CALENDARS = {"monthly": 1, "quarterly": 3, "annual": 12}
JUNE = 17
# Each rule once. Every layout meets both containers, and each wide one every calendar. Any other
# combination can be added, but all of them would take minutes.
CASES = [
    ("yearly signals that turn monthly", "long", "csv", "monthly"),
    ("monthly signals that turn yearly", "two header rows", "csv", "monthly"),
    ("quarterly and monthly signals", "names in rows", "csv", "monthly"),
    ("a rare flag", "long", "parquet", "monthly"),
    ("signal_lag", "long", "parquet", "monthly"),
    ("signal_life", "dates by stocks", "parquet", "quarterly"),
    ("signal_lives", "stocks by dates", "parquet", "monthly"),
    ("first of the month", "stocks by dates", "csv", "annual"),
    ("Berlin in UTC", "dates by stocks", "csv", "monthly"),
    ("signals alone in UTC", "stocks by dates", "parquet", "quarterly"),
    ("Tokyo in UTC, and shift_returns", "two header rows", "parquet", "quarterly"),
    ("returns dated a month early", "dates by stocks", "parquet", "annual"),
    ("both dated a month early", "long", "parquet", "monthly"),
    ("returns dated a month late", "long", "parquet", "quarterly"),
    ("signals with rdq", "long", "parquet", "monthly"),
    ("signals with ann_date", "long", "csv", "quarterly"),
    ("universe", "long", "parquet", "monthly"),
    ("share classes", "long", "parquet", "monthly"),
    ("the June rule", "two header rows", "parquet", "annual"),
    ("accounts_lag", "names in rows", "parquet", "quarterly"),
    ("periods dated by their month", "long", "parquet", "monthly"),
    ("restatements", "long", "csv", "annual"),
    ("blank filing dates", "long", "parquet", "monthly"),
    ("blank filing dates under the lag", "long", "parquet", "monthly"),
    ("quarterly accounts", "long", "parquet", "quarterly"),
    ("quarterly accounts with rdq", "long", "parquet", "monthly"),
]


def holdings(rule, layout, container, calendar, folder, *, changes, seed=0, early=0):
    """With `changes` of None, the files are cut. The accounts' future begins `early` months too soon."""
    seed = [seed, crc32(f"{rule} {layout}".encode())]
    month = JUNE - np.random.default_rng(seed).choice(range(0, 6, CALENDARS[calendar]))
    past = RULES[rule](History(np.random.default_rng([*seed, 0])))
    future = RULES[rule](
        History(np.random.default_rng([*seed, 1 + (changes is None)]), changes or frozenset())
    )
    folder.mkdir()
    files = {}
    for role, table in past.tables.items():
        last = month - early if role == "fundamentals" else month
        later = future.tables[role].query(f"known > {last}")
        if changes is None:
            # Nothing is bought at the very end of the data, so the returns get one month of new numbers.
            later = later[(later.known <= month + 1) & (role == "returns")]
        rows = pd.concat([table[table.known <= last], later], ignore_index=True).drop(columns="known")
        # The accounts are one file, so they need two header rows to be wide.
        shape = "two header rows" if role == "fundamentals" and layout in ONE_FIELD else layout
        paths = write(
            rows, "long" if (role, shape) == ("returns", "names in rows") else shape, folder, role, container
        )
        files[role] = paths if role == "signals" and len(paths) > 1 else paths[0]
    weighting = "equal" if layout in ONE_FIELD else "value"
    return holdings_until(
        month, past.variables, **files, **past.settings, rebalance=calendar, weighting=weighting
    )


@pytest.mark.parametrize("case", CASES, ids=", ".join)
def test_later_rows_change_no_holding(case, tmp_path):
    cut = holdings(*case, tmp_path / "cut", changes=None)
    cut.assert_same(holdings(*case, tmp_path / "changed", changes=CHANGES))


def test_every_rule_is_tried():
    assert {rule for rule, *_ in CASES} == RULES.keys()


def test_the_rows_of_the_formation_month_do_change_them(tmp_path):
    case = ("quarterly accounts with rdq", "long", "parquet", "monthly")
    cut = holdings(*case, tmp_path / "cut", changes=None)
    with pytest.raises(AssertionError, match="the last holdings"):
        cut.assert_same(holdings(*case, tmp_path / "changed", changes=frozenset(), early=1))
