"""The accounts file, first pass: each record's firm and period, and when it was known. No item is read."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import PeriodLengthWarning
from alphasieve.data_schema.panel.ledger import NONE, QUARTER_DAYS, last_known, pair
from alphasieve.data_schema.readers.accounts import rows
from alphasieve.data_schema.readers.accounts.dating import (
    dating_columns,
    follows_june_rule,
    publication_days,
    report_timing,
    timing_of,
)
from alphasieve.data_schema.readers.accounts.links import (
    Join,
    link_columns,
    link_records,
    read_links,
    usable_links,
)
from alphasieve.data_schema.readers.identifiers import match_identifiers, places_among, read_identifiers
from alphasieve.data_schema.readers.listing_codes import read_sic, sic_columns
from alphasieve.data_schema.readers.streaming import columns_by_name
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Integers

_MANY = 0.2
"""Firms change their year end far less often than in this share of their years."""
_VERSION = ["firm", "datadate", "filed"]


@dataclass(frozen=True)
class Records:
    """Positions in the accounts file. Months are counted from January 1970."""

    table: Table
    filings: pl.DataFrame
    """A row a record, in a ledger's order: its `row`, `firm`, `period`, `quarter` and `sic`, the month from
    which its first items are `known`, and the columns of `timing_of`."""
    linked: pl.DataFrame
    """Each `key`'s `record`s, the best last, with the month in which each period `end`s and is `known`."""
    dated: pl.DataFrame
    """Every usable `row`, repeats included, with its `firm`, `datadate`, `filed` and `known`."""
    key_columns: list[str]
    layout: str
    flow_kind: int
    """What the labels of quarterly rows, such as TTM or FY, make of a flow."""

    @property
    def item_columns(self) -> dict[str, list[str]]:
        """The file's other columns, by the name of their item.

        Compustat's `ret` is real estate and its `prc` a kind of certificate. Neither is the stock's.
        """
        is_compustat = self.table.named("gvkey") and self.table.named(*rows.STANDARD_ROWS)
        renamed = ("ret", "prc") if is_compustat else ("ret",)
        columns = columns_by_name(self.table, self.key_columns)
        return {f"accounts_{name}" if name in renamed else name: found for name, found in columns.items()}

    @property
    def item_names(self) -> set[str]:
        """What settings and formulas may call them. A renamed one can be left out under either name."""
        headers = {column.lower() for found in self.item_columns.values() for column in found}
        return {*self.item_columns, *headers.intersection(self.table.settings.exclude_variables)}

    def in_force(self, keys: pl.Series, months: NDArray[np.int32]) -> Integers:
        """The record that serves each key at the end of its month, or `NONE`."""
        names = pl.Enum(self.linked["key"].unique(maintain_order=True))
        theirs = places_among(self.linked["key"], names)
        ends, known = pair(theirs, self.linked["end"].to_numpy()), self.linked["known"].to_numpy()
        now = pair(places_among(keys, names), months)
        usable = self.linked["usable"].to_numpy()
        longest_life = (usable - self.linked["end"].to_numpy()).max(initial=0)
        found = last_known(ends, known, now - longest_life, now, months)
        found[np.append(usable, 0)[found] < months] = NONE
        return np.append(self.linked["record"].to_numpy().astype(np.int64), NONE)[found]

    def years_on_file(self, records: Integers, months: NDArray[np.int32]) -> Integers:
        """For how many years the firm of each record had accounts by the end of its month."""
        firsts = self.filings.group_by("firm", "year").agg(pl.col("known").min())
        known = np.sort(pair(firsts["firm"].to_numpy(), firsts["known"].to_numpy()))
        firms = self.filings["firm"].to_numpy()[records]
        years = np.searchsorted(known, pair(firms, months), "right") - np.searchsorted(
            known, pair(firms, -9999)
        )
        return np.where(records >= 0, years, 0)


