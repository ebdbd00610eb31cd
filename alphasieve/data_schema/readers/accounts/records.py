"""The accounts file, first pass: each record's firm and period, and when it was known. No item is read."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.findings import PeriodLengthWarning
from alphasieve.data_schema.matrix import Rows
from alphasieve.data_schema.panel.ledger import NONE, QUARTER_DAYS, last_known, pair
from alphasieve.data_schema.panel.settings import RECORD_LIFE, PanelSettings
from alphasieve.data_schema.readers.accounts import rows
from alphasieve.data_schema.readers.accounts.links import (
    Join,
    link_columns,
    link_records,
    read_links,
    usable_links,
)
from alphasieve.data_schema.readers.listing_codes import read_sic, sic_columns
from alphasieve.data_schema.readers.stocks import month_number
from alphasieve.data_schema.readers.streaming import columns_by_name
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import codes, identifiers
from alphasieve.errors import InputError

_LAST_DAY_OF_A_53_WEEK_YEAR = 7
_JUNE = 6
_MANY = 0.2
"""Firms change their year end far less often than in this share of their years."""
_VERSION = ["firm", "datadate", "filed"]


@dataclass(frozen=True)
class Records:
    """Positions in the accounts file. Months are counted from January 1970."""

    table: Table
    filings: pl.DataFrame
    """A row a record, in a ledger's order: its `row`, `firm`, `period`, `year`, `known`, `quarter`, `sic`."""
    linked: pl.DataFrame
    """Each `key`'s `record`s, the best last, with the month in which each period `end`s and is `known`."""
    dated: pl.DataFrame
    """Every usable `row`, repeats included, with its `firm`, `datadate`, `filed` and `known`."""
    life: int
    key_columns: list[str]
    layout: str

    @property
    def item_names(self) -> set[str]:
        """What settings and formulas may call the file's other columns."""
        return set(columns_by_name(self.table, self.key_columns))

    def in_force(self, keys: pl.Series, months: NDArray[np.int32]) -> Rows:
        """The record that serves each key at the end of its month, or `NONE`."""
        names = pl.Enum(self.linked["key"].unique(maintain_order=True))
        theirs = self.linked["key"].cast(names).to_physical().to_numpy()
        ours = keys.cast(pl.String).cast(names, strict=False).to_physical().cast(pl.Int64).fill_null(NONE)
        ends, known = pair(theirs, self.linked["end"].to_numpy()), self.linked["known"].to_numpy()
        now = pair(ours.to_numpy(), months)
        found = last_known(ends, known, now - self.life, now, months)
        return np.append(self.linked["record"].to_numpy().astype(np.int64), NONE)[found]

    def years_on_file(self, records: Rows, months: NDArray[np.int32]) -> Rows:
        """For how many years the firm of each record had accounts by the end of its month."""
        firsts = self.filings.group_by("firm", "year").agg(pl.col("known").min())
        known = np.sort(pair(firsts["firm"].to_numpy(), firsts["known"].to_numpy()))
        firms = self.filings["firm"].to_numpy()[records]
        years = np.searchsorted(known, pair(firms, months), "right") - np.searchsorted(
            known, pair(firms, -9999)
        )
        return np.where(records >= 0, years, 0)


def follows_june_rule(settings: PanelSettings) -> bool:
    """Whether each June uses the accounts of the calendar year before, as Fama and French do."""
    usual = ("annual", _JUNE, "annual", "lag", 6)
    timing = (settings.accounts, settings.accounts_known, settings.accounts_lag)
    return (settings.rebalance, settings.formation_month, *timing) == usual


def read_records(table: Table, join: Join, links: Table | None) -> Records:
    settings, date_column, filed_column = table.settings, rows.date_column(table), _filed_column(table)
    merged = [join.linked_stock, *link_columns(table)] if join.linked_stock else []
    keys = [join.firm, date_column, *rows.filter_columns(table), *merged, *filter(None, [filed_column])]
    keys, described = list(dict.fromkeys(keys)), [*sic_columns(table), *_quarter_columns(table)]
    table = rows.with_items_across(table, join.firm, list(dict.fromkeys([*keys, *described])))
    raw = rows.wanted_rows(table, table.read(list(dict.fromkeys([*keys, *described]))))

    days = table.dates(raw, date_column, years=True).alias("datadate")
    dated = pl.DataFrame({"row": raw[ROW], "firm": identifiers(raw[join.firm]), "datadate": days})
    dated = dated.with_columns(
        filed=rows.filing_days(table, raw),
        sic=_sic(table, raw),
        quarter=_quarters(table, raw, days),
    )
    dated = table.keep(dated, dated["firm"].is_not_null() & days.is_not_null(), "no identifier or date")
    if dated.is_empty():
        raise InputError(
            f"{table.name} has no row with both {join.firm!r} and {date_column!r}. Export it again."
        )
    dated = _with_timing(table, _one_version_of_each(table, dated))
    filings = _in_ledger_order(table, dated).with_row_index("record")

    if links:
        linked = link_records(filings, read_links(links), table)
    elif join.linked_stock:
        linked = link_records(filings, usable_links(table, raw, join.firm, join.linked_stock, days), table)
    else:
        linked = filings.with_columns(key="firm")
    quarterly = settings.accounts == "quarterly"
    filings = filings.with_columns(
        firm=pl.col("firm").rle_id(), period=pl.col("datadate").cast(pl.Int32) if quarterly else "year"
    )
    is_compustat = table.named("gvkey") and (links or table.named(*rows.STANDARD_ROWS))
    layout = f"Compustat {settings.accounts}" if is_compustat else "tidy"
    # Under the June rule every year counts as ending in December, and serves one June only.
    life = RECORD_LIFE - follows_june_rule(settings)
    return Records(table, filings, linked, dated, life, keys, "CRSP/Compustat merged" if merged else layout)


