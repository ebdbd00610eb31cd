"""Files as people and spreadsheets save them give the clean file's panel, or a message naming the cause."""

import csv
import io
import re
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alphasieve.data_schema import DataSettings, load_statistics
from alphasieve.data_schema.tables.dates import DateReader
from alphasieve.data_schema.tables.numbers import parse_numbers
from alphasieve.data_schema.tables.text import _cells_per_row
from alphasieve.errors import InputError
from alphasieve.synthetic import simulate_market
from tests.data_schema.helpers import assert_same_panel, load, stock_months, value, warned

MARKET = simulate_market(firms=6, years=2, variables=12, seed=1)
PANEL, _ = load(MARKET.returns, MARKET.fundamentals)
CLEAN = [
    frame.with_columns(conm=pl.lit("Société")).write_csv() for frame in (MARKET.returns, MARKET.fundamentals)
]


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def dates(form):
    return lambda text: re.sub(
        r"\d{4}-\d\d-\d\d", lambda day: date.fromisoformat(day[0]).strftime(form), text
    )


def blanks(word):
    return lambda text: re.sub(r"(?<=,)(?=,)", word, text)


def grouped(text):
    return re.sub(r"(?<=,)-?\d{4,}\.\d+(?=,)", lambda number: f'"{float(number[0]):,}"', text)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": semicolons,
    "sep line": lambda text: "sep=;\n" + semicolons(text),
    "pipes": lambda text: text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "padding": lambda text: text.replace(",", " , "),
    "all quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "upper-case header": header(str.upper),
    "padded header": header(lambda line: line.replace(",", "\u00a0,  ")),
    "title": lambda text: 'Export of 3 May, 2024\n"Source: a vendor",,\nRows,200\n\n' + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n", 3) + "\n\n",
    "footnote": lambda text: text + "\nSource: a vendor\n",
    "two files joined": lambda text: text + text,
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "index column": lambda text: "".join(f"{n or ''},{ln}" for n, ln in enumerate(text.splitlines(True))),
    "thousands": grouped,
    "brackets": lambda text: re.sub(r"(?<=,)-([\d.]+)(?=,)", r"(\1)", text),
    "minus sign": lambda text: text.replace(",-", ",−"),
    **{
        form: dates(form)
        for form in ("%Y%m%d", "%d%b%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d 00:00:00", "%Y-%m")
    },
    **{f"missing as {word}": blanks(word) for word in ("NA", "n/a", ".", "#N/A", "NULL", "NaN", "-", ".b")},
}


@pytest.mark.parametrize("form", SAVED)
def test_as_saved(tmp_path, form):
    paths = [tmp_path / "returns.csv", tmp_path / "accounts.csv"]
    for path, text in zip(paths, CLEAN, strict=True):
        content = SAVED[form](text)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert [path.read_bytes() for path in paths] != [text.encode() for text in CLEAN]
    panel, log = load(*paths)
    assert_same_panel(panel, PANEL)
    assert bool(log.warnings) == (form == "cp1252")


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "19860131",
            "19860131.0",
            "31jan1986",
            "31JAN1986:00:00:00",
            "01/31/1986",
            "31/1/1986",
            "31.01.1986",
        ),
        *(
            "1986-01-31T00:00:00+01:00",
            "1/31/1986 12:00:00 AM",
            "Jan 31, 1986",
            "31st January 1986",
            "31-Jan-1986",
        ),
        *("198601", "1986-01", "1986m1", "Jan 1986", "01/1986", "19,860,131"),
    ],
)
def test_january_1986(cell):
    assert DateReader([cell], DataSettings(), None, False).read(cell) == date(1986, 1, 31)


@pytest.mark.parametrize("cell", ["19860231", "198613", "1986Q5", "31/31/1986", "soon", "jan", "-", "1" * 30])
def test_not_dates(cell):
    assert DateReader([cell], DataSettings(), None, False).read(cell) is None


