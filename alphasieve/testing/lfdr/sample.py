"""Sorted, weighted statistics: the form in which the estimators and the bootstrap see the data."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.testing.warnings import TiedValuesWarning

NORMAL_QUARTILE = 0.6744897501960817
SPIKE_SHARE, SPIKE_COUNT, SPIKE_HEIGHT = 0.005, 10, 5
FEWEST_LEVELS = 5


@dataclass(frozen=True, eq=False)
class WeightedValues:
    """Ascending values with weights. A symmetric sample holds each value with both signs, at half weight.

    ``rounding`` is the step to which the values had been rounded, or 0.
    """

    values: Floats
    weights: Floats
    symmetric: bool
    rounding: float = 0.0

    @classmethod
    def of(cls, z: Floats, symmetric: bool) -> "WeightedValues":
        if not symmetric:
            return cls(np.sort(z), np.ones(z.size), False)
        magnitudes = np.sort(np.abs(z))
        return cls(np.concatenate([-magnitudes[::-1], magnitudes]), np.full(2 * z.size, 0.5), True)

    @cached_property
    def _cumulative(self) -> Floats:
        total = np.zeros(self.values.size + 1)
        np.cumsum(self.weights, out=total[1:])
        return total

    @property
    def size(self) -> float:
        return float(self._cumulative[-1])

    def at_most(self, z: ArrayLike) -> Floats:
        return self._cumulative[np.searchsorted(self.values, z, side="right")]

    def at_least(self, z: ArrayLike) -> Floats:
        return self.size - self._cumulative[np.searchsorted(self.values, z, side="left")]

    def counts(self, edges: Floats) -> Floats:
        """The weight in each bin; bins are closed on the right."""
        return np.diff(self.at_most(edges))

    def quantile(self, q: ArrayLike) -> Floats:
        """Interpolated quantiles; with equal weights they are numpy's default ones."""
        first, last = self.weights[0] / 2, self.size - self.weights[-1] / 2
        targets = first + np.asarray(q) * (last - first)
        cells = np.searchsorted(self._cumulative, np.ravel(targets))
        near = np.unique(np.clip(cells[:, None] + np.arange(-2, 2), 0, self.values.size - 1))
        return np.interp(targets, self._cumulative[near] + self.weights[near] / 2, self.values[near])

    @cached_property
    def centre_and_scale(self) -> tuple[float, float]:
        """The median, and the standard deviation of a normal with the same quartiles."""
        lower, median, upper = self.quantile([0.25, 0.5, 0.75])
        return 0.0 if self.symmetric else float(median), float((upper - lower) / (2 * NORMAL_QUARTILE))

    def window(self, centre: float, reach: float) -> tuple[float, float, float]:
        """The weight within ``reach`` of ``centre``, and the sums of x and x² there, for x in [−1, 1]."""
        start = np.searchsorted(self.values, centre - reach, side="left")
        stop = np.searchsorted(self.values, centre + reach, side="right")
        x, weights = (self.values[start:stop] - centre) / reach, self.weights[start:stop]
        weighted = weights * x
        total = 0.0 if self.symmetric else float(weighted.sum())
        return float(weights.sum()), total, float((weighted * x).sum())

    def pooled(self, width: float) -> "WeightedValues":
        """The mean and weight of each occupied cell, ``width`` scales wide: a few thousand points at most."""
        centre, scale = self.centre_and_scale
        starts = _run_starts(np.rint((self.values - centre) / (width * (scale or 1.0))))
        weights = np.add.reduceat(self.weights, starts)
        return replace(
            self, values=np.add.reduceat(self.weights * self.values, starts) / weights, weights=weights
        )

    def resampled(self, rng: np.random.Generator) -> "WeightedValues":
        """A draw of the Bayesian bootstrap, which gives each original value an exponential weight."""
        weights = rng.standard_gamma(self.weights * (2 if self.symmetric else 1))
        if self.symmetric:
            half = weights.size // 2
            weights[:half] = weights[::-1][:half]
        return replace(self, weights=weights * (self.size / weights.sum()))


def untie(sample: WeightedValues) -> tuple[WeightedValues, list[TiedValuesWarning]]:
    """Remove two artefacts that no smooth density can follow: spikes at one value, and rounding."""
    if (sample.values[1:] != sample.values[:-1]).all():
        return sample, []
    starts = _run_starts(sample.values)
    levels, repeats = sample.values[starts], np.diff(starts, append=sample.values.size)
    weight, found = float(sample.weights[0]), []

    neighbours = np.maximum(np.append(repeats[1:], 1), np.append(1, repeats[:-1]))
    spikes = (repeats > SPIKE_HEIGHT * neighbours) & (repeats * weight >= SPIKE_COUNT)
    spikes &= repeats >= SPIKE_SHARE * sample.values.size
    if spikes.any():
        tallest = levels[spikes][repeats[spikes].argmax()]
        shown = f"±{abs(tallest):g}" if sample.symmetric and tallest else f"{tallest + 0.0:g}"
        found.append(
            TiedValuesWarning(
                f"{repeats[spikes].sum() * weight:,.0f} statistics pile up on single values, most at "
                f"{shown}. The piles were left out of the fit, then scored like their neighbours. If they "
                "are placeholders or duplicates, remove them."
            )
        )
        repeats = np.where(spikes, neighbours, repeats)

    values, step = np.repeat(levels, repeats), 0.0
    if levels.size >= FEWEST_LEVELS and repeats[repeats > 1].sum() > values.size / 2:
        step = float(np.median(np.diff(levels)))
        place = np.arange(values.size) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        values = np.sort(values + step * ((place + 0.5) / np.repeat(repeats, repeats) - 0.5))
    result = WeightedValues(values, np.full(values.size, weight), sample.symmetric, step)
    if step > 0.3 * result.centre_and_scale[1]:
        found.append(
            TiedValuesWarning(
                f"The statistics are rounded to steps of about {step:.2g}, which blurs the tails and costs "
                "discoveries. Supply more digits."
            )
        )
    return result, found


def _run_starts(ascending: Floats) -> Integers:
    return np.flatnonzero(np.append(True, ascending[1:] != ascending[:-1]))
