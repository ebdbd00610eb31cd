"""Headers of several rows, preambles with numbers, and the dates and labels that containers keep apart."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from alphasieve.data_schema import DataSettings, ReadingLog, load_factors, load_strategy_returns
from alphasieve.data_schema.tables import open_table
from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped, formation, load, stock_months
from tests.data_schema.simulated import LONG_SHORT

THREE = LONG_SHORT.iloc[:14, :3].round(5)
BODY = THREE.to_csv(header=False)


def read(source, **settings):
    return load_strategy_returns(source, settings=DataSettings(**settings))


def saved(tmp_path, text):
    (tmp_path / "in.csv").write_text(text, encoding="utf-8")
    return tmp_path / "in.csv"


def assert_is_three(returns, labels=("s0", "s1", "s2")):
    assert (returns.labels, str(returns.months[0]), returns.warnings) == (list(labels), "2000-01", [])
    np.testing.assert_allclose(returns.values, THREE.T, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "labels", "counted"),
    [
        ("Price,Close,Close,Close\nTicker,s0,s1,s2\nDate,,,", ("s0", "s1", "s2"), 2),
        ("Ticker,s0,s1,s2\n\nDate,,,", ("s0", "s1", "s2"), 1),
        ("Name,s0,s1,s2\nCode,912345,923456,9\nStart,1990-01-31,1995-01-31,", ("s0", "s1", "s2"), 2),
        ("Date,Close,Close,Close\n,s0,s1,s2", ("s0", "s1", "s2"), 1),
        ("date,s0,s1,s2\nMonth end,First fund,Second fund,Third fund\n-,USD,USD,USD", ("s0", "s1", "s2"), 2),
        (",Size,Size,Value\n,low,high,low", ("Size low", "Size high", "Value low"), 1),
        (",Size,,Value\ndate,low,high,low", ("Size low", "Size high", "Value low"), 1),
        ("sort,Size,Size,Value\nport,1,2,1\ndate,,,", ("Size 1", "Size 2", "Value 1"), 2),
        ("Three funds, monthly, net of fees, and in dollars,\nwith cuts at 30, 70.\n\n,s0,s1,s2", None, 0),
        ("Sample,1963,2023,720\n\ndate,s0,s1,s2", None, 0),
        ("% Funds\n% Column 1: month\n% date,s0,s1,s2", None, 0),
    ],
)
def test_headers(tmp_path, header, labels, counted):
    returns = read(saved(tmp_path, f"{header}\n{BODY}"))
    assert_is_three(returns, labels or ("s0", "s1", "s2"))
    assert dropped(returns.log, "labels or units") == counted


def test_a_preamble_with_numbers_above_one_factor(tmp_path):
    text = (
        "Six portfolios, formed monthly, on size,\nwith cuts at 30, 70.\n\n,Mom\n200001,4.57\n200002,-4.5\n"
    )
    factors = load_factors([saved(tmp_path, text)], settings=DataSettings())
    assert (factors.names, factors.values[1, 0]) == (("mom",), -0.045)


def test_our_names_are_found_in_any_row_of_the_header(tmp_path):
    text = "Stock code,Trading month,Monthly gain\nid,month,ret\n6,2000-01,0.01\n6,2000-02,-0.02\n"
    assert read(saved(tmp_path, text)).labels == ["6"]


def test_rows_of_data_are_not_taken_for_a_header(tmp_path):
    for first in ("1004,54594,LC,B,E,x", "1004,54594,LC,1972-04-24,1980-01-31,1990-01-31"):
        text = f"gvkey,lpermno,linktype,linkdt,linkenddt,last\n{first}\n1005,61903,LU,1973-01-31,E,x\n"
        table = open_table(saved(tmp_path, text), "links", DataSettings(), ReadingLog())
        assert table.read(["gvkey"])["gvkey"].to_list() == ["1004", "1005"]


def test_true_and_false_are_numbers_only_as_signals():
    frame = pd.DataFrame({"typed": [True, False], "worded": ["TRUE", "false"]})
    for role, expected in (("signals", [(1, 1), (0, 0)]), ("fundamentals", [(None, None)] * 2)):
        table = open_table(frame, role, DataSettings(), ReadingLog())
        assert next(table.batches([], ["typed", "worded"])).rows() == expected


def test_a_tab_that_ends_some_rows(tmp_path):
    lines = THREE.to_csv(sep="\t").splitlines()
    assert_is_three(read(saved(tmp_path, "\n".join([*lines[:5], *(f"{line}\t" for line in lines[5:]), ""]))))


def test_merged_cells_in_a_workbook(tmp_path):
    columns = pd.MultiIndex.from_tuples([("Size", "low"), ("Size", "high"), ("Value", "low")])
    THREE.set_axis(columns, axis=1).to_excel(tmp_path / "r.xlsx")
    assert_is_three(read(tmp_path / "r.xlsx"), ("Size low", "Size high", "Value low"))


def test_short_dates_without_a_heading(tmp_path):
    short = THREE.set_axis([f"{day.month}/1/{day:%y}" for day in THREE.index])
    assert_is_three(read(saved(tmp_path, short.to_csv())))


@pytest.mark.parametrize("name", [None, "month"])
def test_pandas_periods_in_parquet_and_feather(tmp_path, name):
    periods = THREE.to_period("M").rename_axis(name)
    periods.to_parquet(tmp_path / "r.parquet")
    periods.rename_axis("date").reset_index().to_feather(tmp_path / "r.feather")
    for file in ("r.parquet", "r.feather"):
        assert_is_three(read(tmp_path / file))


@pytest.mark.parametrize(
    ("display", "counts"),
    [
        ("%-tm", 480.0 + np.arange(14)),
        ("%tmCCYY-NN", 480.0 + np.arange(14)),
        ("%-tc", (THREE.index - pd.Timestamp("1960")).total_seconds() * 1000),
    ],
)
def test_stata_date_formats(tmp_path, display, counts):
    frame = THREE.reset_index().assign(date=np.asarray(counts))
    pyreadstat.write_dta(frame, str(tmp_path / "r.dta"), variable_format={"date": display})
    assert_is_three(read(tmp_path / "r.dta"))


@pytest.mark.parametrize("origin", ["1899-12-30", "1904-01-01"])
def test_date_serials_follow_the_workbooks_calendar(tmp_path, origin):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx", {"date_1904": origin.startswith("1904")}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", *THREE.columns])
        for row, (day, *values) in enumerate(THREE.itertuples(), 1):
            sheet.write_row(row, 0, [(day - pd.Timestamp(origin)).days, *values])
    assert_is_three(read(tmp_path / "r.xlsx"))


def test_value_labels_decide_for_exchanges_and_identifiers(tmp_path):
    returns = stock_months((1, 2, 3), identifier="ticker").to_pandas()
    returns["exchange"], returns["shrcd"] = returns["ticker"], 11
    labels = {
        "ticker": {1: "ZZ", 2: "AA", 3: "MM"},
        "exchange": {1: "A", 2: "N", 3: "Q"},
        "shrcd": {11: "Ordinary common shares"},
    }
    returns.to_stata(tmp_path / "r.dta", write_index=False, value_labels=labels)
    accounts = pd.DataFrame({"ticker": ["AA"], "datadate": ["2000-12-31"], "at": [1.0]})
    june = formation(load(tmp_path / "r.dta", accounts)[0], 2001)
    assert dict(zip(june.ids, june.nyse, strict=True)) == {"AA": True, "MM": False, "ZZ": False}


@pytest.mark.parametrize(
    ("reader", "file"), [("pyreadstat.read_dta", "r.dta"), ("polars.scan_ipc", "r.feather")]
)
def test_a_fault_in_a_library_is_not_blamed_on_the_file(tmp_path, monkeypatch, reader, file):
    THREE.to_stata(tmp_path / "r.dta")
    THREE.reset_index().to_feather(tmp_path / "r.feather")
    monkeypatch.setattr(reader, lambda path: None)
    with pytest.raises(InputError, match=r"installed library.*TypeError: .*unexpected keyword") as refusal:
        read(tmp_path / file)
    assert "damaged" not in str(refusal.value)
