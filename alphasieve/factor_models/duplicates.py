"""Series that are identical, or exact mirrors, are one hypothesis."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Integers, Mask
from alphasieve.numerics.compiled import compiled

Words = NDArray[np.uint64]
_GAP, _LOW, _HALF = np.uint64(0x7FF8000000000000), np.uint64(0xFFFFFFFF), np.uint64(32)


def series_digests(series: AnyFloats, usable: Mask) -> Words:
    """Strategies × 2: a 128-bit hash of each series in the usable months, the same for its negative."""
    return _hash_rows(series, usable, np.random.PCG64(0).random_raw((2, usable.size)))


@compiled
def _hash_rows(series: AnyFloats, usable: Mask, keys: Words) -> Words:
    """Each month adds a random key to its bits and multiplies their two halves, which vectorises well."""
    digests, ours, theirs = np.empty((len(series), 2), np.uint64), keys[0], keys[1]
    for s in range(len(series)):
        row = series[s]
        sign = 1.0
        for t in range(usable.size):
            if usable[t] and abs(row[t]) > 0:
                sign = np.sign(row[t])
                break
        first = second = np.uint64(0)
        for t in range(usable.size):
            value = np.float64(sign * row[t] + 0.0)  # adding zero turns −0.0 into 0.0
            bits = value.view(np.uint64) if usable[t] & (value == value) else _GAP
            one, other = bits + ours[t], bits + theirs[t]
            first += (one & _LOW) * (one >> _HALF)
            second += (other & _LOW) * (other >> _HALF)
        digests[s, 0], digests[s, 1] = first, second
    return digests


def find_originals(digests: Words, precedence: NDArray[np.integer]) -> Integers:
    """For each series, the position of the one with its digest that has the lowest `precedence`."""
    originals, first = np.arange(len(digests)), np.ascontiguousarray(digests[:, 0])
    # Few series have a copy, and a sort is the quickest way to find those that may.
    ordered = np.sort(first)
    repeated = pl.Series(ordered[1:][ordered[1:] == ordered[:-1]])
    alike = np.flatnonzero(pl.Series(first).is_in(repeated.implode()).to_numpy())
    alike = alike[np.argsort(precedence[alike], kind="stable")]
    frame = pl.DataFrame({"first": first[alike], "second": digests[alike, 1], "position": alike})
    originals[alike] = frame.select(pl.col("position").first().over("first", "second")).to_series().to_numpy()
    return originals
