from collections import Counter
from datetime import date, timedelta

import numpy as np
import pytest

from alphasieve.sources.prices.actions import Events
from alphasieve.sources.sec.caps import market_caps
from alphasieve.sources.sec.shares import ShareCount, ShareReport

START, EPOCH = date(2020, 1, 1), date(1970, 1, 1)


def filing(day, cover, *stated, public_float=None, form="10-Q", assets=1000):
    """Days count from START. Shares and dollars are in millions."""
    filed = (START + timedelta(day)).toordinal()
    counts = [ShareCount(filed - 5, cover * 1e6, True)] if cover else []
    counts += [ShareCount(filed - 35, shares * 1e6, False) for shares in stated]
    return ShareReport(filed, form, counts, assets * 1e6, public_float and public_float * 1e6)


def caps(reports, at, splits=None):
    """Of a stock that stays at $10 but for its splits."""
    first = (START - EPOCH).days
    days = np.arange(first - 400, first + 900, dtype=np.int32)
    events = Events(
        np.array([first + d for d in splits or ()], np.int32), np.array([*(splits or {}).values()], float)
    )
    traded = 10 * events.product_after(days) / events.amounts.prod()
    found = market_caps(reports, days, traded, events, np.array(at) + 400, Counter())
    return [None if np.isnan(cap) else round(cap) for cap in found]


def test_a_count_serves_from_its_filing_for_400_days():
    assert caps([filing(0, 100)], [-1, 0, 395, 396]) == [None, 1000, 1000, None]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([filing(90, 101e3, 102)], 1020),
        ([filing(90, 101e3), filing(180, 101e3), filing(270, 101e3)], 1000),
        ([filing(90, 0.101, 102)], 1020),
        ([filing(90, None, 0.2, 0.2)], 1000),
        ([filing(90, 300)], 1000),
        ([filing(90, 300, 300, 110)], 3000),
        ([filing(90, 101e3, 101e3)], None),
        ([filing(90, 101, public_float=800e3)], 1010),
    ],
    ids=[
        "too large",
        "thrice",
        "too small",
        "averages in thousands",
        "unconfirmed",
        "merger",
        "all wrong",
        "wrong float",
    ],
)
def test_counts_are_checked_against_the_past(later, expected):
    assert caps([filing(0, 100), *later], [80, 300]) == [1000, expected]


def test_a_first_count_must_fit_the_assets_and_the_float():
    assert caps([filing(0, 100e3)], [1]) == caps([filing(0, None, 0.1, 0.1)], [1]) == [None]
    assert caps([filing(0, 100, 0.1, 0.1)], [1]) == [1000]
    assert caps([filing(0, 20, 100, public_float=900)], [1]) == [1000]  # the cover gives one class
    assert caps([filing(0, 20), filing(90, 20, public_float=900)], [1, 91]) == [200, None]
    assert caps([filing(0, 1, public_float=9, assets=5000)], [1]) == [10]  # a failing bank


@pytest.mark.parametrize(
    "split_day", [50, 87, 100], ids=["before the count", "before the filing", "announced"]
)
def test_a_split_counts_once(split_day):
    assert caps([filing(0, 100), filing(90, 700)], [40, 89, 95, 120], {split_day: 7}) == [1000] * 4
    assert caps([filing(0, 100)], [40, 120], {split_day: 0.1}) == [1000] * 2


def test_a_spin_off_lowers_the_cap_and_an_odd_reverse_split_suspends_it():
    assert caps([filing(0, 100)], [40, 60], {50: 2.376}) == [1000, 421]
    assert caps([filing(0, 100), filing(90, 33, 33)], [40, 60, 95], {50: 0.487}) == [1000, None, 678]


def test_depositary_receipts_get_no_cap():
    assert caps([filing(0, 100, form="20-F")], [1]) == [None]