def _filed_column(table: Table) -> str | None:
    column = table.find("filed")
    if column is None and table.settings.accounts_known == "filed":
        raise table.lacks("filing dates", ALIASES["filed"], "--set columns=filed=NAME")
    return column


def _sic(table: Table, raw: pl.DataFrame) -> pl.Series | pl.Expr:
    columns = sic_columns(table)
    return read_sic(*raw[columns]) if columns else pl.lit(None, pl.Int32)


def _quarter_columns(table: Table) -> list[str]:
    column = table.named("fqtr", "datafqtr", "fyr") if table.settings.accounts == "quarterly" else None
    return [column] if column else []


def _quarters(table: Table, raw: pl.DataFrame, days: pl.Series) -> pl.Series | pl.Expr:
    """Each row's fiscal quarter, or 0."""
    for column in _quarter_columns(table):
        if column.lower() == "fyr":
            last_month = codes(raw[column]).cast(pl.Int32, strict=False)
            return ((days.dt.month() - last_month + 11) % 12 // 3 + 1).cast(pl.Int8).fill_null(0)
        return codes(raw[column]).str.extract(r"(?:^|Q)([1-4])$").cast(pl.Int8).fill_null(0)
    return pl.lit(0, pl.Int8)


def _one_version_of_each(table: Table, dated: pl.DataFrame) -> pl.DataFrame:
    """Without the rows that the timing rule cannot use. Repeats stay, to be compared."""
    early = (dated["filed"] <= dated["datadate"]).fill_null(False)
    dated = dated.with_columns(filed=pl.when(~early).then("filed"))
    if table.settings.accounts_known == "filed":
        stand_in = f"so known {table.settings.accounts_lag} months after the period"
        table.log.mend("records", early.sum(), f"filed before their period was over, {stand_in}")
        table.log.mend("records", dated["filed"].null_count() - early.sum(), f"no filing date, {stand_in}")
    elif dated["filed"].is_not_null().any():
        first = dated.select(pl.col("filed").eq_missing(pl.col("filed").min().over("firm", "datadate")))
        dated = table.keep(dated, first.to_series(), "a restatement, which needs accounts_known=filed")
    if (dated["quarter"] > 0).any():
        # When a firm moves its year end, Compustat lists one quarter under both fiscal years.
        latest = dated.select(pl.col("quarter") == pl.col("quarter").max().over(_VERSION))
        dated = table.keep(dated, latest.to_series(), "the same quarter under another fiscal year")
    return dated


def _with_timing(table: Table, dated: pl.DataFrame) -> pl.DataFrame:
    """Adds the month in which each period `end`s, its `year` from 1970, and the month when it is `known`."""
    settings, days = table.settings, dated["datadate"]
    month = month_number(days)
    if (days.dt.day() == 1).all():
        table.notes.append("every date is a first of the month, so dates are taken as month labels")
        end = month
    else:
        end = month - (days.dt.day() <= _LAST_DAY_OF_A_53_WEEK_YEAR).cast(pl.Int32)
    if follows_june_rule(settings):
        end = end // 12 * 12 + 11
    known, filed = pl.max_horizontal(end + settings.accounts_lag, month), month_number(dated["filed"])
    if settings.accounts_known == "filed":
        return dated.with_columns(end=end, year=end // 12, known=pl.coalesce(filed, known))
    dated = dated.with_columns(end=end, year=end // 12, known=known)
    late = "records used before the month of their filing"
    table.log.doubt(late, (filed > dated["known"]).sum(), "--set accounts_known=filed waits for it")
    return dated


def _in_ledger_order(table: Table, dated: pl.DataFrame) -> pl.DataFrame:
    ordered = dated.sort("firm", "datadate", "known", "filed", "row")
    filings = ordered.unique(_VERSION, keep="first", maintain_order=True)
    table.log.drop("rows of the fundamentals", dated.height - filings.height, "a repeat of the firm and date")
    _check_period_length(table, filings)
    if follows_june_rule(table.settings):
        years = filings.unique(["firm", "year"], keep="last", maintain_order=True)
        later = "the firm has a later year end in that calendar year"
        table.log.drop("rows of the fundamentals", filings.height - years.height, later)
        return years
    return filings


def _check_period_length(table: Table, filings: pl.DataFrame) -> None:
    gap = pl.col("datadate").diff().dt.total_days()
    gaps = filings.select(gap.filter(pl.col("firm") == pl.col("firm").shift(), gap > 0)).to_series()
    if table.settings.accounts == "quarterly":
        if len(gaps) and gaps.is_between(*QUARTER_DAYS).mean() < _MANY:  # type: ignore[operator]
            table.log.refuse(
                PeriodLengthWarning,
                f"{table.name} has few records that follow one another by a quarter, so flows cannot be "
                "summed. For annual accounts, leave out accounts=quarterly.",
            )
        return
    periods, years = filings.n_unique(["firm", "datadate"]), filings.n_unique(["firm", "year"])
    if periods - years > max(_MANY * years, 1):
        used = "Only the last of each calendar year is used, and each"
        table.log.flag(
            PeriodLengthWarning,
            f"{table.name} has several dates a year for many firms, as quarterly or half-yearly accounts do. "
            f"{used if follows_june_rule(table.settings) else 'Each'} is taken for a whole year. Keep the "
            "fiscal years alone, or use --set accounts=quarterly. Monthly signals go after --signals.",
        )
