"""What the numbers themselves show about how prices and dividends were adjusted."""

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.actions import Actions, Events, true_split
from alphasieve.sources.prices.history import LONG_WEEKEND, Days, PriceHistory

# A split stands out from the market's moves if it is this large: between days, and between months.
_CLEAR_IN_A_DAY, _CLEAR_IN_A_MONTH = 1.45, 1.95
_SMALLEST_SPLIT = 1.2
_BLOCK = 40
_SMALLEST_STEP = 1.04
_ROUNDING_OF_A_STEP = 0.02
_DECIMAL_QUOTES = int(np.datetime64("2001-04-09").astype(int))
_QUOTES = 60


def jumps_at_splits(history: PriceHistory, splits: Events | None) -> bool | None:
    """Whether the close falls when the stock splits, as a traded price does. None if no split can show it."""
    if not splits or "close" not in history.fields or "traded" in history.fields:
        return None
    inside = splits.where((splits.days > history.days[0]) & (splits.days <= history.days[-1]))
    after, close = np.searchsorted(history.days, inside.days), history.fields["close"]
    is_daily = history.days[after] - history.days[after - 1] <= LONG_WEEKEND
    with np.errstate(invalid="ignore", divide="ignore"):
        steps, ratios = np.log(close[after] / close[after - 1]), np.log(inside.amounts)
    clear = np.isfinite(steps) & (
        abs(ratios) > np.log(np.where(is_daily, _CLEAR_IN_A_DAY, _CLEAR_IN_A_MONTH))
    )
    balance = np.sign(abs(steps) - abs(steps + ratios))[clear].sum()
    return bool(balance > 0) if balance else None


def splits_left_in(days: Days, close: Floats, total: Floats) -> Events:
    """The splits at which a close jumps and the adjusted close beside it does not."""
    with np.errstate(invalid="ignore", divide="ignore"):
        plain = close[1:] / close[:-1]
        rows = np.flatnonzero((plain > _SMALLEST_SPLIT) | (plain < 1 / _SMALLEST_SPLIT))
        if not len(rows):
            return Events.none()
        plain, adjusted = plain[rows], total[rows + 1] / total[rows]
        is_left = abs(np.log(plain)) > 2 * abs(np.log(adjusted))
    rows, ratios = rows[is_left], (adjusted / plain)[is_left]
    exact = np.array([true_split(ratio, 0.001) or np.nan for ratio in ratios.tolist()])
    return Events(days[rows + 1], exact).where(~np.isnan(exact))


def odds_of_raw_volume(days: Days, volume: Floats, splits: Events) -> float:
    """The log odds that the volume changes with the number of shares at splits, and so is not adjusted."""
    if not splits:
        return 0.0
    rows, ratios = np.searchsorted(days, splits.days), np.log(splits.amounts)
    clear = (rows >= _BLOCK) & (rows <= len(days) - _BLOCK) & (abs(ratios) > np.log(_CLEAR_IN_A_DAY))
    if not clear.any():
        return 0.0
    logs = np.log1p(np.fmax(volume, 0))
    blocks = logs[: len(logs) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    noise = max(1.48 * float(np.median(abs(np.diff(blocks)))), 0.15)
    steps = np.array(
        [logs[row : row + _BLOCK].mean() - logs[row - _BLOCK : row].mean() for row in rows[clear]]
    )
    # News often moves the volume at a split, so the weight of each is capped.
    return float(np.clip((steps**2 - (steps - ratios[clear]) ** 2) / (2 * noise**2), -4, 4).sum())


def holds_dividends(close: Floats, traded: Floats) -> bool:
    """Whether a close gains on the price as traded in small steps, beyond what rounding explains."""
    with np.errstate(invalid="ignore", divide="ignore"):
        steps = np.diff(np.log(close / traded))
        is_step = (abs(steps) > 0.011 / close[1:] + 0.011 / traded[1:]) & (
            abs(steps) < np.log(_SMALLEST_STEP)
        )
    return bool((steps[is_step] > 0).sum() > 1 + 4 * (steps[is_step] < 0).sum())


def splits_between(days: Days, traded: Floats, adjusted: Floats) -> Events:
    """The splits that set a traded price apart from an adjusted one."""
    both = (traded > 0) & (adjusted > 0)
    factors = traded[both] / adjusted[both]
    steps = factors[:-1] / factors[1:]
    found = Events(days[both][1:], steps).where(np.maximum(steps, 1 / steps) > _SMALLEST_STEP)
    ratios = [true_split(ratio, _ROUNDING_OF_A_STEP) or ratio for ratio in found.amounts.tolist()]
    return Events(found.days, np.array(ratios))


def dividends_as_paid(actions: Actions) -> bool | None:
    """Whether dividends fall when stocks split, and so are not adjusted. None if no split can show it."""
    balance = 0.0
    for key, dividends in (actions.dividends or {}).items():
        splits = (actions.splits or {}).get(key, Events.none())
        inside = splits.where((splits.days > dividends.days[0]) & (splits.days <= dividends.days[-1]))
        after, ratios = np.searchsorted(dividends.days, inside.days), np.log(inside.amounts)
        steps = np.log(dividends.amounts[after] / dividends.amounts[after - 1])
        balance += np.sign(abs(steps) - abs(steps + ratios))[abs(ratios) > np.log(_CLEAR_IN_A_DAY)].sum()
    return bool(balance > 0) if balance else None


def downloaded_later(histories: list[PriceHistory]) -> bool:
    """On the day of a download the adjusted close is the close. Later dividends pull it below."""
    last = [
        history.fields["total"][-1] / history.fields["close"][-1]
        for history in histories
        if history.basis == "splits" and history.fields.keys() >= {"total", "close"}
        if history.days[-1] == history.file_end and "traded" not in history.fields
    ]
    return sum(ratio < 0.999 for ratio in last) > len(last) / 5


def last_day_before_missing_split(history: PriceHistory, splits: Events, as_of: int) -> int | None:
    """Since its last known split a close is as traded, in whole cents. Fractions betray another split."""
    close = history.fields["close"]
    since = splits.days[splits.days <= as_of].max(initial=_DECIMAL_QUOTES)
    quoted = (history.days >= since) & (close >= 1)
    cents = 100 * close[quoted]
    # Prices often pass through 32-bit floats.
    is_odd = abs(cents - cents.round()) > 0.01 + 2e-7 * cents
    if len(is_odd) < 2 * _QUOTES or is_odd[-_QUOTES // 3 :].any():
        return None
    crowded = np.flatnonzero(is_odd & (np.convolve(is_odd, np.ones(_QUOTES))[: len(is_odd)] > _QUOTES / 3))
    # Half the prices before a split of 2 for 1 are whole cents too, so the split may be some days later.
    return int(history.days[quoted][crowded[-1] + _QUOTES // 6]) if len(crowded) else None
