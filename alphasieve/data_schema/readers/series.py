"""Dated tables of monthly returns, in any layout: what factor files and strategy files have in common."""

import re
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES, name_key, name_keys
from alphasieve.data_schema.readers.identifiers import one_spelling
from alphasieve.data_schema.readers.layouts.across import (
    find_date_column,
    identifier_column,
    month_columns,
    read_across,
)
from alphasieve.data_schema.readers.layouts.fields import PRICE_FIELDS, market_fields, stock_fields
from alphasieve.data_schema.readers.layouts.stacked import (
    how_to_unstack,
    join_labels,
    joined_label_columns,
    telling_columns,
)
from alphasieve.data_schema.readers.stocks import with_years
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, SUMMARY_ROW, Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.frames import UNNAMED
from alphasieve.data_schema.tables.numbers import is_missing_word, parse_numbers
from alphasieve.data_schema.timing import month_name, month_number
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers

_CALENDAR = {name_key(name) for name in (*ALIASES["date"], "year", "dateff")}


@dataclass(frozen=True)
class MonthlySeries:
    """Series on consecutive months, in the file's own units."""

    labels: list[str]
    first_month: int
    """Counted from January 1970."""
    values: Floats
    """Series × months."""
    columns: list[str]
    """The columns that held the values."""
    layout: str


def read_series(table: Table, column: str | None = None) -> MonthlySeries:
    """`column` names the returns of a long table, or the one series to take from a wide one."""
    picked = _columns_of_one_field(table, column)
    months = month_columns(table) if not picked else {}
    if picked and all(map(looks_like_date, picked.values())):
        months = picked
    if months and column and not picked:
        raise InputError(
            f"{table.name} has a column for each month, and none named {column!r}. Leave out --column."
        )
    series = _read_months_across(table, months) if months else _read_months_down(table, column, picked)
    if moved := table.settings.shift_of(table.role):
        table.notes.append(f"dates moved by {moved:+} month(s)")
    return replace(series, first_month=series.first_month + moved)


def _columns_of_one_field(table: Table, column: str | None) -> dict[str, str]:
    """Where each series has fields, such as yfinance's close and volume: the returns' columns, and whose."""
    grid, settings = stock_fields(table), table.settings
    fields = {name_key(field): field for own in grid.values() for field in own}
    asked = column or (settings.columns.get("ret") if table.role != "factors" else None)
    setting = "factors_from" if table.role == "factors" else "returns_from"
    usual = (*PRICE_FIELDS, *ALIASES["ret"]) if getattr(settings, setting) == "prices" else ALIASES["ret"]
    # Strategies may be named after fields, and crossed with weightings, so most names must be the market's.
    if not asked and 2 * len(fields.keys() & market_fields(table)) < len(fields):
        return {}
    field = next((fields[key] for key in name_keys([asked] if asked else usual) if key in fields), None)
    if field is None:
        if not asked and len(fields) > 1 and fields.keys() & {"close", "adjclose"}:
            raise InputError(
                f"{table.name} has the fields {listing(fields.values())} for each series, and none is a "
                f"return. To take returns from its prices, use --set {setting}=prices."
            )
        return {}
    others = [name for name in fields.values() if name != field]
    table.log.drop(f"fields of the {table.role}", len(others), f"only {field} is read, not {listing(others)}")
    table.log.read_as("columns.ret", asked)
    return {own[field]: key for key, own in grid.items() if field in own}


def _read_months_down(table: Table, column: str | None, picked: dict[str, str]) -> MonthlySeries:
    date_column = find_date_column(table)
    if date_column is None:
        raise table.lacks("dates", ALIASES["date"], "--set columns=date=NAME")
    is_french = date_column == table.columns[0] and _keep_first_section(table)
    year_column = table.named("year") if name_key(date_column) == "month" else None
    calendar = [date_column, year_column] if year_column else [date_column]
    label_columns, columns = ([], list(picked)) if picked else _choose_columns(table, calendar, column)

    raw, block = table.read_block([*calendar, *label_columns], columns)
    days = table.dates(with_years(raw, date_column, year_column), date_column, beside=block)
    if days.has_nulls():
        table.notes.append(f"{days.null_count():,} row(s) without a date are left out")
        dated = days.is_not_null()
        raw, block, days = raw.filter(dated), block.compress(dated.to_numpy(), axis=1), days.drop_nulls()
    columns, block = _numeric_columns(table, columns, block)

    labels, series = [picked.get(c, c) for c in columns], np.zeros(raw.height, np.int64)
    if label_columns:
        names = _labels(table, raw, label_columns)
        if table.role == "factors" or label_columns == [identifier_column(table)]:
            names = one_spelling(table, names, days)
        labels = names.unique(maintain_order=True).to_list()
        series = names.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)
    months = month_number(days).to_numpy()
    if clash := _first_clash(table, series, days, block):
        first, second = (table.place(raw[ROW][row]) for row in clash)
        raise InputError(
            f"{table.name} has two different rows for {month_name(months[clash[0]])}, at {first} and "
            f"{second}. " + _remedy_for_clash(table, calendar, label_columns, columns)
        )
    if label_columns:
        values = np.full((len(labels), months.max() - months.min() + 1), np.nan)
        values[series, months - months.min()] = block[0]
    else:
        values = _on_consecutive_months(block, months)
    layout = "Ken French" if is_french else "long table" if label_columns else "wide table"
    return MonthlySeries(labels, int(months.min()), values, columns, layout)


