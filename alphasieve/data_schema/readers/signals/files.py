"""One file of the user's own signals: a row a stock and date with a column a signal, or a row a signal."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import ForesightWarning
from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import NONE, pair
from alphasieve.data_schema.readers import jkp
from alphasieve.data_schema.readers.column_names import folded
from alphasieve.data_schema.readers.identifiers import places_among, read_identifiers
from alphasieve.data_schema.readers.signals.alignment import Alignment
from alphasieve.data_schema.readers.signals.choice import Naming, SignalChoice, choose_signals, signal_layout
from alphasieve.data_schema.readers.signals.dating import Dating, find_dating
from alphasieve.data_schema.readers.signals.life import (
    FEW_VALUES,
    LONGEST,
    Bits,
    Spacing,
    usual_spacing,
)
from alphasieve.data_schema.readers.signals.long_rows import LongRows
from alphasieve.data_schema.readers.signals.merging import Merger
from alphasieve.data_schema.readers.signals.standing import Entries, stand
from alphasieve.data_schema.readers.streaming import numeric_columns, stream_columns
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers, Mask

_MANY_COPIES = 0.2
"""A signal's first months can draw a few copied values, before its spacing shows."""


class SignalFile(ABC):
    """The first pass reads the stocks and dates. `load` is the second, once the rows that count are known.

    An entry is all that becomes known of one stock in one month.
    """

    def __init__(self, dating: Dating, dated: pl.DataFrame, choice: SignalChoice) -> None:
        """`dated` has each usable `row`'s `key`, `period`, `day` and `month`."""
        self.dating, self.table, self.choice, self.names = dating, dating.table, choice, choice.columns
        self.stocks = pl.Enum(dated["key"].unique().sort())
        dated = dated.with_columns(stock=pl.col("key").cast(self.stocks).to_physical().cast(pl.Int64))
        dated = dated.sort("stock", "month", "period", "day", "row")
        starts, is_later = (
            dated.select(
                pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in columns)
            ).to_series()
            for columns in (("stock", "month"), ("stock", "month", "period", "day"))
        )
        self.dated = dated.with_columns(entry=starts.cum_sum() - 1, version=is_later.cum_sum() - 1)
        """Rows of one `version` have the same dates. Of an entry's versions, the last with a value counts."""
        self.keys, self.months = (dated[name].filter(starts).to_numpy() for name in ("stock", "month"))
        self.spacing = usual_spacing(self.keys, self.months, np.full((len(self.keys), 1), 128, np.uint8), 1)
        """Of the entries, whatever they hold."""
        settings = self.table.settings
        self._chosen_life = max([settings.signal_life or 0, *settings.signal_lives.values()])
        self._doubt_period_ends()

    def _doubt_period_ends(self) -> None:
        is_slow = np.median(self.spacing.lives()[self.months - self.spacing.first]) > 1
        if (
            self.dating.is_period_end
            and is_slow
            and not (self.dating.published or self.table.settings.signal_lag)
        ):
            self.table.log.flag(
                ForesightWarning,
                f"{self.table.name}: rows count from the month of {self.dating.period!r}, which by its name "
                "ends a fiscal period. Reports come out later, so the signals may look ahead. Add the day of "
                "publication as a column `filed`, or use --set signal_lag=3 (6 for annual reports).",
            )

    def latest(self, keys: pl.Series, months: NDArray[np.int32]) -> tuple[Integers, Mask]:
        """Each key's last entry that may stand at its month's end, or `NONE`; and whether it is fresh."""
        known, now = pair(self.keys, self.months), pair(places_among(keys, self.stocks), months)
        found = np.searchsorted(known, now, side="right") - 1
        age = np.where(found >= 0, now - known[found], 1 << 20)
        usual = self.spacing.lives()[self.months[found] - self.spacing.first, 0]
        is_fresh = age < np.maximum(self._chosen_life, 0 if self.table.settings.signal_life else usual)
        return np.where(age < max(self._chosen_life, LONGEST), found, NONE), is_fresh

    def load(
        self, latest: Integers, months: Integers, last_month: int, folder: Path | None
    ) -> tuple[dict[str, int], Matrix, Integers]:
        """The column of each signal that has numbers, their values, and the row that stands in each month.

        `latest` has the entry for each of the `months`. Rows after `last_month` make no column numeric.
        """
        kept = self._entries_in_reach(latest)
        matrix = Matrix.sized((kept.size, len(self.names)), folder)
        # Month by month, so that a formation reads one stretch; on disk in the file's order, for long writes.
        order = self.dated.filter(pl.col("entry").is_first_distinct())["row"].to_numpy()[kept]
        places = np.full(len(self.keys), NONE)
        places[kept[np.lexsort((order if matrix.is_on_disk else kept, self.months[kept]))]] = np.arange(
            kept.size
        )
        numeric, present = self._fill(matrix, places, last_month)
        if not numeric:
            raise InputError(
                f"{self.table.name} has no numeric signal in the sample's months. Its columns are "
                f"{self.table.headers}."
            )
        spacing = self._signal_spacing(present)
        lives, first = self._lives(spacing), spacing.first
        entries = Entries(
            self.keys[kept],
            self.months[kept] - first,
            places[kept],
            present[kept],
            lives,
            self._blank_ends(spacing),
        )
        among_kept = np.where(latest >= 0, np.searchsorted(kept, latest), NONE)
        matrix, standing, copied = stand(entries, matrix, among_kept, months - first, folder)
        self._report(numeric, spacing, lives, copied)
        columns = {name: place for place, name in enumerate(self.names)}
        return {name: columns[name] for name in numeric}, matrix, standing

    def _entries_in_reach(self, latest: Integers) -> Integers:
        """Those in use, and earlier ones whose values may outlast them."""
        in_use = np.zeros(len(self.keys) + 1, bool)
        in_use[latest] = True
        known = pair(self.keys, self.months)
        used = np.append(known[in_use[:-1]], np.iinfo(np.int64).max >> 1)
        return np.flatnonzero(used[np.searchsorted(used, known)] - known < max(self._chosen_life, LONGEST))

    def _signal_spacing(self, present: Bits) -> Spacing:
        return usual_spacing(self.keys, self.months, present, len(self.names))

    def _blank_ends(self, spacing: Spacing) -> Mask:
        return np.zeros(spacing.months.shape, bool)

    def _lives(self, spacing: Spacing) -> NDArray[np.int8]:
        lives, settings = spacing.lives(), self.table.settings
        for place, name in enumerate(self.names):
            if chosen := settings.signal_lives.get(name.lower(), settings.signal_life):
                lives[:, place] = chosen
        lives[spacing.values == 0] = 1
        return lives

    def _report(
        self, numeric: list[str], spacing: Spacing, lives: NDArray[np.int8], copied: Integers
    ) -> None:
        table, by_life, usable = self.table, defaultdict(list), set(numeric)
        for place, name in enumerate(self.names):
            if name in usable:
                by_life[int(np.bincount(lives[:, place], spacing.values[:, place]).argmax())].append(name)
        for life, names in sorted(by_life.items()):
            which = f": {listing(names)}" if len(by_life) > 1 else ""
            table.notes.append(f"values stand for up to {life} month(s){which}")
        table.log.mend(
            "values of the signals", copied.sum(), "absent from a later row, so the last one stands"
        )
        table.report(signal_layout(table), "as given")

    @abstractmethod
    def _fill(self, matrix: Matrix, places: Integers, last_month: int) -> tuple[list[str], Bits]:
        """Place each entry. Returns the signals with numbers by `last_month`, and the filled cells."""


