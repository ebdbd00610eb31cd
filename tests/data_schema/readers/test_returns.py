"""Delistings, weights, repeated rows, units and the sample."""

import numpy as np
import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import (
    assert_same_panel,
    changed,
    dropped,
    load,
    monthly,
    stock_months,
    table,
    value,
    warned,
)

LEGACY = stock_months(me=None, prc=20.0, shrout=5000, shrcd=11, exchcd=3)


@pytest.mark.parametrize("apart", [False, True], ids=["in the returns", "in a second file"])
@pytest.mark.parametrize(
    ("ret", "dlret", "code", "expected"),
    [
        ("-0.5", "-0.5", 552, -0.75),
        (None, "-0.4", 552, -0.4),
        ("0.1", None, 233, 0.1),
        (None, None, None, np.nan),
        (None, None, 233, np.nan),
        ("C", "S", 500, -0.3),
        ("-66", "-55", 520, -0.3),
        ("0.1", None, 584, 1.1 * 0.7 - 1),
        ("0.1", None, 519, 0.1),
        ("0.1", None, 585, 0.1),
        ("0.1", "A", 100, 0.1),
        ("0.1", "-1", 574, -1.0),
        ("-1", None, None, -1.0),
    ],
)
def test_legacy_delistings(ret, dlret, code, expected, apart):
    returns = changed(LEGACY.cast({"ret": pl.String}), "2002-03", ret=ret, shrcd=None, exchcd=None)
    if apart:
        events = pl.DataFrame({"PERMNO": [1], "DLSTDT": [20020314], "DLSTCD": [code], "DLRET": [dlret]})
        panel, log = load(returns, delistings=events)
    else:
        panel, log = load(changed(returns, "2002-03", dlret=dlret, dlstcd=code))
    np.testing.assert_allclose(monthly(panel, "2002-03"), expected, rtol=1e-15)
    assert not log.warnings


def test_a_delisting_after_the_last_row_is_weighted_by_the_last_cap():
    returns = pl.concat([LEGACY.head(5), LEGACY.with_columns(permno=pl.lit(2, pl.Int64))])
    panel, _ = load(returns, delistings=table("permno,dlstdt,dlstcd,dlret\n1,2001-11-02,552,-0.6"))
    assert (monthly(panel, "2001-11"), monthly(panel, "2001-11", array="caps")) == (-0.6, 100)


def test_a_delisting_in_both_files_counts_once():
    returns = changed(LEGACY, "2002-03", ret=0.0, dlret=-0.5, dlstcd=552)
    panel, _ = load(returns, delistings=table("permno,dlstdt,dlstcd,dlret\n1,2002-03-14,552,-0.5"))
    assert monthly(panel, "2002-03") == -0.5


@pytest.mark.parametrize(
    ("fill", "exchange", "expected"),
    [("shumway", 3, -0.3), ("exchange", 3, -0.55), ("exchange", 1, -0.35), ("none", 3, np.nan)],
)
def test_delisting_fills(fill, exchange, expected):
    returns = changed(LEGACY.with_columns(exchcd=exchange), "2002-03", ret=None, dlstcd=560, exchcd=None)
    np.testing.assert_equal(monthly(load(returns, delisting_fill=fill)[0], "2002-03"), expected)


def test_legacy_returns_without_delistings_get_a_warning():
    assert warned(load(LEGACY)[1], "delisting losses are left out")


def test_a_loss_beyond_everything_is_missing_and_counted():
    panel, log = load(changed(stock_months(), "2001-09", ret=-1.5))
    assert np.isnan(monthly(panel, "2001-09"))
    assert dropped(log, "more than 100%") == 1


@pytest.mark.parametrize("cell", [np.inf, -np.inf])
def test_infinite_cells_are_missing_and_counted(cell):
    accounts = pl.DataFrame({"permno": 1, "datadate": ["1999-12-31", "2000-12-31"], "at": [1.0, cell]})
    panel, log = load(changed(stock_months(), "2001-09", ret=cell), accounts)
    assert np.isnan([monthly(panel, "2001-09"), value(panel, 2001, "at")]).all()
    assert dropped(log, "infinite") == 2


def test_a_month_after_a_gap_has_no_weight():
    returns = changed(stock_months(), "2002-03", me=300.0).filter(~pl.col("date").str.starts_with("2002-02"))
    panel, log = load(returns)
    assert np.isnan(monthly(panel, "2002-03", array="caps"))
    assert monthly(panel, "2002-04", array="caps") == 300
    assert dropped(log, "no weight") == 1


