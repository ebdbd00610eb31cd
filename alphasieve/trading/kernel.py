"""The costs of many strategies at once, from the sort kernel's masks. `ledger.py` is the plain form.

A leg pays Σ cost × |weight ÷ W − drifted weight ÷ G|, where W and G are the leg's sums. So one pass over its
stocks finds W and G, and a second the cost, for all months at once. A formation's first month is apart: the
leg before it had other stocks, in another order, and those are first moved to their new columns.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.kernel.cuts import Bits, inlined, kernel
from alphasieve.strategies.kernel.simd import (
    BIT_FACTORS,
    ROW,
    SHORT_ROW,
    add_masked,
    add_row_gaps,
    add_rows,
    add_short_row_gaps,
    add_short_rows,
    masked_gap,
)
from alphasieve.strategies.kernel.spreads import list_members


class CostTable(NamedTuple):
    """One formation, in the columns of its masks. "Priced" is times the stock's cost in that month."""

    opening: NDArray[np.float32]
    """2 × stocks: the first month's weights, and the same priced."""
    sizes: NDArray[np.float32]
    """Stocks × (each month's weight, last month's after drift), and a row of zeros. Empty for one month."""
    priced: NDArray[np.float32]
    """The same, priced."""
    closing: NDArray[np.float32]
    """2 × stocks of the formation before: its last weights after drift, and those of leavers, priced."""
    carried: NDArray[np.float32]
    """For each of those stocks, its weight after drift, priced."""
    places: NDArray[np.uint32]
    """For each of them, its column in this formation, or one past the last if it has left the universe."""
    hold: int


class CostScratch(NamedTuple):
    """Working arrays of one thread."""

    members: NDArray[np.int32]
    book: NDArray[np.float32]
    """A leg's `carried` in the new columns. It is zero between legs."""
    opening: NDArray[np.float32]
    closing: NDArray[np.float32]
    """Each leg's sums of those parts of the table."""
    rows: NDArray[np.float32]
    """The sums of `sizes`, their inverses, and the costs."""


@inlined
def _inverse(total: float) -> float:
    return 1.0 / np.float64(total) if total > 0 else 0.0


@inlined
def _first_month(table: CostTable, leg: Bits, before: Bits, side: int, scratch: CostScratch) -> float:
    for j in range(list_members(before, before, table.places.size, scratch.members)):
        stock = np.uint64(scratch.members[j])
        scratch.book[table.places[stock]] = table.carried[stock]
    now, then = _inverse(scratch.opening[side, 0]), _inverse(scratch.closing[side, 0])
    staying = masked_gap(table.opening[1], leg, BIT_FACTORS, now, scratch.book, then)
    return float(staying + then * scratch.closing[side, 1])


@inlined
def _later_months(table: CostTable, leg: Bits, scratch: CostScratch) -> None:
    members, sums, scales, costs = scratch.members, scratch.rows[0], scratch.rows[1], scratch.rows[2]
    count, width = list_members(leg, leg, table.opening.shape[1], members), table.sizes.shape[1]
    if width == ROW:
        add_rows(table.sizes, members, count, sums)
    else:
        add_short_rows(table.sizes, members, count, sums)
    for place in range(width):
        scales[place] = _inverse(sums[place])
    if width == SHORT_ROW:
        add_short_row_gaps(table.priced, members, count, scales, costs)
    else:
        add_row_gaps(table.priced, members, count, scales, costs)


@kernel
def cost_formation(
    table: CostTable, legs: Bits, before: Bits, scratch: CostScratch, opened: Mask, paid: Floats, held: Mask
) -> None:
    """Add what each signal pays to `paid`, and clear `held` where a leg is empty; both signals × months.

    `legs` and those `before` are signals × 2 masks. A leg pays nothing until it has been `opened`.
    """
    for s in range(len(legs)):
        add_masked(table.opening, legs[s], BIT_FACTORS, scratch.opening)
        add_masked(table.closing, before[s], BIT_FACTORS, scratch.closing)
        for side in range(legs.shape[1]):
            first = _first_month(table, legs[s, side], before[s, side], side, scratch)
            if table.hold > 1:
                _later_months(table, legs[s, side], scratch)
            for month in range(table.hold):
                if opened[s, side]:
                    paid[s, month] += scratch.rows[2, month] if month else first
                weight = scratch.rows[0, month] if month else scratch.opening[side, 0]
                opened[s, side] |= weight > 0
                held[s, month] &= weight > 0
