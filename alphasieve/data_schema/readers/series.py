"""Dated tables of monthly returns, wide or long: what factor files and strategy files have in common."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES, IDENTIFIERS, plain
from alphasieve.data_schema.readers.stocks import month_name, month_number, with_years
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.frames import REPEAT, UNNAMED
from alphasieve.data_schema.tables.labels import convert
from alphasieve.data_schema.tables.numbers import is_missing_word, parse_numbers
from alphasieve.errors import InputError

_MISSING_NUMBERS = (-99.99, float(np.float32(-99.99)), -999.0)
_CALENDAR = {plain(name) for name in (*ALIASES["date"], "year", "dateff")}


@dataclass(frozen=True)
class MonthlySeries:
    """Series on consecutive months, in the file's own units."""

    labels: list[str]
    first_month: int
    """Counted from January 1970."""
    values: NDArray[np.float64]
    """Series × months."""
    columns: list[str]
    """The columns that held the values."""
    layout: str


def read_series(table: Table, column: str | None = None) -> MonthlySeries:
    """`column` names the returns of a long table, or the one series to take from a wide one."""
    date_column = find_date_column(table)
    if date_column is None:
        raise table.lacks("dates", ALIASES["date"], "--set columns=date=NAME")
    is_french = date_column == table.columns[0] and _keep_first_section(table)
    year_column = table.named("year") if plain(date_column) == "month" else None
    calendar = [date_column, year_column] if year_column else [date_column]
    # A first column without a name is a row number.
    others = [
        c for c in table.columns if c != date_column and plain(c) not in _CALENDAR and c != f"{UNNAMED}0"
    ]
    named = [c for c in others if not c.startswith(UNNAMED)]
    if not others:
        raise InputError(
            f"{table.name} has dates but no column of returns. Check the separator and the header."
        )
    chosen = table.named(column) if column else None
    if column and chosen is None:
        raise InputError(f"{table.name} has no column {column!r}. Its columns are {table.headers}.")
    label_column = _label_column(table, calendar, [c for c in named if c != chosen], len(named))
    if label_column:
        rest = [c for c in named if c != label_column]
        chosen = chosen or table.find("ret") or table.named("value") or (rest[0] if len(rest) == 1 else None)
        if chosen is None:
            raise InputError(
                f"{table.name} has labels in {label_column!r}, so it is a long table, but does not show "
                f"which of {listing(rest)} holds the returns. Name it with --set columns=ret=NAME."
            )
    columns = [chosen] if chosen else others
    if repeated := [c.partition(REPEAT)[0] for c in columns if REPEAT in c]:
        raise InputError(f"{table.name} has two columns named {repeated[0]!r}. Rename or remove one.")

    raw = table.read([*calendar, label_column] if label_column else calendar, columns)
    days = table.dates(with_years(raw, date_column, year_column), date_column)
    if days.has_nulls():
        table.notes.append(f"{days.null_count():,} row(s) without a date are left out")
        raw, days = raw.filter(days.is_not_null()), days.drop_nulls()
    columns = _numeric_columns(table, raw, columns)
    block = raw.select(pl.selectors.by_name(columns)).to_numpy(order="fortran", writable=True).T
    if (coded := np.isin(block, _MISSING_NUMBERS)).any():
        block[coded] = np.nan
        table.notes.append(f"{int(coded.sum()):,} values of -99.99 or -999 are missing")

    labels, series = columns, np.zeros(raw.height, np.int64)
    if label_column:
        names = convert(raw[label_column], str, pl.String)
        if names.has_nulls():
            place = table.place(raw[ROW][names.is_null().arg_true()[0]])
            raise InputError(
                f"{table.name}, {place}, has no label in {label_column!r}. Fill it in or remove the row."
            )
        labels = names.unique(maintain_order=True).to_list()
        series = names.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
    months = month_number(days).to_numpy()
    _check_monthly(table, raw[ROW].to_numpy(), series, months, days.to_physical().to_numpy(), block)
    values = np.full((len(labels), months.max() - months.min() + 1), np.nan)
    values[series if label_column else slice(None), months - months.min()] = (
        block[0] if label_column else block
    )
    layout = "Ken French" if is_french else "long table" if label_column else "wide table"
    return MonthlySeries(labels, int(months.min()), values, columns, layout)


def find_date_column(table: Table) -> str | None:
    """A column with a date's name, or else a first column that holds dates."""
    if column := table.find("date") or table.named("dateff"):
        return column
    cells = [cell for cell in table.first_cells(limit=12) if cell]
    return table.columns[0] if cells and looks_like_date(cells[0]) else None


