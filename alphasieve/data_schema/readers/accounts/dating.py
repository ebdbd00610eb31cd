"""From which month each record of accounts, and each of its items, is known."""

import re
from collections.abc import Sequence

import polars as pl

from alphasieve.data_schema.findings import ForesightWarning
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.settings.panel import RECORD_LIFE, PanelSettings
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import (
    dates_the_download,
    guess,
    known_month,
    latest,
    month_number,
    period_end_month,
    publication_columns,
    start_periods,
)
from alphasieve.errors import InputError

CALENDAR_YEAR_ITEMS = frozenset({"prcc_c", "prch_c", "prcl_c", "cshtr_c", "dvpsx_c", "dvpsp_c", "adjex_c"})
"""Compustat's items that run to the December of the fiscal year, whenever that year ends."""
_RELEASE = re.compile(r"rdq|anndats|actdats|earnings|announce", re.IGNORECASE)
_RESTATEMENT = re.compile(r"restate|revis", re.IGNORECASE)
_MONTHS_TO_FILE = 3
"""The statements follow the earnings release. Chen and Zimmermann allow this long after the period."""
_JUNE = 6
_MANY = 0.2


def follows_june_rule(settings: PanelSettings) -> bool:
    """Whether each June uses the accounts of the calendar year before, as Fama and French do."""
    usual = ("annual", _JUNE, "annual", "lag", 6, ())
    timing = (settings.accounts, settings.accounts_known, settings.accounts_lag, settings.earnings_items)
    return (settings.rebalance, settings.formation_month, *timing) == usual


def dating_columns(table: Table, period_column: str) -> list[str]:
    """The columns that date a publication. A setting that needs one is refused if the file has none."""
    columns = [column for column in publication_columns(table) if column != period_column]
    if table.settings.accounts_known == "filed":
        table.require_mapped("filed")
        if not columns:
            raise table.lacks("filing dates", ("filed", "rdq", "datekey"), "--set columns=filed=NAME")
    if table.settings.earnings_items and not any(map(_RELEASE.search, columns)):
        raise InputError(
            f"earnings_items needs the day of each earnings release, and {table.name} has no column rdq or "
            "earnings_date. Export it, or leave the setting out."
        )
    return columns


def publication_days(table: Table, raw: pl.DataFrame, columns: Sequence[str]) -> list[pl.Series]:
    """These columns as dates. Under the lag rule, one that cannot be read is blank, with a warning."""
    found = []
    for column in columns:
        try:
            found.append(table.dates(raw, column).alias(column))
        except InputError as error:
            if table.settings.accounts_known == "filed" or table.settings.earnings_items:
                raise
            table.log.warn(f"{error} So {column!r} is not used, and accounts are known by their lag alone.")
            found.append(pl.repeat(None, raw.height, dtype=pl.Date, eager=True).alias(column))
    return found


def timing_of(table: Table, days: pl.Series, published: Sequence[pl.Series]) -> pl.DataFrame:
    """For periods that end on `days`, and were `published` on those of each column:

    - `filed`, the last day of publication; and `too_early`, whether all those given precede the end;
    - the month in which the period `end`s, and its `year` from 1970;
    - the months from which the record is `complete`, its `earnings` are known, and its calendar year is over
      (`december`); and the last month in which it is `usable`;
    - whether the record waits beyond its lag for a publication (`late`), or for a restatement (`restated`).
    """
    settings = table.settings
    release, filing, restatement = _by_event(table, days, published)
    filed = latest(release, filing, restatement)
    period = period_end_month(table, days, filed) + _months_to_end(table, days, filed)
    # Under the June rule every year counts as ending in December, and serves one June only.
    end = period // 12 * 12 + 11 if follows_june_rule(settings) else period
    rows = pl.DataFrame({"filed": filed, "end": end, "statements": latest(filing, restatement)})
    lag = pl.lit(settings.accounts_lag)
    if settings.accounts_known == "filed":
        dated = pl.when(pl.col("statements").is_not_null()).then(0)
        lag = dated.when(pl.col("filed").is_not_null()).then(_MONTHS_TO_FILE).otherwise(lag)
    lags = rows.with_columns(lag=lag)["lag"]
    complete = known_month(end, days, filed, lag=lags)
    # However long the lag, a record lasts until the next one is due.
    months_apart = 3 if settings.accounts == "quarterly" else 12
    usual_life = RECORD_LIFE - 1 if follows_june_rule(settings) else RECORD_LIFE
    life = (lags + months_apart - 1).clip(lower_bound=usual_life)
    is_restated = (restatement > latest(release, filing)).fill_null(restatement.is_not_null())
    announced = month_number(release.set(is_restated, None)) if settings.earnings_items else complete
    return rows.select(
        "filed",
        "end",
        too_early=filed.is_null() & (latest(filed, *published) <= days).fill_null(False),
        year=end // 12,
        complete=complete,
        earnings=announced.fill_null(complete),
        # Compustat counts a year that ends by May as the year before.
        december=(period - 5) // 12 * 12 + 11,
        usable=(end + life).cast(pl.Int32),
        late=complete > known_month(end, days, lag=settings.accounts_lag),
        restated=is_restated,
    )


