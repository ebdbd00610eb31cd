"""The user's own test statistics: z-values, t-statistics or local false discovery rates."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import IDENTIFIERS
from alphasieve.data_schema.findings import ColumnChoiceWarning, MissingCodeWarning, StackedTableWarning
from alphasieve.data_schema.readers.checks.missing_codes import ALWAYS, LARGE_NINES, NINES, blank_codes
from alphasieve.data_schema.readers.checks.statistic_columns import check_statistics, could_be_counts
from alphasieve.data_schema.readers.layouts.across import (
    calendar_columns,
    find_date_column,
    identifier_column,
    month_columns,
)
from alphasieve.data_schema.readers.layouts.stacked import (
    how_to_unstack,
    join_labels,
    joined_label_columns,
    telling_columns,
)
from alphasieve.data_schema.readers.layouts.typeset import read_typeset
from alphasieve.data_schema.reading_log import Logged, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import ROW, SUMMARY_ROW, Table, open_table
from alphasieve.data_schema.tables.frames import REPEAT, UNNAMED
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Mask

Kind = Literal["z", "t", "lfdr"]

_NAMES: dict[Kind, tuple[str, ...]] = {
    "z": ("z", "zscore", "zvalue", "zstat", "zval"),
    "t": ("t", "tstat", "tvalue", "tstatistic", "tval", "tratio"),
    "lfdr": ("lfdr", "localfdr", "locfdr"),
}
_DEGREES_OF_FREEDOM = ("df", "dof", "df_resid", "degrees_of_freedom")


@dataclass(frozen=True, eq=False)
class Statistics(Logged):
    """One statistic for each row of the input, in its order."""

    kind: Kind
    labels: list[str]
    """The table's labels, or row numbers from 1 where it has none."""
    values: Floats
    """Missing is NaN."""
    dof: Floats | None
    """Degrees of freedom of t-statistics, where the table gives them."""
    log: ReadingLog


def guess_kind(
    source: Any, *, column: str | None = None, settings: DataSettings
) -> Kind | Literal["returns"]:
    """What a table holds, going by the names of its columns."""
    table = open_table(source, "statistics", settings, ReadingLog())
    if month_columns(table) or calendar_columns(table):
        return "returns"
    dates = find_date_column(table) if len(table.columns) > 1 else None
    if dates and not _named_kinds(table, column):
        return "returns"
    if (
        dates == table.columns[0]
        and column is None
        and not (table.find("signal") or table.named(*IDENTIFIERS))
    ):
        raise InputError(
            f"{table.name} starts with dates, as returns do, but has a column named like a statistic "
            f"({table.headers}). Say what it holds with --kind z, t, lfdr or returns."
        )
    return _only_kind(table, column)


def load_statistics(
    source: Any, *, kind: Kind | None = None, column: str | None = None, settings: DataSettings
) -> Statistics:
    """Read a table, a series, a list or a one-dimensional array of statistics."""
    table = open_table(source, "statistics", settings, ReadingLog.under(settings))
    kind = kind or _only_kind(table, column)
    dof_column = table.named(*_DEGREES_OF_FREEDOM) if kind == "t" else None
    value_column = _value_column(table, kind, column, dof_column)
    numbers = [value_column, dof_column] if dof_column else [value_column]
    joined = joined_label_columns(table)
    label_column = joined[0] if joined else _label_column(table, numbers)
    label_columns = joined or ([label_column] if label_column else [])

    # In one column, or in memory, an empty row is a missing statistic and keeps its place.
    labels = [c for c in dict.fromkeys([*label_columns, *table.selection]) if c not in numbers]
    frame = table.chosen_rows(read_typeset(table, labels, numbers).with_row_index(ROW))
    if label_column:
        frame = frame.with_columns(join_labels(frame, joined).alias(label_column)) if joined else frame
        frame = _without_clutter(table, frame, label_column, value_column)
    values = frame[value_column].to_numpy(writable=True)
    codes = (*ALWAYS, *NINES, *LARGE_NINES) if table.log.heeds(MissingCodeWarning) else ()
    blank_codes(table, values, settings.missing_values)
    extreme = np.flatnonzero(np.abs(values) >= 99)
    if blank_codes(table, part := values[extreme], codes):
        values[extreme] = part
    if np.isnan(values).all():
        example = table.tallies[value_column].example or "only blanks"
        raise InputError(
            f"{table.name} has no number in {value_column!r} ({example}). Choose another with --column."
        )
    table.report_cells(numbers)
    if kind == "lfdr":
        _require(table, frame, value_column, (values < 0) | (values > 1), "a local fdr lies between 0 and 1")
    else:
        others = [c for c in table.columns if c not in (*numbers, *label_columns)]
        check_statistics(table, kind, value_column, values, others)
    if label_column:
        _flag_repeated_labels(table, frame[label_column], label_columns, numbers)
    dof = frame[dof_column].to_numpy(writable=True) if dof_column else None
    if dof_column and dof is not None:
        _require(table, frame, dof_column, ~(dof > 0) & ~np.isnan(values), "degrees of freedom are positive")

    table.notes.append(
        f"values from {value_column!r}" + (f", labels from {label_column!r}" if label_column else "")
    )
    table.report(f"table of {kind}", "")
    return Statistics(kind, _labels(frame, label_column), values, dof, table.log)


def _named_kinds(table: Table, column: str | None) -> list[Kind]:
    chosen = _asked_for(table, column) if column else None
    found = {kind: _named_for(table, kind) for kind in _NAMES}
    return [kind for kind, names in found.items() if names and (column is None or chosen in names)]


