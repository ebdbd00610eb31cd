"""The sort kernel with two cuts for each group. It stands apart so that only `sort_within` compiles it.

The table has its stocks group by group, without gaps. Each group's estimates and masks are moved to the start
of small arrays, where the cuts are found as if the group were the whole market.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.strategies.kernel.cuts import (
    INFINITE_KEY,
    MARGIN,
    Bits,
    Scratch,
    Signal,
    find_cut,
    inlined,
    kernel,
    key_of,
    value_of,
)
from alphasieve.strategies.kernel.simd import (
    WORD,
    count_at_most,
    fill_word,
    multiply,
    popcount,
    steps_to_nearest,
    word_at_most,
)
from alphasieve.strategies.kernel.spreads import (
    TILE,
    SortTable,
    Workspace,
    aligned_zeros,
    deliver,
    describe,
    subtract,
)

QUICK_PASSES, STEPS = 10, 3
_ALL = np.uint64(2**64 - 1)


class GroupTable(NamedTuple):
    """The groups of one formation that have enough stocks to be cut."""

    starts: NDArray[np.int64]
    """Each one's first column in the `SortTable`."""
    sizes: NDArray[np.int64]
    slots: NDArray[np.int64]
    """Each one's place among a signal's hints."""
    eligible: Bits
    """The stocks that set the cuts, group after group, each from the start of a word."""
    factors: NDArray[np.float32]
    """The same as numbers: 1 for those stocks, and NaN for the rest."""


class GroupScratch(NamedTuple):
    """Working arrays of one thread. They describe the group in hand."""

    estimate: NDArray[np.float32]
    deciding: NDArray[np.float32]
    """The estimates of the stocks that set the cuts."""
    signs: Bits
    """The stocks whose value is present, negative, and not positive."""
    legs: Bits
    """At or under the lower cut, and under the upper."""


def allocate_for_groups(table: SortTable) -> GroupScratch:
    words = table.eligible.size
    return GroupScratch(
        estimate=aligned_zeros((table.operands.shape[1],), np.float32),
        deciding=aligned_zeros((table.operands.shape[1],), np.float32),
        signs=aligned_zeros((3, words), np.uint64),
        legs=aligned_zeros((2, words), np.uint64),
    )


@inlined
def _word_from(mask: Bits, word: np.uint64, shift: np.uint64) -> np.uint64:
    # In two steps, because a shift by 64 is undefined.
    return mask[word] >> shift | mask[word + np.uint64(1)] << np.uint64(1) << (np.uint64(63) - shift)


@inlined
def _add_word(mask: Bits, word: np.uint64, shift: np.uint64, bits: np.uint64) -> None:
    mask[word] |= bits << shift
    mask[word + np.uint64(1)] |= bits >> np.uint64(1) >> (np.uint64(63) - shift)


