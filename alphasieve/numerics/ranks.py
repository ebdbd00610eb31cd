"""Ranks and rank correlations. Ties share their mean rank."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled

Positions = NDArray[np.uint32]


def average_ranks(values: NDArray[np.floating]) -> NDArray[np.float64]:
    """From 1 upwards, for a vector without NaN.

    scipy's `rankdata` gives the same, but by a stable sort, which forgoes NumPy's vectorised one.
    """
    order = np.argsort(values)
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks = np.empty(values.size)
    if values.size:
        ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks


def rank_correlations(left: NDArray[np.float64], right: NDArray[np.float64]) -> NDArray[np.float64]:
    """Spearman's correlation of each row of `left` with each row of `right`, where neither is NaN.

    It is NaN if either is constant there. Each row is sorted once, however many it is paired with.
    """
    return _correlate(*_sorted_once(left), *_sorted_once(right))


def _sorted_once(rows: NDArray[np.float64]) -> tuple[NDArray[np.uint8], Positions, Positions]:
    """Which values are known, their order, and for each how many lie below it and at or below it."""
    known = np.isfinite(rows)
    filled = np.ascontiguousarray(np.where(known, rows, np.inf))  # a NaN would forgo the vectorised sort
    order = np.argsort(filled, axis=1).astype(np.uint32)
    return np.ascontiguousarray(known, np.uint8), order, _tie_bounds(filled, order)


@compiled
def _tie_bounds(rows: NDArray[np.float64], order: Positions) -> Positions:
    count, size = rows.shape
    bounds = np.empty((count, size, 2), np.uint32)
    for row in range(count):
        start = 0
        for stop in range(1, size + 1):
            if stop == size or rows[row, order[row, stop]] != rows[row, order[row, start]]:
                for position in range(start, stop):
                    bounds[row, order[row, position], 0] = start
                    bounds[row, order[row, position], 1] = stop
                start = stop
    return bounds


@compiled
def _correlate(
    x_known: NDArray[np.uint8],
    x_order: Positions,
    x_bounds: Positions,
    y_known: NDArray[np.uint8],
    y_order: Positions,
    y_bounds: Positions,
) -> NDArray[np.float64]:
    """Counting the shared values along each order gives their ranks among themselves, with no new sort."""
    size = x_known.shape[1]
    out = np.full((len(x_known), len(y_known)), np.nan)
    shared = np.empty(size, np.uint8)
    x_below, y_below = np.zeros(size + 1, np.int32), np.zeros(size + 1, np.int32)
    for i in range(len(x_known)):
        for j in range(len(y_known)):
            for k in range(size):
                shared[k] = x_known[i, k] & y_known[j, k]
            count = y_count = 0
            for k in range(size):
                count += shared[x_order[i, k]]
                y_count += shared[y_order[j, k]]
                x_below[k + 1], y_below[k + 1] = count, y_count
            xx = xy = yy = 0
            for k in range(size):
                # Twice the rank's distance from the mean rank, so that the sums are exact integers.
                x = (x_below[x_bounds[i, k, 0]] + x_below[x_bounds[i, k, 1]] - count) * shared[k]
                y = (y_below[y_bounds[j, k, 0]] + y_below[y_bounds[j, k, 1]] - count) * shared[k]
                xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
            if xx and yy:
                out[i, j] = xy / np.sqrt(float(xx) * float(yy))
    return out
