"""Month ends, and the returns between them."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter
from numpy.typing import NDArray

from alphasieve.errors import InputError
from alphasieve.sources.prices.adjustment import Security
from alphasieve.sources.prices.history import PRICES, Days, PriceHistory

UNFINISHED = "the file ends before the month does (--prices-as-of settles monthly files)"
STALE = "no price in the month's last week"
NO_START = "no price at the end of the month before"
LIKE_A_SPLIT = "a day's move looks like a split (give --actions, or --close-is total)"
PART_MONTH = "last returns of stocks whose prices stop within a month, kept as they are"
_EPOCH = date(1970, 1, 1)
_LAST_WEEK = 7
_FIRST_DAYS = 4


@dataclass(frozen=True)
class MonthEnds:
    """A security's months that have a closing price."""

    months: NDArray[np.int64]
    """Counted from January 1970."""
    rows: NDArray[np.intp]
    """The row of each in its history."""
    returns: NDArray[np.float64]
    prices: NDArray[np.float64]
    """As the file gives them."""


def month_of(days: Days) -> NDArray[np.int64]:
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def last_day_of(months: NDArray[np.int64]) -> Days:
    return ((months + 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int32) - 1).astype(
        np.int32
    )


def last_trading_day(month: int) -> int:
    """Of US exchanges. Only two of their holidays can fall on a month's last weekday."""
    day = _EPOCH + timedelta(int(last_day_of(np.array([month]))[0]))
    while day.weekday() > 4 or day == easter(day.year) - timedelta(2) or (day.month, day.weekday()) == (5, 0):
        day -= timedelta(1)
    return (day - _EPOCH).days


def refuse_weekly(histories: list[PriceHistory]) -> None:
    gaps = [np.median(np.diff(history.days)) for history in histories if len(history.days) > 4]
    if gaps and not ((usual := np.median(gaps)) < 5 or 27 < usual < 32):
        raise InputError(
            f"The prices in {histories[0].file} are about {usual:.0f} days apart, so they do not give every "
            "month's end. Download daily or monthly prices."
        )


def dated_at_month_ends(history: PriceHistory, as_of: int | None) -> PriceHistory:
    """Monthly bars are often labelled by their first day, though the close is that of their last."""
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


def month_ends(security: Security, skipped: Counter[str]) -> MonthEnds:
    """`skipped` counts the months without a return, by reason, and the part months that are kept."""
    history = security.history
    all_months = month_of(history.days)
    rows = np.flatnonzero(np.append(np.diff(all_months) > 0, True))
    months = all_months[rows]
    kept = last_day_of(months) - history.days[rows] < _LAST_WEEK
    skipped[STALE] += int((~kept[:-1]).sum())
    # If other stocks' rows finish the month, this one stopped trading, and its last move is its return.
    is_finished = history.file_end >= last_trading_day(int(months[-1]))
    skipped[UNFINISHED] += not is_finished
    skipped[PART_MONTH] += bool(is_finished and not kept[-1])
    kept[-1] = is_finished

    rows, months = rows[kept], months[kept]
    returns = np.full(len(rows), np.nan)
    follows = np.diff(months) == 1
    returns[1:] = np.where(follows, security.growth[rows[1:]] / security.growth[rows[:-1]] - 1, np.nan)
    skipped[NO_START] += int((~follows).sum())
    unsafe = np.isin(months, month_of(security.unsafe_days)) & ~np.isnan(returns)
    skipped[LIKE_A_SPLIT] += int(unsafe.sum())
    returns[unsafe] = np.nan
    given = next(history.fields[field] for field in reversed(PRICES) if field in history.fields)
    return MonthEnds(months, rows, returns, given[rows])
