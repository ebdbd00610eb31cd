"""A security's rows in one form, whatever its file's layout: what the checks and the daily columns read."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.sources.prices.actions import Events
from alphasieve.sources.prices.adjustment import Security
from alphasieve.sources.prices.evidence import odds_of_raw_volume, splits_between, splits_left_in
from alphasieve.sources.prices.history import LONG_WEEKEND, Days
from alphasieve.sources.prices.layouts import PRICES

_STRONG_LOG_ODDS = 3


@dataclass(frozen=True)
class Bars:
    ticker: str
    days: Days
    file_end: int
    is_daily: bool
    growth: Floats
    """An index with dividends reinvested, where they are known."""
    close: Floats
    """Adjusted for splits and, unless the file leaves no choice, not for dividends."""
    dollars: Floats | None
    """The value traded, if the file has volumes."""
    traded: Floats
    given: Floats
    """The file's own close."""
    splits: Events | None
    may_hold_splits: bool
    """Nothing says that the splits have been taken out of `growth`."""
    blank: Mask
    """The rows whose move from the row before is not believed."""


def bars_of(securities: list[Security]) -> Iterator[Bars]:
    """One at a time, so that a market's arrays are never all in memory."""
    found = [_splits_of(security) for security in securities]
    raw_volumes = _raw_volumes(securities, [splits for splits, _ in found])
    most_are_daily = 2 * sum(s.history.usual_gap < LONG_WEEKEND for s in securities) > len(securities)
    for security, (splits, are_left_in) in zip(securities, found, strict=True):
        history, close = security.history, _plain_close(security)
        if splits and are_left_in:
            close = close / splits.product_after(history.days)
        dollars = None
        if (volume := history.fields.get("volume")) is not None and (volume > 0).any():
            dollars = close * (volume if volume.min() >= 0 else np.where(volume >= 0, volume, np.nan))
            if splits and raw_volumes[history.layout]:
                dollars *= splits.product_after(history.days)
        yield Bars(
            ticker=history.ticker,
            days=history.days,
            file_end=history.file_end,
            is_daily=history.usual_gap < LONG_WEEKEND if len(close) > 1 else most_are_daily,
            growth=security.growth,
            close=close,
            dollars=dollars,
            traded=security.traded,
            given=next(history.fields[field] for field in reversed(PRICES) if field in history.fields),
            splits=security.splits,
            may_hold_splits=security.may_hold_splits,
            blank=np.zeros(len(close), bool),
        )


def close_holds_dividends(security: Security) -> bool:
    """Then the value traded is too low by the dividends that were paid later."""
    history = security.history
    return history.basis == "total" and "traded" not in history.fields and security.dividends is None


def _plain_close(security: Security) -> Floats:
    history, fields = security.history, security.history.fields
    close = fields.get("traded", fields.get("close", security.growth))
    if not close.min() > 0:
        close = np.where(close > 0, close, np.nan)
    if "traded" not in fields and history.basis == "total":
        return _without_dividends(history.days, close, security.dividends)
    return close


def _splits_of(security: Security) -> tuple[Events, bool]:
    """The splits up to the file's last day, and whether the plain close still jumps at them."""
    history, fields, splits = security.history, security.history.fields, security.splits
    is_traded = "traded" in fields or history.basis == "traded"
    if splits:
        return splits.where(splits.days <= history.file_end), is_traded
    if "total" in fields and "close" in fields and "traded" not in fields:
        find = splits_between if is_traded else splits_left_in
        return find(history.days, fields["close"], fields["total"]), True
    return Events.none(), False


def _without_dividends(days: Days, adjusted: Floats, dividends: Events | None) -> Floats:
    """Undo the vendor's rule, which scales all earlier prices by 1 − dividend ÷ the close before it."""
    if not dividends:
        return adjusted
    scales, scale = np.ones(len(days)), 1.0
    rows = np.searchsorted(days, dividends.days)
    for row, paid in zip(rows[::-1].tolist(), dividends.amounts[::-1].tolist(), strict=True):
        if 0 < row < len(days) and adjusted[row - 1] > 0:
            step = 1 + paid / (adjusted[row - 1] * scale)
            scales[row - 1] *= step
            scale *= step
    return adjusted * np.cumprod(scales[::-1])[::-1]


def _raw_volumes(securities: list[Security], found: list[Events]) -> dict[str, bool]:
    """For each layout, whether volumes count the shares of their own day, as a close as traded does.

    Some vendors adjust one and not the other, and their product would then foretell splits.
    """
    odds: defaultdict[str, float] = defaultdict(float)
    usual = {}
    for security, splits in zip(securities, found, strict=True):
        history, fields = security.history, security.history.fields
        if "volume" not in fields:
            continue
        odds[history.layout] += odds_of_raw_volume(history.days, fields["volume"], splits)
        usual[history.layout] = history.basis == "traded"
    return {name: odds[name] > 0 if abs(odds[name]) > _STRONG_LOG_ODDS else usual[name] for name in usual}