@inlined
def _describe_group(
    whole: Signal, scratch: Scratch, start: int, size: int, eligible: Bits, signs: Bits
) -> Signal:
    first, shift = np.uint64(start // WORD), np.uint64(start % WORD)
    present = negative = nonpositive = 0
    for w in range(eligible.size):
        word, inside = first + np.uint64(w), _ALL >> np.uint64(max((w + 1) * WORD - size, 0))
        signs[0, w] = _word_from(scratch.present, word, shift) & inside
        signs[1, w] = _word_from(scratch.negative, word, shift) & inside
        signs[2, w] = _word_from(scratch.nonpositive, word, shift) & inside
        present += popcount(signs[0, w] & eligible[w])
        negative += popcount(signs[1, w] & eligible[w])
        nonpositive += popcount(signs[2, w] & eligible[w])
    operands = whole.first[start:], whole.second[start:], whole.denominator[start:]
    return Signal(operands[0], operands[1], operands[2], whole.estimated, present, negative, nonpositive)


@inlined
def _find_cut_quickly(
    signal: Signal,
    estimate: NDArray[np.float32],
    deciding: NDArray[np.float32],
    eligible: Bits,
    rank: int,
    inclusive: bool,
    hint: NDArray[np.float32],
    below: Bits,
) -> bool:
    """`find_cut` for the usual case, of a good hint and no other stock near the cut. False in any other.

    In a small group a pass costs less than ranking trapped stocks. So this counts until a threshold lies
    within `STEPS` ranks of the cut, and steps from there, one estimate at a time.
    """
    if not signal.estimated or signal.negative < rank <= signal.nonpositive or hint[1] <= 0:
        return False
    positive = rank > signal.nonpositive
    least, most = (0, INFINITE_KEY) if positive else (-INFINITE_KEY, 0)
    low_key, high_key, low_count, high_count = least, most, 0, 0
    first_key = key = key_of(hint[0]) + MARGIN
    if not least < key < most:
        return False
    first_count = count = count_at_most(deciding, value_of(key))
    slope, passes = float(hint[1]), 1
    while not rank - STEPS <= count < rank + STEPS:
        if count < rank:
            low_key, low_count = key, count
        else:
            high_key, high_count = key, count
        if least < low_key and high_key < most:
            slope = (high_key - low_key) / (high_count - low_count)
        key += int(slope * (rank - 0.5 - count))
        if passes == QUICK_PASSES or not low_key < key < high_key:
            return False
        count, slope, passes = count_at_most(deciding, value_of(key)), 1.5 * slope, passes + 1

    upward = count < rank
    way, cut = 2 * upward - 1, key + (not upward)
    for _ in range(rank - count if upward else count - rank + 1):
        cut += way * (1 + steps_to_nearest(deciding, value_of(cut + way), upward == positive))
        if not least < cut < most:  # a step passes ties at once, so the estimates can run out
            return False
    near = before = 0
    for w in range(estimate.size // WORD):
        under = word_at_most(estimate, w * WORD, value_of(cut - MARGIN))
        up_to = word_at_most(estimate, w * WORD, value_of(cut + MARGIN))
        below[w] = up_to if inclusive else under
        near += popcount(under ^ up_to)
        before += popcount(under & eligible[w])
    if near != 1 or before != rank - 1:
        return False
    # Each rank crossed is one more look at the spacing, and the old figure counts as eight.
    hint[0], hint[1] = value_of(cut), (8 * hint[1] + abs(key - first_key)) / (8 + abs(count - first_count))
    return True


@inlined
def _find_legs(
    table: SortTable,
    groups: GroupTable,
    whole: Signal,
    inverses: NDArray[np.float32],
    hints: NDArray[np.float32],
    scratch: Scratch,
    work: Workspace,
    local: GroupScratch,
    legs: Bits,
) -> int:
    """Set `legs` to the union over groups, and return the sum of their k."""
    for w in range(legs.shape[1]):
        legs[0, w] = legs[1, w] = 0
    total = offset = 0
    for group in range(groups.starts.size):
        start, size = groups.starts[group], groups.sizes[group]
        words = (size + WORD - 1) // WORD
        eligible = groups.eligible[offset : offset + words]
        factors, offset = groups.factors[offset * WORD :], offset + words
        signal = _describe_group(whole, scratch, start, size, eligible, local.signs)
        k = signal.present // table.quantiles
        if not k:
            continue
        estimate, present = local.estimate[: words * WORD], local.signs[0][:words]
        multiply(work.numerator[start:], inverses[start:], estimate)
        fill_word(local.estimate, size, np.nan)
        deciding = local.deciding[: words * WORD]
        multiply(estimate, factors, deciding)
        negative, nonpositive, traps = (
            local.signs[1][:words],
            local.signs[2][:words],
            scratch.traps[:, :words],
        )
        own = Scratch(
            estimate, present, negative, nonpositive, traps, scratch.members, scratch.values, scratch.ranked
        )
        for side in range(len(legs)):
            rank, hint = signal.present - k + 1 if side else k, hints[groups.slots[group], side]
            if group and not hint[1]:  # with no past, the group before is the best guide
                beside = hints[groups.slots[group - 1], side]
                hint[0], hint[1] = beside[0], beside[1]
            if not _find_cut_quickly(
                signal, estimate, deciding, eligible, rank, not side, hint, local.legs[side]
            ):
                find_cut(signal, own, eligible, rank, not side, hint, local.legs[side])
        short, long = local.legs[0][:words], local.legs[1][:words]
        common = np.uint64(0)
        for w in range(words):
            long[w] = present[w] & ~long[w]
            common |= short[w] & long[w]
        if not common:  # or else the cuts are equal
            total += k
            for w in range(words):
                word, shift = np.uint64(start // WORD + w), np.uint64(start % WORD)
                _add_word(legs[0], word, shift, short[w])
                _add_word(legs[1], word, shift, long[w])
    return total


@kernel
def sort_within_groups(
    table: SortTable,
    operands: NDArray[np.int64],
    chosen: NDArray[np.int64],
    hints: NDArray[np.float32],
    scratch: Scratch,
    work: Workspace,
    out: NDArray[np.float32],
    masks: Bits,
    groups: GroupTable,
    local: GroupScratch,
) -> None:
    """As `sort_formation`, with `hints` for each signal and slot. The table ends in a word of padding."""
    last_a, last_b, fits = -1, -1, False
    for start in range(0, chosen.size, TILE):
        formed = 0
        for s in chosen[start : start + TILE]:
            a, b, c = operands[s, 0], operands[s, 1], operands[s, 2]
            for month in range(table.hold):
                out[s, month] = np.nan
            if a != last_a or b != last_b:
                last_a, last_b, fits = a, b, subtract(table.operands[a], table.operands[b], work)
            whole = describe(table, a, b, c, fits and table.fits_float32[c], scratch, work)
            if whole.present // table.quantiles < table.min_leg:
                continue
            legs = work.legs[formed]
            k = _find_legs(table, groups, whole, table.inverses[c], hints[s], scratch, work, local, legs)
            if k >= table.min_leg:
                work.formed[formed] = s
                formed += 1
        deliver(table, formed, scratch, work, out, masks)
