"""When a record of accounts is known, restatements, and quarterly accounts."""

import numpy as np
import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped, load, stock_months, table, warned

RETURNS = stock_months(first="2000-01", last="2004-01")


def steps(accounts, item="at", months_back=0, /, **settings):
    """The months in which the item takes a new value; None where it lapses."""
    panel, _ = load(RETURNS, table(accounts), **{"rebalance": "monthly"} | settings)
    found, last = {}, None
    for formation in panel.formations:
        value = formation.known.read([item], months_back)[0, 0]
        if (value := None if np.isnan(value) else value) != last:
            found[str(np.datetime64(formation.month, "M"))] = last = value
    return found


TWO_YEARS = "permno,datadate,at\n1,2000-03-31,1\n1,2001-03-31,2"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, {"2000-09": 1, "2001-09": 2, "2002-10": None}),
        ({"accounts_lag": 0}, {"2000-03": 1, "2001-03": 2, "2002-10": None}),
        ({"rebalance": "quarterly", "accounts_lag": 4}, {"2000-09": 1, "2001-09": 2, "2002-12": None}),
        ({"rebalance": "annual"}, {"2001-06": 1, "2002-06": 2, "2003-06": None}),
        ({"rebalance": "annual", "accounts_lag": 3}, {"2000-06": 1, "2001-06": 2, "2003-06": None}),
        ({"rebalance": "annual", "formation_month": 9}, {"2000-09": 1, "2001-09": 2, "2003-09": None}),
    ],
)
def test_a_record_is_known_after_its_lag_and_lapses_after_18_months(settings, expected):
    assert steps(TWO_YEARS, **settings) == expected


def test_a_year_that_ends_on_2_january_is_never_known_in_december():
    accounts = "permno,datadate,at\n1,2001-01-02,1"
    assert [next(iter(steps(accounts, accounts_lag=lag))) for lag in (0, 6)] == ["2001-01", "2001-06"]


FILINGS = """permno,datadate,{},at
    1,2000-12-31,2001-02-15,10
    1,2000-12-31,2001-08-01,11
    1,2001-12-31,2002-11-30,20
    1,2000-12-31,2003-01-05,12"""


@pytest.mark.parametrize("column", ["filed", "acceptedDate", "datekey", "Publish Date"])
def test_a_restatement_counts_from_its_own_date_and_an_old_period_only_as_the_lag(column):
    accounts, settings = FILINGS.format(column), {"accounts_known": "filed"}
    assert steps(accounts, **settings) == {
        "2001-02": 10,
        "2001-08": 11,
        "2002-07": None,
        "2002-11": 20,
        "2003-07": None,
    }
    assert steps(accounts, "at", 12, **settings) == {"2002-11": 11, "2003-01": 12, "2003-07": None}


def test_with_a_row_an_item_a_filing_restates_only_its_own_items():
    accounts = """permno,datadate,filed,item,value
        1,2000-12-31,2001-08-01,ni,3
        1,2000-12-31,2001-02-15,AT,10
        1,2000-12-31,2001-02-15,sale,5
        1,20001231,2001-02-15,ni,2"""
    assert steps(accounts, accounts_known="filed") == {"2001-02": 10, "2002-07": None}
    assert steps(accounts, "ni", accounts_known="filed") == {"2001-02": 2, "2001-08": 3, "2002-07": None}


def test_a_lag_takes_each_period_as_first_filed_and_never_before_that():
    expected = {"2001-06": 10, "2002-07": None, "2002-11": 20, "2003-07": None}
    assert steps(FILINGS.format("filed")) == expected
    assert steps(FILINGS.format("filed"), rebalance="annual") == {"2001-06": 10, "2002-06": None}
    _, log = load(RETURNS, table(FILINGS.format("filed")))
    assert (dropped(log, "a restatement"), dropped(log, "published after their lag")) == (2, 1)