def _read_months_across(table: Table, dated: dict[str, str]) -> MonthlySeries:
    others = [c for c in table.columns if c not in dated]
    named = table.find("signal") or identifier_column(table)
    unnamed_last = sorted(others, key=lambda column: column.startswith(UNNAMED))
    label_columns = joined_label_columns(table) or ([named] if named else unnamed_last[:1])
    if not label_columns:
        raise InputError(f"{table.name} has a column for each month, but none that names its rows. Add one.")
    raw, days, block = read_across(table, dated, label_columns)
    if raw.is_empty():
        raise InputError(f"{table.name} has a column for each month, but no numbers in them.")
    names = _labels(table, raw, label_columns)
    if len(names) > 2 and SUMMARY_ROW.fullmatch(names[-1]):
        table.log.warn(f"{table.name}: the last row, {names[-1]!r}, sums up the others and is left out.")
        names, block = names[:-1], block[:-1]
    if (repeated := names.filter(names.is_duplicated())).len():
        telling = telling_columns(table, label_columns, list(dated))
        remedy = how_to_unstack(table, telling, label_columns) if telling.width else "Rename or remove one."
        raise InputError(f"{table.name} has two rows named {repeated[0]!r}. {remedy}")
    months = month_number(days).to_numpy()
    if clash := _first_clash(table, np.zeros(len(days), np.int64), days, block):
        raise InputError(
            f"{table.name} has two different columns for {month_name(months[clash[0]])}. Keep one."
        )
    table.drop_columns([c for c in others if c not in (*label_columns, *table.selection)], "not a month")
    values = _on_consecutive_months(block, months)
    return MonthlySeries(names.to_list(), int(months.min()), values, list(dated), "a column for each month")


def _choose_columns(table: Table, calendar: list[str], column: str | None) -> tuple[list[str], list[str]]:
    """The columns of labels, which only a long table has, and of returns."""
    # A first column without a name is a row number.
    unwanted = {*calendar, f"{UNNAMED}0"}
    pairs = zip(table.columns, table.column_keys, strict=True)
    others = [c for c, simple in pairs if simple not in _CALENDAR and c not in unwanted]
    if not others:
        raise InputError(
            f"{table.name} has dates but no column of returns. Check the separator and the header."
        )
    chosen = table.named(column) if column else None
    if column and chosen is None:
        raise InputError(f"{table.name} has no column {column!r}. Its columns are {table.headers}.")
    labels = joined_label_columns(table)
    if table.selection:
        named_label = table.find("signal") or identifier_column(table)
        others = [c for c in others if c not in table.selection or c == named_label] or others
    named = [c for c in others if not c.startswith(UNNAMED)]
    if not labels and (label := _label_column(table, calendar, named, chosen)):
        labels = [label]
    if labels:
        rest = [c for c in named if c not in labels]
        chosen = chosen or table.find("ret") or table.named("value") or (rest[0] if len(rest) == 1 else None)
        if chosen is None:
            raise InputError(
                f"{table.name} has labels in {labels[0]!r}, so it is a long table, but does not show "
                f"which of {listing(rest)} holds the returns. Name it with --set columns=ret=NAME."
            )
    elif table.role == "strategies" and "ret" in table.settings.columns:
        chosen = chosen or table.find("ret")
    columns = [chosen] if chosen else others
    table.require_distinct(columns)
    return labels, columns


