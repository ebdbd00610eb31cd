"""Month ends, and the returns between them."""

from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
from dateutil.easter import easter
from numpy.typing import NDArray

from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.sources.prices.bars import Bars
from alphasieve.sources.prices.history import LONGEST_HOLIDAY, Days, PriceHistory

UNFINISHED = "the file ends before the month does (--prices-as-of settles monthly files)"
STALE = "no price in the month's last week"
NO_START = "no price at the end of the month before"
PART_MONTH = "last returns of stocks whose prices stop within a month, kept as they are"
_EPOCH = date(1970, 1, 1)
_LAST_WEEK = 7
_FIRST_DAYS = 4
# A table of every month that a date can have, since NumPy's own conversions are slow.
_FIRST_MONTH = 12 * (1600 - 1970)
_LAST_DAYS = (
    np.arange("1600-02", "2400-01", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int32) - 1
)


@dataclass(frozen=True)
class MonthEnds:
    """A security's months that have a closing price."""

    months: Integers
    """Counted from January 1970."""
    rows: NDArray[np.intp]
    """The row of each in its history."""
    returns: Floats


def month_of(days: Days) -> Integers:
    return np.searchsorted(_LAST_DAYS, days) + _FIRST_MONTH


def last_day_of(months: Integers) -> Days:
    return _LAST_DAYS[months - _FIRST_MONTH]


@cache
def last_trading_day(month: int) -> int:
    """Of US exchanges. Only two of their holidays can fall on a month's last weekday."""
    day = _EPOCH + timedelta(int(last_day_of(np.array([month]))[0]))
    while day.weekday() > 4 or day == easter(day.year) - timedelta(2) or (day.month, day.weekday()) == (5, 0):
        day -= timedelta(1)
    return (day - _EPOCH).days


def refuse_weekly(histories: list[PriceHistory]) -> None:
    gaps = [history.usual_gap for history in histories if len(history.days) > 4]
    if gaps and not ((usual := np.median(gaps)) < 5 or 27 < usual < 32):
        raise InputError(
            f"The prices in {histories[0].file} are about {usual:.0f} days apart, so they do not give every "
            "month's end. Download daily or monthly prices."
        )


def dated_at_month_ends(history: PriceHistory, as_of: int | None) -> PriceHistory:
    """Monthly bars are often labelled by their first day, though the close is that of their last."""
    if len(history.days) > (history.days[-1] - history.days[0]) / 27 + 3:
        return history
    months = month_of(history.days)
    starts = last_day_of(months - 1)
    is_label = history.days - starts <= _FIRST_DAYS
    # Yahoo adds the day of the download as one more row.
    if is_label.sum() < max(len(months) - 1, 2) or (np.diff(months[:-1]) == 0).any():
        return history
    kept = np.append(np.diff(months) > 0, True)
    days = np.where(is_label, last_day_of(months), history.days)[kept].astype(np.int32)
    fields = {field: values[kept] for field, values in history.fields.items()}
    return replace(history, days=days, fields=fields, file_end=max(history.file_end, as_of or 0))


class MarketCalendar:
    """The last trading day of each month, where a holiday brings it forward.

    A market is the tickers with one suffix, such as `.SS`. Its month ends with half of theirs.
    """

    def __init__(self, histories: list[PriceHistory]) -> None:
        found: defaultdict[str, list[Days]] = defaultdict(list)
        for history in histories:
            # The stock's own last row may be a delisting, and says nothing of the market.
            found[_market_of(history.ticker)].append(history.days[_last_rows(history.days)[:-1]])
        self._early_ends: dict[str, Days] = {}
        for market, pieces in found.items():
            days = np.sort(np.concatenate(pieces))
            months, starts, counts = np.unique(month_of(days), return_index=True, return_counts=True)
            usual = days[starts + counts // 2]
            early = last_day_of(months) - usual
            self._early_ends[market] = usual[(early > _FIRST_DAYS) & (early < LONGEST_HOLIDAY)]

    def last_days(self, ticker: str, months: Integers) -> Days:
        days = last_day_of(months)
        for day in self._early_ends[_market_of(ticker)]:
            days[months == month_of(day)] = day
        return days


def _market_of(ticker: str) -> str:
    suffix = ticker.partition(".")[2]
    return "" if suffix in ("A", "B", "C") else suffix


def _last_rows(days: Days) -> NDArray[np.intp]:
    """Of each month that has any."""
    first, last = month_of(days[[0, -1]]).tolist()
    rows = np.searchsorted(days, last_day_of(np.arange(first, last + 1)), side="right") - 1
    return rows[np.concatenate(([True], rows[1:] > rows[:-1]))]


def month_ends(bars: Bars, calendar: MarketCalendar, skipped: Counter[str]) -> MonthEnds:
    """`skipped` counts the months without a return, by reason, and the part months that are kept."""
    rows = _last_rows(bars.days)
    months = month_of(bars.days[rows])
    kept = calendar.last_days(bars.ticker, months) - bars.days[rows] < _LAST_WEEK
    skipped[STALE] += int((~kept[:-1]).sum())
    # If other stocks' rows finish the month, this one stopped trading, and its last move is its return.
    is_finished = bars.file_end >= last_trading_day(int(months[-1]))
    skipped[UNFINISHED] += not is_finished
    skipped[PART_MONTH] += bool(is_finished and not kept[-1])
    kept[-1] = is_finished

    rows, months = rows[kept], months[kept]
    returns = np.full(len(rows), np.nan)
    follows = months[1:] == months[:-1] + 1
    is_known = follows & ~np.logical_or.reduceat(np.append(bars.blank, False), rows + 1)[:-1]
    gains = bars.growth[rows[1:]] / bars.growth[rows[:-1]] - 1
    returns[1:] = np.where(is_known, gains, np.nan)
    skipped[NO_START] += int((~follows).sum())
    return MonthEnds(months, rows, returns)