def read_records(table: Table, join: Join, links: Table | None, stocks: pl.Series) -> Records:
    """`stocks` is the returns' column `join.key`, whose spellings the records take."""
    settings, date_column = table.settings, rows.date_column(table)
    published = dating_columns(table, date_column)
    merged = [join.linked_stock, *link_columns(table)] if join.linked_stock else []
    keys = list(dict.fromkeys([join.firm, date_column, *rows.filter_columns(table), *merged, *published]))
    labels = list(dict.fromkeys([*keys, *sic_columns(table), *rows.quarter_columns(table)]))
    given, table = table, rows.with_items_across(table, join.firm, labels, published)
    raw = table.read(labels)
    days = table.dates(raw, date_column, years=True).alias(date_column)
    firms = read_identifiers(table, raw[join.firm], days).alias(join.firm)
    raw = rows.wanted_rows(table, raw.with_columns(days, firms), join.firm)
    is_whole = raw[join.firm].is_not_null() & raw[date_column].is_not_null()
    if (raw := table.keep(raw, is_whole, "no identifier or date")).is_empty():
        raise InputError(
            f"{table.name} has no row with both {join.firm!r} and {date_column!r}. Export it again."
        )

    days = raw[date_column].alias("datadate")
    timing = timing_of(table, days, publication_days(table, raw, published))
    dated = timing.with_columns(
        days,
        row=raw[ROW],
        firm=raw[join.firm],
        sic=_sic(table, raw),
        quarter=rows.fiscal_quarters(table, raw, timing["end"]),
    )
    dated = _one_version_of_each(table, dated, by_item=table is not given)
    report_timing(table, dated, published)
    filings = _in_ledger_order(table, dated).with_row_index("record")

    if links:
        linked = link_records(filings, read_links(links), table)
    elif join.linked_stock:
        linked = link_records(filings, usable_links(table, raw, join.firm, join.linked_stock, days), table)
    else:
        linked = filings.with_columns(key="firm")
    linked = linked.with_columns(key=_spelled_as(table, linked["key"], stocks))
    quarterly = settings.accounts == "quarterly"
    filings = filings.with_columns(
        firm=pl.col("firm").rle_id(), period=pl.col("datadate").cast(pl.Int32) if quarterly else "year"
    )
    is_compustat = table.named("gvkey") and (links or table.named(*rows.STANDARD_ROWS))
    layout = f"Compustat {settings.accounts}" if is_compustat else "tidy"
    layout = "CRSP/Compustat merged" if merged else layout
    return Records(table, filings, linked, dated, keys, layout, rows.flow_kind(table, raw))


def _spelled_as(table: Table, keys: pl.Series, stocks: pl.Series) -> pl.Series:
    spelled = match_identifiers(table, keys, stocks)
    pairs = pl.DataFrame({"given": keys, "stock": spelled}).unique().sort("stock", "given")
    if (rivals := pairs.filter(pl.col("stock").is_duplicated())).height:
        raise InputError(
            f"{table.name}: {rivals['given'][0]} and {rivals['given'][1]} have records of the same dates, "
            f"and either could be the stock {rivals['stock'][0]}. Keep one, or spell it as the returns do."
        )
    return spelled


def _sic(table: Table, raw: pl.DataFrame) -> pl.Series | pl.Expr:
    columns = sic_columns(table)
    return read_sic(*raw[columns]) if columns else pl.lit(None, pl.Int32)


def _one_version_of_each(table: Table, dated: pl.DataFrame, *, by_item: bool) -> pl.DataFrame:
    """Without the rows that the timing rule cannot use, and with when each is `known`. Repeats stay.

    Where the file had a row an item, restatements are gone already, and a later version only adds items.
    """
    is_first = pl.lit(True)
    if dated["filed"].is_not_null().any():
        # Of the versions that are known soonest, one with a date is taken for the original.
        soonest = pl.col("complete") == pl.col("complete").min().over("firm", "datadate")
        dated = dated.with_columns(soonest=soonest)
        first_day = pl.when("soonest").then("filed").min().over("firm", "datadate")
        is_first = pl.col("soonest") & pl.col("filed").eq_missing(first_day)
    # An earnings release tells nothing of a later restatement.
    dated = dated.with_columns(is_first=is_first).with_columns(
        known=pl.when("is_first").then(pl.min_horizontal("earnings", "complete")).otherwise("complete")
    )
    if table.settings.accounts_known == "lag" and not by_item:
        dated = table.keep(dated, dated["is_first"], "a restatement, which needs accounts_known=filed")
    if (dated["quarter"] > 0).any():
        # When a firm moves its year end, Compustat lists one quarter under both fiscal years.
        latest = dated.select(pl.col("quarter") == pl.col("quarter").max().over(_VERSION))
        dated = table.keep(dated, latest.to_series(), "the same quarter under another fiscal year")
    return dated


def _in_ledger_order(table: Table, dated: pl.DataFrame) -> pl.DataFrame:
    ordered = dated.sort("firm", "datadate", "complete", "filed", "row", nulls_last=True)
    filings = ordered.unique(_VERSION, keep="first", maintain_order=True)
    table.log.drop("rows of the fundamentals", dated.height - filings.height, "a repeat of the firm and date")
    _check_period_length(table, filings)
    if follows_june_rule(table.settings):
        # A later year end that is filed after June cannot displace the one that was known by then.
        later_known = pl.col("known").cum_min(reverse=True).shift(-1).over("firm", "year")
        years = filings.filter((pl.col("known") < later_known).fill_null(True))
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
