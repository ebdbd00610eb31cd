"""Timing, links, identifiers and the choice of variables."""

import numpy as np
import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped, load, stock_months, table, value, warned

RETURNS = stock_months(first="1998-06", last="2003-06")
LINK_HEADER = "gvkey,lpermno,linktype,linkprim,linkdt,linkenddt\n"


def served(panel, array="values"):
    """The value of `at` that each June sees."""
    found = {june.year: value(panel, june.year, "at", array=array) for june in panel.formations}
    return {year: at for year, at in found.items() if not np.isnan(at)}


@pytest.mark.parametrize(
    ("ends", "expected"),
    [
        (["2001-03-31"], {2002: 1}),
        (["2000-03-31", "2000-12-31"], {2001: 2}),
        (["2000-01-02", "2000-12-30"], {2000: 1, 2001: 2}),
        (["2000-01-07", "2001-01-08"], {2000: 1, 2002: 2}),
        (["2000-01-01", "2000-12-31"], {2000: 1, 2001: 2}),
        (["1999-01-01", "2000-01-01", "2001-12-01"], {2000: 1, 2001: 2, 2002: 3}),
        (["200001", "200112"], {2001: 1, 2002: 2}),
    ],
)
def test_which_june_a_year_end_serves(ends, expected):
    accounts = pl.DataFrame({"permno": 1, "datadate": ends, "at": range(1, len(ends) + 1)})
    assert served(load(RETURNS, accounts)[0]) == expected


def test_a_53_week_year_in_2016():
    accounts = table("permno,datadate,at\n1,2016-01-02,1\n1,2016-12-31,2")
    assert served(load(stock_months(first="2016-06", last="2018-06"), accounts)[0]) == {2016: 1, 2017: 2}


def test_growth_never_spans_a_missing_year():
    panel, _ = load(RETURNS, table("permno,datadate,at\n1,1998-12-31,1\n1,2000-12-31,2\n1,2001-12-31,3"))
    assert served(panel, "lagged") == {2002: 2}


def test_years_stand_for_dates_only_when_asked():
    accounts = table("permno,fyear,at\n1,2000,5")
    with pytest.raises(InputError, match="--set columns=datadate=fyear"):
        load(RETURNS, accounts)
    panel, log = load(RETURNS, accounts, columns="datadate=fyear")
    assert served(panel) == {2001: 5}
    assert warned(log, "taken to end in December")


TWO_FIRMS = pl.DataFrame(
    [
        (g, f"{year}-12-31", int(g) + year / 10_000)
        for g in ("000009", "000010")
        for year in range(1997, 2002)
    ],
    schema=["gvkey", "datadate", "at"],
    orient="row",
)


def test_a_stock_that_changes_firm_has_one_firm_each_june():
    links = table(LINK_HEADER + "9,1,LC,P,19900101,19991231\n10,1,LU,P,20000101,E")
    panel, _ = load(RETURNS, TWO_FIRMS, links)
    assert [len(june.ids) for june in panel.formations] == [1] * 5
    assert [int(at) for at in served(panel).values()] == [9, 9, 9, 10, 10]
    assert served(panel, "lagged")[2001] == 10.1999  # the new firm's own past


@pytest.mark.parametrize("open_end", ["E", "", ".E", "99991231", "99999999", "9999-12-31", "12/31/9999"])
@pytest.mark.parametrize("gvkey", ["1004", "001004", "1004.0"])
def test_link_spellings(gvkey, open_end):
    accounts = table("gvkey,datadate,at\n001004,2000-12-31,7")
    assert served(load(RETURNS, accounts, table(f"{LINK_HEADER}{gvkey},1.0,LC,P,B,{open_end}"))[0]) == {
        2001: 7
    }


@pytest.mark.parametrize(
    ("rows", "firm"),
    [
        ("9,1,LC,C,19950101,E\n10,1,LC,P,19900101,E", 10),
        ("9,1,LC,P,19900101,E\n10,1,LC,P,19950101,E", 10),
        ("10,1,LC,P,19900101,E\n9,1,LC,P,19900101,E", 9),
        ("9,1,LS,P,19950101,E\n10,1,LU,C,19900101,E", 10),
        ("9,1,LC,J,19950101,E\n10,1,LC,C,20001231,20001231", 10),
    ],
    ids=["P beats C", "later start", "lower gvkey", "link type", "secondary; inclusive ends"],
)
def test_rival_links(rows, firm):
    assert int(served(load(RETURNS, TWO_FIRMS, table(LINK_HEADER + rows))[0])[2001]) == firm


