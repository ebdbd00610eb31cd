"""Find a quantile cut without sorting, and exactly.

The search runs on float32 estimates of the signal, sixteen to a vector compare. It only has to trap the cut
between two thresholds with a few stocks in between, and rank those few. The estimates err by less than
`ERROR`, so they place every stock rightly unless a neighbour or a threshold lies that close to the cut. Then
the trapped stocks are computed and ranked in float64, in a trap widened by more than the error if need be.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled
from alphasieve.strategies.kernel.simd import (
    RANKED,
    SET_BITS,
    WORD,
    append_members,
    lowest_bit,
    mask_at_most,
    popcount,
    select_few,
)

Bits = NDArray[np.uint64]
"""One bit for each stock."""

# Reference counting would cost as much as the work, and these functions allocate nothing.
kernel = compiled(error_model="numpy", _nrt=False)
# For functions that only kernels call. A call would copy every array of its tuples to the stack,
# which costs an eighth of the kernel's time.
inlined = compiled(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)

FLOAT32_SAFE = 2.0**60
"""Operands between this and its inverse in size multiply in float32 without overflow or underflow."""
ERROR = 2.0**-21
"""A bound on an estimate's relative error, which is three float32 roundings of 2⁻²⁴."""

# A key is a float32's bits, negated for negative numbers. Keys keep the order, on a nearly logarithmic scale.
INFINITE_KEY = 0x7F800000
OCTAVE = 1 << 23
MARGIN = 32
"""In keys: a relative step of at least 2⁻¹⁹, safely more than twice `ERROR`."""

GUIDED_PASSES = 6
MAX_PASSES = 48
OVERSHOOT = 9
"""Aim this many ranks past the cut, so that the next threshold lands on its other side."""


class Scratch(NamedTuple):
    """Working arrays of one thread. The masks describe the signal in hand."""

    estimate: NDArray[np.float32]
    present: Bits
    negative: Bits
    nonpositive: Bits
    traps: NDArray[np.uint64]
    """Three masks: at or below the lower threshold, the upper one and the one being tried, in any order."""
    members: NDArray[np.int32]
    values: NDArray[np.float64]
    """Of the trapped stocks, which `members` lists."""
    ranked: NDArray[np.float64]


class Signal(NamedTuple):
    """The signal in hand: its operands, and how many of the stocks that set the cuts are of each sign."""

    first: NDArray[np.float64]
    second: NDArray[np.float64]
    denominator: NDArray[np.float64]
    estimated: bool
    present: int
    negative: int
    nonpositive: int


@inlined
def value_of(key: int) -> np.float32:
    size = np.int32(abs(key)).view(np.float32)
    return -size if key < 0 else size


@inlined
def key_of(value: float) -> int:
    size = np.int64(np.float32(abs(value)).view(np.int32))
    return int(-size if value < 0 else size)


@inlined
def count_common(left: Bits, right: Bits) -> int:
    count = 0
    for w in range(left.size):
        count += popcount(left[w] & right[w])
    return count


@inlined
def _copy(source: Bits, target: Bits) -> None:
    for w in range(source.size):
        target[w] = source[w]


@inlined
def _any_between(estimate: NDArray[np.float32], low: Bits, high: Bits, eligible: Bits, turn: int) -> int:
    """The key of some trapped stock. Successive turns start far apart, in case stocks come sorted."""
    start = turn * 40503 % low.size
    for step in range(low.size):
        w = (start + step) % low.size
        between = high[w] & ~low[w] & eligible[w]
        if between:
            return key_of(estimate[w * WORD + lowest_bit(between)])
    return 0