@pytest.mark.parametrize(
    ("cell", "setting", "choice", "june"),
    [
        ("01/02/2000", "date_order", "dmy", 2001),
        ("01/02/2000", "date_order", "mdy", 2000),
        ("14791", "date_numbers", "sas", 2001),
        ("36525", "date_numbers", "excel", 2000),
        ("479", "date_numbers", "stata_months", 2000),
        ("11322", "date_numbers", "unix_days", 2001),
    ],
)
def test_an_ambiguous_date_names_its_setting(cell, setting, choice, june):
    returns = stock_months(first="1999-06")
    accounts = pl.DataFrame({"permno": [1, 2], "datadate": [cell, "2000-12-31"], "at": 1})
    with pytest.raises(InputError, match=f"row 1, column 'datadate'.*--set {setting}="):
        load(returns, accounts)
    assert load(returns, accounts, **{setting: choice})[0].formations[0].year == june


@pytest.mark.parametrize(("separator", "cell"), [(";", "1,234"), (";", "1.234"), (",", '"1,234"')])
def test_an_ambiguous_decimal_mark_names_its_setting(tmp_path, separator, cell):
    path = tmp_path / "accounts.csv"
    path.write_text("permno;datadate;at\n1;20001231;".replace(";", separator) + cell + "\n")
    with pytest.raises(InputError, match=r"line 2, column 'at'.*--set decimal="):
        load(stock_months(), path)
    found = [value(load(stock_months(), path, decimal=mark)[0], 2001, "at") for mark in ("point", "comma")]
    assert found == ([1.234, 1234] if "." in cell else [1234, 1.234])


@pytest.mark.parametrize(
    ("cell", "number"),
    [("$1,234.50", 1234.5), ("(12)", -12), ("12-", -12), ("1.5%", 0.015), ("1 234", 1234), ("１２", 12)]
    + [(word, None) for word in ("1,23", "1.2.3", "12 3", "about 5", "(-)", "5k", "<0.01")],
)
def test_number_spellings(cell, number):
    assert parse_numbers(pl.Series([cell]), "point").to_list() == [number]


@given(st.floats(-1e12, 1e12).map(lambda number: round(number, 3)))
def test_grouped_numbers_come_back(number):
    text = f"{number:,.3f}"
    assert parse_numbers(pl.Series([text]), "point")[0] == number
    assert parse_numbers(pl.Series([text.translate(str.maketrans(",.", ".,"))]), "comma")[0] == number


@given(st.lists(st.lists(st.text('a,"\n', max_size=30), min_size=1, max_size=9), min_size=1, max_size=9))
def test_cells_are_counted_as_the_csv_module_counts_them(rows):
    file = io.StringIO()
    csv.writer(file).writerows(rows)
    _, cells = _cells_per_row(file.getvalue().encode(), ord(","))
    np.testing.assert_array_equal(cells, [len(row) for row in rows])


def test_code_pages(tmp_path):
    path = tmp_path / "z.csv"
    path.write_bytes("name,z\nZażółć,1.5\n".encode("cp1250"))
    assert warned(load_statistics(path, settings=DataSettings()), "--set encoding=")
    assert load_statistics(path, settings=DataSettings(encoding="cp1250")).labels == ["Zażółć"]


def test_a_word_far_down_a_long_column(tmp_path):
    path = tmp_path / "z.csv"
    path.write_text("z\n" + "1.5\n-1\n" * 5000 + "oops\n")
    statistics = load_statistics(path, settings=DataSettings())
    assert np.isnan(statistics.values).sum() == 1
    assert warned(statistics, "'oops' at line 10,002")


def test_a_day_count_that_looks_like_a_year():
    accounts = pl.DataFrame({"permno": 1, "datadate": [1826, 2191, 2556], "at": [1964, 1965, 1966]})
    panel, log = load(stock_months(first="1965-06", last="1968-06"), accounts, date_numbers="sas")
    assert [value(panel, june, "at") for june in (1965, 1966, 1967)] == [1964, 1965, 1966]
    assert log.warnings == []