def test_merged_accounts_with_a_row_for_each_share_class():
    accounts = table(
        "GVKEY,LPERMNO,LINKPRIM,datadate,at\n5,1,P,20001231,7\n5,2,J,20001231,7\n5,3,C,20001231,7"
    )
    panel, log = load(stock_months((1, 2, 3)), accounts)
    np.testing.assert_array_equal(panel.formations[0].values[0], [7, np.nan, 7])
    assert log.files[1]["layout"] == "CRSP/Compustat merged"


def test_share_classes_that_carry_their_firm_code():
    panel, _ = load(stock_months((1, 2), gvkey="005"), table("gvkey,datadate,at\n5,20001231,7"))
    np.testing.assert_array_equal(panel.formations[0].values[0], [7, 7])


def test_only_standard_dollar_rows_count():
    accounts = table(
        """permno,datadate,indfmt,datafmt,popsrc,consol,curcd,at
        1,20001231,FS,STD,D,C,USD,1
        1,20001231,INDL,SUMM_STD,D,C,USD,2
        1,20001231,INDL,STD,D,C,USD,3
        1,20011231,INDL,STD,D,C,CAD,4"""
    )
    assert served(load(RETURNS, accounts)[0]) == {2001: 3}
    assert served(load(RETURNS, accounts, currency="cad")[0]) == {2002: 4}
    assert served(load(RETURNS, accounts, currency="any")[0]) == {2001: 3, 2002: 4}


def test_a_repeated_record_counts_once_unless_it_differs():
    rows = "permno,datadate,at\n1,20001231,1\n1,2000-12-31,"
    assert dropped(load(RETURNS, table(rows + "1.0"))[1], "repeat") == 1
    with pytest.raises(InputError, match="firm 1 has two different records for 2000-12-31"):
        load(RETURNS, table(rows + "2"))


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_the_ticker_na_and_the_flag_n_a_are_text(tmp_path, suffix):
    returns = stock_months(("NA", "NULL", "NAN", "B"), identifier="ticker", sharetype="NS")
    path = tmp_path / f"returns.{suffix}"
    write = {"csv": "write_csv", "xlsx": "write_excel", "parquet": "write_parquet"}[suffix]
    getattr(
        returns.with_columns(sharetype=pl.col("ticker").replace_strict({"B": "N/A"}, default="NS")), write
    )(path)
    panel, _ = load(path, table("ticker,datadate,at\nNA,20001231,7"))
    assert list(panel.formations[0].ids) == ["NA", "NAN", "NULL"]
    assert value(panel, 2001, "at", "NA") == 7


@pytest.mark.parametrize(
    "spelling", ["100000", "1e+05", "100,000", "0100000", "100000.0", " 100000 ", "'100000"]
)
def test_spellings_of_a_numbered_identifier(spelling):
    accounts = pl.DataFrame({"permno": [spelling, "NA", "7"], "datadate": "2000-12-31", "at": [1, 2, 3]})
    panel, log = load(stock_months((100_000,)), accounts)
    assert value(panel, 2001, "at", "100000") == 1
    assert dropped(log, "no identifier") == 1


def test_unknown_names_are_mapped():
    returns = stock_months(identifier="Code").rename({"date": "When", "ret": "TR", "me": "Size"})
    accounts = table("Firm No,FYE,Total Assets\n1,2000-12-31,7")
    panel, _ = load(returns, accounts, columns="id=code,firm=Firm No,date=when,ret=TR,me=Size,datadate=FYE")
    assert panel.variables == ("me", "total assets")
    assert value(panel, 2001, "total assets") == 7


def test_the_identifier_setting_chooses_the_join():
    returns, accounts = (
        stock_months(isin="X"),
        table("permno,isin,datadate,at\n1,Y,20001231,1\n2,X,20001231,2"),
    )
    assert value(load(returns, accounts)[0], 2001, "at") == 1
    assert value(load(returns, accounts, identifier="ISIN")[0], 2001, "at") == 2