def _named_for(table: Table, kind: Kind) -> list[str]:
    """Best first. `T` and `t` are two columns here."""
    found = [column for name in _NAMES[kind] for column in table.all_named(name)]
    return found or [column for column in [table.named(*_NAMES[kind])] if column]


def _asked_for(table: Table, column: str) -> str | None:
    is_alone = sum(c.partition(REPEAT)[0] == column for c in table.all_named(column)) == 1
    return column if is_alone and column in table.columns else table.named(column)


def _best_named(table: Table, kind: Kind, named: list[str]) -> str:
    """Of several columns named for one statistic, the first whose values do not contradict it."""
    table.require_distinct(named)
    frame = pl.concat(table.batches([], named))
    table.tallies.clear()
    counts = [c for c in named if could_be_counts(frame[c].to_numpy())]
    best, *rivals = [c for c in named if c not in counts] or named[:1]
    if best not in counts:
        table.log.mend("columns of the statistics", len(counts), f"a count, not {kind}: {listing(counts)}")
    if rivals := [c for c in rivals if not frame[c].equals(frame[best], check_names=False)]:
        table.log.flag(
            ColumnChoiceWarning,
            f"{table.name}: {best!r} is read as {kind}, but {listing(rivals)} could be meant. Choose with "
            "--column.",
        )
    return best


def _flag_repeated_labels(table: Table, labels: pl.Series, columns: list[str], numbers: list[str]) -> None:
    labels = labels.drop_nulls()
    if (distinct := labels.n_unique()) == len(labels):
        return
    telling = telling_columns(table, columns, numbers)
    remedy = how_to_unstack(table, telling, columns) if telling.width else "Give each row a label of its own."
    table.log.flag(
        StackedTableWarning,
        f"{table.name} has {len(labels):,} rows for {distinct:,} labels in {columns[0]!r}, and all are "
        f"screened as one family. {remedy}",
    )


def _only_kind(table: Table, column: str | None) -> Kind:
    kinds = _named_kinds(table, column)
    if len(kinds) == 1:
        return kinds[0]
    problem = f"has columns for {' and '.join(kinds)}" if kinds else "does not show what it holds"
    raise InputError(
        f"{table.name} {problem} (its columns are {table.headers}). "
        "Say which with --kind z, t, lfdr or returns, and name the column with --column."
    )


def _value_column(table: Table, kind: Kind, column: str | None, dof_column: str | None) -> str:
    if column and (found := _asked_for(table, column)):
        return found
    if not column and (named := _named_for(table, kind)):
        return _best_named(table, kind, named) if len(named) > 1 else named[0]
    others = [c for c in table.columns if c != dof_column]
    if len(others) > 1:
        others = [c for c in others if c != _label_column(table, [])]
    if column is None and len(others) == 1:
        stated = [other for other in _NAMES if others[0] in _named_for(table, other)]
        if stated:
            table.log.warn(f"{table.name}: the column {others[0]!r} is read as {kind}, as asked.")
        return others[0]
    raise InputError(
        f"{table.name} has no column {column or kind!r}. Name one of {listing(others or table.columns)} "
        "with --column."
    )


def _label_column(table: Table, numbers: list[str]) -> str | None:
    """A column with a label's name; else the first column, unless it holds fractions or another statistic."""
    named = table.find("signal") or identifier_column(table)
    if named and named not in numbers:
        return named
    statistics = {table.named(*_DEGREES_OF_FREEDOM), *(c for kind in _NAMES for c in _named_for(table, kind))}
    first = table.columns[0]
    if first in numbers or first in statistics:
        return None
    cells = pl.Series(table.first_cells(limit=50), dtype=pl.String).str.replace(",", ".")
    as_numbers = cells.cast(pl.Float64, strict=False).drop_nulls().drop_nans()
    is_label = first.startswith(UNNAMED) or len(as_numbers) < len(cells) / 2 or as_numbers.is_unique().all()
    return first if is_label and (as_numbers == as_numbers.round()).all() else None


def _without_clutter(table: Table, frame: pl.DataFrame, label_column: str, value_column: str) -> pl.DataFrame:
    """Leave out empty rows, and a last row that totals the others."""
    labels = frame[label_column].cast(pl.String).str.strip_chars().replace("", None)
    frame = frame.with_columns(labels).filter(labels.is_not_null() | frame[value_column].is_not_null())
    if frame.height > 2 and SUMMARY_ROW.match(frame[label_column][-1] or ""):
        *others, last = frame[value_column].to_numpy()
        if np.isclose(last, np.nansum(others) / np.array([1, len(others)]), rtol=1e-3).any():
            table.log.warn(
                f"{table.name}: the last row, {frame[label_column][-1]!r}, sums up the others and is left "
                "out."
            )
            return frame.head(-1)
    return frame


def _labels(frame: pl.DataFrame, column: str | None) -> list[str]:
    numbered = (frame[ROW] + 1).cast(pl.String)
    if column is None:
        return numbered.to_list()
    labels = frame[column]
    # Whole numbers that passed through a float column get their own form back.
    if labels.str.contains(r"^\d+\.0$").all():
        labels = labels.str.strip_suffix(".0")
    return labels.fill_null(numbered).to_list()


def _require(table: Table, frame: pl.DataFrame, column: str, broken: Mask, rule: str) -> None:
    if broken.any():
        row = int(broken.argmax())
        raise InputError(
            f"{table.name}, {table.place(frame[ROW][row])}, column {column!r}: found {frame[column][row]}, "
            f"but {rule}. Mend the value, or check --kind and --column."
        )
