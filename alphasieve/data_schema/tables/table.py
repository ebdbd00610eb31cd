"""A table in any container: finding its columns, and reading them as numbers, dates or identifiers."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import ALIASES, name_key, name_keys
from alphasieve.data_schema.findings import DateShiftWarning
from alphasieve.data_schema.reading_log import FileEntry, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables.date_columns import read_dates
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.data_schema.tables.header import padded
from alphasieve.data_schema.tables.labels import convert, is_any_of, label_text
from alphasieve.data_schema.tables.numbers import (
    Mark,
    OddCells,
    cast_plainly,
    infer_decimal_mark,
    is_missing_word,
    parse_numbers,
)
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Mask

ROW = "\x00row"
"""The column of `Table.read` that holds each row's position in the table."""

WIDE = 500
"""From this many columns on, numbers are read as one array."""


_Item = TypeVar("_Item")


def read_ahead(items: Iterator[_Item]) -> Iterator[_Item]:
    """Make the next item on another thread while the caller works on this one."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(next, items, None)
        while (item := pending.result()) is not None:
            pending = pool.submit(next, items, None)
            yield item


@dataclass(frozen=True)
class Context:
    """What a table is for, and where to report on it."""

    name: str
    role: str
    settings: DataSettings
    log: ReadingLog


class Table(ABC):
    """Each container supplies batches of raw cells; everything else is the same for all of them."""

    def __init__(self, columns: list[str], context: Context) -> None:
        self.columns = columns
        self.name, self.role = context.name, context.role
        self.settings, self.log = context.settings, context.log
        self.notes: list[str] = []
        self.preamble: list[str] = []
        self.header_rows: list[list[str]] = [columns]
        """The header as written, with any rows of labels and units under it. A cell for each column."""
        self.sample: list[str] = []
        """Some cells stored as text, from which to tell the decimal mark."""
        self.usual_mark: Mark | None = "point"
        self.date_counts: str | None = None
        """What a bare number counts when this container uses it as a date."""
        self.zone_is_shift = False
        """Whether the first month of the user's shift only moves stamps in UTC to their local month."""
        self.may_be_eves = False
        """Whether its stamps are kept at months' ends, but may be the next months' midnights in UTC."""
        self.row_limit: int | None = None
        self.judged_rows: Mask | None = None
        """If set, only words in these rows count against a numeric column."""
        self.tallies: defaultdict[str, OddCells] = defaultdict(OddCells)
        self.rows = 0

    @abstractmethod
    def _batches(self, columns: Sequence[str], numeric: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Every row once, in order. The `numeric` columns are wanted as numbers but may come as text."""

    @abstractmethod
    def first_cells(self, limit: int | None = None) -> list[str]:
        """The first cell of every row, even where later rows belong to another table."""

    def place(self, row: int) -> str:
        return f"row {row + 1:,}"

    def in_role(self, role: str) -> Self:
        """For a table that was opened to find out what it is."""
        self.name, self.role = self.name.replace(f"the {self.role} frame", f"the {role} frame"), role
        return self

    def take_header(self, rows: list[list[str]]) -> None:
        if len(rows) > 1:
            self.header_rows = padded(rows, len(self.columns))
            self.log.mend(f"rows of the {self.role}", len(rows) - 1, "labels or units, read with the header")

    # Finding columns

    @cached_property
    def column_keys(self) -> list[str]:
        return name_keys([column.partition(REPEAT)[0] for column in self.columns])

    @cached_property
    def _spellings(self) -> set[str]:
        return set(self.column_keys)

    @cached_property
    def _other_headings(self) -> list[list[str]]:
        rows = list(map(name_keys, self.header_rows)) if len(self.header_rows) > 1 else []
        # Above the name of its index, pandas writes those of the header's levels.
        return [["", *row[1:]] for row in rows] if rows and not any(rows[-1][1:]) else rows

    def all_named(self, name: str) -> list[str]:
        """Every column that goes by this name. Punctuation only breaks ties."""
        if (simple := name_key(name)) not in self._spellings:
            return []
        found = [c for c, spelled in zip(self.columns, self.column_keys, strict=True) if spelled == simple]
        return [c for c in found if c.partition(REPEAT)[0].lower() == name.lower()] or (
            found if simple else []
        )

    def named(self, *names: str) -> str | None:
        """The column that goes by the first of these names to occur, in any row of the header."""
        for name in names:
            if len(found := self.all_named(name)) > 1:
                raise InputError(
                    f"{self.name} has {len(found)} columns named {name!r}. Remove or rename one."
                )
            if found:
                return found[0]
        for cells in self._other_headings:
            if name := next((name for name in map(name_key, names) if name and cells.count(name) == 1), ""):
                return self.columns[cells.index(name)]
        return None

    def find(self, ours: str) -> str | None:
        """The column for one of our names: the one that the user mapped to it, or else a known alias."""
        if mapped := self.settings.columns.get(ours):
            column = self.named(mapped)
            self.log.read_as(f"columns.{ours}", mapped if column else "another column")
            if column:
                return column
        return self.named(*ALIASES[ours])

    def mapped(self, ours: str) -> str | None:
        """The column that the user mapped to one of our names, if this table has it."""
        theirs = self.settings.columns.get(ours)
        return self.named(theirs) if theirs else None

    def require_mapped(self, ours: str) -> None:
        if ours in self.settings.columns and not self.mapped(ours):
            raise InputError(
                f"The columns setting maps {ours} to {self.settings.columns[ours]!r}, but {self.name} has no "
                f"such column. Its columns are {self.headers}."
            )

    def require_distinct(self, columns: Iterable[str]) -> None:
        if repeated := [column.partition(REPEAT)[0] for column in columns if REPEAT in column]:
            raise InputError(f"{self.name} has two columns named {repeated[0]!r}. Rename or remove one.")

    def require(self, ours: str, what: str) -> str:
        if column := self.find(ours):
            return column
        raise self.lacks(what, ALIASES[ours], f"--set columns={ours}=NAME")

    def lacks(self, what: str, known: Sequence[str], setting: str) -> InputError:
        return InputError(
            f"{self.name}, given as the {self.role}, has no column of {what} ({listing(known, 5)}). "
            f"Its columns are {self.headers}. If one of them is meant, name it with {setting}."
        )

    @property
    def headers(self) -> str:
        return listing(column.partition(REPEAT)[0] for column in self.columns)

    # Reading

    def batches(self, labels: Sequence[str], numbers: Sequence[str]) -> Iterator[pl.DataFrame]:
        """Labels as they are stored, and numbers as float64 with every kind of missing value null."""
        if both := set(labels) & set(numbers):
            raise InputError(
                f"{self.name}: the column {both.pop()!r} is given two meanings. Check --set columns."
            )
        self.rows = 0
        for batch in read_ahead(self._batches(list(dict.fromkeys([*labels, *numbers])), numbers)):
            if batch.height:
                yield self._with_numbers(batch, numbers)
                self.rows += batch.height
        if not self.rows:
            raise InputError(f"{self.name} has a header but no rows. Export it again.")

    def read(self, labels: Sequence[str], numbers: Sequence[str] = ()) -> pl.DataFrame:
        """The columns in full, with `ROW`, less empty rows, repeats of the header and rows not asked for."""
        more = [column for column in self.selection if column not in (*labels, *numbers)]
        frame = pl.concat(self.batches([*labels, *more], numbers), how="vertical_relaxed")
        is_blank = frame.select(pl.all_horizontal(pl.all().is_null())).to_series()
        return self._wanted_rows(frame, labels, is_blank).drop(pl.selectors.by_name(more))

    def read_block(self, labels: Sequence[str], numbers: Sequence[str]) -> tuple[pl.DataFrame, Floats]:
        """As `read`, with the numbers apart in a new array of columns × rows, where missing is NaN."""
        wide = (
            self._wide_block([*dict.fromkeys([*labels, *self.selection])], numbers)
            if len(numbers) >= WIDE
            else None
        )
        if wide is None:
            frame = self.read(labels, numbers)
            block = frame[list(numbers)].to_numpy(order="fortran", writable=True).T
            return frame[[ROW, *labels]], np.require(block, requirements=["C", "W"])
        frame, block = wide
        for row in np.flatnonzero(np.isinf(block).any(axis=1)).tolist():
            self.tallies[numbers[row]].infinite += int(np.isinf(block[row]).sum())
            block[row, np.isinf(block[row])] = np.nan
        is_blank = frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy(writable=True)
        is_blank[is_blank] = np.isnan(block[:, is_blank]).all(axis=0)
        frame = self._wanted_rows(frame, labels, pl.Series(is_blank))
        return frame[[ROW, *labels]], block if len(frame) == len(is_blank) else block.take(frame[ROW], axis=1)

    def _wide_block(
        self, labels: Sequence[str], numbers: Sequence[str]
    ) -> tuple[pl.DataFrame, Floats] | None:
        """Every row, where the container has a way that does no work for each column."""
        return None

    def _wanted_rows(self, frame: pl.DataFrame, labels: Sequence[str], is_blank: pl.Series) -> pl.DataFrame:
        kinds = frame.schema
        if nested := [c for c in labels if kinds[c].is_nested() or kinds[c] in (pl.Object, pl.Binary)]:
            raise InputError(f"{self.name}: the column {nested[0]!r} holds neither text, numbers nor dates.")
        empty = pl.lit(is_blank)
        if labels and kinds[labels[0]] == pl.String:
            empty |= pl.all_horizontal(pl.selectors.by_name(c).cast(pl.String).eq_missing(c) for c in labels)
        keep = ~frame.select(empty).to_series()
        return self.chosen_rows(
            self.keep(frame.with_row_index(ROW), keep, "empty, or a repeat of the header")
        )

    @cached_property
    def selection(self) -> dict[str, tuple[str, ...]]:
        """This table's columns among those of `keep_rows`, with the values to keep."""
        wanted = self.settings.keep_rows.items()
        return {column: values for name, values in wanted if (column := self.named(name))}

    def chosen_rows(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The rows that `keep_rows` asks for, of a frame that has the columns of `selection`."""
        for column, values in self.selection.items():
            keep, choice = is_any_of(frame[column], values), f"{column} = {' or '.join(values)}"
            if not keep.any():
                if self.role == "factors":  # the choice was meant for the strategies
                    continue
                found = listing(convert(frame[column], str, pl.String).drop_nulls().unique().sort())
                raise InputError(f"{self.name} has no row with {choice}, as keep_rows asks. It has {found}.")
            self.report_choice(column, int((~keep).sum()))
            frame = frame.filter(keep)
        return frame

    def report_choice(self, column: str, left_out: int) -> None:
        """Account once for what `keep_rows` did by this column."""
        choice = f"{column} = {' or '.join(self.selection[column])}"
        if (note := f"only rows with {choice}") not in self.notes:
            self.notes.append(note)
            for name in (name for name in self.settings.keep_rows if self.named(name) == column):
                self.log.read_as("keep_rows", name)
            self.log.drop(f"rows of the {self.role}", left_out, f"not {choice}")

    def drop_columns(self, names: Sequence[str], why: str) -> None:
        self.log.drop(f"columns of the {self.role}", len(names), f"{why}: {listing(names)}")

    def keep(self, frame: pl.DataFrame, keep: pl.Series, why: str) -> pl.DataFrame:
        """Filter rows, and account for the others."""
        keep = keep.fill_null(False)
        if keep.all():
            return frame
        self.log.drop(f"rows of the {self.role}", len(keep) - keep.sum(), why)
        return frame.filter(keep)

    @cached_property
    def shown_mark(self) -> Mark | None:
        shown = infer_decimal_mark(self.sample)
        # One setting serves every file of a study, so it yields to a file that shows its own mark.
        return shown or (None if self.settings.decimal == "auto" else self.settings.decimal)

    @property
    def decimal_mark(self) -> Mark | None:
        return self.shown_mark or self.usual_mark

    def _with_numbers(self, batch: pl.DataFrame, numbers: Sequence[str]) -> pl.DataFrame:
        schema = batch.schema
        batch = batch.with_columns(
            self.to_numbers(batch[name]) for name in numbers if schema[name] != pl.Float64
        )
        if not numbers:
            return batch
        sums = (column.sum() for column in batch[list(numbers)])
        for name in (name for name, total in zip(numbers, sums, strict=True) if not math.isfinite(total)):
            self.tallies[name].infinite += int(batch[name].is_infinite().sum())
            batch = batch.with_columns(batch[name].set(~batch[name].is_finite().fill_null(True), None))
        return batch

    def to_numbers(self, column: pl.Series) -> pl.Series:
        """A column of the batch that the table is reading, with its odd cells tallied."""
        takes_truths = self.role == "signals"  # elsewhere they are flags, not amounts
        if (
            column.dtype.is_numeric()
            or column.dtype == pl.Null
            or (takes_truths and column.dtype == pl.Boolean)
        ):
            return column.cast(pl.Float64)
        if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
            self.tallies[column.name].words += len(column) - column.null_count()
            self.tallies[column.name].example = f"values of type {column.dtype}"
            return pl.Series(column.name, dtype=pl.Float64).extend_constant(None, len(column))
        text = column.cast(pl.String)
        values = cast_plainly(text, self.decimal_mark)
        if values.null_count() == text.null_count():
            return values
        rows = (values.is_null() & ~text.is_in(["NA", "."])).arg_true()
        return values.scatter(rows, self._parse_untidy(text.gather(rows), rows)) if len(rows) else values

    def _parse_untidy(self, text: pl.Series, rows: pl.Series) -> pl.Series:
        tally = self.tallies[text.name]
        text = tally.clean(text) if tally.clean else text
        if self.role == "signals":
            text = text.str.replace(r"(?i)^\s*true\s*$", "1").str.replace(r"(?i)^\s*false\s*$", "0")
        values = parse_numbers(text, self.decimal_mark or "point")
        if self.shown_mark is None:
            other = parse_numbers(text, "comma")
            in_doubt = text.str.contains("," if self.usual_mark else "[.,]")
            unsure = (in_doubt & values.ne_missing(other) & other.is_not_null()).arg_true()
            if len(unsure):
                raise InputError(
                    f"{self.name}, {self.place(self.rows + rows[unsure[0]])}, column {text.name!r}: the "
                    f"file does not show whether {text[unsure[0]]!r} has a decimal mark. Use --set "
                    "decimal=point or --set decimal=comma."
                )
        tally.percent_signs += int((values.is_not_null() & text.str.contains("%", literal=True)).sum())
        is_code = text.str.strip_chars().is_in(list(tally.missing_codes))
        tally.coded += int(is_code.sum())
        is_word = values.is_null() & ~is_missing_word(text) & ~is_code & (text != text.name)
        if self.judged_rows is not None:
            is_word &= pl.Series(self.judged_rows[self.rows + rows.to_numpy()])
        words = is_word.arg_true()
        if len(words) and not tally.words:
            tally.example = f"{text[words[0]][:40]!r} at {self.place(self.rows + rows[words[0]])}"
        tally.words += len(words)
        return values

    def has_percent_signs(self, columns: Sequence[str] | None = None) -> bool:
        marked = {column for column, tally in self.tallies.items() if tally.percent_signs}
        return bool(marked) and (columns is None or not marked.isdisjoint(columns))

    def report_cells(self, columns: Sequence[str]) -> None:
        """Account for the cells of these numeric columns that were read as missing."""
        columns = [column for column in columns if column in self.tallies]
        for column in columns:
            self.log.drop(
                f"values of {column.lower()}", self.tallies[column].coded, "a letter code for missing"
            )
        for kind, why in (("words", "not a number"), ("infinite", "infinite")):
            counts = {c: getattr(self.tallies[c], kind) for c in columns if getattr(self.tallies[c], kind)}
            if not counts:
                continue
            total, first = sum(counts.values()), next(iter(counts))
            example = f", such as {self.tallies[first].example} in {first!r}" if kind == "words" else ""
            self.log.drop(f"cells of the {self.role}", total, f"{why} ({listing(counts)})")
            self.log.warn(
                f"{self.name}: {total:,} cell(s) of {listing(counts)} are {why} and count as "
                f"missing{example}."
            )

    def report(self, layout: str, units: str) -> None:
        """Record what the table was taken for."""
        notes = ["decimal commas", *self.notes] if self.decimal_mark == "comma" else list(self.notes)
        self.log.read_as("decimal", self.shown_mark)
        self.log.files.append(FileEntry(self.role, self.name, layout, self.rows, units, notes))

    # Labels

    def dates(
        self,
        frame: pl.DataFrame,
        column: str,
        *,
        years: bool = False,
        open_ends: bool = False,
        beside: Floats | None = None,
    ) -> pl.Series:
        """A column as local days. Blanks are null, as are notes below the table and a link's open ends.

        `beside` has the rows' numbers, where `read_block` put them apart.
        """
        cells = frame[column]
        shifted = self.settings.shift_of(self.role) > 0
        read = read_dates(
            cells, self.settings, self.date_counts, years=years, open_ends=open_ends, shifted=shifted
        )
        self.notes += [note for note in read.notes if note not in self.notes]
        self.log.mend(f"dates of the {self.role}", read.moved, "saved in UTC, and moved to the local day")
        self.zone_is_shift |= read.zone_is_shift
        self.log.read_as("date_order", read.order)
        self.may_be_eves |= read.may_be_eves
        is_judged_with_returns = read.may_be_eves and self.role == "signals"
        if read.doubt and not is_judged_with_returns:
            self.log.flag(DateShiftWarning, f"{self.name} {read.doubt}")
        for warning in read.warnings:
            self.log.warn(f"{self.name} {warning}")
        if not read.unread:
            return read.days
        others = frame.drop(ROW, column)
        if beside is not None:
            others = pl.DataFrame([*others, pl.Series(ROW, np.fmax.reduce(beside[:WIDE]), nan_to_null=True)])
        has_data = (
            others.select(pl.any_horizontal(pl.all().is_not_null())).to_series() if others.width else True
        )
        if len(bad := (convert(cells, read.unread.__contains__, pl.Boolean) & has_data).arg_true()):
            cell, place = label_text(cells[bad[0]]), self.place(frame[ROW][bad[0]])
            raise InputError(f"{self.name}, {place}, column {column!r}: {cell[:40]!r} {read.unread[cell]}.")
        return read.days
