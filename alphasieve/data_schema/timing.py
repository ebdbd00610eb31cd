"""From when a value is known. Every reader decides it here, from the value's own row and earlier ones.

Months are counted from January 1970, and a value that is known in a month can be traded at that month's end.
"""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.column_names import snake_case
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.guessing import early_and_late

_LAST_DAY_OF_A_53_WEEK_YEAR = 7
_SATURDAY = 6
_EVENTS = (
    r"anno?|announce(d|ment)?|publish(ed)?|publication|publ?|filed?|fill?ing|released?|accept(ed|ance)"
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
    chosen = table.mapped("filed")
    # Among signals, the day of earnings is as often the next one.
    release = table.named("earnings_date") if table.role == "fundamentals" else None
    return [
        column
        for column in table.columns
        if column in (chosen, release) or _PUBLICATION.fullmatch(snake_case(column).strip("_"))
    ]


def dates_the_download(table: Table, published: pl.Series, periods: pl.Series) -> bool:
    """Whether a column such as `as_of_date` has one day for years of periods. That draws a warning."""
    if published.has_nulls() or published.n_unique() > 1 or periods.dt.year().drop_nulls().n_unique() <= 3:
        return False
    table.log.warn(
        f"{table.name}: {published.name!r} is {published[0]} in every row, so it is taken for the day of the "
        "download, and not used. Values that were restated by then look ahead."
    )
    return True


def latest(*dates: pl.Series) -> pl.Series:
    """Row by row, the last of these days or months. Blanks are passed over."""
    return pl.select(pl.max_horizontal(d.alias(str(i)) for i, d in enumerate(dates))).to_series()


def known_month(period: pl.Series, *published: pl.Series, lag: int | pl.Series = 0) -> pl.Series:
    """The later of `lag` months after the `period` (a month) and each day that the row was `published`."""
    return latest(period + lag, *map(month_number, published)).cast(pl.Int32).alias("known")


def mostly_so_far(holds: pl.Series, seen: pl.Series) -> pl.Series:
    """For each row, whether `holds` is true of most rows that were `seen` no later than it.

    Nulls do not count. A test of the whole file would let later rows decide how earlier ones are read.
    """
    rows = pl.DataFrame({"holds": holds, "seen": seen})
    counts = rows.group_by("seen").agg(true=pl.col("holds").sum(), rows=pl.col("holds").count()).sort("seen")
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
    days: pl.Series,
    decide: Callable[[pl.Series], str | None],
    remedy: str,
    usual: str | None = None,
) -> str | None:
    """A reading of the whole file, for what no row can show alone. It is noted, unless it is the `usual` one.

    `decide` is given a mask of the rows to judge by, and returns their reading, or None if they do not show
    one. If early and late rows would be read differently, a warning says so and ends with the `remedy`.
    """
    whole = decide(days.is_not_null())
    if whole not in (None, usual):
        table.notes.append(f"{what}: {whole}, guessed from the whole file")
    for cut, before, after in early_and_late(days):
        early, late = decide(before), decide(after)
        if early and late and early != late:
            table.log.warn(
                f"{table.name}: {what} would be taken as {early} before {cut}, and as {late} from then on. "
                f"The whole file is read as {whole}. {remedy}"
            )
            break
    return whole


def start_periods(days: pl.Series, months: int) -> bool:
    """Whether these are the first days of several calendar quarters, or of years if `months` is 12."""
    days = days.drop_nulls().unique()
    return len(days) > 2 and ((days.dt.day() == 1) & (month_number(days) % months == 0)).all()
