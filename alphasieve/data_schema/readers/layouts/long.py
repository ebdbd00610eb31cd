"""Any layout of stocks, dates and fields, as a row for each stock and date with a column for each field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import IDENTIFIERS, name_key
from alphasieve.data_schema.readers.layouts.across import (
    find_date_column,
    header_days,
    identifier_column,
    month_columns,
    read_across,
    turned,
)
from alphasieve.data_schema.readers.layouts.fields import Grid, known_share, market_fields, stock_fields
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.frames import UNNAMED
from alphasieve.data_schema.tables.header import merged_names
from alphasieve.data_schema.tables.labels import convert
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats

_LEAST_STOCKS = 4
# For each role: the keys of `columns` for its identifier and date, and a link table's name for the first.
_KEYS = {"fundamentals": ("firm", "datadate", "gvkey"), "signals": ("signal_id", "signal_date", "permno")}


@dataclass(frozen=True)
class _Cells:
    stocks: pl.Series
    days: pl.Series
    fields: dict[str, Floats]
    """Stocks × days."""
    in_percent: list[str]
    layout: str


def as_long(table: Table, value: str, others: Sequence[Table] = ()) -> Table:
    """A long table, or one whose layout is unknown, is returned as it is.

    `value` names the field of a table that has one and does not name it. `others` are the tables that this
    one must join, whose name for the identifier it takes.
    """
    mapped = table.settings.columns
    id_key, date_key, linked = _KEYS.get(table.role, ("id", "date", "permno"))
    stock, value = table.find(id_key) or identifier_column(table), mapped.get(value, value)
    grid = stock_fields(table)
    cells: _Cells | None
    if grid and all(map(looks_like_date, grid)):
        cells = _dates_and_fields_across(table, stock or table.columns[0], grid)
    elif months := month_columns(table):
        cells = _dates_across(table, stock, months, value)
    else:
        date = table.find(date_key) or find_date_column(table)
        # pandas names the levels of a header in its first column, where Ticker is then no identifier.
        is_key = stock not in (None, date) and all(stock not in own.values() for own in grid.values())
        if not date or is_key:
            return table
        grid = grid or _one_field(table, date, value)
        cells, stock = _stocks_across(table, date, grid) if grid else None, None
    if cells is None:
        return table

    joins = (
        identifier_column(other) for other in others if other is not table and len(other.header_rows) == 1
    )
    usual = linked if any(other.role == "links" for other in others) else next(filter(None, joins), "id")
    name = stock or mapped.get(id_key) or mapped.get("id") or table.settings.identifier or usual
    which, when = np.nonzero(np.any([~np.isnan(values) for values in cells.fields.values()], axis=0))
    if empty := sorted(set(range(len(cells.stocks))) - set(np.unique(which).tolist())):
        table.log.drop(
            f"stocks of the {table.role}", len(empty), f"no values: {listing(cells.stocks[empty])}"
        )
    keys = {name: cells.stocks.gather(which), mapped.get(date_key, "date"): cells.days.gather(when)}
    if taken := keys.keys() & cells.fields.keys():
        raise InputError(f"{table.name} has a field named {taken.pop()!r}, like its keys. Rename it.")
    long = pl.DataFrame(
        keys | {f: values[which, when] for f, values in cells.fields.items()}, nan_to_null=True
    )
    return turned(table, long, cells.layout, cells.in_percent)


def _gathered(
    table: Table, label: str, grid: Grid
) -> tuple[pl.DataFrame, Floats, dict[str, Floats], list[str]]:
    """The labels, all numbers, each field as the grid's keys × rows, and the fields with % signs."""
    columns = [column for fields in grid.values() for column in fields.values()]
    frame, block = table.read_block([label], columns)
    table.report_cells(columns)
    rows, blank = dict(zip(columns, block, strict=True)), np.full(frame.height, np.nan)
    fields, in_percent = {}, []
    for field in dict.fromkeys(field for own in grid.values() for field in own):
        fields[field] = np.array([rows[own[field]] if field in own else blank for own in grid.values()])
        if table.has_percent_signs([own[field] for own in grid.values() if field in own]):
            in_percent.append(field)
    return frame, block, fields, in_percent


def _stocks_across(table: Table, date: str, grid: Grid) -> _Cells:
    frame, block, fields, in_percent = _gathered(table, date, grid)
    days = table.dates(frame, date, beside=block)
    return _Cells(pl.Series(list(grid)), days, fields, in_percent, "a column for each stock")


def _dates_and_fields_across(table: Table, stock: str, grid: Grid) -> _Cells:
    frame, _, fields, in_percent = _gathered(table, stock, grid)
    fields = {field: values.T for field, values in fields.items()}
    return _Cells(frame[stock], header_days(table, list(grid)), fields, in_percent, "a column for each month")


def _dates_across(table: Table, stock: str | None, months: dict[str, str], value: str) -> _Cells | None:
    """A row for each stock or, where a second column of labels names fields, for each stock and field."""
    labels = [column for column in table.columns if column not in months and column not in table.selection]
    if not labels:
        return None
    frame, days, block = read_across(table, months, labels)
    # A merged cell has its text in its first row only.
    texts = {c: convert(frame[c], lambda text: text or None, pl.String).forward_fill() for c in labels}
    shares = {c: known_share(table, texts[c].drop_nulls().unique().to_list()) for c in labels}
    stock = stock or min(
        labels[:2], key=lambda c: (shares[c] >= 0.5, len(labels) == 2 and -texts[c].n_unique())
    )
    crossed = [
        column
        for column in labels
        if column != stock and (shares[column] >= 0.5 or texts[stock].is_duplicated().any())
        if not texts[column].has_nulls() and pl.DataFrame([texts[stock], texts[column]]).is_unique().all()
    ]
    stocks, fields = frame[stock], {value: block}
    if crossed:
        names = texts[max(crossed, key=lambda c: (c == table.find("item"), shares[c], -texts[c].n_unique()))]
        stocks = texts[stock].drop_nulls().unique(maintain_order=True)
        places = texts[stock].cast(pl.Enum(stocks)).to_physical()
        fields = {
            name: np.full((len(stocks), len(days)), np.nan) for name in names.unique(maintain_order=True)
        }
        for place, name, row in zip(places, names, block, strict=True):
            if place is not None:
                fields[name][place] = row
    marked = {c for c in fields if len(fields) == 1 or name_key(c) == name_key(value)}
    in_percent = list(marked) if table.has_percent_signs() else []
    return _Cells(stocks, days, fields, in_percent, "a column for each month")


def _one_field(table: Table, date: str, value: str) -> Grid:
    """A column for each stock, unless the columns are the fields of a table that lacks its identifier."""
    names = merged_names(table.header_rows)
    pairs = [(c, name) for c, name in zip(table.columns, names, strict=True) if c != date]
    stocks = {c: name or c for c, name in pairs if not c.startswith(UNNAMED) and c not in table.selection}
    known = market_fields(table) | set(IDENTIFIERS)
    # ME, LOW and CAP are tickers too.
    familiar = sum(name_key(name) in known and not name.isupper() for name in stocks.values())
    if (
        len(stocks) < _LEAST_STOCKS
        or familiar > len(stocks) // 50
        or known_share(table, stocks.values()) > 0.3
    ):
        return {}
    if table.named("mktrf", "smb", "hml", "r_mkt") and len(stocks) < 50:
        return {}
    cells = table.read([date])[date].drop_nulls()
    if 2 * cells.n_unique() <= len(cells):
        return {}
    table.require_distinct(stocks)
    return {name: {value: column} for column, name in stocks.items()}
