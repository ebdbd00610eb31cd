"""One pass over every series, which gives the checks all that they need to pick out the few to look at."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Profile:
    """An entry for each series."""

    count: Floats
    size: Floats
    """The mean absolute value, zeros aside."""
    roughness: Floats
    """Half the mean squared step over the variance: about 1 for returns, and near 0 for levels."""
    whole: Floats
    """How many values are whole numbers."""
    extremes: Floats
    """How many values are at least `extreme` in size."""
    negative: Floats
    lead: Floats
    """How many times the first value stands in a row."""
    trail: Floats

    @property
    def fractional(self) -> NDArray[np.bool_]:
        return self.whole < self.count


def profile(values: Floats, extreme: float = np.inf) -> Profile:
    """Of series × months."""
    columns = np.zeros((8, len(values)))
    _profile(np.ascontiguousarray(values), extreme, columns)
    return Profile(*columns)


def some_rows(count: int, most: int) -> slice:
    """Evenly spaced series, for a judgement on the family that does not need them all."""
    return slice(None, None, max(-(-count // most), 1))


@compiled(error_model="numpy", fastmath={"reassoc", "nsz", "contract"})
def _profile(values: Floats, extreme: float, out: Floats) -> None:
    for s in range(len(values)):
        row = values[s]
        count = nonzero = total = sizes = squares = whole = extremes = negative = steps = jumps = 0.0
        for t in range(row.size):  # no branches, so that it vectorises
            here = row[t] == row[t]
            x = row[t] if here else 0.0
            count += 1.0 if here else 0.0
            nonzero += 1.0 if x != 0 else 0.0
            whole += 1.0 if row[t] == np.floor(row[t]) else 0.0
            extremes += 1.0 if abs(x) >= extreme else 0.0
            negative += 1.0 if x < 0 else 0.0
            total += x
            sizes += abs(x)
            squares += x * x
        for t in range(row.size - 1):
            step = (row[t + 1] - row[t]) ** 2
            steps += 1.0 if step > 0 else 0.0  # a repeat is padding, not persistence
            jumps += step if step > 0 else 0.0
        variance = squares / count - (total / count) ** 2
        out[0, s], out[1, s], out[3, s], out[4, s] = count, sizes / nonzero, whole, extremes
        out[2, s] = jumps / steps / (2 * variance) if variance > 0 else np.nan
        out[5, s], out[6, s], out[7, s] = negative, _opening_run(row), _opening_run(row[::-1])


@compiled
def _opening_run(row: Floats) -> int:
    run, first = 0, np.nan
    for value in row:
        if value == value:
            if run and value != first:
                break
            run, first = run + 1, value
    return run
