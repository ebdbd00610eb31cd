"""The number of true nulls among the first k of a ranking: a sum of independent Bernoulli variables.

Nearly all of its mass lies within a few standard deviations of the mean, so every routine keeps only
that band. Sums are direct, never by FFT, which keeps small tails accurate in relative terms.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.numerics.compiled import compiled

NEGLIGIBLE = 1e-30
CERTAIN = 1 - 1e-13
LEAF = 1024
# Past this variance the skew-corrected normal curve is within 1e-4 of a tail and one count of a quantile.
NEARLY_NORMAL = 1600.0


class Band(NamedTuple):
    """A distribution on the integers: ``mass[i]`` is the probability of ``first + i``."""

    first: int
    mass: Floats


class Cumulants(NamedTuple):
    """The mean, variance and third central moment of the count, for each k."""

    mean: Floats
    variance: Floats
    third: Floats

    @classmethod
    def along(cls, p: Floats) -> "Cumulants":
        variance = p * (1 - p)
        return cls(np.cumsum(p), np.cumsum(variance), np.cumsum(variance * (1 - 2 * p)))

    def at(self, index: Integers | slice) -> "Cumulants":
        return Cumulants(*(moment[index] for moment in self))

    def tails(self, bounds: Integers) -> Floats:
        """P(count > bound) by the Edgeworth expansion, with a continuity correction."""
        sd = np.sqrt(np.maximum(self.variance, 1e-12))
        x = (bounds + 0.5 - self.mean) / sd
        skew = self.third / sd**3 * (x * x - 1) * np.exp(-x * x / 2) / (6 * np.sqrt(2 * np.pi))
        return np.clip(ndtr(-x) + skew, 0, 1)

    def quantiles(self, alpha: float) -> Floats:
        """The least bound whose tail is at most ``alpha``, by the Cornish-Fisher expansion."""
        x = -ndtri(alpha)
        skew = self.third / self.variance * (x * x - 1) / 6
        return np.ceil(self.mean + x * np.sqrt(self.variance) + skew - 0.5)


def distribution(p: Floats) -> Band:
    """The distribution of the whole sum. Halving keeps each level's cost linear in ``p.size``."""
    if p.size <= LEAF:
        return Band(*_leaf_mass(np.array(p)))
    left, right = distribution(p[: p.size // 2]), distribution(p[p.size // 2 :])
    mass = np.convolve(left.mass, right.mass)
    kept = np.flatnonzero(mass > NEGLIGIBLE)
    return Band(left.first + right.first + int(kept[0]), mass[kept[0] : kept[-1] + 1])


def tails(p: Floats, bounds: Integers) -> Floats:
    """P(count > bound) for the last ``bounds.size`` prefixes of ``p``, exactly."""
    skipped = p.size - bounds.size
    first, mass = distribution(p[:skipped])
    survival = np.append(np.cumsum(mass[:0:-1])[::-1], 0.0)
    return _walk(first, survival, np.array(p[skipped:]), bounds, 0.5)[0]


def quantiles(p: Floats, alpha: float) -> Floats:
    """For every prefix of ``p``, the least bound whose tail is at most ``alpha``."""
    cumulants = Cumulants.along(p)
    exact = int(np.searchsorted(cumulants.variance, NEARLY_NORMAL))
    head = _walk(0, np.zeros(1), np.array(p[:exact]), np.zeros(exact, np.int64), alpha)[1]
    return np.concatenate([head, cumulants.at(slice(exact, None)).quantiles(alpha)])


def surely_above(mean: Floats, variance: Floats, bounds: Integers, alpha: float) -> Mask:
    """Where Cantelli's inequality proves that the tail exceeds ``alpha``, with room for rounding."""
    return mean - bounds > np.sqrt(variance * (alpha / (1 - alpha))) + 0.5


def surely_within(mean: Floats, variance: Floats, bounds: Integers, alpha: float) -> Mask:
    """Where Bernstein's inequality proves that the tail is at most ``alpha``, with room for rounding."""
    level = -np.log(alpha)
    return bounds - mean >= level / 3 + np.sqrt(level * level / 9 + 2 * level * variance)


@compiled
def _mix(old: Floats, new: Floats, size: int, p: float) -> None:
    """Add one Bernoulli variable. Two buffers and a loop from zero let the compiler vectorise it."""
    for j in range(size):
        new[j] = p * old[j] + (1 - p) * old[j + 1]


@compiled
def _leaf_mass(p: Floats) -> tuple[int, Floats]:
    # Cell j + 1 holds the mass of j; the band is low..high.
    old, new = np.zeros(p.size + 3), np.zeros(p.size + 3)
    old[1] = 1.0
    low = high = 1
    for chance in p:
        high += 1
        old[low - 1] = old[high] = 0.0
        _mix(old[low - 1 :], new[low:], high - low + 1, chance)
        old, new = new, old
        while old[low] < NEGLIGIBLE:
            low += 1
        while old[high] < NEGLIGIBLE:
            high -= 1
    return low - 1, old[low : high + 1].copy()


@compiled
def _walk(first: int, survival: Floats, p: Floats, bounds: Integers, alpha: float) -> tuple[Floats, Floats]:
    """Add the variables one at a time; give each step's tail past its bound and its upper ``alpha`` quantile.

    The recursion runs on P(count > j), which obeys the same rule as the masses and makes a tail one look-up.
    Cell i holds it for j = first + i - 1; it is 1 left of the band low..high and 0 right of it.
    """
    old, new = np.zeros(survival.size + p.size + 2), np.zeros(survival.size + p.size + 2)
    low, high, quantile = 1, survival.size, 1
    for k in range(low, high + 1):  # a slice would take seconds longer to compile
        old[k] = survival[k - low]
    tail, least = np.empty(p.size), np.empty(p.size)
    for k in range(p.size):
        high += 1
        old[low - 1], old[high] = 1.0, 0.0
        _mix(old[low - 1 :], new[low:], high - low + 1, p[k])
        old, new = new, old
        while low < high and old[low] > CERTAIN:
            low += 1
        while high > low and old[high] < NEGLIGIBLE:
            high -= 1
        cell = bounds[k] - first + 1
        tail[k] = 1.0 if cell < low else 0.0 if cell > high else old[cell]
        quantile = max(quantile, low)
        while quantile <= high and old[quantile] > alpha:
            quantile += 1
        least[k] = first + quantile - 1
    return tail, least
