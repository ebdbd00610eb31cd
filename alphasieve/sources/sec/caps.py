"""Market caps from share counts that are often wrong, checked against the past only."""

from collections import Counter
from math import inf, log
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.actions import Events, true_split
from alphasieve.sources.prices.history import Days
from alphasieve.sources.sec.facts import EPOCH
from alphasieve.sources.sec.shares import ShareCount, ShareReport

FOREIGN = "a foreign issuer, whose listed receipts may stand for any number of shares"
NO_COUNT = "no share count in the last 400 days that could be believed"
ODD_SPLIT = "the shares changed by an unknown ratio since they were counted"
PASSED_OVER = "at odds with the count before, the filing's other counts or its public float"
_LIFE = 400
_AGREES = log(1.5)
_LARGEST_CHANGE = log(20)
# No firm is worth much less than its public float, or many times both its float and its assets.
_BELOW_FLOAT, _ABOVE_BOTH, _ABOVE_ASSETS_ALONE = 1.5, 40, 200
# A failing firm can be worth less than this part of its assets, but we distrust a first count that says so.
_BELOW_ASSETS = 100
_A_MONTH, _NEVER = 31, -(1 << 20)


class _Accepted(NamedTuple):
    filed: int
    day: int
    shares: float
    """As they are after the last split."""


class _Judge:
    """Goes through one company's filings in order. Days are counted from 1970."""

    def __init__(self, days: Days, traded: Floats, splits: Events) -> None:
        exact = np.array([true_split(ratio) or np.nan for ratio in splits.amounts.tolist()])
        self.splits = Events(splits.days, exact).where(~np.isnan(exact))
        # A spin-off only lowers a price. An odd ratio that raises it hides a reverse split.
        self.breaks = splits.days[np.isnan(exact) & (splits.amounts < 1)]
        self.days, self.prices = days, traded / self.splits.product_after(days)
        self.accepted: list[_Accepted] = []
        self._listed = list(zip(self.splits.days.tolist(), self.splits.amounts.tolist(), strict=True))
        self._assets: float | None = None
        self._float: tuple[int, float] | None = None

    def read(self, report: ShareReport, skipped: Counter[str]) -> None:
        filed = report.filed - EPOCH
        self._assets = report.assets or self._assets
        if report.public_float:
            self._float = (filed, report.public_float)
        last = self.accepted[-1] if self.accepted and filed - self.accepted[-1].day <= _LIFE else None
        low, high = self._bounds(filed, has_history=last is not None)
        if last and not low <= last.shares <= high:
            self._withdraw(filed)
            last = None
        # An amendment repeats old counts.
        counts = [count for count in report.counts if not last or count.day - EPOCH >= last.day - _A_MONTH]
        if not counts:
            return
        offered = [self._after_splits(count, filed, last) for count in counts]
        chosen = _choose([count for count in offered if low <= count.shares <= high], last)
        skipped[PASSED_OVER] += chosen is not offered[0]
        if chosen:
            self.accepted.append(chosen)
        elif counts[0].on_cover and _is_confirmed(offered[0], offered):
            self._withdraw(filed)  # cover and statements agree against the last count, so neither is safe

    def _withdraw(self, filed: int) -> None:
        self.accepted.append(_Accepted(filed, _NEVER, np.nan))

    def _after_splits(self, count: ShareCount, filed: int, last: _Accepted | None) -> _Accepted:
        """A count may hold a split that came after its date, or even one announced for after its filing."""
        day = count.day - EPOCH
        readings = []
        for as_of in (*((day, filed) if count.on_cover else (filed, day)), filed + _A_MONTH):
            shares = count.shares
            for split_day, ratio in self._listed:
                shares *= ratio if split_day > as_of else 1
            readings.append(shares)
        return _Accepted(filed, day, min(readings, key=lambda n: _apart(n, last.shares) if last else 0))

    def _bounds(self, filed: int, has_history: bool) -> tuple[float, float]:
        """The fewest and the most shares that the latest public float and assets allow."""
        when, public = self._float if self._float and filed - self._float[0] <= _LIFE else (filed, 0.0)
        # The float's own date is often wrong, so take the prices that suit a count best.
        start, stop = np.searchsorted(self.days, [when - _LIFE, when + 1])
        prices = self.prices[start:stop]
        prices = prices[prices > 0]
        if not len(prices) or not self._assets:
            return 0.0, inf
        most = max(_ABOVE_BOTH * public, (_ABOVE_BOTH if public else _ABOVE_ASSETS_ALONE) * self._assets)
        # Floats have errors of scale too.
        least = public / _BELOW_FLOAT if public < _ABOVE_BOTH * self._assets else 0
        if not least and not has_history:
            least = self._assets / _BELOW_ASSETS
        return least / prices.max(), most / prices.min()


def _apart(one: float, other: float) -> float:
    return abs(log(one / other))


def _is_confirmed(count: _Accepted, counts: list[_Accepted]) -> bool:
    return any(other is not count and _apart(count.shares, other.shares) < _AGREES for other in counts)


def _choose(counts: list[_Accepted], last: _Accepted | None) -> _Accepted | None:
    """The first count that is near the last one, or that another confirms. With no last one, a lone count."""
    for count in counts:
        change = _apart(count.shares, last.shares) if last else 0
        if (last and change < _AGREES) or (_is_confirmed(count, counts) and change < _LARGEST_CHANGE):
            return count
    return counts[0] if len(counts) == 1 and not last else None


def market_caps(
    reports: list[ShareReport],
    days: Days,
    traded: Floats,
    splits: Events,
    rows: NDArray[np.intp],
    skipped: Counter[str],
) -> Floats:
    """In millions, at these `rows` of a price history. `skipped` counts those left without, by reason."""
    judge = _Judge(days, traded, splits)
    foreign = [report.filed - EPOCH for report in reports if report.form == "20-F"]
    for report in reports:
        if report.form != "20-F":
            judge.read(report, skipped)
    filed, counted, shares = np.array([(_NEVER, _NEVER, np.nan), *judge.accepted]).T
    ends = days[rows]
    latest = np.searchsorted(filed, ends, side="right") - 1
    is_fresh = ends - counted[latest] <= _LIFE
    breaks = judge.breaks.searchsorted(ends, "right") - judge.breaks.searchsorted(counted[latest], "right")
    is_broken = is_fresh & (breaks > 0)
    filing = (ends >= reports[0].filed - EPOCH) & ~np.isnan(traded[rows]) if reports else is_fresh
    skipped[FOREIGN if foreign else NO_COUNT] += int((filing & ~is_fresh).sum())
    skipped[ODD_SPLIT] += int(is_broken.sum())
    return np.where(is_fresh & ~is_broken, shares[latest] * judge.prices[rows] / 1e6, np.nan)
