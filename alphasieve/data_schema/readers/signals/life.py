"""For how many months each signal's values stand, judged month by month from that signal's rows so far."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Integers, Mask
from alphasieve.numerics.compiled import compiled

SPACINGS = (1, 3, 6, 12)
LONGEST = 12
_RECENT_MONTHS = 12
FEW_VALUES = 10
_SIGNALS_AT_ONCE = 64

Bits = NDArray[np.uint8]
"""Entries × signals, eight signals to a byte, as `np.packbits` makes them: which cells have a value."""


@dataclass(frozen=True)
class Spacing:
    """Months × signals, from the `first` month of the entries until a year after their last."""

    first: int
    months: NDArray[np.int8]
    """The signal's usual spacing, as it appeared at the end of that month."""
    values: NDArray[np.int32]
    """How many values are dated in that month."""

    def lives(self) -> NDArray[np.int8]:
        """For the values of each month: after how many months they are as old as the spacing then is."""
        lives = np.full(self.months.shape, LONGEST, np.int8)
        for age in range(LONGEST - 1, 0, -1):
            lives[:-age][self.months[age:] <= age] = age
        return lives


def usual_spacing(keys: Integers, months: Integers, present: Bits, signals: int) -> Spacing:
    """The median wait for a stock's next value, rounded down to one of `SPACINGS`.

    Entries are in order of key and month. Values that are still waiting count for as long as they have
    waited (Kaplan and Meier's estimate), so a signal is annual until half its values are followed sooner.
    The last year decides, unless it has too few values, so a vendor may change its pace.
    """
    first = int(months.min())
    span, spacings, counts = int(months.max()) - first + 1 + LONGEST, [], []
    keys, months = keys.astype(np.int64), months.astype(np.int64) - first
    for start in range(0, signals, _SIGNALS_AT_ONCE):
        followed = np.zeros((LONGEST, span, min(_SIGNALS_AT_ONCE, signals - start)), np.int32)
        _count_gaps(keys, months, present, start, followed)
        spacings.append(_median_wait(followed))
        counts.append(followed[0].copy())
    return Spacing(first, np.hstack(spacings), np.hstack(counts))


def _median_wait(followed: NDArray[np.int32]) -> NDArray[np.int8]:
    """`followed[gap]` has how many of each month's values were followed after `gap`; `followed[0]` all."""

    def later(counts: Integers, months: int) -> Integers:
        return np.concatenate([np.zeros_like(counts[:months]), counts[:-months]])

    def so_far(counts: Integers, recent: Mask | bool) -> Integers:
        totals = counts.cumsum(axis=0)
        return totals - np.where(recent, later(totals, _RECENT_MONTHS), 0)

    has_enough = so_far(later(followed[0], 1), True) >= FEW_VALUES
    waiting, share_waiting = followed[0], np.ones(followed[0].shape)
    spacing = np.full(waiting.shape, LONGEST, np.int8)
    for gap in range(1, LONGEST):
        ended, could_end = (so_far(later(counts, gap), has_enough) for counts in (followed[gap], waiting))
        share_waiting *= 1 - ended / np.maximum(could_end, 1)
        is_median = (share_waiting <= 0.5 + 1e-9) & (spacing == LONGEST)
        spacing[is_median] = max(months for months in SPACINGS if months <= gap)
        waiting = waiting - followed[gap]
    return spacing


@compiled
def _count_gaps(
    keys: Integers, months: Integers, present: Bits, start: int, followed: NDArray[np.int32]
) -> None:
    last = np.full(followed.shape[2], -LONGEST)
    for entry in range(keys.size):
        is_new, month = entry > 0 and keys[entry] != keys[entry - 1], months[entry]
        for signal in range(last.size):
            if is_new:
                last[signal] = -LONGEST
            if present[entry, (start + signal) >> 3] & (128 >> ((start + signal) & 7)):
                followed[0, month, signal] += 1
                if month - last[signal] < LONGEST:
                    followed[month - last[signal], last[signal], signal] += 1
                last[signal] = month