def _months_to_end(table: Table, days: pl.Series, filed: pl.Series) -> int:
    """pandas and SQL date a quarter or a year by its first day. A filing before its end shows otherwise."""
    length, unit = (3, "quarters") if table.settings.accounts == "quarterly" else (12, "years")
    starts, ends = f"the starts of calendar {unit}", "the ends of periods"
    is_filed_within = (month_number(filed) - month_number(days) < length).fill_null(False)

    def decide(rows: pl.Series) -> str | None:
        if days.filter(rows).n_unique() <= 2:
            return None
        most_within = 2 * (is_filed_within & rows).sum() > rows.sum()
        return starts if start_periods(days.filter(rows), length) and not most_within else ends

    remedy = "To be sure, date each period by its last day."
    if follows_june_rule(table.settings) or guess(table, "the dates", days, decide, remedy, ends) != starts:
        return 0
    table.log.warn(
        f"{table.name}: the dates are taken as {starts}, which end {length - 1} months later. {remedy}"
    )
    return length - 1


def _by_event(
    table: Table, days: pl.Series, published: Sequence[pl.Series]
) -> tuple[pl.Series, pl.Series, pl.Series]:
    """The last day of each row's earnings release, filing and restatement, if after its period."""
    chosen = table.mapped("filed")
    blank = pl.repeat(None, len(days), dtype=pl.Date, eager=True)
    releases, filings, restatements = [blank], [blank], [blank]
    for column in published:
        if dates_the_download(table, column, days):
            continue
        possible = column.set((column <= days).fill_null(False), None)
        if _RELEASE.search(column.name):
            releases.append(possible)
        if chosen:
            filings += [possible] if column.name == chosen else []
        elif _RESTATEMENT.search(column.name):
            restatements.append(possible)
        elif not _RELEASE.search(column.name):
            filings.append(possible)
    return latest(*releases), latest(*filings), latest(*restatements)


def report_timing(table: Table, rows: pl.DataFrame, columns: Sequence[str]) -> None:
    """Say what the `columns` of dates did to the `rows`, which have those of `timing_of` and `is_first`."""
    settings, log, chosen = table.settings, table.log, table.mapped("filed")
    restatements = [column for column in columns if _RESTATEMENT.search(column) and column != chosen]
    if chosen and restatements:
        log.flag(
            ForesightWarning,
            f"{table.name} is dated by {chosen!r}, as the columns setting asks. But {restatements[0]!r} "
            "shows that it holds restated values, which nobody knew then. Export them as first reported.",
        )
    elif restatements:
        log.mend("records", rows["restated"].sum(), f"restated values, so known from {restatements[0]!r}")
    if settings.accounts_known == "filed":
        stand_in, early = f"so known {settings.accounts_lag} months after the period", rows["too_early"].sum()
        log.mend("records", early, f"filed before their period was over, {stand_in}")
        log.mend("records", rows["filed"].null_count() - early, f"no filing date, {stand_in}")
        if not chosen and all(map(_RELEASE.search, columns)):
            table.notes.append(
                f"{columns[0]} dates the earnings release, so a record is known from the later of that and "
                f"{_MONTHS_TO_FILE} months after its period"
            )
    else:
        log.mend("records", rows["late"].sum(), "published after their lag, so known from that month")
    firsts = rows.filter("is_first")
    if (unused := (firsts["complete"] > firsts["usable"]).sum()) > max(_MANY * firsts.height, 1):
        remedy = (
            "Export the values as first reported, or accept the look-ahead with --set columns=filed=NAME."
            if restatements and not chosen
            else "If that is not the day on which the numbers became public, remove the column or name the "
            "right one with --set columns=filed=NAME."
        )
        log.warn(
            f"{table.name}: by {listing([chosen] if chosen else columns)}, {unused / firsts.height:.0%} of "
            f"the periods were published too late to be used as current accounts. {remedy}"
        )
