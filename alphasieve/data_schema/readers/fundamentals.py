"""The accounts file, first pass: which record serves each firm in each year. No item is read yet."""

from dataclasses import dataclass

import polars as pl

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.readers.links import Join, link_columns, link_records, read_links, usable_links
from alphasieve.data_schema.readers.listing_codes import read_sic, sic_column
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import codes, identifiers
from alphasieve.errors import InputError

_STANDARD_ROWS = {"indfmt": "INDL", "datafmt": "STD", "popsrc": "D", "consol": "C"}
_LAST_DAY_OF_A_53_WEEK_YEAR = 7


@dataclass(frozen=True)
class Records:
    """Positions in the accounts file."""

    linked: pl.DataFrame
    """For each `key` and `year`: its `row`, the firm's `prior_row`, `years_on_file` and perhaps `sic`."""
    dated: pl.DataFrame
    """Every usable `row` with its `firm`, `datadate` and `year`."""
    key_columns: list[str]
    layout: str


def read_records(table: Table, join: Join, links: Table | None) -> Records:
    date_column = _date_column(table)
    rules = _STANDARD_ROWS | {"curcd": table.settings.currency.upper()}
    standard = {
        column: kept for name, kept in rules.items() if (column := table.named(name)) and kept != "ANY"
    }
    merged = [join.linked_stock, *link_columns(table)] if join.linked_stock else []
    sic = sic_column(table)
    key_columns = list(dict.fromkeys([join.firm, date_column, *standard, *merged, *([sic] if sic else [])]))
    raw = _standard_rows(table, table.read(key_columns), standard)

    days = table.dates(raw, date_column, years=True).alias("datadate")
    dated = pl.DataFrame({"row": raw[ROW], "firm": identifiers(raw[join.firm]), "datadate": days})
    dated = dated.with_columns(read_sic(raw[sic]).alias("sic")) if sic else dated
    dated = table.keep(dated, dated["firm"].is_not_null() & days.is_not_null(), "no identifier or date")
    if dated.is_empty():
        raise InputError(
            f"{table.name} has no row with both {join.firm!r} and {date_column!r}. Export it again."
        )
    dated = dated.with_columns(year=_calendar_year(table, dated["datadate"]))
    records = _latest_records(table, dated)

    if links:
        linked = link_records(records, read_links(links), table)
    elif join.linked_stock:
        linked = link_records(records, usable_links(table, raw, join.firm, join.linked_stock, days), table)
    else:
        linked = records.with_columns(key="firm")
    is_compustat = table.named("gvkey") and (links or table.named(*_STANDARD_ROWS))
    layout = "CRSP/Compustat merged" if join.linked_stock else "Compustat annual" if is_compustat else "tidy"
    return Records(linked, dated, key_columns, layout)


def _date_column(table: Table) -> str:
    if column := table.find("datadate"):
        return column
    if year := table.named("fyear", "fiscal_year", "year"):
        raise InputError(
            f"{table.name} has {year!r} but no date of the year end (datadate), which decides when accounts "
            "are known. Export it or, to take every year as ending in December, use --set "
            f"columns=datadate={year}."
        )
    raise table.lacks("year ends", ALIASES["datadate"], "--set columns=datadate=NAME")


def _standard_rows(table: Table, raw: pl.DataFrame, standard: dict[str, str]) -> pl.DataFrame:
    for column, kept in standard.items():
        values = codes(raw[column])
        if (values == kept).any():
            raw = table.keep(raw, (values == kept).fill_null(True), f"{column.lower()} is not {kept}")
        elif len(others := values.drop_nulls().unique().sort()) > 1 and column.lower() == "curcd":
            raise InputError(
                f"{table.name} has accounts in {listing(others)} but none in {kept}. "
                f"Use --set currency={others[0]} to keep one currency, or --set currency=any."
            )
        else:
            table.log.filters_not_applied.append(f"{column.lower()} = {kept}: no row of the accounts has it")
    return raw


def _calendar_year(table: Table, days: pl.Series) -> pl.Series:
    """A year that ends in the first week of January belongs to December, unless dates only label months."""
    if (days.dt.day() == 1).all():
        table.notes.append("every date is a first of the month, so dates are taken as month labels")
        return days.dt.year()
    return days.dt.year() - (days.dt.ordinal_day() <= _LAST_DAY_OF_A_53_WEEK_YEAR).cast(pl.Int32)


def _latest_records(table: Table, dated: pl.DataFrame) -> pl.DataFrame:
    distinct = dated.sort("firm", "datadate", "row").unique(
        ["firm", "datadate"], keep="first", maintain_order=True
    )
    table.log.drop(
        "rows of the fundamentals", dated.height - distinct.height, "a repeat of the firm and date"
    )
    records = distinct.unique(["firm", "year"], keep="last", maintain_order=True)
    superseded = distinct.height - records.height
    table.log.drop(
        "rows of the fundamentals", superseded, "the firm has a later year end in that calendar year"
    )
    if superseded > records.height:
        table.log.warn(
            f"{table.name} has several dates a year for most firms, as quarterly accounts do. "
            "Only the last of each calendar year is used."
        )
    follows = (pl.col("firm") == pl.col("firm").shift()) & (pl.col("year").diff() == 1)
    return records.with_columns(
        prior_row=pl.when(follows).then(pl.col("row").shift()),
        years_on_file=pl.col("year").cum_count().over("firm"),
    )
