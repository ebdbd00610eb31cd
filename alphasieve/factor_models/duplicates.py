"""Series that are identical, or exact mirrors, are one hypothesis."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Integers, Mask
from alphasieve.numerics.compiled import compiled

_STEP = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_GAP = np.uint64(0x7FF8000000000000)


@compiled
def series_digests(series: AnyFloats, usable: Mask) -> NDArray[np.uint64]:
    """Strategies × 2: a 128-bit hash of each series in the usable months, the same for its negative."""
    digests = np.empty((len(series), 2), np.uint64)
    for s in range(len(series)):
        row = series[s]
        sign = 1.0
        for t in range(usable.size):
            if usable[t] and abs(row[t]) > 0:
                sign = np.sign(row[t])
                break
        first = second = np.uint64(0)
        # Each month is scrambled on its own, with its place, and then added, so that the loop vectorises.
        for t in range(usable.size):
            value = np.float64(sign * row[t] + 0.0)  # adding zero turns −0.0 into 0.0
            bits = value.view(np.uint64) if usable[t] & (value == value) else _GAP
            bits ^= bits >> np.uint64(32)  # a widened float32 has nothing in its low bits
            bits = (bits + np.uint64(t + 1) * _STEP) * _MULTIPLIERS[0]
            bits = (bits ^ (bits >> np.uint64(31))) * _MULTIPLIERS[1]
            bits ^= bits >> np.uint64(29)
            first += bits
            bits *= _MULTIPLIERS[0]
            second += bits ^ (bits >> np.uint64(32))
        digests[s, 0], digests[s, 1] = first, second
    return digests


def find_originals(digests: NDArray[np.uint64], precedence: NDArray[np.integer]) -> Integers:
    """For each series, the position of the one with its digest that has the lowest `precedence`."""
    frame = pl.DataFrame({"first": digests[:, 0], "second": digests[:, 1], "precedence": precedence})
    lowest = frame.select(pl.col("precedence").min().over("first", "second")).to_series().to_numpy()
    order = np.argsort(precedence, kind="stable")
    return order[np.searchsorted(precedence, lowest, sorter=order)]
