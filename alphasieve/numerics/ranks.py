"""Ranks and rank correlations. Ties share their mean rank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.compiled import compiled

Positions = NDArray[np.uint32]


class Sorted(NamedTuple):
    """For each row: which values are finite, their order, and how many lie below each and at or below it."""

    known: NDArray[np.uint8]
    order: Positions
    below: Positions
    through: Positions


def average_ranks(values: Floats) -> Floats:
    """From 1 upwards, in a vector or in each row of a matrix. A value that is not finite gets NaN.

    scipy's `rankdata` uses a stable sort, which forgoes NumPy's vectorised one.
    """
    rows = _sort(np.atleast_2d(values))
    return np.where(rows.known, (rows.below + rows.through + 1) / 2, np.nan).reshape(values.shape)


def rank_correlations(left: Floats, right: Floats) -> Floats:
    """Spearman's correlation of each row of `left` with each row of `right`, where both are finite.

    It is NaN if either is constant there. Each row is sorted once, however many it is paired with.
    """
    return _correlate(_sort(left), _sort(right))


def _sort(rows: Floats) -> Sorted:
    known = np.isfinite(rows)
    filled = np.ascontiguousarray(np.where(known, rows, np.inf), np.float64)  # NaN slows argsort down
    order = np.argsort(filled, axis=1).astype(np.uint32)
    below, through = np.empty_like(order), np.empty_like(order)
    _find_ties(filled, order, below, through)
    return Sorted(np.ascontiguousarray(known, np.uint8), order, below, through)


@compiled
def _find_ties(rows: Floats, orders: Positions, below: Positions, through: Positions) -> None:
    for row in range(len(rows)):
        values, order, start = rows[row], orders[row], 0
        for stop in range(1, len(order) + 1):
            if stop == len(order) or values[order[stop]] != values[order[start]]:
                for position in range(start, stop):
                    below[row, order[position]], through[row, order[position]] = start, stop
                start = stop


@compiled
def _centred_ranks(shared: NDArray[np.uint8], rows: Sorted, row: int, counts: Positions, out: Floats) -> None:
    """Twice each rank's distance from the mean rank among the `shared` values, and 0 for the others."""
    order, below, through, count = rows.order[row], rows.below[row], rows.through[row], 0
    for position in range(len(order)):
        count += shared[order[position]]
        counts[position + 1] = count
    for k in range(len(order)):
        out[k] = (np.int64(counts[below[k]] + counts[through[k]]) - count) * shared[k]


# The sums are of whole numbers, so their order does not matter.
@compiled(fastmath={"reassoc"})
def _correlate(left: Sorted, right: Sorted) -> Floats:
    x_known, y_known, size = left.known, right.known, left.known.shape[1]
    out = np.full((len(x_known), len(y_known)), np.nan)
    shared, counts = np.empty(size, np.uint8), np.zeros(size + 1, np.uint32)
    x, y = np.empty(size), np.empty(size)
    for i in range(len(x_known)):
        for j in range(len(y_known)):
            for k in range(size):
                shared[k] = x_known[i, k] & y_known[j, k]
            _centred_ranks(shared, left, i, counts, x)
            _centred_ranks(shared, right, j, counts, y)
            xx = xy = yy = 0.0
            for k in range(size):
                xx, xy, yy = xx + x[k] * x[k], xy + x[k] * y[k], yy + y[k] * y[k]
            if xx and yy:
                out[i, j] = xy / np.sqrt(xx * yy)
    return out
