"""Which rows of the accounts file are records of the kind that the study asks for."""

import re

import polars as pl

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.findings import CurrencyWarning
from alphasieve.data_schema.readers.column_names import folded
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.labels import codes, convert, identifiers
from alphasieve.data_schema.tables.table import Context
from alphasieve.errors import InputError

STANDARD_ROWS = {"indfmt": "INDL", "datafmt": "STD", "popsrc": "D", "consol": "C"}
_CURRENCIES = (
    "curcd",
    "curcdq",
    "currency",
    "reported_currency",
    "reporting_currency",
    "currency_code",
    "ccy",
)
_PERIODS = ("dimension", "fiscal_period", "period_type", "period", "fp", "frequency", "freq", "timeframe")
# Sharadar's as-reported rows (AR) come before its restated ones (MR).
_PERIOD_LABELS = {
    "annual": (r"ARY", r"FY|A|Y|ANN(UAL)?|YEAR(LY)?|12M|MRY"),
    "quarterly": (r"ARQ", r"(\d{4}\W?)?Q[1-4]?|[1-4]Q|QTR|QUARTER(LY)?|3M|MRQ"),
}
_TWELVE_MONTHS = r"FY|ANNUAL|12M|TTM|LTM|[AM]R[YT]"


def date_column(table: Table) -> str:
    if column := table.find("datadate"):
        return column
    if year := table.named("fyear", "fiscal_year", "year"):
        dates = [column for column in table.columns if re.search("date|end", column, re.IGNORECASE)]
        other = (
            f"If {dates[0]!r} is that date, use --set columns=datadate=NAME. Otherwise export"
            if dates
            else ""
        )
        raise InputError(
            f"{table.name} has {year!r} but no date of the year end (datadate), which decides when accounts "
            f"are known. {other or 'Export'} it or, if every year ends in December, use --set "
            f"columns=datadate={year}."
        )
    raise table.lacks("year ends", ALIASES["datadate"], "--set columns=datadate=NAME")


def filter_columns(table: Table) -> list[str]:
    """The columns that `wanted_rows` reads."""
    found = [*map(table.named, STANDARD_ROWS), table.named(*_CURRENCIES), table.named(*_PERIODS)]
    return [column for column in found if column]


def wanted_rows(table: Table, raw: pl.DataFrame) -> pl.DataFrame:
    """Compustat's standard rows, in one currency, for periods of one length."""
    for name, kept in STANDARD_ROWS.items():
        if column := table.named(name):
            raw = _rows_with(table, raw, column, kept)
    if column := table.named(*_CURRENCIES):
        raw = _in_one_currency(table, raw, column)
    if column := table.named(*_PERIODS):
        raw = _of_one_length(table, raw, column)
    return raw


def _rows_with(table: Table, raw: pl.DataFrame, column: str, kept: str) -> pl.DataFrame:
    matches = codes(raw[column]) == kept
    if matches.any():
        return table.keep(raw, matches.fill_null(True), f"{column.lower()} is not {kept}")
    table.log.filters_not_applied.append(f"{column.lower()} = {kept}: no row of the accounts has it")
    return raw


def _in_one_currency(table: Table, raw: pl.DataFrame, column: str) -> pl.DataFrame:
    kept, found = table.settings.currency.upper(), codes(raw[column]).drop_nulls().unique().sort()
    if kept == "ANY":
        if len(found) > 1:
            table.log.flag(
                CurrencyWarning,
                f"{table.name} has accounts in {listing(found)}, and all are kept, so levels and ratios to "
                "market variables compare unlike amounts. --set currency=CODE keeps one.",
            )
        return raw
    if len(found) > 1 and kept not in found:
        raise InputError(
            f"{table.name} has accounts in {listing(found)} but none in {kept}. "
            f"Use --set currency={found[0]} to keep one currency, or --set currency=any."
        )
    return _rows_with(table, raw, column, kept)


def _of_one_length(table: Table, raw: pl.DataFrame, column: str) -> pl.DataFrame:
    labels, wanted = codes(raw[column]), table.settings.accounts
    for pattern in _PERIOD_LABELS[wanted]:
        if (matches := labels.str.contains(f"^({pattern})$")).any():
            return table.keep(
                raw, matches.fill_null(True), f"{column.lower()} is not that of {wanted} accounts"
            )
    if wanted == "quarterly" and labels.str.contains(f"^({_TWELVE_MONTHS})$").any():
        raise InputError(
            f"{table.name} has no quarters: {column!r} says {listing(labels.drop_nulls().unique().sort())}. "
            "Export quarterly rows, or use --set accounts=annual."
        )
    return raw


def filing_days(table: Table, raw: pl.DataFrame) -> pl.Series:
    """All null without a column of them. The lag rule does not need one that cannot be read."""
    try:
        if column := table.find("filed"):
            return table.dates(raw, column)
    except InputError:
        if table.settings.accounts_known == "filed":
            raise
    return pl.repeat(None, raw.height, dtype=pl.Date, eager=True)


def with_items_across(table: Table, firm: str, keys: list[str]) -> Table:
    """A table with a row an item, turned to have a column an item. Any other table is returned as it is."""
    item, value, date, filed = (
        table.find("item"),
        table.find("value"),
        date_column(table),
        table.find("filed"),
    )
    if not item or not value or {item, value} & set(keys):
        return table
    raw = table.read([*keys, item], [value])
    if raw.height <= 1.5 * raw.n_unique([firm, date]):
        table.tallies.clear()
        return table
    table.report_cells([value])
    raw = raw.with_columns(
        identifiers(raw[firm]),
        table.dates(raw, date, years=True),
        convert(raw[item], lambda name: folded(name) or None, pl.String),
        *(codes(raw[column]) for column in filter_columns(table)),
        *([filing_days(table, raw).alias(filed)] if filed else []),
    )
    raw = table.keep(raw, ~raw[item].is_in([key.lower() for key in keys]), "no name of an item")
    raw = table.keep(raw, raw.drop(ROW).to_struct().is_first_distinct(), "a repeat of the same item")
    if (clashes := raw.filter(pl.struct(*keys, item).is_duplicated()).sort(*keys, item, ROW)).height:
        places = " and ".join(table.place(row) for row in clashes[ROW][:2])
        raise InputError(
            f"{table.name}: firm {clashes[firm][0]} has two values of {clashes[item][0]!r} for "
            f"{clashes[date][0]}, at {places}. Keep one."
        )
    wide = raw.drop(ROW).pivot(item, index=keys, values=value, sort_columns=True)
    if filed:  # a later filing lists only the items that it restates
        carried = pl.selectors.exclude(pl.selectors.by_name(keys)).forward_fill()
        wide = wide.sort(filed, nulls_last=True).with_columns(
            carried.over([key for key in keys if key != filed])
        )
    turned = FrameTable(wide, Context(table.name, table.role, table.settings, table.log))
    turned.date_counts = table.date_counts
    turned.notes = [*table.notes, f"{table.rows:,} rows, one an item, named in {item!r}"]
    return turned
