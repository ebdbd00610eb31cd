"""From when a value is known. Every reader decides it here, from the value's own row and earlier ones.

Months are counted from January 1970, and a value that is known in a month can be traded at that month's end.
"""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.column_names import snake_case
from alphasieve.data_schema.tables import Table

_Reading = TypeVar("_Reading")

_LAST_DAY_OF_A_53_WEEK_YEAR = 7
_SATURDAY = 6
_EVENTS = (
    r"ann|announce(d|ment)?|publish(ed)?|publication|pub|filed?|filing|released?|accept(ed|ance)"
    r"|avail(able|ability)?|known|knowledge|disclos(ed|ure)|restate(d|ment)|revis(ed|ion)|reported|notice"
    r"|effective|public|as_?of|pit"
)
# Compustat's, I/B/E/S's, Sharadar's and Tushare's own names come first.
_PUBLICATION = re.compile(
    r"rdq|anndats(_act)?|actdats|datekey|f_ann_date|filed|published|announced|released|accepted|as_?of"
    rf"|(earnings_|first_|sec_|info_)?({_EVENTS})_?(date|dt|day|time|datetime|timestamp|at|on|from)"
    rf"|date_?(of_)?({_EVENTS})"
)


def month_number(days: pl.Series) -> pl.Series:
    return (days.dt.year().cast(pl.Int32) - 1970) * 12 + days.dt.month().cast(pl.Int32) - 1


def month_name(number: int) -> str:
    return str(np.datetime64(int(number), "M"))


def publication_columns(table: Table) -> list[str]:
    """The columns whose names say that they date an announcement, a filing or a restatement."""
    mapped = table.settings.columns.get("filed")
    chosen = table.named(mapped) if mapped else None
    return [c for c in table.columns if c == chosen or _PUBLICATION.fullmatch(snake_case(c).strip("_"))]


def latest(*dates: pl.Series) -> pl.Series:
    """Row by row, the last of these days or months. Blanks are passed over."""
    return pl.select(pl.max_horizontal(d.alias(str(i)) for i, d in enumerate(dates))).to_series()


def known_month(period: pl.Series, *published: pl.Series, lag: int | pl.Series = 0) -> pl.Series:
    """The later of `lag` months after the `period` (a month) and each day that the row was `published`."""
    return latest(period + lag, *map(month_number, published)).cast(pl.Int32).alias("known")


def mostly_so_far(holds: pl.Series, seen: pl.Series) -> pl.Series:
    """For each row, whether `holds` is true of most rows that were `seen` no later than it.

    This stands in for a test of the whole file, by which later rows would decide how earlier ones are read.
    """
    rows = pl.DataFrame({"holds": holds.fill_null(False), "seen": seen})
    counts = rows.group_by("seen").agg(true=pl.col("holds").sum(), rows=pl.len()).sort("seen")
    verdicts = counts.select("seen", most=2 * pl.col("true").cum_sum() > pl.col("rows").cum_sum())
    return rows.join(verdicts, on="seen", how="left", maintain_order="left")["most"].fill_null(False)


def period_end_month(table: Table, days: pl.Series, seen: pl.Series | None = None) -> pl.Series:
    """The month in which each fiscal period ends. `seen` is when each row appeared, if later than its day.

    A year of 52 or 53 weeks that ends in a month's first week belongs to the month before. But while most
    rows are dated on a first, a first is the label of its own month.
    """
    first, seen = days.dt.day() == 1, days if seen is None else latest(days, seen)
    # A file's earliest row or two make no majority, if they fall on a weekend as such years' ends do.
    may_be_weeks = (days.dt.weekday() >= _SATURDAY) & (seen == seen.min()) & ((seen == seen.min()).sum() <= 2)
    is_label = first & mostly_so_far(first, seen) & ~may_be_weeks
    if labels := is_label.sum():
        which = "every date is" if labels == len(days) else f"{labels:,} dates are"
        table.notes.append(f"{which} a first of the month, so dates are taken as month labels")
    spills_over = (days.dt.day() <= _LAST_DAY_OF_A_53_WEEK_YEAR) & ~is_label
    return month_number(days) - spills_over.cast(pl.Int32)


def guess(
    table: Table,
    what: str,
    dates: pl.Series,
    decide: Callable[[pl.Series], _Reading | None],
    remedy: str,
) -> _Reading | None:
    """A reading of the whole file, for what no row can show alone. It is noted in the file's entry.

    `decide` is given a mask of the rows to judge by, and returns their reading, or None if they do not show
    one. It must not write to the log. If the early and the late half of the `dates` (days or months) would
    be read differently, a warning says so and ends with the `remedy`.
    """
    whole = decide(dates.is_not_null())
    if whole is not None:
        table.notes.append(f"{what}: {whole}, guessed from the whole file")
    distinct = dates.drop_nulls().unique().sort()
    if len(distinct) > 1:
        middle = distinct[len(distinct) // 2]
        early, late = (decide(half.fill_null(False)) for half in (dates < middle, dates >= middle))
        if early is not None and late is not None and early != late:
            when = month_name(middle) if isinstance(middle, int) else middle
            table.log.warn(
                f"{table.name}: {what} would be taken as {early} before {when}, and as {late} from then on. "
                f"The whole file is read as {whole}. {remedy}"
            )
    return whole
