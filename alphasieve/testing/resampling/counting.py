"""Count, in each draw, the resampled statistics beyond each threshold of a fixed grid.

A step-down procedure leaves out the series that it has already rejected, so the set to count over
changes with the threshold. Rows arrive in ascending order of observed |t|, which makes every such set a
prefix, and one running histogram serves them all.
"""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Singles
from alphasieve.numerics.compiled import compiled
from alphasieve.testing.resampling.scores import Scores

BINS = 512
# Bins are equal steps of t² / (t² + 16): 0.012 to 0.03 wide for |t| from 1 to 6, and they reach infinity.
_KNEE = 16.0
EDGES = np.sqrt(_KNEE * np.arange(BINS) / (BINS - np.arange(BINS)))

Counts = NDArray[np.uint16]


def bin_of(t: AnyFloats) -> Counts:
    """The bin of each |t|."""
    square = np.minimum(np.abs(t), 1e6) ** 2
    return np.minimum(BINS * square / (square + _KNEE), BINS - 1).astype(np.uint16)


@compiled(error_model="numpy")
def bin_draws(sums: Singles, squares: Singles, scores: Scores, row: int, bins: Counts) -> None:
    """Fill ``bins`` with the bin of one row's statistic in each draw."""
    knee, count, last, one = np.float32(_KNEE), np.float32(BINS), np.float32(BINS - 1), np.float32(1)
    gain, shrink, skew, bias = scores.gain[row], scores.shrink[row], scores.skew[row], scores.bias[row]
    least = -scores.fall[row]
    for b in range(len(bins)):
        moved, centred = skew * sums[b], sums[b] - bias
        left = (squares[b] - shrink * (sums[b] * sums[b])) * (one + (moved if moved > least else least))
        square = centred * centred
        position = count * gain * square / (gain * square + knee * (left if left > one else one))
        bins[b] = np.int32(position if position < last else last)


@compiled
def _close(histogram: Counts, beyond: Counts, counts: Counts, start: int, stop: int) -> None:
    """Record the thresholds from ``start`` up to ``stop``, whose sets take no more rows."""
    for j in range(start, stop):
        recorded, passed = counts[j], histogram[j]
        for b in range(len(beyond)):
            recorded[b] = beyond[b]
            beyond[b] -= passed[b]


@compiled
def _add_rows(
    bins: Counts,
    entry: NDArray[np.intp],
    histogram: Counts,
    beyond: Counts,
    at: NDArray[np.intp],
    counts: Counts,
) -> None:
    for i in range(len(bins)):
        row = bins[i]
        for layer in range(len(at)):
            running = beyond[layer]
            if entry[i, layer] > at[layer]:
                _close(histogram, running, counts[layer], at[layer], entry[i, layer])
                at[layer] = entry[i, layer]
            threshold = np.uint16(at[layer])
            for b in range(len(row)):
                running[b] += np.uint16(row[b] >= threshold)
        for b in range(len(row)):
            histogram[row[b], b] += np.uint16(1)


class Counter:
    """Builds layers × thresholds × draws of counts from at most 65,535 rows. A layer is one nest of sets."""

    def __init__(self, layers: int, draws: int) -> None:
        self._counts = np.empty((layers, BINS, draws), np.uint16)
        self._histogram = np.zeros((BINS, draws), np.uint16)
        self._at = np.zeros(layers, np.intp)  # each layer's first threshold still open
        self._beyond = np.zeros((layers, draws), np.uint16)  # the rows so far at or beyond it

    def add(self, bins: Counts, entry: NDArray[np.intp]) -> None:
        """Add rows × draws of bins. Row i counts at thresholds from ``entry[i, layer]`` up, which ascends."""
        _add_rows(bins, entry, self._histogram, self._beyond, self._at, self._counts)

    def finish(self) -> Counts:
        for beyond, counts, at in zip(self._beyond, self._counts, self._at, strict=True):
            _close(self._histogram, beyond, counts, int(at), BINS)
        return self._counts
