"""The user's own signals: a row a stock and date with a column a signal, or a row a signal."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES, plain
from alphasieve.data_schema.matrix import MOST_IN_MEMORY, Matrix
from alphasieve.data_schema.panel.ledger import NONE, Rows, pair
from alphasieve.data_schema.readers.column_names import is_future_return, kind_of_key
from alphasieve.data_schema.readers.stocks import month_name, month_number, with_years
from alphasieve.data_schema.readers.streaming import numeric_columns, require_names, stream_columns
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.data_schema.tables.labels import codes, convert, identifiers
from alphasieve.errors import InputError

OSAP, JKP = "Open Source Asset Pricing", "Jensen, Kelly and Pedersen"
_JKP_FLAGS = ("common", "exch_main", "primary_sec", "obs_main")
_JKP_OTHERS = """excntry size_grp source_crsp fx comp_tpci crsp_shrcd comp_exchg crsp_exchcd adjfct shares
    me me_company me_lag1 prc_local prc_high prc_low dolvol tvol ret ret_local ret_exc ret_lag_dif gics ff49
    bidask"""
_FUTURE = "a future return"
_SPACINGS = {1: "monthly", 3: "quarterly", 12: "annual"}


def signal_layout(table: Table) -> str:
    if table.named("eom") and table.named("excntry", "size_grp", "ret_exc_lead1m", "obs_main"):
        return JKP
    return OSAP if [column.lower() for column in table.columns[:2]] == ["permno", "yyyymm"] else "tidy"


class SignalFile(ABC):
    """The first pass reads the stocks and dates. `load` is the second, once the rows that count are known."""

    def __init__(self, table: Table, dated: pl.DataFrame, names: dict[str, str]) -> None:
        self.table, self.dated, self.names = table, dated, names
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
        # Month by month, so that a formation reads one stretch.
        kept = kept[np.argsort(self.entries["month"].to_numpy()[kept], kind="stable")]
        places = np.full(self.entries.height + 1, NONE)
        places[kept] = np.arange(kept.size)
        shape = (kept.size, len(self.names))
        small = 8 * shape[0] * shape[1] <= MOST_IN_MEMORY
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

    def __init__(self, table: Table, dated: pl.DataFrame, names: dict[str, str], labels: list[str]) -> None:
        super().__init__(table, dated, names)
        self._labels = labels

    def _fill(self, matrix: Matrix, places: Rows, last_month: int) -> list[str]:
        table, labels = self.table, self._labels
        item, value = table.require("item", "names"), table.require("value", "values")
        entries = self.entries.select("key", "month", place=pl.Series(places))
        index = self.dated.join(entries, on=["key", "month"]).filter(pl.col("place") >= 0)
        index = index.select("spelling", "key", "month", "place", day=pl.col("day").dt.day())
        columns = {name: place for place, name in enumerate(self.names)}
        days, counts = np.zeros(matrix.shape[0] * matrix.shape[1], np.int8), np.zeros(len(columns), np.int64)
        matrix.blank()
        for batch in table.batches([*labels, item], [value]):
            column = _names(batch[item]).replace_strict(columns, default=None, return_dtype=pl.Int64)
            found = batch.select(spelling=_spelling(labels), column=column, value=pl.col(value)).drop_nulls()
            found = found.join(index, on="spelling").with_columns(
                cell=pl.col("place") * len(columns) + pl.col("column")
            )
            counts += np.bincount(
                found.filter(pl.col("month") <= last_month)["column"], minlength=len(counts)
            )
            self._put(found, matrix, days)
        table.report_cells([value])
        empty = [name for name, count in zip(columns, counts, strict=True) if not count]
        table.log.drop("signals", len(empty), f"no values: {listing(empty)}")
        return [name for name in columns if name not in empty]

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


def read_signal_file(table: Table, stock_column: str) -> SignalFile:
    usual = table.named("eom") if signal_layout(table) == JKP else table.find("date") or table.named("year")
    if not (date := table.find("signal_date") or usual):
        raise table.lacks("dates", ALIASES["date"], "--set columns=signal_date=NAME")
    year = table.named("year") if plain(date) == "month" else None
    flags = [flag for name in _JKP_FLAGS if signal_layout(table) == JKP and (flag := table.named(name))]
    labels = [stock_column, date, *filter(None, [year]), *flags]

    def dated(raw: pl.DataFrame) -> pl.DataFrame:
        for flag in flags:
            raw = table.keep(raw, codes(raw[flag]).is_in(["1", "TRUE"]), f"{flag} is not 1")
        days = table.dates(with_years(raw, date, year), date, years=plain(date) == "year")
        rows = pl.DataFrame({"row": raw[ROW], "key": identifiers(raw[stock_column]), "day": days})
        rows = rows.with_columns(*raw.select(pl.col("^spelling$")), month=month_number(days))
        rows = table.keep(rows, rows["key"].is_not_null() & days.is_not_null(), "no identifier or date")
        if rows.is_empty():
            raise InputError(f"{table.name} has no row with both {stock_column!r} and {date!r}.")
        return rows

    if (item := table.find("item")) and table.find("value") and item not in labels:
        raw, names = _distinct_rows(table, labels, item)
        # In a wide file, `name` is a company's and `value` a signal.
        if table.rows > 1.5 * raw.height or 2 * len(names) <= raw[stock_column].n_unique():
            table.notes.append(f"a row a signal, named in {item!r}")
            return _Long(table, dated(raw), _choose(table, {name: name for name in names}, False), labels)
    others = {c: c.partition(REPEAT)[0] for c in table.columns if c not in labels}
    return _Wide(table, dated(table.read(labels)), _choose(table, others, True))


def _spelling(labels: Iterable[str]) -> pl.Expr:
    """A row's stock and date as the file has them, in one text."""
    cells = (pl.selectors.by_name(label).cast(pl.String).fill_null("") for label in labels)
    return pl.concat_str(cells, separator="\0")


