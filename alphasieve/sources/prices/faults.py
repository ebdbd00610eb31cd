"""What can be wrong with a price series, and what putting it right does to its bars."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.actions import Events
from alphasieve.sources.prices.bars import Bars


class Kind(StrEnum):
    CROSSES_ZERO = "an adjusted close that crosses zero"
    SUBTRACTED = "an adjusted close made by subtracting dividends"
    ADJUSTMENT = "an adjusted close that jumps without the close"
    UNITS = "a change of units, as from pence to pounds"
    SPIKE = "a spike that reverses"
    SPLIT = "a lost or doubled split"
    LIKE_A_SPLIT = "a day's move looks like a split"
    BREAK = "a jump that no trading explains, as when two histories are joined"
    MIXED = "prices that keep jumping, as when two securities share a ticker"
    LARGE = "a large move that may be true"


_OPENING_ROWS = 5
Action = Literal["mended", "blanked", "kept"]


@dataclass(frozen=True)
class Fault:
    """It concerns the rows `first` to `last`, or the moves into them.

    A mended fault has a `jump`, or `moves`, or else rows that are false and are taken out.
    """

    kind: Kind
    action: Action
    first: int
    last: int
    evidence: str
    jump: float | None = None
    """The false part of the move into `first`, as a factor."""
    moves: Floats | None = None
    """The true move into each row after the first, as a factor."""
    is_listed: bool = False
    """The jump belongs to a known split."""

    @property
    def reach(self) -> int:
        """The last row whose move is false. After a spike, that is the way back."""
        return self.last + 1 if self.kind == Kind.SPIKE else self.last


def corrected(bars: Bars, faults: list[Fault]) -> Bars:
    """The bars with these faults mended or blanked."""
    kept = np.ones(len(bars.days), bool)
    bars = replace(bars, growth=np.where(bars.growth > 0, bars.growth, np.nan), blank=bars.blank.copy())
    unit = np.ones(len(kept))
    for fault in faults:
        rows = slice(fault.first, fault.last + 1)
        if fault.action == "blanked":
            bars.blank[rows] = True
        elif fault.moves is not None:
            bars = replace(bars, growth=np.cumprod(np.append(1, fault.moves)))
        elif fault.jump is not None:
            bars.growth[fault.first :] /= fault.jump
            if fault.kind == Kind.UNITS:
                unit[fault.first :] *= fault.jump
            elif fault.kind == Kind.SPLIT:
                bars = _with_split_mended(bars, fault.first, fault.jump, fault.is_listed)
        elif fault.action == "mended":
            kept[rows] = False
    if (unit != 1).any():
        # The unit of the first rows stays, since later ones must not rewrite the past.
        opening = np.sort(unit[:_OPENING_ROWS])
        unit /= opening[len(opening) // 2]
        dollars = None if bars.dollars is None else bars.dollars / unit
        scaled = {name: getattr(bars, name) / unit for name in ("close", "traded", "given")}
        bars = replace(bars, dollars=dollars, **scaled)
    if kept.all():
        return bars
    left = {name: getattr(bars, name)[kept] for name in ("days", "growth", "close", "traded", "given")}
    blank = np.diff(np.cumsum(bars.blank)[kept], prepend=0) > 0
    return replace(bars, dollars=None if bars.dollars is None else bars.dollars[kept], blank=blank, **left)


def _with_split_mended(bars: Bars, row: int, jump: float, is_listed: bool) -> Bars:
    """Vendors adjust the prices before a split, so those are the ones to correct."""
    earlier = np.where(np.arange(len(bars.days)) < row, jump, 1.0)
    if not _shows(bars.close[row] / bars.close[row - 1], jump):
        return bars
    bars = replace(bars, close=bars.close * earlier)
    if bars.dollars is not None:
        before, after = bars.dollars[max(row - 20, 0) : row], bars.dollars[row : row + 20]
        before, after = before[before > 0], after[after > 0]
        if len(before) and len(after) and _shows(np.median(after) / np.median(before), jump):
            bars = replace(bars, dollars=bars.dollars * earlier)
    if is_listed:
        return replace(bars, traded=bars.traded * earlier)
    if bars.splits is None:
        return bars
    place = np.searchsorted(bars.splits.days, bars.days[row])
    days, ratios = bars.splits.days, bars.splits.amounts
    splits = Events(np.insert(days, place, bars.days[row]), np.insert(ratios, place, 1 / jump))
    return replace(bars, splits=splits)


def _shows(change: float, jump: float) -> bool:
    """Whether a change is nearer to the jump than to none."""
    return bool(abs(np.log(change / jump)) < abs(np.log(change)))