def test_a_year_end_that_is_filed_after_june_does_not_displace_the_one_before():
    accounts = "permno,datadate,filed,at\n1,2000-03-31,2000-06-01,1\n1,2000-12-31,{},2"
    assert steps(accounts.format("2001-06-30"), rebalance="annual") == {"2001-06": 2, "2002-06": None}
    assert steps(accounts.format("2001-07-01"), rebalance="annual") == {"2001-06": 1, "2002-06": None}


@pytest.mark.parametrize("rule", ["lag", "filed"])
def test_a_blank_filing_date_lets_no_later_filing_in_early(rule):
    wide = "permno,datadate,filed,at\n1,2000-12-31,,10\n1,2000-12-31,2002-05-15,99"
    restated = {"2002-05": 99} if rule == "filed" else {}
    assert steps(wide, accounts_known=rule) == {"2001-06": 10, **restated, "2002-07": None}
    long = """permno,datadate,filed,item,value
        1,2000-12-31,2002-05-15,ni,99
        1,2000-12-31,2002-05-15,writeoff,7
        1,2000-12-31,,at,10
        1,2000-12-31,,ni,1
        1,2000-12-31,2001-02-15,sale,5"""
    assert steps(long, "ni", accounts_known=rule) == {"2001-06": 1, **restated, "2002-07": None}
    assert steps(long, "at", accounts_known=rule) == {"2001-06": 10, "2002-07": None}
    assert steps(long, "writeoff", accounts_known=rule) == {"2002-05": 7, "2002-07": None}
    first = "2001-02" if rule == "filed" else "2001-06"
    assert steps(long, "sale", accounts_known=rule) == {first: 5, "2002-07": None}


RELEASES = """permno,datadate,fqtr,rdq,atq,ibq
    1,2000-09-30,3,2000-10-20,1,10
    1,2000-12-31,4,2001-01-22,2,20
    1,2001-03-31,1,2001-08-02,3,30
    1,2001-06-30,2,,4,40"""
ONE_QUARTER = {"accounts": "quarterly", "accounts_known": "filed", "flow_quarters": 1}
STATEMENTS = {"2000-12": 1, "2001-03": 2, "2001-08": 3, "2001-12": 4, "2003-01": None}


def test_an_earnings_release_dates_a_record_no_sooner_than_three_months_after_its_period():
    assert steps(RELEASES, "atq", **ONE_QUARTER) == STATEMENTS
    assert steps(RELEASES, "ibq", **ONE_QUARTER).keys() == STATEMENTS.keys()
    as_filing = steps(RELEASES, "atq", columns="filed=rdq", **ONE_QUARTER)
    assert list(as_filing)[:2] == ["2000-10", "2001-01"]
    both = "permno,datadate,rdq,filed,at\n1,2000-12-31,2001-01-22,2001-02-20,1"
    assert steps(both, accounts_known="filed") == {"2001-02": 1, "2002-07": None}


@pytest.mark.parametrize("name", ["ibq", "ib"])
def test_earnings_items_alone_are_known_from_the_release(name):
    settings = ONE_QUARTER | {"earnings_items": name}
    earnings = {"2000-10": 10, "2001-01": 20, "2001-08": 30, "2001-12": 40, "2003-01": None}
    assert steps(RELEASES, "ibq", **settings) == earnings
    assert steps(RELEASES, "atq", **settings) == STATEMENTS
    settings |= {"accounts_known": "lag", "accounts_lag": 4}
    assert list(steps(RELEASES, "ibq", **settings))[:2] == ["2000-10", "2001-01"]
    assert list(steps(RELEASES, "atq", **settings))[:2] == ["2001-01", "2001-04"]


