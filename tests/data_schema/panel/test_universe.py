import json

import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import changed, load, stock_months, table

# NYSE common caps are 10, 20, 30, 40 and 50, whose 20th percentile is 18. The first is under $3.
STOCKS = table(
    """permno,shrcd,exchcd,prc,me,siccd
    1,10,1,2.99,10,100
    2,11,1,3,20,100
    3,11,1,-30,30,6000
    4,11,1,30,40,6999
    5,11,1,30,50,7000
    6,11,3,30,18,
    7,11,2,30,17.9,100
    8,12,1,30,900,100
    9,11,4,30,900,100
    10,11,3,30,0,100"""
)
RETURNS = stock_months(STOCKS["permno"], me=None).join(STOCKS, on="permno")
ACCOUNTS = table("permno,datadate,at\n2,19991231,1\n2,20001231,1\n3,20001231,1\n3,20011231,1")


def members(returns=RETURNS, accounts=ACCOUNTS, **settings):
    return "".join(load(returns, accounts, **settings)[0].formations[0].ids)


def test_firms_through_each_filter():
    panel, log = load(RETURNS, ACCOUNTS)
    steps = {"listed": 10, "positive_cap": 9, "common_stock": 8, "exchange": 7, "price": 6, "size": 5}
    assert log.universe == [{"year": 2001, **steps, "with_accounts": 2}]
    assert list(panel.formations[0].nyse) == [True, True, True, True, False]
    assert log.filters_not_applied == []
    assert json.loads(json.dumps(log.to_dict(), allow_nan=False)) == log.to_dict()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "23456"),
        ({"min_price": 5}, "3456"),
        ({"min_price": 0, "min_size_percentile": 0}, "1234567"),
        ({"min_size_percentile": 50}, "345"),
        ({"us_common_only": False}, "2345689"),
        ({"exclude_financials": True}, "256"),
        ({"min_years_on_file": 1}, "23"),
        ({"min_years_on_file": 2}, "2"),
    ],
)
def test_each_option(settings, expected):
    assert members(**settings) == expected


def test_industry_codes_can_come_from_the_accounts():
    accounts = table("permno,datadate,sich,at\n2,20001231,6020,1\n3,20001231,2000,1")
    assert members(RETURNS.drop("siccd"), accounts, exclude_financials=True) == "3456"


def test_only_june_decides():
    assert members(changed(RETURNS, "2001-07", prc="1", shrcd="73", exchcd=None)) == "23456"


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("sharetype", "N/A"),
        ("securitytype", "FUND"),
        ("securitysubtype", "ETF"),
        ("usincflg", "N"),
        ("issuertype", "REIT"),
        ("primaryexch", "R"),
        ("conditionaltype", "WI"),
        ("tradingstatusflg", "H"),
    ],
)
def test_ciz_flags(column, cell):
    flags = {"sharetype": "NS", "securitytype": "EQTY", "securitysubtype": "COM", "usincflg": "Y"}
    flags |= {"issuertype": "CORP", "primaryexch": "N", "conditionaltype": "RW", "tradingstatusflg": "A"}
    assert members(changed(stock_months((2, 3), **flags), "2001-06", 3, **{column: cell})) == "2"


def test_filters_without_their_columns_are_reported():
    panel, log = load(stock_months(exchange="LSE"))
    assert len(log.filters_not_applied) == 4
    assert panel.formations[0].nyse is None


def test_an_empty_universe_names_the_filter():
    with pytest.raises(InputError, match=r"exchange 7, price 0.*--set min_price=0"):
        load(RETURNS.with_columns(prc=pl.lit(1)), ACCOUNTS)
