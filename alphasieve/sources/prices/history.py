"""The rows of a price table as a history for each ticker."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.readers.identifiers import clean_ticker
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.data_schema.tables.labels import identifiers
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.layouts import PRICES, Basis, PriceLayout, find_layout, with_dates_down
from alphasieve.sources.prices.tickers import ticker_of_file

Days = NDArray[np.int32]
"""Counted from 1970-01-01."""
LONG_WEEKEND, LONGEST_HOLIDAY = 5, 14
_MOST_NOT_POSITIVE = 0.3
_NOT_POSITIVE = "zero or negative"


@dataclass(frozen=True)
class PriceHistory:
    """A ticker's rows in the order of their days, one a day."""

    ticker: str
    days: Days
    fields: dict[str, Floats]
    """Those of `layouts.FIELDS` that its file has."""
    layout: str
    basis: Basis
    file: str
    file_end: int
    """The last day of any ticker in its file."""

    @cached_property
    def usual_gap(self) -> int:
        """The median of the days between rows. Zero for a single row."""
        gaps = self.days[1:] - self.days[:-1]
        return int(np.sort(gaps)[len(gaps) // 2]) if len(gaps) else 0


def table_histories(table: Table, files: Mapping[str, int] | None = None) -> list[PriceHistory]:
    """`files` gives the first row of each file, if the table is several put end to end."""
    table = with_dates_down(table)
    layout, files = find_layout(table), files or {table.name: 0}
    numbers = [column for fields in layout.series.values() for column in fields.values()]
    raw = table.read([layout.date, *([layout.ticker] if layout.ticker else [])], numbers)
    if raw.is_empty():
        return []
    raw = raw.with_columns(table.dates(raw, layout.date).cast(pl.Int32).alias(layout.date))
    if layout.ticker:
        raw = raw.with_columns(identifiers(raw[layout.ticker]))
        raw = table.keep(raw, raw[layout.ticker].is_not_null(), "no ticker")
    raw = table.keep(raw, raw[layout.date].is_not_null(), "no date")
    table.report_cells(numbers)
    table.report(layout.name, "")
    layout = _without_empty_columns(layout, raw, table.log)
    _count_unusable(table, layout, raw)
    if layout.shares_per_lot != 1 and (volume := layout.series[None].get("volume")):
        raw = raw.with_columns(raw[volume] * layout.shares_per_lot)
    cuts = [*np.searchsorted(raw[ROW].to_numpy(), list(files.values())).tolist(), raw.height]
    parts = zip(files, cuts, cuts[1:], strict=False)
    return [h for file, start, stop in parts if stop > start for h in _split(raw[start:stop], layout, file)]


def _best_price(columns: Mapping[str, object]) -> str:
    return next(field for field in PRICES if field in columns)


def _without_empty_columns(layout: PriceLayout, raw: pl.DataFrame, log: ReadingLog) -> PriceLayout:
    """A download that failed leaves a ticker's columns empty."""
    if None in layout.series:
        return layout
    filled = {
        ticker: {field: column for field, column in columns.items() if raw[column].count()}
        for ticker, columns in layout.series.items()
    }
    empty = [ticker for ticker, columns in filled.items() if not columns.keys() & PRICES]
    log.drop("tickers", len(empty), f"no prices: {listing(empty, 8)}")
    return replace(layout, series={ticker: filled[ticker] for ticker in filled if ticker not in empty})


def _count_unusable(table: Table, layout: PriceLayout, raw: pl.DataFrame) -> None:
    prices = [raw[columns[_best_price(columns)]] for columns in layout.series.values()]
    cells, not_positive = sum(p.count() for p in prices), sum(int((p <= 0).sum()) for p in prices)
    if not_positive > _MOST_NOT_POSITIVE * cells and layout.basis == "unknown":
        raise InputError(
            f"{table.name}: {not_positive / cells:.0%} of the prices are zero or negative, so they may be "
            "returns. Give prices, with blanks where there are none; returns go to `alphasieve run`."
        )
    table.log.drop("prices", sum(int((p == 0).sum()) for p in prices), _NOT_POSITIVE)
    if None in layout.series:
        table.log.drop("rows of the prices", raw.height - cells, "no price")


def _split(raw: pl.DataFrame, layout: PriceLayout, file: str) -> Iterator[PriceHistory]:
    """The histories are views of the table's columns, which saves copying a market's rows."""
    labels, lengths = [None], [raw.height]
    if layout.ticker:
        runs = raw[layout.ticker].rle().struct.unnest()
        if runs["value"].n_unique() < runs.height:
            raw = raw.sort(layout.ticker, maintain_order=True)
            runs = raw[layout.ticker].rle().struct.unnest()
        labels, lengths = runs["value"].to_list(), runs["len"].to_list()
    all_days = raw[layout.date].to_numpy()
    file_end = int(all_days.max())
    for heading, columns in layout.series.items():
        arrays = {field: raw[column].to_numpy() for field, column in columns.items()}
        for label, (start, stop) in zip(labels, pairwise(accumulate(lengths, initial=0)), strict=True):
            days = all_days[start:stop]
            fields = {field: values[start:stop] for field, values in arrays.items()}
            if not (usable := abs(fields[_best_price(fields)]) > 0).all():
                days, fields = days[usable], {field: values[usable] for field, values in fields.items()}
            if len(days):
                named = label or heading
                ticker = clean_ticker(named.partition(REPEAT)[0]) if named else _ticker_of(file)
                yield PriceHistory(ticker, days, fields, layout.name, layout.basis, file, file_end)


def _ticker_of(file: str) -> str:
    if file == "the prices frame":
        raise InputError("The prices frame does not say which stock it is of. Add a column named ticker.")
    return ticker_of_file(file.rpartition("#")[2])


def without_stray_negatives(history: PriceHistory, log: ReadingLog) -> PriceHistory | None:
    """A code for a missing price goes, as does CRSP's mark of a quote. A series that crosses zero is left."""
    field = _best_price(history.fields)
    price = history.fields[field]
    if not (below := price < 0).any():
        return history
    flips = np.flatnonzero(np.diff(below))
    is_marked = len(flips) > 2 and np.median(abs(np.log(-price[flips + 1] / price[flips]))) < 0.2
    if len(np.unique(price[below])) > 2 and not is_marked and field != "traded":
        return history
    log.drop("prices", below.sum(), _NOT_POSITIVE)
    fields = {field: values[~below] for field, values in history.fields.items()}
    return None if below.all() else replace(history, days=history.days[~below], fields=fields)


def with_previous_closes(history: PriceHistory) -> PriceHistory:
    """China's exchanges state the last close net of the day's dividend and split: that gives returns."""
    fields = dict(history.fields)
    previous, close = fields.pop("previous", None), fields.get("close")
    if previous is None or close is None or "total" in fields:
        return history
    stated = np.where(previous[1:] > 0, previous[1:], close[:-1])
    differs = abs(stated / close[:-1] - 1) > 1e-5
    # Where most differ, the rows are a sample of the days, and the column is about a day that is not here.
    if differs.any() and differs.mean() < 0.4:
        total = np.cumprod(np.append(1, close[1:] / stated))
        return replace(history, fields=fields | {"total": total / total[-1] * close[-1]}, basis="traded")
    return history


def one_row_a_day(pieces: list[PriceHistory], log: ReadingLog) -> PriceHistory:
    history = pieces[0]
    files = listing(dict.fromkeys(piece.file for piece in pieces), 3)
    if len(pieces) > 1:
        if any(
            (p.fields.keys() - {"volume"}, p.basis) != (history.fields.keys() - {"volume"}, history.basis)
            for p in pieces
        ):
            raise InputError(f"{history.ticker} has prices in unlike layouts, in {files}. Keep one file.")
        log.doubt(
            "tickers joined from several files, which must be adjusted as of one day", 1, history.ticker
        )
        history = replace(
            history,
            days=np.concatenate([piece.days for piece in pieces]),
            fields={
                field: np.concatenate([p.fields.get(field, np.full(len(p.days), np.nan)) for p in pieces])
                for field in dict.fromkeys(field for p in pieces for field in p.fields)
            },
            file_end=max(piece.file_end for piece in pieces),
        )
    if (np.diff(history.days) > 0).all():
        return history
    order = np.argsort(history.days, kind="stable")
    days, fields = history.days[order], {field: values[order] for field, values in history.fields.items()}
    repeats = np.flatnonzero(np.diff(days) == 0)
    for values in (fields[field] for field in fields if field != "volume"):
        differ = repeats[~np.isclose(values[repeats], values[repeats + 1], rtol=1e-6, equal_nan=True)]
        if len(differ):
            day = np.datetime64(int(days[differ[0]]), "D")
            raise InputError(
                f"{files}: {history.ticker} has two different rows for {day}"
                f" ({values[differ[0]]:g} and {values[differ[0] + 1]:g}). Keep one row for each ticker and "
                "day. If a column names the stock, give it with --set columns=id=NAME."
            )
    log.drop("rows of the prices", len(repeats), "a repeat of the same ticker and day")
    if "volume" in fields:  # a download during the day has only part of it
        np.fmax.at(
            fields["volume"], np.searchsorted(days, days[repeats], "right") - 1, fields["volume"][repeats]
        )
    fields = {field: np.delete(values, repeats) for field, values in fields.items()}
    return replace(history, days=np.delete(days, repeats), fields=fields)
