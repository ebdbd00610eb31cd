"""Delistings in CRSP's CIZ format: only a return that `mthret` lacks is added or filled in."""

import numpy as np
import pytest

from tests.data_schema.helpers import changed, load, monthly, stock_months, table, warned

HEADER = "PERMNO,DelistingDt,DelRet,DelActionType,DelReasonType,DelPaymentType,DelStatusType"
BANKRUPT, MERGED = "GDR,BKPY,PRCF,VCL", "MER,UNAV,CASH,FPAY"


def ciz(flag, ret=-0.5, **cells):
    returns = stock_months(mthdelflg="N", primaryexch="Q")
    returns = changed(returns, "2002-06", ret=ret, mthdelflg=flag, **cells)
    return returns.rename({"ret": "MthRet", "date": "MthCalDt"})


def stkdelists(delret, codes, day="2002-06-14"):
    return table(f"{HEADER}\n1,{day},{delret},{codes}")


def read(returns, delistings=None, **settings):
    return load(returns, delistings=delistings, min_size_percentile=0, **settings)


@pytest.mark.parametrize("apart", [False, True], ids=["in the returns", "in stkdelists"])
@pytest.mark.parametrize(
    ("flag", "ret", "delret", "codes", "expected"),
    [
        ("M", -0.5, "", BANKRUPT, -0.65),
        ("M", None, "", "GDR,UNAV,PRCF,VCL", -0.3),
        ("M", -0.5, "-0.2", BANKRUPT, -0.6),
        ("M", -0.5, "", MERGED, -0.5),
        ("M", None, "", MERGED, np.nan),
        ("M", -0.5, "", "GDR,MVNM,PRCF,VCL", -0.5),
        *((flag, -0.5, "-0.5", BANKRUPT, -0.5) for flag in "APVG"),
        ("G", -0.5, "", BANKRUPT, -0.5),
    ],
)
def test_only_a_missing_return_is_added_or_filled(apart, flag, ret, delret, codes, expected):
    event = stkdelists(delret, codes)
    details = event.drop("PERMNO", "DelistingDt").row(0, named=True)
    panel, log = read(ciz(flag, ret), event) if apart else read(ciz(flag, ret, **details))
    np.testing.assert_allclose([monthly(panel, "2002-06"), monthly(panel, "2002-05")], [expected, 0.01])
    assert not log.warnings


@pytest.mark.parametrize(("fill", "expected"), [("exchange", -0.775), ("none", -0.5)])
def test_the_other_fills(fill, expected):
    panel, _ = read(ciz("M"), stkdelists("", BANKRUPT), delisting_fill=fill)
    assert monthly(panel, "2002-06") == pytest.approx(expected)


def test_a_delisting_on_a_months_last_day_goes_to_the_flagged_month():
    panel, _ = read(ciz("M", None), stkdelists("", BANKRUPT, "2002-05-31"))
    assert (monthly(panel, "2002-05"), monthly(panel, "2002-06")) == (0.01, -0.3)


def test_a_loss_that_cannot_be_filled_is_warned_of():
    assert warned(read(ciz("M"))[1], "stkdelists")
    assert warned(read(ciz("M"), stkdelists("", BANKRUPT, "1990-01-02"))[1], "1's in 2002-06")
    assert not read(ciz("M"), delisting_fill="none")[1].warnings
    panel, log = read(ciz("P").drop("mthdelflg"), stkdelists("-0.5", BANKRUPT))
    assert (monthly(panel, "2002-06"), warned(log, "Export mthdelflg")) == (-0.5, True)


def test_a_delisting_meets_its_stock_under_another_spelling():
    returns, accounts = (
        stock_months(["BRK.B"], identifier="ticker"),
        table("ticker,datadate,at\nBRK.B,20001231,1"),
    )
    panel, _ = load(returns, accounts, delistings=table("ticker,dlstdt,dlret\nbrk-b,2002-06-14,-0.5"))
    assert monthly(panel, "2002-06", "BRK.B") == pytest.approx(1.01 * 0.5 - 1)
