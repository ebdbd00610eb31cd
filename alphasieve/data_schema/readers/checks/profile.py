"""One pass over every series, which gives the checks all that they need to pick out the few to look at."""

from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.numerics.compiled import compiled


@dataclass(frozen=True)
class Profile:
    """An entry for each series."""

    count: Floats
    size: Floats
    """The mean absolute value, zeros aside."""
    roughness: Floats
    """Half the mean squared step over the variance: about 1 for returns, and near 0 for levels."""
    lead: Floats
    """How many times the first value stands in a row."""
    trail: Floats
    fractional: Mask
    """Whether any value is not a whole number."""
    negative: Mask
    extreme: Mask
    """Whether any value's size reaches the `extreme` that `profile` was given."""


def profile(values: Floats, extreme: float = np.inf) -> Profile:
    """Of series × months."""
    numbers, truths = np.zeros((5, len(values))), np.zeros((3, len(values)), bool)
    _profile(np.ascontiguousarray(values), extreme, numbers, truths)
    return Profile(*numbers, *truths)


def some_rows(count: int, most: int) -> slice:
    """Evenly spaced series, for a judgement on the family that does not need them all."""
    return slice(None, None, max(-(-count // most), 1))


@compiled(error_model="numpy", fastmath={"reassoc", "nsz", "contract"})
def _profile(values: Floats, extreme: float, numbers: Floats, truths: Mask) -> None:
    for s in range(len(values)):
        row = values[s]
        count = nonzero = extremes = steps = 0
        total = sizes = squares = jumps = 0.0
        for t in range(row.size):  # no branches, so that it vectorises
            x = row[t] if row[t] == row[t] else 0.0
            count += row[t] == row[t]
            nonzero += x != 0
            extremes += abs(x) >= extreme
            total += x
            sizes += abs(x)
            squares += x * x
        before, after = row[:-1], row[1:]
        for t in range(before.size):
            step = (after[t] - before[t]) ** 2
            steps += step > 0  # a repeat is padding, not persistence
            jumps += step if step > 0 else 0.0
        variance = squares / count - (total / count) ** 2
        numbers[0, s], numbers[1, s] = count, sizes / nonzero
        numbers[2, s] = jumps / steps / (2 * variance) if variance > 0 else np.nan
        numbers[3, s], numbers[4, s] = _run(row, 0, 1), _run(row, row.size - 1, -1)
        truths[2, s] = extremes > 0
        for x in row:  # among returns, a few months settle both
            truths[0, s] |= x > np.floor(x)
            truths[1, s] |= x < 0
            if truths[0, s] and truths[1, s]:
                break


@compiled
def _run(row: Floats, place: int, step: int) -> int:
    """How often the value at one end stands in a row, gaps aside."""
    run, first = 0, np.nan
    while 0 <= place < row.size:
        if row[place] == row[place]:
            if run and row[place] != first:
                break
            run, first = run + 1, row[place]
        place += step
    return run
