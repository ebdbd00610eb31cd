"""Tables with a column for each month or each stock, turned into a row for each observation."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES, IDENTIFIERS, plain, plain_names
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.dates import looks_like_date, month_of
from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.frames import REPEAT, UNNAMED
from alphasieve.data_schema.tables.header import merged_names
from alphasieve.data_schema.tables.labels import codes
from alphasieve.data_schema.tables.table import Context
from alphasieve.errors import InputError

# R puts an X before a name that starts with a digit, and Stata's reshape the name of the variable.
_PREFIX = re.compile(r"^(x|m|r|ret|return)[_ ]?(?=\d)", re.IGNORECASE)
_LEAST_STOCKS = 4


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


def read_across(
    table: Table, months: dict[str, str], labels: Sequence[str]
) -> tuple[pl.DataFrame, pl.Series, NDArray[np.float64]]:
    """The rows' labels, the columns' dates, and the values as rows × columns."""
    heads = pl.DataFrame({"the header": list(months.values())}).with_row_index(ROW)
    days = table.dates(heads, "the header")
    frame, block = table.read_block(labels, list(months))
    table.report_cells(list(months))
    return frame, days, block.T


def calendar_columns(table: Table) -> dict[str, int]:
    """January to December, if each row is a year of one series, as on a fund's fact sheet."""
    found = {column: month for column in table.columns[:40] if (month := month_of(column))}
    return found if sorted(found.values()) == list(range(1, 13)) else {}


def by_month(table: Table) -> Table:
    """A long table, if this one has `calendar_columns`."""
    if not (months := calendar_columns(table)):
        return table
    label = table.find("signal") or _identifier(table)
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
    return _turned(table, pl.DataFrame(long), "ret", "a row for each year")


def _turned(table: Table, frame: pl.DataFrame, returns: str, layout: str) -> Table:
    turned = FrameTable(frame, Context(table.name, table.role, table.settings, table.log))
    turned.notes, turned.date_counts = [*table.notes, layout], table.date_counts
    turned.tallies[returns].percent_signs = table.has_percent_signs()
    return turned


def by_stock_and_month(table: Table, others: Sequence[Table]) -> Table:
    """Stock returns with a row for each stock and month. `others` are the files that they must join."""
    months = month_columns(table)
    if not months and (table.find("id") or _identifier(table) or not find_date_column(table)):
        return table
    if months:
        stock = table.find("id") or _identifier(table) or table.columns[0]
        if stock in months:
            return table
        frame, days, values = read_across(table, months, [stock])
        stocks, fields, layout = frame[stock], {"ret": values}, "a column for each month"
    else:
        date = str(find_date_column(table))
        if not (grid := _stock_columns(table, date)):
            return table
        stock = ""
        columns = [column for field in grid.values() for column in field.values()]
        frame, block = table.read_block([date], columns)
        table.report_cells(columns)
        days, stocks = frame[date], pl.Series(list(grid["ret"]))
        table.dates(frame, date)  # so that a bad date is reported at its place in the file
        rows = dict(zip(columns, block, strict=True))
        blank = np.full(len(days), np.nan)
        fields = {
            ours: np.array([rows[field[name]] if name in field else blank for name in stocks])
            for ours, field in grid.items()
        }
        layout = "a column for each stock"

    settings = table.settings
    joins = next((found for other in others if (found := _identifier(other))), "id")
    name = settings.columns.get("id") or (stock if stock == _identifier(table) else joins)
    which, when = np.nonzero(np.any([~np.isnan(values) for values in fields.values()], axis=0))
    long: dict[str, Any] = {name: stocks.gather(which), "date": days.gather(when)}
    long |= {settings.columns.get(ours, ours): values[which, when] for ours, values in fields.items()}
    long[settings.columns.get("date", "date")] = long.pop("date")
    return _turned(table, pl.DataFrame(long, nan_to_null=True), settings.columns.get("ret", "ret"), layout)


def _identifier(table: Table) -> str | None:
    chosen = table.settings.identifier
    found = table.named(chosen) if chosen else table.named(*IDENTIFIERS)
    # Among thousands of tickers, one may be ID.
    return None if found and len(table.columns) > 200 and found not in table.columns[:20] else found


def _stock_columns(table: Table, date: str) -> dict[str, dict[str, str]]:
    """For returns and any other field, each stock's column. Empty if the columns are not stocks."""
    places = [p for p, c in enumerate(table.columns) if c != date and not c.startswith(UNNAMED)]
    known = {plain(name): ours for ours in ("ret", "me", "prc", "shrout", "vol") for name in ALIASES[ours]}
    known |= {
        plain(theirs): ours for ours, theirs in table.settings.columns.items() if ours in known.values()
    }
    rows = [row for row in table.header_rows if any(row[p] for p in places)]
    for fields, names in ((rows[0], rows[1]), (rows[1], rows[0])) if len(rows) > 1 else ():
        grid: dict[str, dict[str, str]] = {}
        for place in places:
            if ours := known.get(plain(fields[place])):
                grid.setdefault(ours, {})[names[place]] = table.columns[place]
        if len(grid.get("ret", ())) >= _LEAST_STOCKS:
            return grid
    names = merged_names(table.header_rows)
    # A table in the usual layout that lacks its identifier has our names among its few columns.
    familiar = sum(name in known for name in plain_names([names[place] for place in places]))
    if (
        len(places) < _LEAST_STOCKS
        or familiar > len(places) // 50
        or table.named("mktrf", "smb", "hml", "r_mkt")
    ):
        return {}
    cells = table.read([date])[date].drop_nulls()
    if cells.n_unique() < len(cells):
        return {}
    if repeated := [table.columns[p].partition(REPEAT)[0] for p in places if REPEAT in table.columns[p]]:
        raise InputError(f"{table.name} has two columns named {repeated[0]!r}. Rename or remove one.")
    return {"ret": {names[place]: table.columns[place] for place in places}}
