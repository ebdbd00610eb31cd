"""The user's own signals: a row a stock and date with a column a signal, or a row a signal."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES, plain
from alphasieve.data_schema.matrix import MOST_IN_MEMORY, Matrix, Rows
from alphasieve.data_schema.panel.ledger import NONE, pair
from alphasieve.data_schema.readers.column_names import folded
from alphasieve.data_schema.readers.jkp import JKP, flag_columns
from alphasieve.data_schema.readers.signals.choice import (
    SignalChoice,
    choose_signals,
    signal_layout,
)
from alphasieve.data_schema.readers.stocks import month_name, month_number, with_years
from alphasieve.data_schema.readers.streaming import numeric_columns, stream_columns
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.data_schema.tables.labels import codes, convert, identifiers, is_any_of, label_text
from alphasieve.errors import InputError

_SPACINGS = {1: "monthly", 3: "quarterly", 12: "annual"}


class SignalFile(ABC):
    """The first pass reads the stocks and dates. `load` is the second, once the rows that count are known."""

    def __init__(self, table: Table, dated: pl.DataFrame, choice: SignalChoice) -> None:
        self.table, self.dated, self.choice, self.names = table, dated, choice, choice.columns
        self.entries = dated.sort("key", "month", "day", "row").unique(
            ["key", "month"], keep="last", maintain_order=True
        )
        """One for each `key` and `month`, in that order."""
        gap = pl.col("month").diff().filter(pl.col("key") == pl.col("key").shift())
        usual = self.entries.select(gap.median()).item() or 1
        spacing = max(months for months in _SPACINGS if months <= usual)
        self.life = table.settings.signal_life or spacing
        table.notes.append(f"{_SPACINGS[spacing]} rows, each standing for up to {self.life} month(s)")

    def standing(self, keys: pl.Series, months: NDArray[np.int32]) -> Rows:
        """The entry that stands for each key at the end of its month, or `NONE`."""
        names = pl.Enum(self.entries["key"].unique(maintain_order=True))
        theirs = self.entries["key"].cast(names).to_physical().to_numpy()
        ours = keys.cast(pl.String).cast(names, strict=False).to_physical().cast(pl.Int64).fill_null(NONE)
        known = pair(theirs, self.entries["month"].to_numpy() + self.table.settings.signal_lag)
        now = pair(ours.to_numpy(), months)
        found = np.searchsorted(known, now, side="right") - 1
        return np.where((found >= 0) & (now - known[found] < self.life), found, NONE)

    def load(self, used: Rows, last_month: int, folder: Path | None) -> tuple[dict[str, int], Matrix, Rows]:
        """The column of each signal that has numbers, the entries `used`, and each entry's row among them."""
        in_use = np.zeros(self.entries.height + 1, bool)
        in_use[used] = True
        kept = np.flatnonzero(in_use[:-1])
        shape = (kept.size, len(self.names))
        small = 8 * shape[0] * shape[1] <= MOST_IN_MEMORY
        # Month by month, so that a formation reads one stretch; on disk in the file's order, for long writes.
        months, rows = (self.entries[name].to_numpy()[kept] for name in ("month", "row"))
        places = np.full(self.entries.height + 1, NONE)
        places[kept[np.lexsort((kept if small else rows, months))]] = np.arange(kept.size)
        matrix = Matrix(np.empty(shape)) if small else Matrix.on_disk(shape, folder)
        numeric = self._fill(matrix, places[:-1], last_month - self.table.settings.signal_lag)
        if not numeric:
            raise InputError(
                f"{self.table.name} has no numeric signal in the sample's months. Its columns are "
                f"{self.table.headers}."
            )
        self.table.report(signal_layout(self.table), "as given")
        columns = {name: place for place, name in enumerate(self.names)}
        return {name: columns[name] for name in numeric}, matrix, places

    @abstractmethod
    def _fill(self, matrix: Matrix, places: Rows, last_month: int) -> list[str]:
        """Put each entry in its place, and return the signals that have numbers by `last_month`."""


