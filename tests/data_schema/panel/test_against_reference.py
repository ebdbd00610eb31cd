import random
from datetime import date

import numpy as np
import polars as pl
import pytest

from tests.data_schema.helpers import assert_same_formation, assert_same_panel, formation, load
from tests.data_schema.panel.reference import reference_formation


def messy_rows(seed):
    pick = random.Random(seed).choice
    stocks = [
        {
            "permno": permno,
            "date": date(year, month, 28),
            "ret": pick([None, -1.0, *np.linspace(-0.1, 0.1, 12)]),
            "prc": pick([None, 0.0, -2.5, -8.0, 3.0, 2.99, 10.0, 20.0, 45.0, 70.0]),
            "shrout": pick([0, 100, 100, 2000, 5000, 9000]),
            "shrcd": pick([None, 12, 10, 10, 11, 11, 11]),
            "exchcd": pick([None, 4, 1, 1, 2, 3, 3]),
            "dlstcd": pick([None] * 20 + [233, 500, 519, 520, 584, 585]),
        }
        for permno in range(1, 26)
        for year in range(2000, 2005)
        for month in range(1, 13)
        if pick(range(12))
    ]
    for row in stocks:
        row["dlret"] = pick([None, -0.5]) if row["dlstcd"] else None
    ends = [date(y, m, d) for y in range(1998, 2005) for m, d in ((1, 2), (1, 8), (6, 30), (12, 31))]
    accounts = [
        {"gvkey": gvkey, "datadate": end, "at": pick([None, *range(20)]), "ni": pick(range(-9, 9))}
        for gvkey in range(1, 31)
        for end in ends
        if not pick(range(3))
    ]
    links = [
        {
            "gvkey": pick(range(1, 31)),
            "lpermno": pick(range(1, 26)),
            "linktype": pick(["LC", "LU", "LC", "LS"]),
            "linkprim": pick("PPCJ"),
            "linkdt": pick(ends[:12:3]),
            "linkenddt": pick([None] * 20 + ends[12:]),
        }
        for _ in range(120)
    ]
    return stocks, accounts, links


def frames(seed):
    return [pl.DataFrame(rows, infer_schema_length=None) for rows in messy_rows(seed)]


@pytest.mark.parametrize("seed", range(8))
def test_the_panel_equals_plain_loops(seed):
    rows = messy_rows(seed)
    panel, _ = load(*frames(seed))
    assert len(panel.formations) >= 4
    for june in panel.formations[:-1]:
        expected = reference_formation(*rows, june.year, ("at", "ni"))
        assert list(june.ids) == sorted(expected)
        for place, stock in enumerate(june.ids):
            np.testing.assert_array_equal(june.values[:, place], expected[stock]["values"])
            np.testing.assert_array_equal(june.lagged[:, place], expected[stock]["lagged"])
            np.testing.assert_array_equal(june.returns[place], expected[stock]["returns"])
            np.testing.assert_array_equal(june.caps[place], expected[stock]["caps"])


@pytest.mark.parametrize("seed", range(3))
def test_row_and_column_order_never_matter(seed):
    tables = frames(seed)
    shuffled = [t.sample(fraction=1, shuffle=True, seed=seed).select(reversed(t.columns)) for t in tables]
    assert_same_panel(load(*tables)[0], load(*shuffled)[0])


def test_later_data_leave_earlier_formations_as_they_were():
    returns, accounts, links = frames(0)
    whole, _ = load(returns, accounts, links)
    cut = date(2003, 6, 30)
    earlier, _ = load(
        returns.filter(pl.col("date") <= cut), accounts.filter(pl.col("datadate") <= cut), links
    )
    assert_same_panel(earlier, load(returns, accounts, links, end="2003-06")[0])
    for june in earlier.formations:
        assert_same_formation(june, formation(whole, june.year))


def test_another_variable_leaves_the_others_as_they_were():
    tables = frames(1)
    whole, part = load(*tables)[0], load(*tables, variables="NI, me")[0]
    assert part.variables == ("me", "ni")
    rows = [whole.variables.index(name) for name in part.variables]
    for one, other in zip(whole.formations, part.formations, strict=True):
        assert one.values[rows].tobytes() == other.values.tobytes()
        assert one.lagged[rows].tobytes() == other.lagged.tobytes()
        assert one.returns.tobytes() == other.returns.tobytes()