def _label_column(table: Table, calendar: list[str], candidates: list[str], width: int) -> str | None:
    """A long table's labels: words or whole numbers, under a label's name or beside the returns alone."""
    identifier = table.named(*IDENTIFIERS)
    named = table.find("signal") or identifier
    for column in candidates if width > 1 else []:
        if column != named and width > 2:
            continue
        both = pl.concat(table.batches([*calendar, column], []))
        cells, dates = both[column].cast(pl.String), both[calendar].drop_nulls()
        distinct = cells.filter(~is_missing_word(cells)).unique()
        numbers = parse_numbers(distinct, table.decimal_mark or "point").drop_nulls()
        is_worded = 2 * len(numbers) < len(distinct)
        is_numbered = len(numbers) > 0 and (numbers == numbers.round()).all()
        # A wide table has each date once; there words are remarks and whole numbers are returns.
        is_long = dates.n_unique() < dates.height
        if (is_worded and (is_long or column == named)) or (
            is_numbered and (is_long or column == identifier)
        ):
            return column
    return None


def _keep_first_section(table: Table) -> bool:
    """Ken French's files go on, below the monthly returns, with annual ones and other tables."""
    vintage = re.search(r"(\d{6}) CRSP database", " ".join(table.preamble))
    first = next((cell for cell in table.first_cells(limit=12) if cell), "")
    if not re.fullmatch(r"\d{6}|\d{8}", first) or not (vintage or table.columns[0].startswith(UNNAMED)):
        return False
    cells = table.first_cells()
    is_key = [len(cell) == len(first) and cell.isdecimal() for cell in cells]
    end = next((row for row, cell in enumerate(cells) if cell and not is_key[row]), len(cells))
    # A damaged key in mid-table is followed by later months; another section starts again or has none.
    last = max(cells[row] for row in range(end) if is_key[row]) if any(is_key[:end]) else ""
    following = next((cells[row] for row in range(end, len(cells)) if is_key[row]), "")
    if following <= last and end < len(cells):
        table.row_limit = max((row + 1 for row in range(end) if is_key[row]), default=0)
        table.notes.append("only the first table of the file is read")
    if vintage:
        table.notes.append(f"CRSP vintage {vintage[1]}")
    return bool(vintage) or table.row_limit is not None


def _numeric_columns(table: Table, raw: pl.DataFrame, columns: list[str]) -> list[str]:
    counts = {column: raw.height - raw[column].null_count() for column in columns}
    columns = [column for column in columns if counts[column] or not column.startswith(UNNAMED)]
    text = [column for column in columns if table.tallies[column].words > counts[column]]
    numeric = [column for column in columns if table.tallies[column].words <= counts[column]]
    if not any(counts[column] for column in numeric):
        raise InputError(f"{table.name} has no dated returns: there are no numbers in {listing(columns)}.")
    if text:
        table.log.warn(f"{table.name}: {listing(text)} hold(s) text, not returns, and is left out.")
    table.report_cells(numeric)
    return numeric


def _check_monthly(
    table: Table,
    rows: NDArray[np.uint32],
    series: NDArray[np.int64],
    months: NDArray[np.int32],
    days: NDArray[np.int32],
    block: NDArray[np.float64],
) -> None:
    keys = (series << 20) + months
    order = np.argsort(keys, kind="stable")
    steps = np.diff(keys[order])
    earlier, later = order[:-1][steps == 0], order[1:][steps == 0]
    if np.count_nonzero(days[earlier] != days[later]) >= max(len(rows) / 2, 1):
        raise InputError(
            f"{table.name} has several dates in a month: it is daily or weekly. Give the monthly file."
        )
    one, other = block[:, earlier], block[:, later]
    differs = np.flatnonzero(((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=0))
    if differs.size:
        first, second = earlier[differs[0]], later[differs[0]]
        raise InputError(
            f"{table.name} has two different rows for {month_name(months[first])}, at "
            f"{table.place(int(rows[first]))} and {table.place(int(rows[second]))}. Keep one. In a long "
            "table, name the columns of labels and returns with --set columns=signal=NAME,ret=NAME."
        )
    if earlier.size:
        table.notes.append(f"{earlier.size:,} repeated row(s) count once")
    gaps = np.diff(np.unique(months))
    if gaps.size >= 3 and gaps.min() >= 3:
        raise InputError(
            f"{table.name} has no two months in a row: it is quarterly or annual. Give monthly returns."
        )
