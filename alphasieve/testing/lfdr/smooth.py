"""The ``spline`` and ``kernel`` estimators.

Both work in null units, u = (z − mean) / sd, and estimate the ratio of the density to the null's. The
ratio is flat when there is no signal, so smoothing it invents none, and the scale on which it is smoothed
depends on no extreme value.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression
from scipy.special import ndtr, stdtr

from alphasieve.numerics.arrays import Floats
from alphasieve.testing.lfdr.model import LONE_SPREAD, Model
from alphasieve.testing.lfdr.null import Null, capped_null, theoretical_null
from alphasieve.testing.lfdr.poisson import fit_log_counts
from alphasieve.testing.lfdr.sample import WeightedValues

BINS_PER_SD, POINTS_PER_SD = 10, 40
# The grid covers at least SHORTEST null sds either way, and the density is fitted over at most LONGEST.
SHORTEST, LONGEST = 12, 30
# This many values on each side may lie past the fitted range without stretching it.
STRAGGLERS = 5
KNOTS_PER_SD = 2
# The penalty, in log likelihood, on a unit change in the log ratio's slope. Penalising its size, not its
# square, keeps sharp the corner where strong effects take over from the null.
BEND_PRICE = 1.0

LogDensity = Callable[[WeightedValues, Null, Floats], Floats]


def fit_spline(sample: WeightedValues, theoretical: bool) -> Model:
    return _fit(sample, theoretical, _spline)


def fit_kernel(sample: WeightedValues, theoretical: bool) -> Model:
    return _fit(sample, theoretical, _kernel)


def _fit(sample: WeightedValues, theoretical: bool, log_density: LogDensity) -> Model:
    null = fitted = theoretical_null(sample) if theoretical else capped_null(sample)
    if theoretical:
        # Rounding, and spreading the rounded values out again, each add step² / 12 to the variance.
        null = null._replace(sd=math.sqrt(1 + sample.rounding**2 / 6))
    low, high = _fitted_range(sample, null)
    u = (
        np.arange(min(low, -SHORTEST) * POINTS_PER_SD, max(high, SHORTEST) * POINTS_PER_SD + 1)
        / POINTS_PER_SD
    )
    inside = (low <= u) & (u <= high)
    density = np.zeros(u.size)
    density[inside] = np.exp(log_density(sample, null, u[inside]))

    seen = np.maximum(density, 1 / (LONE_SPREAD * sample.size))
    lfdr = _falling_outwards(u, null.p0 * np.exp(_log_normal(u)) / seen, seen)
    lfdr = np.maximum(lfdr, _tail_fdr(sample, null, u))
    return Model(fitted.mean, fitted.sd, fitted.p0, null.mean + null.sd * u, lfdr, density / null.sd)


def _fitted_range(sample: WeightedValues, null: Null) -> tuple[int, int]:
    """Whole null sds that hold all but the stragglers, and every value that could possibly be null."""
    reach = math.sqrt(2 * math.log(1000 * sample.size))
    share = min(STRAGGLERS / sample.size, 0.5)
    low, high = (sample.quantile([share, 1 - share]) - null.mean) / null.sd
    if sample.symmetric:
        low = -high
    return math.floor(np.clip(low, -LONGEST, -reach)), math.ceil(np.clip(high, reach, LONGEST))


def _log_normal(u: Floats, variance: float = 1.0) -> Floats:
    return -0.5 * (u * u / variance + math.log(2 * math.pi * variance))


def _spline(sample: WeightedValues, null: Null, u: Floats) -> Floats:
    """Poisson regression of the counts on a cubic spline with two knots to a null sd, offset by the null."""
    edges, at_bins, at_points, bends = _spline_design(round(u[0]), round(u[-1]))
    counts = sample.counts(null.mean + null.sd * edges)
    offset = _log_normal((edges[1:] + edges[:-1]) / 2) + math.log(sample.size / BINS_PER_SD)
    return _log_normal(u) + at_points @ fit_log_counts(counts, at_bins, offset, bends, BEND_PRICE)


@lru_cache(maxsize=16)
def _spline_design(low: int, high: int) -> tuple[Floats, Floats, Floats, Floats]:
    size = (high - low) * KNOTS_PER_SD + 3
    basis = BSpline(low + np.arange(-3, size + 1) / KNOTS_PER_SD, np.eye(size), 3)
    edges = np.linspace(low, high, (high - low) * BINS_PER_SD + 1)
    points = np.linspace(low, high, (high - low) * POINTS_PER_SD + 1)
    bends = np.diff(np.eye(size), 2, axis=0) * KNOTS_PER_SD
    return edges, basis((edges[1:] + edges[:-1]) / 2), basis(points), bends


def _kernel(sample: WeightedValues, null: Null, u: Floats) -> Floats:
    """A Gaussian kernel estimate, over the null smoothed alike so that the blur is not read as signal."""
    from scipy.ndimage import gaussian_filter1d  # slow to import, and the default estimator does without

    bandwidth = max(1.06 * sample.size**-0.2, 0.1)
    edges = np.append(u, u[-1] + 1 / POINTS_PER_SD) - 0.5 / POINTS_PER_SD
    heights = sample.counts(null.mean + null.sd * edges) * (POINTS_PER_SD / sample.size)
    blurred = gaussian_filter1d(heights, bandwidth * POINTS_PER_SD, mode="constant", truncate=6)
    # Far from the null nothing is null, and the correction would only bend the density.
    near = np.minimum(np.abs(u), 5)
    return np.log(np.maximum(blurred, 1e-300)) + _log_normal(near) - _log_normal(near, 1 + bandwidth**2)


def _falling_outwards(u: Floats, lfdr: Floats, weights: Floats) -> Floats:
    """The nearest curve that never rises away from the null's mean, with as many expected nulls."""
    middle = int(np.searchsorted(u, 0))
    left = isotonic_regression(lfdr[: middle + 1], weights=weights[: middle + 1]).x
    right = isotonic_regression(lfdr[middle:], weights=weights[middle:], increasing=False).x
    return np.minimum(np.concatenate([left[:-1], [max(left[-1], right[0])], right[1:]]), 1)


def _tail_fdr(sample: WeightedValues, null: Null, u: Floats) -> Floats:
    """A floor under the local fdr: the expected nulls beyond each point, over the number seen there.

    A local fdr that falls outwards cannot be below this, but a smooth curve that chases a few extreme
    values can. Half a value is taken off the count, so that a lone discovery must pass a two-sided
    Bonferroni test, and Student's t allows for the error in a fitted sd.
    """
    z, middle = null.mean + null.sd * u, int(np.searchsorted(u, 0))
    beyond = np.concatenate([sample.at_most(z[:middle]), sample.at_least(z[middle:])])
    tail = ndtr(-np.abs(u)) if null.dof == math.inf else _student_tail(np.abs(u), null.dof)
    floor = np.minimum(null.p0 * sample.size * tail / np.maximum(beyond - 0.5, 0.5), 1)
    floor[middle] = max(floor[middle - 1], floor[middle])
    left = np.minimum.accumulate(floor[middle::-1])[:0:-1]
    return np.concatenate([left, np.minimum.accumulate(floor[middle:])])


def _student_tail(distance: Floats, dof: float) -> Floats:
    """Interpolated on the log scale, where it is nearly a parabola, since the exact tail is slow."""
    knots = np.arange(0, distance.max() + 0.2, 0.1)
    return np.exp(np.interp(distance, knots, np.log(np.maximum(stdtr(dof, -knots), 1e-300))))