class _Wide(SignalFile):
    def _fill(self, matrix: Matrix, places: Rows, last_month: int) -> list[str]:
        table, dated = self.table, self.dated
        destinations, judged = np.full(table.rows, NONE), np.zeros(table.rows, bool)
        destinations[self.entries["row"].to_numpy()] = places
        judged[dated.filter(pl.col("month") <= last_month)["row"].to_numpy()] = True
        repeats = dated.clear()
        if earlier := dated.height - self.entries.height:
            table.log.drop("rows of the signals", earlier, "a repeat, or not the stock's last of its month")
            repeats = dated.filter(pl.struct("key", "day").is_duplicated())
        repeats = repeats.select("row", label=pl.format("stock {} has two rows for {}", "key", "day"))
        counts = stream_columns(table, list(self.names.values()), destinations, matrix, judged, repeats)
        return numeric_columns(table, self.names, counts, table.settings.signal_names or (), "signal_names")


class _Long(SignalFile):
    """Never held whole: 200 signals of a large market are hundreds of millions of rows."""

    def __init__(self, table: Table, dated: pl.DataFrame, choice: SignalChoice, labels: pl.DataFrame) -> None:
        """`labels` has each `ROW` of `dated`, with its stock and date as the file spells them."""
        super().__init__(table, dated, choice)
        self._labels = labels

    def _fill(self, matrix: Matrix, places: Rows, last_month: int) -> list[str]:
        table, spelt = self.table, self._labels.drop(ROW).schema
        labels, keys = list(spelt), [f"label{place}" for place in range(len(spelt))]
        item, value = table.require("item", "names"), table.require("value", "values")
        entries = self.entries.select("key", "month", place=pl.Series(places))
        index = self.dated.join(entries, on=["key", "month"]).filter(pl.col("place") >= 0)
        index = index.select("row", "key", "month", "place", day=pl.col("day").dt.day())
        index = index.join(
            self._labels.rename(dict(zip([ROW, *labels], ["row", *keys], strict=True))), on="row"
        )
        columns = {folded(name): place for place, name in enumerate(self.names)}
        days, counts = np.zeros(matrix.shape[0] * matrix.shape[1], np.int8), np.zeros(len(columns), np.int64)
        matrix.blank()
        for batch in _chosen_batches(table, [*labels, item], [value]):
            column = convert(batch[item], lambda name: columns.get(folded(name)), pl.Int64)
            spellings = {
                key: batch[label].cast(spelt[label]) for key, label in zip(keys, labels, strict=True)
            }
            found = pl.DataFrame({**spellings, "column": column, "value": batch[value]}).drop_nulls()
            found = found.join(index, on=keys).with_columns(
                cell=pl.col("place") * len(columns) + pl.col("column")
            )
            counts += np.bincount(
                found.filter(pl.col("month") <= last_month)["column"], minlength=len(counts)
            )
            self._put(found, matrix, days)
        table.report_cells([value])
        empty = [name for name, count in zip(self.names, counts, strict=True) if not count]
        table.log.drop("signals", len(empty), f"no values: {listing(empty)}")
        return [name for name in self.names if name not in empty]

    def _put(self, found: pl.DataFrame, matrix: Matrix, days: NDArray[np.int8]) -> None:
        """The latest day of a month wins. Two values for one day are refused."""
        found = found.sort("cell", "day")
        cell, day, value = (found[name].to_numpy() for name in ("cell", "day", "value"))
        clash = np.r_[False, (cell[1:] == cell[:-1]) & (day[1:] == day[:-1]) & (value[1:] != value[:-1])]
        again = np.flatnonzero(days[cell] == day)
        clash[again] |= matrix.cells(cell[again]) != value[again]
        if clash[: len(cell)].any():
            row = found.row(int(clash.argmax()), named=True)
            name = list(self.names)[row["column"]]
            raise InputError(
                f"{self.table.name}: stock {row['key']} has two values of {name!r} "
                f"for {month_name(row['month'])}-{row['day']:02d}. Keep one."
            )
        newer = (day > days[cell]) & np.r_[cell[1:] != cell[:-1], True][: len(cell)]
        matrix.put_cells(cell[newer], value[newer])
        days[cell[newer]] = day[newer]