def test_a_later_split_changes_nothing():
    before = stock_months(last="2005-06", me=None, prc=4.0, shrout=1000, cfacpr=1.0, cfacshr=1.0)
    after = changed(
        before.with_columns(cfacpr=10.0, cfacshr=10.0), "2005-06", prc=0.4, shrout=10_000, cfacpr=1.0
    )
    panel, _ = load(after, end="2004-06")
    assert_same_panel(panel, load(before, end="2004-06")[0])
    assert panel.variables == ("at", "me", "prc", "shrout")
    assert value(panel, 2001, "prc") == 4


def test_a_stock_month_repeated_for_its_distributions_is_one_row():
    repeated = pl.concat([LEGACY.with_columns(distcd=1232), LEGACY[3].with_columns(distcd=5523)])
    panel, log = load(repeated)
    assert_same_panel(panel, load(LEGACY)[0])
    assert dropped(log, "repeat") == 1


@pytest.mark.parametrize("column", ["ret", "prc"])
def test_a_stock_month_with_two_values_is_refused(column):
    with pytest.raises(InputError, match=f"stock 1 has two rows for 2001-09 that differ in {column}"):
        load(pl.concat([LEGACY, LEGACY[3].with_columns(pl.col(column) * 2)]))


def test_daily_returns_are_refused():
    days = pl.date_range(pl.date(2001, 6, 1), pl.date(2001, 9, 1), eager=True)
    with pytest.raises(InputError, match="daily"):
        load(pl.DataFrame({"permno": 1, "date": days, "ret": np.linspace(-0.01, 0.01, len(days)), "me": 5}))


def test_percent_is_recognised_and_a_loss_of_66_percent_is_no_code():
    panel, log = load(changed(stock_months(ret=5.0), "2001-09", ret=-66.0))
    assert (monthly(panel, "2001-08"), monthly(panel, "2001-09")) == (0.05, -0.66)
    assert "percent (inferred)" in log.files[0]["units"]


def test_percent_signs_are_not_divided_twice():
    assert monthly(load(stock_months(ret="5%"), return_units="percent")[0], "2001-08") == 0.05


def test_unclear_units_need_the_setting():
    returns = stock_months(ret=-0.6)
    with pytest.raises(InputError, match="--set return_units=percent"):
        load(returns)
    assert monthly(load(returns, return_units="percent")[0], "2001-08") == -0.006
    assert monthly(load(returns, return_units="decimal")[0], "2001-08") == -0.6


def test_gross_returns_are_refused():
    with pytest.raises(InputError, match="gross"):
        load(stock_months((1, 2), ret=1.01))


def test_cap_units():
    assert value(load(stock_months(me=2e9), cap_units="units")[0], 2001, "me") == 2000


def test_a_study_that_asks_for_more_than_there_is_runs_and_says_so():
    panel, log = load(stock_months(), start="1990-01", end="2025-12")
    assert (str(panel.months[0]), str(panel.months[-1])) == ("2001-07", "2002-06")
    assert warned(log, "sample is shorter")


def test_months_outside_the_sample_are_missing():
    panel, _ = load(stock_months(), start="2001-09", end="2002-01")
    assert len(panel.months) == 5
    np.testing.assert_array_equal(np.flatnonzero(~np.isnan(panel.formations[0].returns[0])), range(2, 7))


def test_a_year_without_stocks_is_an_empty_formation():
    panel, log = load(stock_months(last="2004-06").filter(pl.col("date") != "2002-06-30"))
    assert [len(june.ids) for june in panel.formations] == [1, 0, 1]
    assert panel.formations[1].values.shape == (2, 0)
    assert [row["listed"] for row in log.universe] == [1, 0, 1]


@pytest.mark.parametrize("settings", [{"start": "2010-01"}, {"end": "1999-01"}, {"holdout_from": "2001-07"}])
def test_a_sample_outside_the_data_is_refused(settings):
    with pytest.raises(InputError, match="2001-07 to 2002-06"):
        load(stock_months(), **settings)


def test_one_percent_sign_does_not_make_the_rest_decimals():
    with pytest.raises(InputError, match="to all returns or to none"):
        load(changed(stock_months(ret="5"), "2001-09", ret="0%"))


def test_quarterly_returns_are_refused():
    with pytest.raises(InputError, match="quarterly"):
        load(stock_months(last="2005-06").gather_every(3))


def test_integer_dates_that_pandas_took_for_nanoseconds():
    returns = stock_months().with_columns(
        pl.col("date").str.replace_all("-", "").cast(int).cast(pl.Datetime("ns"))
    )
    with pytest.raises(InputError, match="nanoseconds"):
        load(returns)
