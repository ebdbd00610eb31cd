"""Ranks and rank correlations. Ties share their mean rank."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled

Floats = NDArray[np.float64]
Positions = NDArray[np.uint32]
Flags = NDArray[np.uint8]


def average_ranks(values: Floats) -> Floats:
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


def rank_correlations(left: Floats, right: Floats) -> Floats:
    """Spearman's correlation of each row of `left` with each row of `right`, where both are finite.

    It is NaN if either is constant there. Each row is sorted once, however many it is paired with.
    """
    return _correlate(*_sorted_once(left), *_sorted_once(right))


def _sorted_once(rows: Floats) -> tuple[Flags, Positions, Positions, Positions]:
    """Which values are known, their order, and for each how many lie below it and at or below it."""
    known = np.isfinite(rows)
    filled = np.ascontiguousarray(np.where(known, rows, np.finfo(np.float64).max))
    # Sorting is several times as fast as argsort, so each value carries its position in its last bits.
    last_bits = (1 << rows.shape[1].bit_length()) - 1
    tagged = (filled.view(np.int64) & ~last_bits | np.arange(rows.shape[1])).view(np.float64)
    tagged.sort(axis=1)
    order = (tagged.view(np.int64) & last_bits).astype(np.uint32)
    return np.ascontiguousarray(known, np.uint8), order, *_settle(filled, order)


@compiled
def _settle(rows: Floats, orders: Positions) -> tuple[Positions, Positions]:
    """Put right the order of values that differ only in their last bits, and find the runs of ties."""
    size = rows.shape[1]
    below, through = np.empty_like(orders), np.empty_like(orders)
    for row in range(len(rows)):
        values, order = rows[row], orders[row]
        for position in range(1, size):
            moving, place = order[position], position
            while place and values[order[place - 1]] > values[moving]:
                order[place] = order[place - 1]
                place -= 1
            order[place] = moving
        start = 0
        for stop in range(1, size + 1):
            if stop == size or values[order[stop]] != values[order[start]]:
                for position in range(start, stop):
                    below[row, order[position]], through[row, order[position]] = start, stop
                start = stop
    return below, through


@compiled
def _centred_ranks(
    shared: Flags, order: Positions, below: Positions, through: Positions, counts: Positions, out: Floats
) -> None:
    """Twice each rank's distance from the mean rank among the `shared` values, and 0 for the others."""
    count = 0
    for position in range(len(order)):
        count += shared[order[position]]
        counts[position + 1] = count
    for k in range(len(order)):
        out[k] = (np.int64(counts[below[k]] + counts[through[k]]) - count) * shared[k]


# The sums are of whole numbers, so their order does not matter.
@compiled(fastmath={"reassoc"})
def _correlate(
    x_known: Flags,
    x_order: Positions,
    x_below: Positions,
    x_through: Positions,
    y_known: Flags,
    y_order: Positions,
    y_below: Positions,
    y_through: Positions,
) -> Floats:
    size = x_known.shape[1]
    out = np.full((len(x_known), len(y_known)), np.nan)
    shared, counts = np.empty(size, np.uint8), np.zeros(size + 1, np.uint32)
    x, y = np.empty(size), np.empty(size)
    for i in range(len(x_known)):
        for j in range(len(y_known)):
            for k in range(size):
                shared[k] = x_known[i, k] & y_known[j, k]
            _centred_ranks(shared, x_order[i], x_below[i], x_through[i], counts, x)
            _centred_ranks(shared, y_order[j], y_below[j], y_through[j], counts, y)
            xx = xy = yy = 0.0
            for k in range(size):
                xx, xy, yy = xx + x[k] * x[k], xy + x[k] * y[k], yy + y[k] * y[k]
            if xx and yy:
                out[i, j] = xy / np.sqrt(xx * yy)
    return out
