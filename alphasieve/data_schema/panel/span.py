"""The months of the sample."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.readers.stocks import month_name
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import InputError

JUNE = 5
_THIN_MATCH = 0.5


@dataclass(frozen=True)
class Span:
    """Months are counted from January 1970."""

    first: int
    last: int
    last_screened: int
    """The last month before any holdout."""

    @property
    def months(self) -> NDArray[np.datetime64]:
        return np.arange(self.first, self.last + 1).astype("datetime64[M]")

    @property
    def years(self) -> range:
        return range(_formation_year(self.first), _formation_year(self.last) + 1)

    @property
    def last_screened_year(self) -> int:
        return _formation_year(self.last_screened)


def _formation_year(month: int) -> int:
    return (month - JUNE - 1) // 12 + 1970


def _number(month: str) -> int:
    return int(np.datetime64(month, "M").astype(int))


def cut_sample(first: int, last: int, settings: DataSettings, log: ReadingLog) -> Span:
    """The months from `first` to `last` that the settings ask for."""
    span = f"{month_name(first)} to {month_name(last)}"
    start = _number(settings.start) if settings.start else first
    end = _number(settings.end) if settings.end else last
    asked = f"{settings.start or 'the start'} to {settings.end or 'the end'}"
    if start > last or end < first:
        raise InputError(f"The study asks for {asked}, but the data cover {span}. Change --start or --end.")
    if start < first or end > last:
        log.warn(f"The sample is shorter than asked for ({asked}): the data cover {span}.")
    first, last = max(first, start), min(last, end)
    holdout = _number(settings.holdout_from) if settings.holdout_from else last + 1
    if settings.holdout_from and not first < holdout <= last:
        raise InputError(
            f"holdout_from={settings.holdout_from} is outside the sample, {month_name(first)} to "
            f"{month_name(last)}. Choose a month inside it with --set holdout_from=YYYY-MM."
        )
    return Span(first, last, holdout - 1)


def choose_sample(
    months: pl.DataFrame, counts: pl.DataFrame, settings: DataSettings, log: ReadingLog
) -> Span:
    """From the first July for which the universe has accounts to the last month with a return."""
    last = months.select(pl.col("month").filter(pl.col("ret").is_not_null()).max()).item()
    held = counts.filter(pl.col("year") <= _formation_year(last if last is not None else -(1 << 19)))
    usable = held.filter(pl.col("with_accounts") > 0)
    if usable.is_empty():
        raise _no_formation(held)
    sample = cut_sample((usable["year"][0] - 1970) * 12 + JUNE + 1, last, settings, log)

    years = pl.DataFrame({"year": sample.years}, schema={"year": counts["year"].dtype})
    counts = years.join(counts, on="year", how="left", maintain_order="left").fill_null(0)
    if not _universe_size(counts):
        raise _no_formation(counts)
    log.universe = counts.to_dicts()
    if bare := counts.filter(pl.col("with_accounts") == 0)["year"].to_list():
        log.warn(f"No stock of the universe has accounts for the June of {listing(bare)}.")
    matched = counts["with_accounts"].to_numpy().sum() / _universe_size(counts)
    if matched < _THIN_MATCH:
        log.warn(f"Only {matched:.0%} of the universe has accounts. Check the identifiers, links and years.")
    return sample


def _universe_size(counts: pl.DataFrame) -> int:
    """Stock-Junes left after the last filter."""
    return int(counts.drop("with_accounts").to_series(-1).sum())


def _no_formation(counts: pl.DataFrame) -> InputError:
    if counts.is_empty():
        return InputError("The returns end before the July after their first June. Give a longer sample.")
    totals = counts.drop("year").sum().row(0, named=True)
    years = f"{counts['year'][0]} to {counts['year'][-1]}"
    if _universe_size(counts):
        return InputError(
            f"No stock of the universe has accounts for the year before any June from {years}. "
            "Check that the returns and the accounts cover the same years and firms."
        )
    steps = ", ".join(f"{step} {count:,}" for step, count in list(totals.items())[:-1])
    return InputError(
        f"The universe is empty in every June from {years}. Stocks left after each filter: {steps}. Relax "
        "the one that empties it, as with --set min_price=0, --set min_size_percentile=0 or --set "
        "us_common_only=false."
    )
