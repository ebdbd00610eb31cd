"""What a month's daily bars tell besides its return. Each value comes from that month and earlier days."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.sources.prices.bars import Bars
from alphasieve.sources.prices.history import LONGEST_HOLIDAY
from alphasieve.sources.prices.monthly import MonthEnds, last_day_of

DOLLAR_VOLUME, BAR_DOLLAR_VOLUME = "dollar_volume", "bar_dollar_volume"
_OF_DAILY_MOVES = ("daily_volatility", "max_return", "illiquidity", "to_high", "spread")
COLUMNS = (DOLLAR_VOLUME, *_OF_DAILY_MOVES, BAR_DOLLAR_VOLUME)
_FEWEST_RETURNS = 10
_LONGEST_HALT = 60
_YEAR = 252
_Rows = NDArray[np.intp]


def daily_columns(bars: Bars, ends: MonthEnds) -> dict[str, Floats]:
    """The columns that the bars allow, for each month of `ends`."""
    if not len(ends.rows):
        return {}
    if not bars.is_daily:
        # Vendors differ on whether this volume is the month's or a day's, so it serves for ranks only.
        return {} if bars.dollars is None else {BAR_DOLLAR_VOLUME: bars.dollars[ends.rows] / 1e6}
    days, rows = bars.days, ends.rows
    starts = np.searchsorted(days, last_day_of(ends.months - 1), side="right")
    gaps = days[1:] - days[:-1]
    # Arrays end in a spare place, so that the last month has somewhere to stop.
    returns = np.full(len(days) + 1, np.nan)
    returns[1:-1] = bars.growth[1:] / bars.growth[:-1] - 1
    returns[1:-1][bars.blank[1:] | (gaps > LONGEST_HOLIDAY)] = np.nan
    months = _spans(starts, rows)

    with np.errstate(invalid="ignore", divide="ignore"):
        mean, counts = _mean(returns, months)
        enough = np.where(counts >= _FEWEST_RETURNS, 1, np.nan)
        variance = enough * np.maximum(_mean(returns**2, months)[0] - mean**2, 0) * counts / (counts - 1)
        columns = {
            "daily_volatility": np.sqrt(variance),
            "max_return": enough * np.fmax.reduceat(returns, months)[::2],
            "to_high": _to_high(bars, rows, bars.blank[1:] | (gaps > _LONGEST_HALT)),
        }
        if bars.dollars is not None:
            dollars = np.concatenate((bars.dollars, [np.nan]))
            usual = _mean(dollars, months)[0]
            columns[DOLLAR_VOLUME] = _median(dollars, starts, rows) / 1e6
            columns["illiquidity"] = enough * _mean(abs(returns) / dollars, months)[0] * 1e6
            # Fong, Holden and Tobek's estimate
            columns["spread"] = 8 * np.cbrt(variance / np.where(usual > 0, usual, np.nan))
    return columns


def _spans(firsts: _Rows, lasts: _Rows) -> _Rows:
    """For `reduceat`, every second of whose results is then that of a span."""
    spans = np.empty(2 * len(firsts), np.intp)
    spans[::2], spans[1::2] = firsts, lasts + 1
    return spans


def _mean(values: Floats, spans: _Rows) -> tuple[Floats, _Rows]:
    """Of the finite values, and their number."""
    known = np.isfinite(values)
    counts = np.add.reduceat(known, spans, dtype=np.intp)[::2]
    return np.add.reduceat(np.where(known, values, 0), spans)[::2] / counts, counts


def _median(values: Floats, firsts: _Rows, lasts: _Rows) -> Floats:
    places = firsts[:, None] + np.arange((lasts - firsts).max() + 1)
    lines = values[np.where(places > lasts[:, None], -1, places)]
    lines.sort(axis=1)
    counts, each = (~np.isnan(lines)).sum(axis=1), np.arange(len(lines))
    return (lines[each, (counts - 1) // 2] + lines[each, counts // 2]) / 2


def _to_high(bars: Bars, rows: _Rows, is_break: Mask) -> Floats:
    """Blank for a year after the first price, a long gap or a move that is not believed."""
    firsts = np.maximum(rows + 1 - _YEAR, 0)
    highs = np.fmax.reduceat(np.concatenate((bars.close, [np.nan])), _spans(firsts, rows))[::2]
    breaks = np.flatnonzero(is_break) + 1
    is_whole = breaks.searchsorted(firsts, "right") == breaks.searchsorted(rows, "right")
    return np.where(is_whole & (rows + 1 >= _YEAR), bars.close[rows] / highs, np.nan)