def test_restated_earnings_are_not_known_from_the_first_release():
    accounts = """permno,datadate,rdq,filed,ib
        1,2000-12-31,2001-01-22,2001-03-01,1
        1,2000-12-31,2001-01-22,2001-09-01,2"""
    found = steps(accounts, "ib", accounts_known="filed", earnings_items="ib")
    assert found == {"2001-01": 1, "2001-09": 2, "2002-07": None}
    with pytest.raises(InputError, match="earnings_items needs the day of each earnings release"):
        steps(FILINGS.format("filed"), earnings_items="at")
    with pytest.raises(InputError, match="earnings_items names 'eps'"):
        steps(accounts, earnings_items="eps")


SIMFIN = """permno,Report Date,Publish Date,Restated Date,at
    1,2000-12-31,2001-02-15,2002-02-20,1
    1,2001-12-31,2002-02-20,2002-02-20,2"""


@pytest.mark.parametrize(("rule", "second"), [("filed", "2002-02"), ("lag", "2002-06")])
def test_restated_values_wait_for_their_restatement(rule, second):
    assert steps(SIMFIN, accounts_known=rule) == {"2002-02": 1, "2003-07": None} | {second: 2}
    assert dropped(load(RETURNS, table(SIMFIN), accounts_known=rule)[1], "restated values") == 1


def test_restated_values_under_a_first_date_are_warned_of():
    chosen = {"accounts_known": "filed", "columns": "filed=Publish Date"}
    assert next(iter(steps(SIMFIN, **chosen))) == "2001-02"
    assert warned(load(RETURNS, table(SIMFIN), **chosen)[1], "restated values, which nobody knew then")
    most_recent = "permno,dimension,reportperiod,at\n1,MRY,2000-12-31,1"
    assert warned(load(RETURNS, table(most_recent))[1], "Export ARY")
    too_late = SIMFIN + "".join(f"\n1,{y}-12-31,{y + 1}-02-15,{y + 3}-02-15,1" for y in (1998, 1999))
    assert warned(load(RETURNS, table(too_late))[1], "50% of the periods were published too late")


@pytest.mark.parametrize("item", ["prcc_c", "prch_c", "prcl_c", "cshtr_c", "dvpsx_c", "dvpsp_c"])
def test_a_calendar_years_item_waits_for_its_december(item):
    june = f"permno,datadate,at,{item}\n1,2000-06-30,1,10\n1,2001-06-30,2,20"
    assert steps(june, "at", accounts_lag=3) == {"2000-09": 1, "2001-09": 2, "2003-01": None}
    assert steps(june, item, accounts_lag=3) == {"2000-12": 10, "2001-12": 20, "2003-01": None}
    assert steps(june, item, 12, accounts_lag=3) == {"2001-12": 10, "2003-01": None}
    # A year that ends by May goes with the December before.
    assert list(steps(june.replace("06-30", "05-31"), item, accounts_lag=3))[:2] == ["2000-08", "2001-08"]


@pytest.mark.parametrize("lag", [0, 6, 7, 9, 12, 18])
def test_every_year_end_serves_each_june_whatever_the_lag(lag):
    months = range(1, 13)
    rows = [(m, f"{year}-{m:02}-28", 12 * year + m) for m in months for year in range(1996, 2004)]
    accounts = pl.DataFrame(rows, ["permno", "datadate", "at"], orient="row")
    panel, _ = load(stock_months(months, "2001-06", "2003-06"), accounts, accounts_lag=lag)
    for june in panel.formations:
        ages = 12 * june.year + 6 - june.known.read(["at"])[0]
        assert sorted(ages) == list(range(lag, lag + 12))


def test_a_blank_or_impossible_filing_date_falls_back_on_the_lag():
    accounts = "permno,datadate,filed,at\n1,2000-12-31,,1\n1,2001-12-31,2001-11-02,2"
    assert steps(accounts, accounts_known="filed") == {"2001-06": 1, "2002-06": 2, "2003-07": None}
    assert dropped(load(RETURNS, table(accounts), accounts_known="filed")[1], "known 6 months after") == 2
    with pytest.raises(InputError, match="no column of filing dates"):
        steps(TWO_YEARS, accounts_known="filed")


