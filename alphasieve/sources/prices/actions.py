"""Splits and dividends: the file that lists them, and which ratios change the number of shares."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.identifiers import identifier_key, match_identifiers
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import ROW, Table, open_table
from alphasieve.data_schema.tables.labels import codes, convert, identifiers
from alphasieve.data_schema.tables.numbers import is_missing_word, parse_numbers
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.sources.prices.history import Days
from alphasieve.sources.prices.layouts import FIELDS, TICKER_NAMES

_KINDS = {"split": r"^(STOCK|REVERSE|FORWARD)?[ _]?SPLITS?$", "dividend": r"^(CASH)?[ _]?DIV(IDENDS?)?$"}
_AMOUNTS = {"split": (*FIELDS["split"], "ratio"), "dividend": (*FIELDS["dividend"], "cash amount", "amount")}
_FRACTION = re.compile(r"(\d+(?:\.\d+)?)\s*(?::|/|-?for-?)\s*(\d+(?:\.\d+)?)", re.IGNORECASE)
_LARGEST_STOCK_DIVIDEND = 1.2
# A file with no split in this many years of all its tickers lists dividends only.
_YEARS_WITHOUT_A_SPLIT = 150


@dataclass(frozen=True)
class Events:
    """One ticker's splits, as new shares for each old one, or its dividends. In the order of their days."""

    days: Days
    amounts: Floats

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0))

    def __len__(self) -> int:
        return len(self.days)

    def where(self, kept: Mask) -> "Events":
        return Events(self.days[kept], self.amounts[kept])

    def product_after(self, days: Days | int) -> Floats:
        """For each of these days, the product of the amounts of all later events."""
        products = np.append(np.cumprod(self.amounts[::-1])[::-1], 1.0)
        return products[np.searchsorted(self.days, days, side="right")]


@dataclass(frozen=True)
class Actions:
    """Events by `identifier_key`. None where the file does not list that kind."""

    splits: dict[str, Events] | None = None
    dividends: dict[str, Events] | None = None


def true_split(ratio: float, tolerance: float = 0.002) -> float | None:
    """The exact ratio, if this is one that a board would choose, such as 3 for 2 or a 5% stock dividend.

    Vendors also book spin-offs as splits, with ratios such as 2.376. Those change the price alone.
    """
    larger = max(ratio, 1 / ratio)
    if ratio < 1:
        tolerance = max(tolerance, 0.00051 / ratio)  # 1 for 15 is written 0.067
    for old in (1, 2, 3, 4, 5, *((100,) if 1 < ratio <= _LARGEST_STOCK_DIVIDEND else ())):
        exact = round(larger * old) / old
        if exact > 1 and abs(larger / exact - 1) <= tolerance:
            return exact if ratio > 1 else 1 / exact
    return None


def read_actions(source: Source, priced: list[str], settings: DataSettings, log: ReadingLog) -> Actions:
    """A row for each event, with its kind in one column; or a column for each kind."""
    table = open_table(source, "actions", settings, log)
    ticker = table.find("id") or table.named(*TICKER_NAMES)
    day = table.named("ex date", "ex dividend date", "execution date", "datetime") or table.require(
        "date", "dates"
    )
    kind = table.named("event type", "action", "action type", "event", "type", "kind")
    value = table.named("value") if kind else None
    columns = {name: column for name in _KINDS if (column := table.named(*_AMOUNTS[name]) or value)}
    if not ticker:
        raise table.lacks("tickers", TICKER_NAMES, "--set columns=id=NAME")
    if not columns:
        raise InputError(
            f"{table.name}, given as the actions, has no column of splits (ratio, stock splits) or dividends "
            f"(cash_amount, dividends). Its columns are {table.headers}. Rename the one that is meant."
        )
    raw = table.read([ticker, day, *([kind] if kind else []), *columns.values()])
    spelled = match_identifiers(table, identifiers(raw[ticker]), pl.Series(priced), "the prices")
    keys = convert(spelled, identifier_key, pl.String)
    raw = raw.with_columns(keys, table.dates(raw, day).cast(pl.Int32).alias(day))
    raw = table.keep(raw, raw[ticker].is_not_null() & raw[day].is_not_null(), "no ticker or date")
    if kind:
        raw = raw.with_columns(codes(raw[kind]))
        known = raw[kind].str.contains("|".join(_KINDS.values()))
        others = listing(raw[kind].filter(~known).unique().sort(), 5).lower()
        raw = table.keep(raw, known, f"neither a split nor a dividend: {others}")

    found = {}
    for name, column in columns.items():
        rows = raw.filter(raw[kind].str.contains(_KINDS[name])) if kind else raw
        events = pl.DataFrame(
            {"key": rows[ticker], "day": rows[day], "amount": _amounts(table, rows, column)}
        )
        is_sound = (events["amount"].is_finite() & (events["amount"] > 0)).fill_null(False)
        if kind and name == "split" and not is_sound.all():
            raise InputError(
                f"{table.name}, {table.place(rows[ROW].filter(~is_sound)[0])}: a split has no positive ratio "
                f"in {column!r}, and earlier prices cannot be rebuilt without it. Fill it in."
            )
        events = table.keep(events, is_sound, "no positive amount") if kind else events.filter(is_sound)
        events = events.filter((pl.col("amount") != 1) | (name != "split"))
        found[name] = _by_ticker(table, events.sort("key", "day", "amount"), name)
    table.report("splits and dividends" if len(found) > 1 else f"{next(iter(found))}s", "")
    splits, dividends = found.get("split"), found.get("dividend") or None
    years = sum(int(events.days[-1] - events.days[0]) for events in (dividends or {}).values()) / 365
    return Actions(None if not splits and years > _YEARS_WITHOUT_A_SPLIT else splits, dividends)


def _amounts(table: Table, rows: pl.DataFrame, column: str) -> pl.Series:
    """Numbers, and ratios written as 3:2, 3/2 or 3-for-2."""
    if rows[column].dtype.is_numeric():
        return rows[column].cast(pl.Float64).fill_nan(None)
    text = rows[column].cast(pl.String)
    amounts = parse_numbers(text, table.decimal_mark or "point")
    for row in (amounts.is_null() & ~is_missing_word(text)).arg_true():
        fraction = _FRACTION.fullmatch(text[row].strip())
        if not fraction or not float(fraction[2]):
            raise InputError(
                f"{table.name}, {table.place(rows[ROW][row])}, column {column!r}: {text[row][:40]!r} is not "
                "a number. Write a split as new shares for each old one, as 1.5 or 3:2."
            )
        amounts[row] = float(fraction[1]) / float(fraction[2])
    return amounts


def _by_ticker(table: Table, events: pl.DataFrame, kind: str) -> dict[str, Events]:
    events = table.keep(
        events, events.select(pl.struct(pl.all()).is_first_distinct()).to_series(), f"a repeat of a {kind}"
    )
    groups = events.partition_by("key", as_dict=True)
    return {key: Events(rows["day"].to_numpy(), rows["amount"].to_numpy()) for (key,), rows in groups.items()}
