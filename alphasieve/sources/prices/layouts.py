"""Which columns of a price table hold what, and what its layout says about adjustment."""

import re
from dataclasses import dataclass
from typing import Literal

from alphasieve.data_schema.columns import name_key
from alphasieve.data_schema.readers.layouts.across import month_columns
from alphasieve.data_schema.readers.layouts.fields import Grid, market_fields, stock_fields
from alphasieve.data_schema.readers.layouts.long import as_long
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.errors import InputError

Basis = Literal["traded", "splits", "total", "unknown"]
"""What a close is: the price as traded, adjusted for splits, or adjusted for splits and dividends."""

FIELDS = {
    "close": ("close", "close/last", "closing price", "close price", "px_last", "last", "price", "prc"),
    "total": ("adj close", "adjusted close", "closeadj", "adjusted", "adj price", "adjusted price"),
    "traded": ("closeunadj", "unadjusted close", "unadj close"),
    "dividend": ("dividends", "dividend", "divcash", "dividend amount", "ex-dividend"),
    "split": ("stock splits", "splitfactor", "split coefficient", "split ratio", "splits", "split"),
    "volume": ("volume", "vol", "px_volume", "total traded quantity"),
    "previous": ("pre_close", "prev close", "previous close"),
}
TICKER_NAMES = (
    "ticker",
    "symbol",
    "permno",
    "isin",
    "sedol",
    "cusip",
    "id",
    "stock",
    "ts_code",
    "code",
    "name",
)
_DATE_NAMES = ("date", "datetime", "timestamp", "trade date")
PRICES = ("total", "traded", "close")
_NUMBERING = re.compile(r"^\d[a-z]?\. ")  # Alpha Vantage's `4. close`


@dataclass(frozen=True)
class PriceLayout:
    name: str
    basis: Basis
    date: str
    ticker: str | None
    """The column of tickers, in a long table."""
    series: dict[str | None, dict[str, str]]
    """The column of each field: by ticker where the header names tickers, else under None."""
    shares_per_lot: int = 1


def with_dates_down(table: Table) -> Table:
    """The table with a row for each date, or for each date and stock."""
    is_across = month_columns(table) or ((grid := stock_fields(table)) and all(map(looks_like_date, grid)))
    return as_long(table, "close") if is_across else table


def find_layout(table: Table) -> PriceLayout:
    mapped = table.settings.columns
    date = (None if "date" in mapped else table.named(*_DATE_NAMES)) or table.find("date") or table.columns[0]
    if grid := stock_fields(table):
        return _crossed_layout(table, date, grid)

    numbered = _fields_among({_NUMBERING.sub("", c): c for c in table.columns if _NUMBERING.match(c)})
    fields = numbered | {field: column for field, names in FIELDS.items() if (column := table.named(*names))}
    if "prc" in mapped:
        fields["close"] = table.require("prc", "prices")
    if "vol" in mapped:
        fields["volume"] = table.require("vol", "volumes")
    ticker = table.find("id") or table.named(*TICKER_NAMES)
    if fields.keys() & PRICES:
        lot = 100 if table.named("ts_code") else 1
        return PriceLayout(*_recognise(table, fields), date, ticker, {None: fields}, lot)

    others = [column for column in table.columns if column != date]
    if table.named("ret", "return", "returns") and ticker:
        raise InputError(f"{table.name} holds returns, not prices. Give it to `alphasieve run` as --returns.")
    if not others or table.named("ticker", "symbol") or _are_fields(table, others):
        raise _no_prices(table)
    return PriceLayout("a column for each ticker", "unknown", date, None, {c: {"close": c} for c in others})


def _no_prices(table: Table) -> InputError:
    return table.lacks("prices", FIELDS["close"][:2] + FIELDS["total"][:2], "--set columns=prc=NAME")


def _are_fields(table: Table, columns: list[str]) -> bool:
    """Whether headings name fields, alone or beside a ticker. LOW and OPEN in capitals may be stocks."""
    known = market_fields(table)
    words = [[word for word in re.findall(r"[^\W\d_]+", c) if name_key(word) in known] for c in columns]
    plainly = sum(any(not word.isupper() for word in found) for found in words)
    return 10 * plainly > len(columns) or (2 * sum(map(bool, words)) > len(columns) > 2)


def _fields_among(columns: dict[str, str], close: str | None = None) -> dict[str, str]:
    """The column of each of our fields, given that of each name as written."""
    by_key = {name_key(name): column for name, column in columns.items()}
    spellings = FIELDS | ({"close": (close,)} if close else {})
    found = {
        field: [by_key[key] for key in map(name_key, names) if key in by_key]
        for field, names in spellings.items()
    }
    return {field: matches[0] for field, matches in found.items() if matches}


def _crossed_layout(table: Table, date: str, grid: Grid) -> PriceLayout:
    """The header names a field and a ticker for each column."""
    series: dict[str | None, dict[str, str]] = {}
    for ticker, columns in grid.items():
        if (fields := _fields_among(columns, table.settings.columns.get("prc"))).keys() & PRICES:
            series[ticker] = fields
    if not series:
        raise _no_prices(table)
    table.log.drop("tickers", len(grid) - len(series), "no column of prices")
    # A failed download has an empty Adj Close even if the others have none, hence all and not any.
    if all("total" in fields for fields in series.values()):
        return PriceLayout("yfinance download", "splits", date, None, series)
    # yfinance leaves out Adj Close when it has folded dividends into Close, as it does by default.
    if len(table.header_rows) > 1 and any("Close" in columns for columns in grid.values()):
        return PriceLayout("yfinance download", "total", date, None, series)
    return PriceLayout("a column for each ticker and field", "unknown", date, None, series)


def _recognise(table: Table, fields: dict[str, str]) -> tuple[str, Basis]:
    close, split = (name_key(_NUMBERING.sub("", fields.get(field, ""))) for field in ("close", "split"))
    if not close:
        return ("adjusted close", "total") if "traded" not in fields else ("unadjusted close", "traded")
    if "traded" in fields:
        return "Sharadar" if "total" in fields else "close and unadjusted close", "splits"
    if split in ("splitfactor", "splitcoefficient", "splitratio"):
        return "Tiingo" if split == "splitfactor" else "close and split factors", "traded"
    if "total" in fields:
        return "SimFin" if table.named("simfinid") else "Yahoo", "splits"
    if split == "stocksplits":
        return "yfinance history, auto-adjusted", "total"
    if close == "closelast":
        return "Nasdaq.com", "splits"
    if fields["close"].startswith("<") and table.named("per"):
        return "Stooq bulk", "total"
    return "Tushare" if table.named("ts_code") else "plain close", "unknown"