def _names(cells: pl.Series) -> pl.Series:
    return convert(cells, lambda name: name or None, pl.String)


def _distinct_rows(table: Table, labels: list[str], item: str) -> tuple[pl.DataFrame, list[str]]:
    """The first row of each stock and date, and the names of the signals."""
    parts: list[pl.DataFrame] = []
    names: set[str] = set()
    for batch in table.batches([*labels, item], []):
        names.update(_names(batch[item].unique()).drop_nulls())
        parts.append(
            batch.drop(item).with_row_index(ROW, table.rows).with_columns(spelling=_spelling(labels))
        )
        if sum(part.height for part in parts) > 2 * parts[0].height or len(parts) == 1:
            parts = [pl.concat(parts, how="vertical_relaxed").unique("spelling", keep="first")]
    rows = pl.concat(parts, how="vertical_relaxed").unique("spelling", keep="first").sort(ROW)
    return rows.filter(pl.col(labels[0]).cast(pl.String).ne_missing(labels[0])), sorted(names - {item})


def _choose(table: Table, headers: dict[str, str], may_be_keys: bool) -> dict[str, str]:
    """The columns to read, by the name of their signal, in code-point order."""
    settings, layout = table.settings, signal_layout(table)
    known = {header.lower() for header in headers.values()}
    for setting in ("signal_names", "exclude_signals"):
        require_names(setting, getattr(settings, setting) or (), known, f"a signal of {table.name}")
    chosen: dict[str, str] = {}
    passed_over = defaultdict(list)
    for column, header in headers.items():
        name = header.lower()
        if name in settings.exclude_signals or name not in (settings.signal_names or (name,)):
            continue
        if header in chosen:
            raise InputError(f"{table.name} has several columns named {header!r}. Rename one.")
        if not settings.signal_names and (why := _why_no_signal(header, layout, may_be_keys)):
            passed_over[why].append(header)
        else:
            chosen[header] = column
    for why, names in passed_over.items():
        table.log.drop("columns of the signals", len(names), f"{why}: {listing(names)}")
    if future := passed_over.get(_FUTURE):
        table.log.warn(
            f"{table.name}: {listing(future)} is left out, since by its name it is a future return. If it is "
            "a forecast, made at the time, --set signal_names can name it."
        )
    if not chosen:
        raise InputError(f"{table.name} has no column of signals. Its columns are {table.headers}.")
    return dict(sorted(chosen.items()))


def _why_no_signal(header: str, layout: str, may_be_key: bool) -> str | None:
    if is_future_return(header):
        return _FUTURE
    if layout == JKP and header.lower() in _JKP_OTHERS.split():
        return "not one of the characteristics"
    return kind_of_key(header) if may_be_key and header.lower() not in ("rank", "final") else None
