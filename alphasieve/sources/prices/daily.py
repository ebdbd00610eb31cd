"""What a month's daily bars tell besides its return. Each value comes from that month and earlier days."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.bars import LONGEST_HOLIDAY, Bars
from alphasieve.sources.prices.monthly import MonthEnds, last_day_of

DOLLAR_VOLUME, BAR_DOLLAR_VOLUME = "dollar_volume", "bar_dollar_volume"
COLUMNS = (
    DOLLAR_VOLUME,
    "daily_volatility",
    "max_return",
    "illiquidity",
    "to_high",
    "spread",
    BAR_DOLLAR_VOLUME,
)
_FEWEST_RETURNS = 10
_LONGEST_HALT = 60
_YEAR = 252


def daily_columns(bars: Bars, ends: MonthEnds) -> dict[str, Floats]:
    """Those of `COLUMNS` that the bars allow, for each month of `ends`."""
    if not len(ends.rows):
        return {}
    if not bars.is_daily:
        # Vendors differ on whether this volume is the month's or a day's, so it serves for ranks only.
        return {} if bars.dollars is None else {BAR_DOLLAR_VOLUME: bars.dollars[ends.rows] / 1e6}
    starts = np.searchsorted(bars.days, last_day_of(ends.months - 1), side="right")
    # A line for each month, filled up with the place of a NaN.
    places = starts[:, None] + np.arange((ends.rows - starts).max() + 1)
    places[places > ends.rows[:, None]] = len(bars.days)

    def by_month(values: Floats) -> Floats:
        return np.append(values, np.nan)[places]

    with np.errstate(invalid="ignore", divide="ignore"):
        daily = np.append(np.nan, bars.growth[1:] / bars.growth[:-1] - 1)
        daily[1:][bars.blank[1:] | (np.diff(bars.days) > LONGEST_HOLIDAY)] = np.nan
        returns = by_month(daily)
        counts = np.count_nonzero(~np.isnan(returns), axis=1)
        returns[counts < _FEWEST_RETURNS] = np.nan
        volatility = np.sqrt(_mean((returns - _mean(returns)[:, None]) ** 2) * counts / (counts - 1))
        columns = {
            "daily_volatility": volatility,
            "max_return": np.fmax.reduce(returns, axis=1),
            "to_high": _to_high(bars, ends.rows),
        }
        if bars.dollars is not None:
            dollars = by_month(bars.dollars)
            mean = _mean(dollars)
            columns[DOLLAR_VOLUME] = _median(dollars) / 1e6
            columns["illiquidity"] = _mean(abs(returns) / np.where(dollars > 0, dollars / 1e6, np.nan))
            # Fong, Holden and Tobek's estimate
            columns["spread"] = 8 * np.cbrt(volatility**2 / np.where(mean > 0, mean, np.nan))
    return columns


def _mean(lines: Floats) -> Floats:
    known = ~np.isnan(lines)
    return np.where(known, lines, 0).sum(axis=1) / np.count_nonzero(known, axis=1)


def _median(lines: Floats) -> Floats:
    counts, ordered = np.count_nonzero(~np.isnan(lines), axis=1), np.sort(lines, axis=1)
    each = np.arange(len(lines))
    return (ordered[each, (counts - 1) // 2] + ordered[each, counts // 2]) / 2


def _to_high(bars: Bars, rows: NDArray[np.intp]) -> Floats:
    """Blank for a year after the first price, a long gap or a move that is not believed."""
    firsts = np.maximum(rows + 1 - _YEAR, 0)
    highs = np.fmax.reduceat(np.append(bars.close, np.nan), np.column_stack([firsts, rows + 1]).ravel())[::2]
    breaks = np.flatnonzero(bars.blank[1:] | (np.diff(bars.days) > _LONGEST_HALT)) + 1
    is_whole = np.searchsorted(breaks, firsts, "right") == np.searchsorted(breaks, rows, "right")
    return np.where(is_whole & (rows + 1 >= _YEAR), bars.close[rows] / highs, np.nan)
