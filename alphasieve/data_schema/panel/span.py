"""The months of the sample."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.panel.calendar import Calendar, month_from_name
from alphasieve.data_schema.panel.universe import MATCHES
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import month_name
from alphasieve.errors import InputError

_THIN_MATCH = 0.5


@dataclass(frozen=True)
class Span:
    """Months are counted from January 1970."""

    first: int
    last: int
    last_screened: int
    """The last month before any holdout."""
    calendar: Calendar

    @property
    def months(self) -> NDArray[np.datetime64]:
        return np.arange(self.first, self.last + 1).astype("datetime64[M]")

    @property
    def formations(self) -> range:
        return self.calendar.formations(self.first, self.last)

    @property
    def with_upcoming(self) -> range:
        """`formations`, and any at the end of the last month."""
        return self.calendar.formations(self.first, self.last + 1)

    @property
    def last_screened_formation(self) -> int:
        return self.calendar.formation_of(self.last_screened)


def cut_sample(first: int, last: int, settings: DataSettings, log: ReadingLog) -> Span:
    """The months from `first` to `last` that the settings ask for."""
    span = f"{month_name(first)} to {month_name(last)}"
    start = month_from_name(settings.start) if settings.start else first
    end = month_from_name(settings.end) if settings.end else last
    asked = f"{settings.start or 'the start'} to {settings.end or 'the end'}"
    if start > last or end < first:
        raise InputError(f"The study asks for {asked}, but the data cover {span}. Change --start or --end.")
    if start < first or end > last:
        log.warn(f"The sample is shorter than asked for ({asked}): the data cover {span}.")
    first, last = max(first, start), min(last, end)
    holdout = month_from_name(settings.holdout_from) if settings.holdout_from else last + 1
    if settings.holdout_from and not first < holdout <= last:
        raise InputError(
            f"holdout_from={settings.holdout_from} is outside the sample, {month_name(first)} to "
            f"{month_name(last)}. Choose a month inside it with --set holdout_from=YYYY-MM."
        )
    return Span(first, last, holdout - 1, Calendar.of(settings))


def last_return(months: pl.DataFrame) -> int:
    """The last month in which a stock has one."""
    last = months.select(pl.col("month").filter(pl.col("ret").is_not_null()).max()).item()
    return -(1 << 19) if last is None else last


def choose_sample(
    last: int, counts: pl.DataFrame, calendar: Calendar, settings: DataSettings, log: ReadingLog
) -> Span:
    """From the first formation whose universe has accounts or signals to the `last` month."""
    held = counts.filter(pl.col("month") < last)
    matches = [step for step in MATCHES if step in counts]
    usable = held.filter(pl.any_horizontal(pl.col(matches or [_last_filter(counts)]) > 0))
    if usable.is_empty():
        raise _no_formation(held, calendar)
    sample = cut_sample(usable["month"][0] + 1, last, settings, log)

    formations = pl.DataFrame({"month": sample.formations}, schema={"month": counts["month"].dtype})
    counts = formations.join(counts, on="month", how="left", maintain_order="left").fill_null(0)
    if not (stocks := counts[_last_filter(counts)].to_numpy().sum()):
        raise _no_formation(counts, calendar)
    yearly = counts.filter(pl.col("month") % 12 == calendar.formation_month - 1)
    year = pl.col("month") // 12 + 1970
    log.universe = (
        (yearly if yearly.height else counts[:1]).select(year.alias("year"), pl.exclude("month")).to_dicts()
    )
    for step in matches:
        what = step.removeprefix("with_")
        if bare := counts.filter(pl.col(step) == 0)["month"].to_list():
            log.warn(f"No stock of the universe has {what} for the portfolios of {calendar.describe(bare)}.")
        if (matched := counts[step].to_numpy().sum() / stocks) < _THIN_MATCH:
            log.warn(
                f"Only {matched:.0%} of the universe has {what}. Check the identifiers, links and years."
            )
    return sample


def _last_filter(counts: pl.DataFrame) -> str:
    return [step for step in counts.columns if step not in MATCHES][-1]


def _no_formation(counts: pl.DataFrame, calendar: Calendar) -> InputError:
    occasion = calendar.occasion
    if counts.is_empty():
        return InputError(
            f"The returns end before the month after their first {occasion}. Give a longer sample."
        )
    years = " to ".join(str(month // 12 + 1970) for month in counts["month"][[0, -1]])
    if counts[_last_filter(counts)].sum():
        what = " or ".join(step.removeprefix("with_") for step in MATCHES if step in counts)
        return InputError(
            f"No stock of the universe has {what} that are known in any {occasion} from {years}. "
            f"Check that the returns and the {what} cover the same years and firms."
        )
    if "formula" in counts and counts[counts.columns[counts.columns.index("formula") - 1]].sum():
        return InputError(
            f"The universe formula is true of no stock in any {occasion} from {years}; where it is missing, "
            "it counts as false. Check its columns and units: a rank runs from 0 to 1."
        )
    totals = counts.drop("month", *MATCHES, strict=False).sum().row(0, named=True)
    steps = ", ".join(f"{step} {count:,}" for step, count in totals.items())
    return InputError(
        f"The universe is empty in every {occasion} from {years}. Stocks left after each filter: {steps}. "
        "Relax the one that empties it, as with --set min_price=0, --set min_size_percentile=0 or --set "
        "us_common_only=false."
    )


def require_formation(months: pl.DataFrame, listed: pl.DataFrame, calendar: Calendar, returns: Table) -> None:
    if listed.is_empty():
        first, last = months["month"].to_numpy().min(), months["month"].to_numpy().max()
        raise InputError(
            f"{returns.name} runs from {month_name(first)} to {month_name(last)} and has no "
            f"{calendar.occasion}, when portfolios are formed. Give monthly returns that cover one, and the "
            "months after it."
        )


def require_match(keys: pl.Series, others: pl.Series, returns: Table, other: Table) -> None:
    ours, theirs = keys.drop_nulls().unique().cast(pl.String).sort(), others.unique().sort()
    if not ours.is_in(theirs.implode()).any():
        links = " or give --links" if other.role == "fundamentals" else ""
        raise InputError(
            f"No identifier of {returns.name} ({listing(ours, 3)}) matches one of {other.name} "
            f"({listing(theirs, 3) or 'none has a link in force'}). Check that the files cover the same "
            f"firms, and choose the column that joins them with --set identifier=NAME{links}."
        )