# Quarters of 12, 12, 12 and 16 weeks. The third of the second year is absent.
FUNDQ = """permno,datadate,fqtr,filed,atq,saleq,oancfy,ajexq
    1,2000-05-07,3,2000-06-01,100,1,30,1
    1,2000-09-03,4,2000-10-01,101,2,34,1
    1,2000-11-26,1,2000-12-20,102,4,8,1
    1,2001-02-18,2,2001-03-10,103,8,24,1
    1,2001-05-13,3,2001-06-01,104,16,56,1
    1,2001-05-13,3,2001-08-01,105,17,57,1
    1,2001-09-02,4,2001-10-01,106,32,121,1
    1,2001-11-25,1,2001-12-20,107,64,128,1
    1,2002-05-12,3,2002-06-01,108,128,300,1"""
QUARTERLY = {"accounts": "quarterly", "accounts_known": "filed"}


def test_balances_stand_and_flows_are_four_consecutive_quarters():
    assert list(steps(FUNDQ, "atq", **QUARTERLY).values()) == [*range(100, 109), None]
    sales = {"2001-03": 15, "2001-06": 30, "2001-08": 31, "2001-10": 61, "2001-12": 121, "2002-06": None}
    assert steps(FUNDQ, "saleq", **QUARTERLY) == steps(FUNDQ, "sale", **QUARTERLY) == sales
    cash = {"2001-06": 60, "2001-08": 61, "2001-10": 121, "2001-12": 241, "2002-06": None}
    assert steps(FUNDQ, "oancfy", **QUARTERLY) == cash
    assert list(steps(FUNDQ, "oancf", flow_quarters=1, **QUARTERLY).values()) == [
        4,
        8,
        16,
        32,
        33,
        64,
        128,
        None,
    ]


def test_quarterly_growth_is_over_four_quarters_even_across_a_gap():
    year_before = steps(FUNDQ, "atq", 12, **QUARTERLY)
    assert year_before == {"2001-06": 100, "2001-10": 101, "2001-12": 102, "2002-06": 105, "2003-12": None}


def test_an_item_of_unknown_kind_is_named_and_flows_settles_it():
    accounts = FUNDQ.replace("saleq", "Bookings")
    assert warned(load(RETURNS, table(accounts), **QUARTERLY)[1], "bookings are taken as balances")
    assert steps(accounts, "bookings", flows="Bookings", **QUARTERLY) == steps(FUNDQ, "saleq", **QUARTERLY)


def test_periods_of_the_wrong_length_are_pointed_out():
    assert warned(load(RETURNS, table(FUNDQ))[1], "accounts=quarterly")
    with pytest.raises(InputError, match="leave out accounts=quarterly"):
        steps(TWO_YEARS, accounts="quarterly")
    with pytest.raises(InputError, match="Export fqtr too"):
        load(RETURNS, table(FUNDQ).drop("fqtr"), **QUARTERLY)


def test_a_quarter_listed_under_two_fiscal_years_counts_once():
    twice = pl.concat([table(FUNDQ), table(FUNDQ)[1:2].with_columns(fqtr=pl.lit("1"), oancfy=pl.lit("4"))])
    assert dropped(load(RETURNS, twice, **QUARTERLY)[1], "another fiscal year") == 1


def test_sharadar_rows_are_chosen_by_their_dimension():
    rows = [("ARY", 1), ("MRY", 2), ("ART", 3), ("ARQ", 4), ("MRQ", 5)]
    accounts = "permno,dimension,calendardate,datekey,reportperiod,assets\n" + "\n".join(
        f"1,{dimension},2000-12-31,2001-02-01,2000-12-30,{assets}" for dimension, assets in rows
    )
    assert steps(accounts, "assets", accounts_known="filed")["2001-02"] == 1
    assert steps(accounts, "assets", **QUARTERLY)["2001-02"] == 4
