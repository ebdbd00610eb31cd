"""The sort kernel: one formation's long-short returns for many signals. The cost of a study is here."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.strategies.kernel.cuts import (
    FLOAT32_SAFE,
    Bits,
    Scratch,
    Signal,
    count_common,
    find_cut,
    inlined,
    kernel,
)
from alphasieve.strategies.kernel.simd import (
    BIT_FACTORS,
    INTERLEAVE,
    ROW,
    SET_BITS,
    WORD,
    add_masked,
    add_rows,
    add_short_rows,
    append_members,
    mask_at_most,
    multiply,
    popcount,
)

_LEAST = np.float32(2.0**-126)
TILE = 64
"""Signals whose legs are found before any is added up: either job alone fills the first-level cache."""


class SortTable(NamedTuple):
    """One formation laid out for the kernel. Stocks are padded with missing ones to whole mask words."""

    operands: NDArray[np.float64]
    """Operand rows × stocks."""
    inverses: NDArray[np.float32]
    """1 ÷ each row that can be a denominator; NaN where the denominator does not count."""
    divides: Bits
    """For each such row, the stocks whose denominator counts."""
    flips: Bits
    """For each such row, the stocks whose denominator is negative."""
    fits_float32: NDArray[np.bool_]
    """For each such row, whether float32 can stand in for it."""
    eligible: Bits
    """The stocks that set the cuts."""
    traded: Bits
    """The stocks with a weight in some month."""
    summands: NDArray[np.float32]
    """Stocks × (weighted returns, weights), and a last row of zeros. For one month, the transpose."""
    hold: int
    quantiles: int
    min_leg: int


class Workspace(NamedTuple):
    """Working arrays of one thread, beside those of the cut search."""

    numerator: NDArray[np.float32]
    signs: Bits
    """The stocks whose numerator is present, negative, and not positive."""
    legs: Bits
    """`TILE` × (short, long)."""
    formed: NDArray[np.int64]
    """The signals that those belong to."""
    totals: NDArray[np.float32]


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> NDArray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def allocate(table: SortTable) -> tuple[Scratch, Workspace]:
    stocks, words = table.operands.shape[1], table.eligible.size
    present, negative, nonpositive = aligned_zeros((3, words), np.uint64)
    scratch = Scratch(
        estimate=aligned_zeros((stocks,), np.float32),
        present=present,
        negative=negative,
        nonpositive=nonpositive,
        traps=aligned_zeros((3, words), np.uint64),
        members=aligned_zeros((stocks + WORD,), np.int32),
        values=np.zeros(stocks),
        ranked=aligned_zeros((stocks + 1,), np.float64),
    )
    return scratch, Workspace(
        numerator=aligned_zeros((stocks,), np.float32),
        signs=aligned_zeros((3, words), np.uint64),
        legs=aligned_zeros((TILE, 2, words), np.uint64),
        formed=np.zeros(TILE, np.int64),
        totals=aligned_zeros((2, ROW), np.float32),
    )


@inlined
def subtract(first: NDArray[np.float64], second: NDArray[np.float64], work: Workspace) -> bool:
    """The numerator and its signs, shared by many denominators. Returns whether float32 can stand in."""
    numerator = work.numerator
    extreme = False
    for i in range(first.size):
        difference = first[i] - second[i]
        size = abs(difference)
        numerator[i] = difference
        extreme |= (size > FLOAT32_SAFE) | ((size < 1 / FLOAT32_SAFE) & (size > 0))
    mask_at_most(numerator, np.inf, work.signs[0])
    mask_at_most(numerator, -_LEAST, work.signs[1])
    mask_at_most(numerator, 0.0, work.signs[2])
    return not extreme


@inlined
def describe(
    table: SortTable, a: int, b: int, c: int, estimated: bool, scratch: Scratch, work: Workspace
) -> Signal:
    """Find who has a value and, where estimates will do, its sign."""
    first, second, denominator = table.operands[a], table.operands[b], table.operands[c]
    divides, flips, eligible = table.divides[c], table.flips[c], table.eligible
    present, negative, nonpositive = scratch.present, scratch.negative, scratch.nonpositive
    known, under_zero, up_to_zero = work.signs[0], work.signs[1], work.signs[2]
    for w in range(eligible.size):
        present[w] = known[w] & divides[w]
    for w in range(eligible.size):
        negative[w] = present[w] & (under_zero[w] & ~flips[w] | ~up_to_zero[w] & flips[w])
    for w in range(eligible.size):
        nonpositive[w] = present[w] & (up_to_zero[w] & ~flips[w] | ~under_zero[w] & flips[w])
    if not estimated:
        for i in range(first.size):
            if not np.isfinite((first[i] - second[i]) / denominator[i]):
                present[i // WORD] &= ~(np.uint64(1) << np.uint64(i % WORD))
    return Signal(
        first,
        second,
        denominator,
        estimated,
        count_common(present, eligible),
        count_common(negative, eligible),
        count_common(nonpositive, eligible),
    )


@inlined
def list_members(leg: Bits, among: Bits, stocks: int, members: NDArray[np.int32]) -> int:
    """Those in both masks, and their number. The list is padded with `stocks`, a table's row of zeros."""
    count = 0
    for w in range(stocks // WORD):
        word = leg[w] & among[w]
        append_members(word, w * WORD, SET_BITS, members, count)
        count += popcount(word)
    for extra in range(INTERLEAVE):
        members[count + extra] = stocks
    return count


@inlined
def _add_leg(table: SortTable, leg: Bits, members: NDArray[np.int32], total: NDArray[np.float32]) -> None:
    # Untraded stocks are skipped so that legs which differ only in them add up in the same order.
    count = list_members(leg, table.traded, table.operands.shape[1], members)
    if table.summands.shape[1] == ROW:
        add_rows(table.summands, members, count, total)
    else:
        add_short_rows(table.summands, members, count, total)


@inlined
def deliver(
    table: SortTable, formed: int, scratch: Scratch, work: Workspace, out: NDArray[np.float32], masks: Bits
) -> None:
    """The returns of a tile's legs, or the legs themselves if there are `masks` to hold them."""
    shorts, longs = work.totals[0], work.totals[1]
    for place in range(formed):
        s, legs = work.formed[place], work.legs[place]
        if len(masks):
            for w in range(legs.shape[1]):
                masks[s, 0, w], masks[s, 1, w] = legs[0, w], legs[1, w]
            continue
        if table.hold == 1:
            add_masked(table.summands, legs, BIT_FACTORS, work.totals)
        else:
            for side in range(len(legs)):
                _add_leg(table, legs[side], scratch.members, work.totals[side])
        # An empty leg has no weight, and 0 ÷ 0 makes its month missing.
        for month in range(table.hold):
            weight = month + table.hold
            out[s, month] = (
                np.float64(longs[month]) / longs[weight] - np.float64(shorts[month]) / shorts[weight]
            )


@kernel
def sort_formation(
    table: SortTable,
    operands: NDArray[np.int64],
    chosen: NDArray[np.int64],
    hints: NDArray[np.float32],
    scratch: Scratch,
    work: Workspace,
    out: NDArray[np.float32],
    masks: Bits,
) -> None:
    """Write the months' returns to ``out[s]`` for each chosen signal s; NaN without a portfolio.

    Unless `masks` is empty, write the short and long legs to ``masks[s]`` instead, if there is a portfolio.
    """
    last_a, last_b, fits = -1, -1, False
    for start in range(0, chosen.size, TILE):
        formed = 0
        for s in chosen[start : start + TILE]:
            a, b, c = operands[s, 0], operands[s, 1], operands[s, 2]
            for month in range(table.hold):
                out[s, month] = np.nan
            if a != last_a or b != last_b:
                last_a, last_b, fits = a, b, subtract(table.operands[a], table.operands[b], work)
            signal = describe(table, a, b, c, fits and table.fits_float32[c], scratch, work)
            k, legs = signal.present // table.quantiles, work.legs[formed]
            if k < table.min_leg:
                continue
            multiply(work.numerator, table.inverses[c], scratch.estimate)
            for side in range(len(legs)):
                rank = signal.present - k + 1 if side else k
                find_cut(signal, scratch, table.eligible, rank, not side, hints[s, side], legs[side])
            short, long = legs[0], legs[1]
            for w in range(long.size):
                long[w] = scratch.present[w] & ~long[w]
            if not count_common(short, long):  # or else the cuts are equal
                work.formed[formed] = s
                formed += 1
        deliver(table, formed, scratch, work, out, masks)