def test_only_accounting_numbers_are_variables():
    codes = "fyear,fyr,cik,sich,naics,exchg,ajex,at_fn,at_dc,apdedate,Unnamed: 0"
    accounts = table(f"permno,datadate,{codes},note,blank,AT,do,pi\n1,20001231,{'1,' * 11}hello,,1,2,3")
    panel, log = load(RETURNS, accounts)
    assert panel.variables == ("at", "do", "me", "pi")
    assert sum(e["count"] for e in log.dropped if e["what"].startswith("columns")) == 13
    assert load(RETURNS, accounts, variables="ajex")[0].variables == ("ajex",)
    assert load(RETURNS, accounts, exclude_variables="do,me")[0].variables == ("at", "pi")


def test_a_stray_word_costs_one_cell():
    panel, log = load(RETURNS, table("permno,datadate,at\n1,19991231,restated\n1,20001231,2"))
    assert served(panel) == {2001: 2}
    assert warned(log, "'restated' at row 1")


def test_an_unknown_variable_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'sale'"):
        load(RETURNS, table("permno,datadate,sale\n1,20001231,2"), variables="sales")


SPARSE = table("permno,datadate,at,xrd,late\n1,19991231,1,,\n1,20001231,1,5,\n1,20011231,1,6,7")


def test_zero_fill_needs_a_record():
    panel, _ = load(stock_months((1, 2), "2000-06"), SPARSE, zero_fill="xrd")
    assert value(panel, 2000, "xrd") == value(panel, 2001, "xrd", array="lagged") == 0
    assert np.isnan(value(panel, 2000, "xrd", "2"))


def test_minimum_coverage():
    panel, log = load(RETURNS, SPARSE, min_coverage=0.6)
    assert log.coverage == {"at": 1, "me": 1, "xrd": 2 / 3}
    assert panel.variables == ("at", "me", "xrd")
    assert value(panel, 2002, "xrd") == 6


@pytest.mark.parametrize(("coverage", "expected"), [(0.6, ("at", "me")), (0, ("at", "me", "xrd"))])
def test_the_holdout_has_no_say_in_the_variables(coverage, expected):
    panel, _ = load(RETURNS, SPARSE, min_coverage=coverage, holdout_from="2002-07")
    assert panel.variables == expected
    assert str(panel.months[-1]) == "2003-06"


def test_placeholders_and_other_units_are_pointed_out():
    panel, log = load(RETURNS, table("permno,datadate,at,ni\n1,19991231,5e8,-999\n1,20001231,6e8,-999"))
    assert value(panel, 2001, "ni") == -999
    assert [(entry["count"], entry["example"][:9]) for entry in log.suspect] == [
        (2, "ni"),
        (1, "June 2000"),
    ]
    assert load(RETURNS, SPARSE)[1].suspect == []


def test_an_item_called_ret_does_not_make_accounts_returns():
    assert load(RETURNS, table("permno,date,ret\n1,20001231,2"))[0].variables == ("accounts_ret", "me")


def test_compustats_own_ret_and_prc_are_told_from_the_stocks():
    returns = stock_months(gvkey=5, prc=40.0)
    funda = table("gvkey,datadate,indfmt,at,ret,prc\n5,20001231,INDL,1,700,3")
    panel, log = load(returns, funda)
    found = {name: value(panel, 2001, name) for name in panel.variables}
    assert found == {"accounts_prc": 3, "accounts_ret": 700, "at": 1, "me": 100, "prc": 40}
    assert (panel.formations[0].known.read(["ret"])[0, 0], log.warnings) == (0.01, [])
    assert load(returns, funda, exclude_variables="ret,accounts_prc")[0].variables == ("at", "me", "prc")
    with pytest.raises(InputError, match="variables names 'ret'"):
        load(returns, funda, variables="at,ret")


def test_a_currency_that_was_asked_for_is_not_passed_over():
    accounts = table("permno,datadate,currency,at\n1,20001231,GBP,1")
    assert served(load(RETURNS, accounts)[0]) == {2001: 1}
    with pytest.raises(InputError, match="none in EUR"):
        load(RETURNS, accounts, currency="eur")


@pytest.mark.parametrize(
    ("column", "early", "late"),
    [("currency", "EUR", "USD"), ("indfmt", "FS", "INDL"), ("dimension", "FY", "ARY")],
)
def test_early_rows_that_give_way_to_a_later_kind_are_named(column, early, late):
    rows = f"permno,datadate,{column},at\n1,19971231,{early},1\n1,19981231,{early},2\n1,20011231,{late},3"
    assert warned(load(RETURNS, table(rows))[1], f"They have {early}")
    assert not load(RETURNS, table(f"{rows}\n2,19971231,{late},4"))[1].warnings
