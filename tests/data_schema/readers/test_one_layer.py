"""One small table, in every layout and spelling, gives every reader the same numbers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, load_factors, load_panel, load_strategy_returns
from alphasieve.data_schema.demands import Demands
from alphasieve.data_schema.readers.identifiers import identifier_key, match_identifiers, read_identifiers
from alphasieve.data_schema.readers.layouts.long import as_long
from alphasieve.data_schema.tables import open_table
from alphasieve.errors import InputError
from alphasieve.execution.progress import Progress
from alphasieve.sources.prices.files import read_histories
from tests.data_schema.simulated import advice

TICKERS = ["ABPC", "ABpC", "BRK-B", "LOW", "NA", "XOM"]
MONTHS = pd.date_range("1998-01-01", periods=36, freq="MS", name="date")
NUMBERS = pd.DataFrame(np.random.default_rng(3).normal(0, 0.05, (36, 6)).round(4), MONTHS, TICKERS)
PLAIN_RETURNS = NUMBERS.rename_axis(columns="ticker").stack().rename("ret").reset_index()

# Each takes dates × (field, ticker), and the field that is wanted.
LAYOUTS = {
    "long": lambda wide, _: wide.stack("ticker").reset_index(),
    "stocks across": lambda wide, field: wide[field].rename_axis(columns=None),
    "dates across": lambda wide, field: wide[field].T,
    "field over stock": lambda wide, _: wide,
    "stock over field": lambda wide, _: wide.swaplevel(axis=1).sort_index(axis=1),
    "unnamed levels": lambda wide, _: wide.swaplevel(axis=1).rename_axis(columns=[None, None]),
    "field over date": lambda wide, _: wide.stack("ticker").unstack("date"),
}
SPELLINGS = {
    "as they are": lambda ticker: ticker,
    "dots": lambda ticker: ticker.replace("-", "."),
    "slashes, padded": lambda ticker: f" {ticker.replace('-', '/')} ",
    "trailing period": lambda ticker: f"{ticker}.",
    "full width": lambda ticker: "".join(chr(ord(letter) + 0xFEE0) for letter in ticker),
    "lower case": lambda ticker: ticker.replace("ABpC", "AB-PC").lower(),
}
BERLIN = MONTHS.tz_localize("Europe/Berlin").tz_convert("UTC")
DATES = {
    "days": MONTHS,
    "Berlin in UTC": BERLIN,
    "Jan-98": MONTHS.strftime("%b-%y"),
    "epochs": pd.Index(BERLIN.as_unit("ns").asi8),
}


def written(folder, field, values, layout, container, spelling="as they are", dates="days"):
    values = values.set_axis(DATES[dates].rename("date")[MONTHS.isin(values.index)])
    values = values.rename(columns=SPELLINGS[spelling])
    wide = pd.concat({field: values, "volume": 0 * values + 1000.5}, axis=1, names=["field", "ticker"])
    frame = LAYOUTS[layout](wide, field)
    path = folder / f"{field}.{container}"
    if container == "csv":
        frame.to_csv(path, index=layout != "long")
    elif container == "parquet":
        frame.to_parquet(path)
    elif container == "xlsx":
        frame.to_excel(path)
    return frame if container == "frame" else path


def panel_of(returns=PLAIN_RETURNS, accounts=None, signals=None, **settings):
    settings = DataSettings(rebalance="monthly", **settings)
    return load_panel(returns, accounts, signals=signals, settings=settings, demands=Demands(caps=False))[0]


def by_key(labels, values):
    return dict(zip(map(identifier_key, labels), np.asarray(values).tolist(), strict=True))


def as_returns(write):
    (formation,) = [f for f in panel_of(write("ret", NUMBERS)).formations if str(f.months[0]) == "1999-06"]
    return by_key(formation.ids, formation.returns[:, 0])


def as_signals(write):
    panel = panel_of(signals=write("score", NUMBERS))
    (formation,) = [f for f in panel.formations if str(f.months[0]) == "1999-07"]
    number = panel.given.index("score") if "score" in panel.given else 0
    return by_key(formation.ids, formation.known.given([number])[0])


def as_accounts(write):
    panel = panel_of(accounts=write("sale", NUMBERS[5::12]), accounts_lag=0)
    (formation,) = [f for f in panel.formations if str(f.months[0]) == "1999-07"]
    return by_key(
        formation.ids, formation.values[panel.variables.index("sale") if "sale" in panel.variables else 0]
    )


def as_strategies(write):
    returns = load_strategy_returns(write("ret", NUMBERS), settings=DataSettings())
    return by_key(returns.labels, returns.values[:, list(map(str, returns.months)).index("1999-06")])


def as_factors(write):
    # The names of factors have no case.
    factors = load_factors([write("ret", NUMBERS.rename(columns={"ABpC": "AB-PC"}))], settings=DataSettings())
    return by_key(factors.names, factors.values[list(map(str, factors.months)).index("1999-06")])


def as_prices(write):
    histories = read_histories(write("close", 1 + NUMBERS), DataSettings(), ReadingLog(), Progress(False))
    in_june = [
        h.days.astype("datetime64[D]").astype("datetime64[M]") == np.datetime64("1999-06") for h in histories
    ]
    closes = [
        history.fields["close"][june].item() - 1 for history, june in zip(histories, in_june, strict=True)
    ]
    return by_key([history.ticker for history in histories], closes)


READERS = [as_returns, as_signals, as_accounts, as_strategies, as_factors, as_prices]
FORMS = [(layout, "csv") for layout in LAYOUTS]
FORMS += [(layout, "frame") for layout in ("stocks across", "unnamed levels", "field over date")]
FORMS += [("field over stock", "parquet"), ("stock over field", "xlsx")]
FORMS += [(layout, "csv", spelling) for layout, spelling in zip(LAYOUTS, list(SPELLINGS)[1:], strict=False)]
FORMS += [
    (layout, "csv", "dots", dates) for dates in list(DATES)[1:] for layout in ("long", "field over stock")
]
FORMS += [("dates across", "csv", "dots", dates) for dates in ("Berlin in UTC", "Jan-98")]


@pytest.mark.parametrize("form", FORMS, ids=", ".join)
@pytest.mark.parametrize("reader", READERS)
def test_every_reader_finds_the_same_numbers(tmp_path, reader, form):
    found = reader(lambda field, values: written(tmp_path, field, values, *form))
    assert found == pytest.approx(by_key(TICKERS, NUMBERS.loc["1999-06-01"]))


def opened(frame, role="signals"):
    return open_table(frame, role, DataSettings(), ReadingLog())


WIDE = pd.concat({"Close": 1 + NUMBERS, "Adj Close": 2 + NUMBERS, "Volume": 3 + NUMBERS}, axis=1)


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.drop(columns=("Volume", "LOW")),
        WIDE.set_axis([f"{stock}.{field}" for field, stock in WIDE], axis=1),
        WIDE.set_axis([f"{field}_{stock}" for field, stock in WIDE], axis=1),
        WIDE.T.rename_axis(["item", "ticker"]),
        WIDE.T.swaplevel(),
    ],
    ids=["ragged", "as quantmod", "as a pivot", "items and stocks down", "unnamed"],
)
def test_fields_are_never_taken_for_stocks(frame):
    long = as_long(opened(frame), "signal")
    stock, date, *fields = long.columns
    rows = long.read([stock, date], fields).sort(stock, date)
    assert (fields, rows[stock].unique().sort().to_list()) == (["Close", "Adj Close", "Volume"], TICKERS)
    np.testing.assert_array_equal(rows["Adj Close"], (2 + NUMBERS).T.to_numpy().ravel())


@pytest.mark.parametrize("names", ["Open High Low Close Volume", "at sale ni ceq mine"])
def test_the_fields_of_one_stock_are_no_matrix(names):
    table = opened(NUMBERS.iloc[:, :5].set_axis(names.split(), axis=1))
    assert as_long(table, "signal") is table


@pytest.mark.parametrize("container", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.parametrize("named", [True, False])
def test_stocks_may_be_numbers_under_fields_that_we_do_not_know(tmp_path, container, order, named):
    numbers = NUMBERS.set_axis(range(10001, 10007), axis=1).rename_axis("date" if named else None)
    wide = pd.concat(
        {"quality": numbers, "mine": -numbers}, axis=1, names=[None, "permno" if named else None]
    )
    wide = wide.reorder_levels(order, axis=1).sort_index(axis=1)
    getattr(wide, f"to_{container.replace('xlsx', 'excel')}")(tmp_path / f"s.{container}")
    long = as_long(opened(tmp_path / f"s.{container}"), "signal")
    rows = long.read(long.columns[:2], ["quality"]).sort(long.columns[:2])
    assert rows[long.columns[0]].unique().sort().to_list() == list(map(str, numbers))
    np.testing.assert_array_equal(rows["quality"], numbers.T.to_numpy().ravel())


def test_a_download_of_prices_is_screened_by_its_adjusted_close():
    with pytest.raises(InputError, match="none is a return") as refusal:
        load_strategy_returns(WIDE, settings=DataSettings())
    returns = load_strategy_returns(WIDE, settings=DataSettings(**advice(refusal.value)[0]))
    assert returns.labels == TICKERS
    np.testing.assert_allclose(returns.values[:, 1:], (2 + NUMBERS).pct_change()[1:].T, atol=1e-15)


def test_whatever_fails_to_join_is_counted_and_named():
    table = opened(PLAIN_RETURNS)
    theirs, ours = ["brk.b", "ABpC", "700.HK", "GONE", None], ["BRK-B", "ABPC", "0700.HK", "NEW"]
    found = match_identifiers(table, pl.Series(theirs), pl.Series(ours))
    assert found.to_list() == ["BRK-B", "ABpC", "0700.HK", "GONE", None]
    assert [(entry.count, entry.example) for entry in table.log.suspect] == [
        (2, "ABpC, GONE"),
        (2, "ABPC, NEW"),
    ]
    assert ([entry.count for entry in table.log.dropped], table.log.warnings) == ([2], [])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [("BRKB", "BRK-B"), ("AAPL.O", "AAPL"), ("AAPL US Equity", "AAPL"), ("59491810", "594918104")],
)
def test_a_near_miss_is_warned_of_and_not_joined(theirs, ours):
    table = opened(PLAIN_RETURNS)
    assert match_identifiers(table, pl.Series([theirs, "X"]), pl.Series([ours, "X"]))[0] == theirs
    assert f"{theirs} as {ours}" in str(table.log.warnings[0])


def test_a_stock_keeps_its_first_spelling_unless_two_share_a_date():
    ids, days = pl.Series(["brk.b", "BRK-B", "aB3", "AB3"]), pl.Series([1, 2, 1, 1])
    assert read_identifiers(opened(PLAIN_RETURNS), ids, days).to_list() == ["brk.b", "brk.b", "aB3", "AB3"]


def test_invisible_differences_make_no_other_stock():
    assert set(map(identifier_key, ["AAPL", "AAPL.", "ＡＡＰＬ", "AAPL\x00"])) == {"AAPL"}
    assert identifier_key("\u00c5F") == identifier_key("A\u030aF")


def test_a_row_of_dashes_under_a_ticker_named_na(tmp_path):
    (tmp_path / "s.csv").write_text(NUMBERS.to_csv().replace("\n", "\n,-,-,-,-,-,-\n", 1))
    long = as_long(opened(tmp_path / "s.csv"), "score")
    assert long.read(["id"], ["score"])["id"].unique().sort().to_list() == TICKERS