class _Wide(SignalFile):
    def _fill(self, matrix: Matrix, places: Integers, last_month: int) -> tuple[list[str], Bits]:
        table, dated = self.table, self.dated
        rows, entry, version = (dated[name].to_numpy() for name in ("row", "entry", "version"))
        height = max(table.rows, int(rows.max()) + 1)
        destinations, versions, judged = np.full(height, NONE), np.full(height, NONE), np.zeros(height, bool)
        versions[rows], judged[rows] = version, (dated["month"] <= last_month).to_numpy()
        repeats = dated.filter(pl.col("version").is_duplicated())
        if earlier := dated.height - len(self.keys):
            table.log.mend("rows of the signals", earlier, "a repeat, or not the stock's last of its month")
        published = pl.when(pl.col("day") > pl.col("period")).then(pl.format(", published {}", "day"))
        label = pl.format("stock {} has two rows for {}{}", "key", "period", published.fill_null(""))
        labels = repeats.select("row", label=label)

        merger = None
        if version[-1] > entry[-1] or self.dating.published:
            merger = Merger(self.table, dated, list(self.names), matrix, places)
        else:  # a version is an entry, and whole rows can be put in place
            is_first = np.diff(entry, prepend=-1) > 0
            destinations[rows[is_first]] = places
        present = np.zeros((len(self.keys), -(-len(self.names) // 8)), np.uint8)

        def take(start: int, block: Floats) -> None:
            found = versions[start : start + block.shape[1]]
            has_value = ~np.isnan(block) & (found >= 0)
            if merger:
                signal, row = np.nonzero(has_value)
                merger.put(found[row], signal, block[signal, row], check=False)
            else:
                present[found[found >= 0]] = np.packbits(has_value, axis=0).T[found >= 0]

        counts = stream_columns(table, list(self.names.values()), destinations, matrix, judged, labels, take)
        numeric = numeric_columns(
            table, self.names, counts, table.settings.signal_names or (), "signal_names"
        )
        return numeric, merger.finish() if merger else present

    def _signal_spacing(self, present: Bits) -> Spacing:
        """The rows' spacing serves where values are few, or the vendor's blanks always mean missing."""
        own = super()._signal_spacing(present)
        follows_rows = (own.values.cumsum(axis=0) < FEW_VALUES) | (signal_layout(self.table) != "tidy")
        return replace(own, months=np.where(follows_rows, self.spacing.months, own.months))

    def _blank_ends(self, spacing: Spacing) -> Mask:
        """A blank means missing in a signal that keeps pace with the rows, and no news in a slower one."""
        return (spacing.months <= self.spacing.months) & (not self.dating.published)

    def _report(
        self, numeric: list[str], spacing: Spacing, lives: NDArray[np.int8], copied: Integers
    ) -> None:
        settings, often = self.table.settings, copied > _MANY_COPIES * spacing.values.sum(axis=0)
        slow = [name for name, is_slow in zip(self.names, often, strict=True) if is_slow and name in numeric]
        slow = [name for name in slow if name.lower() not in settings.signal_lives]
        if slow and not settings.signal_life:
            self.table.log.warn(
                f"{self.table.name}: {listing(slow)} has values less often than the file has rows, so each "
                "stands through the blanks after it, for the signal's usual spacing. If a blank means "
                f"missing, use --set signal_lives={slow[0]}=1."
            )
        super()._report(numeric, spacing, lives, copied)


def _spelling(name: str) -> str:
    """What the spellings of one signal's name share."""
    return folded(name).rstrip(".")


class _Long(SignalFile):
    def __init__(self, dating: Dating, dated: pl.DataFrame, choice: SignalChoice, rows: LongRows) -> None:
        super().__init__(dating, dated, choice)
        self._rows = rows

    def _fill(self, matrix: Matrix, places: Integers, last_month: int) -> tuple[list[str], Bits]:
        table, rows = self.table, self._rows
        columns = {_spelling(name): place for place, name in enumerate(self.names)}
        signals = np.array([columns.get(_spelling(name), NONE) for name in rows.names])
        versions = np.full(rows.labels.height, NONE)
        versions[np.searchsorted(rows.labels[ROW], self.dated["row"])] = self.dated["version"].to_numpy()
        merger = Merger(table, self.dated, list(self.names), matrix, places)
        for labels, names, values in rows.values():
            version, signal = versions[labels], signals[names]
            usable = (version >= 0) & (signal >= 0)
            kept = slice(None) if usable.all() else usable
            merger.put(version[kept], signal[kept], values[kept])
        present = merger.finish()
        table.report_cells([table.require("value", "values")])
        early = np.bitwise_or.reduce(present[(self.months <= last_month) & (places >= 0)], axis=0)
        empty = [name for name, has in zip(self.names, np.unpackbits(early), strict=False) if not has]
        table.log.drop("signals", len(empty), f"no values: {listing(empty)}")
        return [name for name in self.names if name not in empty], present


def read_signal_file(
    table: Table, stock_column: str, naming: Naming, wanted: Collection[str], alignment: Alignment
) -> SignalFile:
    """`wanted` are the names that formulas use."""
    item, value, flags = table.find("item"), table.find("value"), jkp.flag_columns(table)
    dating = find_dating(table, [stock_column, *flags, *filter(None, [item, value])])
    labels = list(dict.fromkeys([stock_column, *dating.columns, *flags]))

    def dated(raw: pl.DataFrame) -> pl.DataFrame:
        for flag in flags:
            raw = table.keep(raw, jkp.is_set(raw[flag]), f"{flag} is not 1")
        raw = dating.as_reported(raw)
        rows = dating.of(raw)
        rows = rows.with_columns(row=raw[ROW], key=read_identifiers(table, raw[stock_column], rows["period"]))
        rows = table.keep(
            rows, rows["key"].is_not_null() & rows["day"].is_not_null(), "no identifier or date"
        )
        if rows.is_empty():
            raise InputError(f"{table.name} has no row with both {stock_column!r} and {dating.period!r}.")
        return alignment.apply(table, rows)

    if item and value and item not in labels:
        rows = LongRows(table, labels, item, value)
        raw = rows.labels.filter(pl.col(stock_column).cast(pl.String).ne_missing(stock_column))
        names = set(rows.names) - {item, ""}
        spellings = {_spelling(name): name for name in sorted(names, reverse=True)}
        # In a wide file, `name` is a company's and `value` a signal.
        if rows.rows > 1.5 * raw.height or 2 * len(spellings) <= raw[stock_column].n_unique():
            others = sorted(names - set(spellings.values()))
            table.log.mend("names of signals", len(others), f"another spelling of one: {listing(others)}")
            table.notes.append(f"a row a signal, named in {item!r}")
            choice = choose_signals(
                table, {name: name for name in sorted(spellings.values())}, naming, wanted, wide=False
            )
            return _Long(dating, dated(raw), choice, rows)
        table.tallies.clear()
    columns = {c: c.partition(REPEAT)[0] for c in table.columns if c not in labels or c in dating.unused}
    return _Wide(dating, dated(table.read(labels)), choose_signals(table, columns, naming, wanted, wide=True))