@inlined
def _select_many(values: NDArray[np.float64], count: int, rank: int) -> float:
    """Quickselect with a three-way partition, so that a heap of ties takes one pass."""
    start, stop = 0, count
    while True:
        pivot = values[(start + stop) // 2]
        less, i, more = start, start, stop
        while i < more:
            value = values[i]
            if value < pivot:
                values[i], values[less] = values[less], value
                less += 1
                i += 1
            elif value > pivot:
                more -= 1
                values[i], values[more] = values[more], value
            else:
                i += 1
        if rank <= less:
            stop = less
        elif rank > more:
            start = more
        else:
            return float(pivot)


@inlined
def _list_trapped(low: Bits, high: Bits, words: int, members: NDArray[np.int32]) -> int:
    trapped = 0
    for w in range(words):
        between = high[w] & ~low[w]
        found = popcount(between)
        # A word seldom holds more than two, and listing two directly is quicker than `append_members`.
        members[np.uint64(trapped)] = w * WORD + lowest_bit(between)
        members[np.uint64(trapped + 1)] = w * WORD + lowest_bit(between & (between - np.uint64(1)))
        if found > 2:
            append_members(between, w * WORD, SET_BITS, members, trapped)
        trapped += found
    return trapped


@inlined
def _settle(
    signal: Signal, scratch: Scratch, low: Bits, high: Bits, eligible: Bits, rank: int, exactly: bool
) -> tuple[float, int]:
    """The `rank`-th eligible trapped value, `exactly` or as estimated, and how many stocks were trapped.

    That number is 0 if they are all tied, since none of them then needs placing one by one.
    """
    members, values, ranked = scratch.members, scratch.values, scratch.ranked
    trapped = _list_trapped(low, high, scratch.estimate.size // WORD, members)
    if exactly:
        for j in range(trapped):
            i = np.uint64(members[j])
            values[j] = (signal.first[i] - signal.second[i]) / signal.denominator[i]
        tied = True
        for j in range(trapped):
            tied &= values[j] == values[0]
        if tied:
            return values[0], 0
    else:
        for j in range(trapped):
            values[j] = scratch.estimate[np.uint64(members[j])]

    for j in range(RANKED):
        ranked[j] = np.inf
    count = 0
    for j in range(trapped):
        i = np.uint64(members[j])
        ranked[np.uint64(count)] = values[j]
        count += popcount(eligible[i >> np.uint64(6)] & np.uint64(1) << (i & np.uint64(63)))
    ranked[count] = np.inf
    cut = select_few(ranked, count, rank) if count <= RANKED else _select_many(ranked, count, rank)
    return cut, trapped


@inlined
def _count_near(values: NDArray[np.float64], count: int, cut: float, doubt: float) -> int:
    near = 0
    for j in range(count):
        near += abs(values[j] - cut) <= doubt
    return near


@inlined
def _guess(low_key: int, high_key: int, low_count: int, high_count: int, rank: int, slope: float) -> int:
    """The next threshold: just past the cut as seen from the nearer end of the trap, to close it there."""
    low_known, high_known = 0 < abs(low_key) < INFINITE_KEY, 0 < abs(high_key) < INFINITE_KEY
    below, above = rank - low_count, high_count - rank + 1
    if low_known and (below <= above or not high_known):
        step = below + (OVERSHOOT if below < RANKED - OVERSHOOT or not high_known else -OVERSHOOT)
        return low_key + int(min(slope * step, 8.0 * OCTAVE))
    step = above + (OVERSHOOT if above < RANKED - OVERSHOOT or not low_known else -OVERSHOOT)
    return high_key - int(min(slope * step, 8.0 * OCTAVE))


@inlined
def find_cut(
    signal: Signal,
    scratch: Scratch,
    eligible: Bits,
    rank: int,
    inclusive: bool,
    hint: NDArray[np.float32],
    below: Bits,
) -> None:
    """Set `below` to the stocks under the `rank`-th smallest eligible value, and at it if `inclusive`.

    `hint` carries the last formation's cut, and the spacing of values near it in keys a rank, negated if
    the cut lay in a heap of ties. It only saves passes.
    """
    if signal.estimated and signal.negative < rank <= signal.nonpositive:
        _copy(scratch.nonpositive if inclusive else scratch.negative, below)
        return

    # Signs are exact, so the search starts on the right side of zero and never meets the heap of zeros.
    traps, estimate = scratch.traps, scratch.estimate
    low, high, trial = 0, 1, 2
    if signal.estimated and rank > signal.nonpositive:
        low_key, low_count, high_key, high_count = 0, signal.nonpositive, INFINITE_KEY, signal.present
        _copy(scratch.nonpositive, traps[low])
        _copy(scratch.present, traps[high])
    else:
        low_key, low_count = -INFINITE_KEY, 0
        high_key, high_count = (0, signal.negative) if signal.estimated else (INFINITE_KEY, signal.present)
        traps[low, :] = 0
        _copy(scratch.negative if signal.estimated else scratch.present, traps[high])

    slope = abs(float(hint[1])) or 8.0 * OCTAVE / signal.present
    pivot = key_of(hint[0])
    key = pivot + MARGIN  # the cut has often not moved, and a threshold right on it settles nothing
    last_key, last_count = 0, -1
    # Interpolation never splits a heap of ties. Where one is likely, try each side of one value.
    guided_from, guided_until = 2 if hint[1] < 0 and low_key < pivot < high_key else 0, GUIDED_PASSES
    for turn in range(MAX_PASSES if signal.estimated else 0):
        if high_count - low_count <= RANKED or high_key - low_key <= 2 * MARGIN:
            break
        guided = guided_from <= turn < guided_until
        if guided:
            if turn:
                key = _guess(low_key, high_key, low_count, high_count, rank, slope)
            if not low_key < key < high_key:
                key = _any_between(estimate, traps[low], traps[high], eligible, turn) - MARGIN
        else:
            if not low_key < pivot < high_key or high_key - pivot <= MARGIN >= pivot - low_key:
                pivot = _any_between(estimate, traps[low], traps[high], eligible, turn)
            key = pivot + MARGIN if pivot + MARGIN < high_key else pivot - MARGIN
        key = min(max(key, low_key + 1), high_key - 1)
        mask_at_most(estimate, value_of(key), traps[trial])
        count = count_common(traps[trial], eligible)
        if count >= rank:
            high, trial, high_key, high_count = trial, high, key, count
        else:
            low, trial, low_key, low_count = trial, low, key, count
        if guided and 0 < abs(low_key) < INFINITE_KEY and 0 < abs(high_key) < INFINITE_KEY:
            slope = (high_key - low_key) / (high_count - low_count)
            if count == last_count:
                guided_until = 0
        elif guided and last_count >= 0:
            slope = min(abs(key - last_key) / max(abs(count - last_count), 1), 4.0 * slope)
        last_key, last_count = key, count

    exactly, widened = not signal.estimated or high_count - low_count > RANKED, False
    while True:
        cut, trapped = _settle(signal, scratch, traps[low], traps[high], eligible, rank - low_count, exactly)
        doubt = abs(cut) * (ERROR if exactly else 2 * ERROR)
        clear = value_of(low_key) < cut - doubt and cut + doubt < value_of(high_key)
        if not exactly:
            if clear and _count_near(scratch.values, trapped, cut, doubt) == 1:
                break
            exactly = True
            continue
        if clear or widened or not signal.estimated:
            break
        widened = True
        if 0 < abs(low_key) < INFINITE_KEY:
            mask_at_most(estimate, value_of(low_key - MARGIN), traps[low])
            low_count = count_common(traps[low], eligible)
        if 0 < abs(high_key) < INFINITE_KEY:
            mask_at_most(estimate, value_of(min(high_key + MARGIN, INFINITE_KEY)), traps[high])

    _copy(traps[high if inclusive and not trapped else low], below)
    for j in range(trapped):
        i, value = np.uint64(scratch.members[j]), scratch.values[j]
        under = (value < cut) | (inclusive & (value == cut))
        below[i >> np.uint64(6)] |= np.uint64(under) << (i & np.uint64(63))
    hint[0], hint[1] = cut, -slope if high_count - low_count > RANKED else slope
