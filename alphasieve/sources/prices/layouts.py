"""Which columns of a price table hold what, and what its layout says about adjustment."""

from dataclasses import dataclass
from typing import Literal

from alphasieve.data_schema.columns import plain
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

Basis = Literal["traded", "splits", "total", "unknown"]
"""What a close is: the price as traded, adjusted for splits, or adjusted for splits and dividends."""

FIELDS = {
    "close": ("close", "close/last", "closing price", "close price", "px_last", "last", "price", "prc"),
    "total": ("adj close", "adjusted close", "closeadj", "adjusted", "adj price", "adjusted price"),
    "traded": ("closeunadj", "unadjusted close", "unadj close"),
    "dividend": ("dividends", "dividend", "divcash", "dividend amount", "ex-dividend"),
    "split": ("stock splits", "splitfactor", "split coefficient", "split ratio", "splits", "split"),
}
TICKER_NAMES = ("ticker", "symbol", "permno", "isin", "sedol", "cusip", "id", "stock", "code", "name")
_DATE_NAMES = ("date", "datetime", "timestamp", "trade date")
_FIELD_OF = {plain(name): field for field, names in FIELDS.items() for name in names}
_NOT_TICKERS = {"open", "high", "low", "volume", "ret", "return"}


@dataclass(frozen=True)
class PriceLayout:
    name: str
    basis: Basis
    date: str
    ticker: str | None
    """The column of tickers, in a long table."""
    series: dict[str | None, dict[str, str]]
    """The column of each field: by ticker where the header names tickers, else under None."""


def find_layout(table: Table) -> PriceLayout:
    mapped = table.settings.columns
    date = (None if "date" in mapped else table.named(*_DATE_NAMES)) or table.find("date") or table.columns[0]
    if stacked := _under_two_headers(table):
        # yfinance leaves out Adj Close when it has folded dividends into Close, as it does by default.
        basis: Basis = "splits" if "total" in next(iter(stacked.values())) else "total"
        return PriceLayout("yfinance download", basis, date, None, stacked)

    fields = {field: column for field, names in FIELDS.items() if (column := table.named(*names))}
    if "prc" in mapped:
        fields["close"] = table.require("prc", "prices")
    ticker = table.find("id") or table.named(*TICKER_NAMES)
    if fields.keys() & {"close", "total", "traded"}:
        return PriceLayout(*_recognise(table, fields), date, ticker, {None: fields})

    others = [column for column in table.columns if column != date]
    if table.named("ret", "return", "returns") and ticker:
        raise InputError(f"{table.name} holds returns, not prices. Give it to `alphasieve run` as --returns.")
    if not others or table.named("ticker", "symbol") or len(_NOT_TICKERS & set(map(plain, others))) > 2:
        raise table.lacks("prices", FIELDS["close"][:2] + FIELDS["total"][:2], "--set columns=prc=NAME")
    return PriceLayout("a column for each ticker", "unknown", date, None, {c: {"close": c} for c in others})


def _recognise(table: Table, fields: dict[str, str]) -> tuple[str, Basis]:
    close, split = (plain(fields.get(field, "")) for field in ("close", "split"))
    if not close:
        return ("adjusted close", "total") if "traded" not in fields else ("unadjusted close", "traded")
    if "traded" in fields:
        return "Sharadar", "splits"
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
    return "plain close", "unknown"


def _under_two_headers(table: Table) -> dict[str | None, dict[str, str]]:
    """One row of the header names the fields and another the tickers, in either order."""
    rows = [[cell.strip() for cell in row[1:]] for row in table.header_rows]
    names = next((row for row in rows if {"close", "adjclose"} & set(map(plain, row))), None)
    tickers = next((row for row in rows if row is not names and row and all(row)), None)
    series: dict[str | None, dict[str, str]] = {}
    for column, name, ticker in zip(table.columns[1:], names or (), tickers or (), strict=False):
        if field := _FIELD_OF.get(plain(name)):
            series.setdefault(ticker, {})[field] = column
    # Where the second row repeats the first or gives units, one name would stand over unlike columns.
    return series if len({len(fields) for fields in series.values()}) == 1 and _same_width(tickers) else {}


def _same_width(tickers: list[str] | None) -> bool:
    return len({(tickers or []).count(ticker) for ticker in set(tickers or ())}) == 1