def _label_column(table: Table, calendar: list[str], candidates: list[str], chosen: str | None) -> str | None:
    """A long table's labels: words or whole numbers, under a label's name or beside the returns alone."""
    identifier = identifier_column(table)
    named = table.find("signal") or identifier
    if len(candidates) != 2:
        candidates = [named] if named and len(candidates) > 2 and named in candidates else []
    for column in (c for c in candidates if c != chosen):
        both = pl.concat(table.batches([*calendar, column], []))
        cells, dates = both[column].cast(pl.String), both[calendar].drop_nulls()
        distinct = cells.filter(~is_missing_word(cells)).unique()
        numbers = parse_numbers(distinct, table.decimal_mark or "point").drop_nulls()
        is_worded = 2 * len(numbers) < len(distinct)
        is_numbered = len(numbers) > 0 and (numbers == numbers.round()).all()
        # A wide table has each date once; there words are remarks and whole numbers are returns.
        is_long = dates.n_unique() < dates.height
        is_long |= len(distinct) == 1 and table.find("ret") not in (None, column)
        if (is_worded and (is_long or column == named)) or (
            is_numbered and (is_long or column == identifier)
        ):
            return column
    return None


def _labels(table: Table, raw: pl.DataFrame, columns: list[str]) -> pl.Series:
    names = join_labels(raw, columns)
    if names.has_nulls():
        place = table.place(raw[ROW][names.is_null().arg_true()[0]])
        raise InputError(
            f"{table.name}, {place}, has no label in {columns[0]!r}. Fill it in or remove the row."
        )
    return names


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


def _numeric_columns(table: Table, columns: list[str], block: Floats) -> tuple[list[str], Floats]:
    """Without the columns of text, and those with neither a name nor a number."""
    worded = {column: tally.words for column, tally in table.tallies.items() if tally.words}
    doubtful = [row for row, c in enumerate(columns) if c in worded or c.startswith(UNNAMED)]
    counts = {row: np.count_nonzero(~np.isnan(block[row])) for row in doubtful}
    text = [row for row in doubtful if worded.get(columns[row], 0) > counts[row]]
    unused = {*text, *(row for row in doubtful if not counts[row] and columns[row].startswith(UNNAMED))}
    kept = [row for row in range(len(columns)) if row not in unused] if unused else range(len(columns))
    if all(np.isnan(block[row]).all() for row in kept):
        raise InputError(f"{table.name} has no dated returns: there are no numbers in {listing(columns)}.")
    if named := [columns[row] for row in text if counts[row] or not columns[row].startswith(UNNAMED)]:
        table.log.warn(f"{table.name}: {listing(named)} hold(s) text, not returns, and is left out.")
    if unused:
        columns, block = [columns[row] for row in kept], block[kept]
    table.report_cells(columns)
    return columns, block


def _on_consecutive_months(block: Floats, months: NDArray[np.int32]) -> Floats:
    if (np.diff(months) == 1).all():
        return np.ascontiguousarray(block)
    values = np.full((len(block), months.max() - months.min() + 1), np.nan)
    values[:, months - months.min()] = block
    return values


def _first_clash(table: Table, series: Integers, dates: pl.Series, block: Floats) -> tuple[int, int] | None:
    """Two places that give one series different returns in one month. Refuses data that are not monthly."""
    months, days = month_number(dates).to_numpy(), dates.to_physical().to_numpy()
    keys = (series << 20) + months
    order = np.argsort(keys, kind="stable")
    steps = np.diff(keys[order])
    earlier, later = order[:-1][steps == 0], order[1:][steps == 0]
    if np.count_nonzero(days[earlier] != days[later]) >= max(len(days) / 2, 1):
        raise InputError(
            f"{table.name} has several dates in a month: it is daily or weekly. Give the monthly file."
        )
    one, other = block[:, earlier], block[:, later]
    differs = np.flatnonzero(((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=0))
    if differs.size:
        return int(earlier[differs[0]]), int(later[differs[0]])
    if earlier.size:
        table.notes.append(f"{earlier.size:,} repeated row(s) count once")
    gaps = np.diff(np.unique(months))
    if gaps.size >= 3 and gaps.min() >= 3:
        raise InputError(
            f"{table.name} has no two months in a row: it is quarterly or annual. Give monthly returns."
        )
    return None


def _remedy_for_clash(table: Table, calendar: list[str], labels: list[str], columns: list[str]) -> str:
    returns = table.find("ret") or table.named("value")
    is_long = bool(labels or returns)
    telling = telling_columns(table, [*calendar, *labels], [returns] if returns and not labels else columns)
    if telling.width:
        return how_to_unstack(table, telling, labels if is_long else None)
    advice = (
        " In a long table, name the columns of labels and returns with --set columns=signal=NAME,ret=NAME."
    )
    return "Keep one." + ("" if labels else advice)
