"""Where a table has its dates and its stocks, and tables with a column for each month."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import IDENTIFIERS
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.dates import looks_like_date, month_of
from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.frames import REPEAT, UNNAMED
from alphasieve.data_schema.tables.labels import codes
from alphasieve.data_schema.tables.table import Context
from alphasieve.numerics.arrays import Floats

# R puts an X before a name that starts with a digit, and Stata's reshape the name of the variable.
_PREFIX = re.compile(r"^(x|m|r|ret|return)[_ ]?(?=\d)", re.IGNORECASE)


def find_date_column(table: Table) -> str | None:
    """A column with a date's name, or else a first column that holds dates."""
    if column := table.find("date") or table.named("dateff"):
        return column
    cells = [cell for cell in table.first_cells(limit=12) if cell]
    return table.columns[0] if cells and looks_like_date(cells[0]) else None


def month_columns(table: Table) -> dict[str, str]:
    """The columns that are headed by a date, with that date, if the months run across."""
    last = [_PREFIX.sub("", column, count=1) for column in table.columns[-40:]]
    if sum(map(looks_like_date, last)) < max(3, len(last) // 2):
        return {}
    # Stocks and funds can have numbers such as 200012, but then the dates are in the rows.
    if all(text.isdecimal() for text in table.columns[-3:]) and find_date_column(table):
        cells = [cell for cell in table.first_cells(limit=12) if cell]
        if table.find("date") or all(map(looks_like_date, cells)):
            return {}
    dates = {c: _PREFIX.sub("", c.partition(REPEAT)[0], count=1) for c in table.columns}
    return {column: date for column, date in dates.items() if looks_like_date(date)}


def header_days(table: Table, cells: Sequence[str]) -> pl.Series:
    return table.dates(pl.DataFrame({"the header": cells, "value": 0}).with_row_index(ROW), "the header")


def read_across(
    table: Table, months: dict[str, str], labels: Sequence[str]
) -> tuple[pl.DataFrame, pl.Series, Floats]:
    """The labels of the rows that have a value, the columns' dates, and the values as rows × columns."""
    days = header_days(table, list(months.values()))
    frame, block = table.read_block(labels, list(months))
    table.report_cells(list(months))
    is_filled = np.asarray(~np.isnan(block).all(axis=0))
    if not is_filled.all():
        table.log.drop(f"rows of the {table.role}", (~is_filled).sum(), "no value at any date")
        frame, block = frame.filter(is_filled), block[:, is_filled]
    return frame, days, block.T


def calendar_columns(table: Table) -> dict[str, int]:
    """January to December, if each row is a year of one series, as on a fund's fact sheet."""
    found = {column: month for column in table.columns[:40] if (month := month_of(column))}
    return found if sorted(found.values()) == list(range(1, 13)) else {}


def by_month(table: Table) -> Table:
    """A long table, if this one has `calendar_columns`."""
    if not (months := calendar_columns(table)):
        return table
    label = table.find("signal") or identifier_column(table)
    year = table.named("year", "yr") or next((c for c in table.columns if c not in (*months, label)), None)
    if year is None:
        raise table.lacks("years", ["year"], "that name in the header")
    label = label or next(
        (c for c in table.columns[: table.columns.index(year)] if not c.startswith(UNNAMED)), None
    )
    frame, block = table.read_block([year, label] if label else [year], list(months))
    table.report_cells(list(months))
    which, row = np.nonzero(~np.isnan(block.T))[::-1]
    dates = codes(frame[year]).gather(row) + pl.Series([f"-{month:02}" for month in months.values()]).gather(
        which
    )
    long = {
        "signal": frame[label].gather(row) if label else "returns",
        "date": dates,
        "ret": block[which, row],
    }
    return turned(
        table, pl.DataFrame(long), "a row for each year", ["ret"] if table.has_percent_signs() else []
    )


def turned(table: Table, frame: pl.DataFrame, layout: str, in_percent: Iterable[str]) -> Table:
    """A `frame` that was made of a table, in its place. The columns `in_percent` had % signs."""
    new = FrameTable(frame, Context(table.name, table.role, table.settings, table.log))
    new.notes, new.date_counts = [*table.notes, layout], table.date_counts
    new.zone_is_shift, new.may_be_eves = table.zone_is_shift, table.may_be_eves
    for column in in_percent:
        new.tallies[column].percent_signs = 1
    return new


def identifier_column(table: Table) -> str | None:
    """The column of stocks, if one has the name that `columns` or `identifier` gives, or else a usual one."""
    if own := table.find("id"):
        return own
    chosen = table.settings.identifier
    found = table.named(chosen) if chosen else table.named(*IDENTIFIERS)
    # Among thousands of tickers, one may be ID.
    return None if found and len(table.columns) > 200 and found not in table.columns[:20] else found
