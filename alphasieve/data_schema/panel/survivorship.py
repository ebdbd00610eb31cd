"""Telling a panel of survivors from a market, by how seldom its stocks leave."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.findings import SurvivorshipWarning
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.data_schema.timing import month_name

BIAS = (
    "Survivorship raises the returns of whatever was most likely to fail, so small, cheap, indebted and "
    "unprofitable stocks and past losers look better than they were. Strategies that buy them have alphas "
    "that are too high, and those that sell them too low; the screen cannot tell this from a real effect."
)
_USUAL_RATE = 0.05
_LOW_RATE = 0.015
_BY_CHANCE = 0.001
# A stock whose prices stop this close to the file's end may only be late.
_GRACE_MONTHS = 2


@dataclass(frozen=True)
class Exits:
    """How many stocks left between two months, which are counted from January 1970."""

    first: int
    last: int
    stocks: int
    stock_years: float


def too_few_exits(months: pl.DataFrame, first: int, last: int) -> Exits | None:
    """The longest opening stretch, of at least half the sample, that far too few stocks leave.

    A list of firms drawn up on some day loses none before that day, and may lose the usual number after it.
    """
    from scipy.special import pdtr

    traded = months.lazy().filter(pl.col("ret").is_not_null())
    ends = traded.group_by("stock").agg(pl.col("month").max()).collect()["month"].to_numpy()
    if not len(ends) or (last := min(last, int(ends.max()) - _GRACE_MONTHS - 1)) < first:
        return None

    def running_count(numbers: np.ndarray) -> np.ndarray:
        inside = numbers[(numbers >= first) & (numbers <= last)]
        return np.bincount(inside - first, minlength=last - first + 1).cumsum()

    exits = running_count(ends)
    years = running_count(traded.select("month").collect()["month"].to_numpy()) / 12
    too_few = (exits < _LOW_RATE * years) & (pdtr(exits, _USUAL_RATE * years) < _BY_CHANCE)
    too_few[: len(too_few) // 2] = False
    if not too_few.any():
        return None
    end = int(np.flatnonzero(too_few)[-1])
    return Exits(first, first + end, int(exits[end]), float(years[end]))


def warn_of_survivors(months: pl.DataFrame, first: int, last: int, log: ReadingLog) -> None:
    """Warn if the stock-months (`stock`, `month`, `ret`) are of survivors."""
    if found := too_few_exits(months, first, last):
        message = (
            f"These stocks look like survivors. From {month_name(found.first)} to {month_name(found.last)}, "
            f"{found.stocks:,} left the panel, or {found.stocks / found.stock_years:.1%} a year; a real "
            f"market loses {_USUAL_RATE:.0%} or more to mergers and failures. {BIAS} Use returns that "
            "include delisted stocks."
        )
        log.flag(SurvivorshipWarning, message)