def read_signal_file(table: Table, stock_column: str, wanted: Collection[str]) -> SignalFile:
    """`wanted` are the names that formulas use."""
    usual = table.named("eom") if signal_layout(table) == JKP else table.find("date") or table.named("year")
    if not (date := table.find("signal_date") or usual):
        raise table.lacks("dates", ALIASES["date"], "--set columns=signal_date=NAME")
    year = table.named("year") if plain(date) == "month" else None
    flags = flag_columns(table)
    labels = [stock_column, date, *filter(None, [year]), *flags]

    def dated(raw: pl.DataFrame) -> pl.DataFrame:
        for flag in flags:
            raw = table.keep(raw, codes(raw[flag]).is_in(["1", "TRUE"]), f"{flag} is not 1")
        days = table.dates(with_years(raw, date, year), date, years=plain(date) == "year")
        rows = pl.DataFrame({"row": raw[ROW], "key": identifiers(raw[stock_column]), "day": days})
        rows = rows.with_columns(month=month_number(days))
        rows = table.keep(rows, rows["key"].is_not_null() & days.is_not_null(), "no identifier or date")
        if rows.is_empty():
            raise InputError(f"{table.name} has no row with both {stock_column!r} and {date!r}.")
        return rows

    if (item := table.find("item")) and table.find("value") and item not in labels:
        raw, names = _distinct_rows(table, labels, item)
        # In a wide file, `name` is a company's and `value` a signal.
        if table.rows > 1.5 * raw.height or 2 * len(names) <= raw[stock_column].n_unique():
            table.notes.append(f"a row a signal, named in {item!r}")
            choice = choose_signals(table, {name: name for name in names}, wanted, wide=False)
            return _Long(table, dated(raw), choice, raw)
    others = {c: c.partition(REPEAT)[0] for c in table.columns if c not in labels}
    return _Wide(table, dated(table.read(labels)), choose_signals(table, others, wanted, wide=True))


def _chosen_batches(table: Table, labels: list[str], numbers: list[str]) -> Iterator[pl.DataFrame]:
    """With `ROW`, and only the rows that `keep_rows` asks for."""
    for batch in table.batches(list(dict.fromkeys([*labels, *table.selection])), numbers):
        chosen = [is_any_of(batch[column], values) for column, values in table.selection.items()]
        yield batch.with_row_index(ROW, table.rows).filter(True, *chosen)[[ROW, *labels, *numbers]]


def _distinct_rows(table: Table, labels: list[str], item: str) -> tuple[pl.DataFrame, list[str]]:
    """The first row of each stock and date, and the names of the signals."""
    parts: list[pl.DataFrame] = []
    names: set[str] = set()
    for batch in _chosen_batches(table, [*labels, item], []):
        names.update(map(label_text, batch[item].unique().drop_nulls()))
        parts.append(batch.drop(item).unique(labels, keep="first"))
        if sum(part.height for part in parts) > 2 * parts[0].height:
            parts = [pl.concat(parts, how="vertical_relaxed").unique(labels, keep="first")]
    rows = pl.concat(parts, how="vertical_relaxed").unique(labels, keep="first").sort(ROW)
    spellings = {folded(name): name for name in sorted(names - {item, ""}, reverse=True)}
    others = names - {item, "", *spellings.values()}
    table.log.mend("names of signals", len(others), f"another spelling of one: {listing(sorted(others))}")
    return rows.filter(pl.col(labels[0]).cast(pl.String).ne_missing(labels[0])), sorted(spellings.values())
