"""The ``mixture`` estimator: the Gaussian mixture of best BIC, chosen as R's mclust chooses it."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.numerics.compiled import compiled
from alphasieve.testing.inputs import as_statistics, as_vector
from alphasieve.testing.lfdr.model import LONE_SPREAD, Model, normal_density
from alphasieve.testing.lfdr.null import theoretical_null
from alphasieve.testing.lfdr.sample import WeightedValues

MOST_COMPONENTS, MOST_STEPS = 9, 2000
# EM stops at this relative change in log likelihood: mclust's rule, and convergence.
LOOSE, TIGHT = 1e-5, 1e-9
# EM runs on cells this many robust sds wide, so its cost does not grow with the sample.
CELL = 0.02
# In robust sds: a component may sit on an outlier without collapsing.
NARROWEST = 0.1
# An empirical null means nothing unless it holds a clear majority.
LEAST_NULL_SHARE = 0.6


class Mixture(NamedTuple):
    weights: Floats
    means: Floats
    sds: Floats

    def density(self, z: Floats) -> Floats:
        return (self.weights * normal_density(z[:, None], self.means, self.sds)).sum(axis=1)

    def posterior(self, z: Floats) -> Floats:
        """The probability of each component (columns) given each value (rows)."""
        with np.errstate(divide="ignore"):
            log_height = np.log(self.weights / self.sds)
        return softmax(log_height - 0.5 * np.square((z[:, None] - self.means) / self.sds), axis=1)


class Candidate(NamedTuple):
    bic: float
    shared_variance: bool
    mixture: Mixture


def oracle_lfdr(z: ArrayLike, weights: ArrayLike, means: ArrayLike, sds: ArrayLike = 1.0) -> Floats:
    """The true local fdr under a known Gaussian mixture whose first component is the null.

    Parameters
    ----------
    z : The statistics.
    weights : Each component's share. They sum to 1.
    means : Each component's mean.
    sds : Each component's standard deviation, or one for all.

    Examples
    --------
    >>> oracle_lfdr([-1.0, -3.0], weights=[0.8, 0.2], means=[0, -2]).round(3).tolist()
    [0.8, 0.068]
    """
    share, centres = as_vector(weights, "weights"), as_vector(means, "means")
    spread = as_vector(np.full(share.size, sds) if np.ndim(sds) == 0 else sds, "sds")
    if not share.size == centres.size == spread.size:
        raise InputError("weights, means and sds must each have one value for every component.")
    if not ((share >= 0).all() and np.isclose(share.sum(), 1)):
        raise InputError(f"weights must be shares that sum to 1, not {share.tolist()}.")
    if not (np.isfinite(centres + spread).all() and (spread > 0).all()):
        raise InputError("means must be finite, and sds finite and positive.")
    return np.ascontiguousarray(Mixture(share, centres, spread).posterior(as_statistics(z))[:, 0])


def fit_mixture(sample: WeightedValues, theoretical: bool) -> Model:
    centre, scale = sample.centre_and_scale
    mixture = best_mixture(sample).mixture
    around = np.linspace(-12, 12, 1201)
    far = mixture.means[np.abs(mixture.means - centre) > 6 * scale]
    ends = sample.values[[0, -1]]
    grid = np.unique(
        np.concatenate([centre + scale * around, *(mean + scale * around for mean in far), ends])
    )
    density = mixture.density(grid)
    if theoretical:
        mean, sd, p0, _ = theoretical_null(sample)
        null_density = p0 * normal_density(grid)
    else:
        null = null_components(mixture)
        p0 = float(mixture.weights[null].sum())
        share = mixture.weights[null] / p0
        mean = float(share @ mixture.means[null])
        sd = float(np.sqrt(share @ (mixture.sds[null] ** 2 + (mixture.means[null] - mean) ** 2)))
        null_density = Mixture(*(part[null] for part in mixture)).density(grid)
    lfdr = null_density / np.maximum(density, 1 / (LONE_SPREAD * sd * sample.size))
    return Model(0.0 if sample.symmetric else mean, sd, min(p0, 1.0), grid, np.minimum(lfdr, 1), density)


def best_mixture(sample: WeightedValues) -> Candidate:
    """One to nine components, with one variance or one each, started from classes of equal size.

    The winner is then run to convergence. Stopped where mclust stops, it is still near its start, with
    too little weight on the null, and its lists break their bound several times too often.
    """
    centre, scale = sample.centre_and_scale
    cells = sample.pooled(CELL)
    x, counts = np.clip((cells.values - centre) / scale, -1e6, 1e6), cells.weights
    upper = np.cumsum(counts)

    def fit(members: Floats, shared: bool, tolerance: float) -> Candidate:
        log_likelihood, weights, means, sds = _em(x, counts, members, shared, np.log(scale), tolerance)
        parameters = 2 * weights.size if shared else 3 * weights.size - 1
        mixture = Mixture(weights, centre + scale * means, scale * sds)
        return Candidate(2 * log_likelihood - parameters * np.log(sample.size), shared, mixture)

    candidates = []
    for size in range(1, MOST_COMPONENTS + 1):
        limits = np.linspace(0, upper[-1], size + 1)
        overlap = np.minimum(upper[:, None], limits[1:]) - np.maximum((upper - counts)[:, None], limits[:-1])
        candidates += [fit(np.maximum(overlap, 0), shared, LOOSE) for shared in (True, False)[:size]]
    best = max(candidates, key=attrgetter("bic"))
    members = counts[:, None] * best.mixture.posterior(centre + scale * x)
    return max(best, fit(members, best.shared_variance, TIGHT), key=attrgetter("bic"))


def null_components(mixture: Mixture) -> Mask:
    """The heaviest group of components that together make one central bell.

    BIC often spends two components on the null, and calling only the heavier one null would make half of
    the centre look like signal. A component joins another's group if its mean is within an sd of it, unless
    it is both light and wide, which is how effects on both sides look. A group that is short of a clear
    majority takes in its neighbours.
    """
    weights, means, sds = mixture
    close = np.abs(means[:, None] - means) <= np.minimum(sds[:, None], sds)
    light_and_wide = (weights < weights[:, None] / 2) & (sds > 1.25 * sds[:, None])
    groups = close & ~light_and_wide
    # Only a main component may anchor a group: a light one could bridge the null and the effects.
    anchor = np.argmax((groups @ weights) * (weights >= weights.max() / 2))
    null = groups[anchor]
    for nearest in np.argsort(np.abs(means - means[anchor])):
        null[nearest] |= weights[null].sum() < LEAST_NULL_SHARE
    return null


@compiled
def _em(
    x: Floats, counts: Floats, members: Floats, shared: bool, log_scale: float, tolerance: float
) -> tuple[float, Floats, Floats, Floats]:
    """EM from ``members``, the weight that each cell gives each component.

    The likelihood is that of the values before they were divided by their scale.
    """
    size, total = members.shape[1], counts.sum()
    mass, first, second = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(x.size):
        for g in range(size):
            mass[g] += members[i, g]
            first[g] += members[i, g] * x[i]
            second[g] += members[i, g] * x[i] * x[i]
    heights = np.empty(size)
    log_likelihood, converged = -np.inf, False
    for step in range(MOST_STEPS):
        if mass.min() < 1e-8:
            return -np.inf, mass, mass, mass
        weights, means = mass / total, first / mass
        variances = second / mass - means * means
        if shared:
            variances[:] = (weights * variances).sum()
        variances = np.maximum(variances, NARROWEST**2)
        if converged:
            break
        log_peak, precision = np.log(weights) - 0.5 * np.log(2 * np.pi * variances), 0.5 / variances
        previous, log_likelihood = log_likelihood, -total * log_scale
        mass[:], first[:], second[:] = 0.0, 0.0, 0.0
        for i in range(x.size):
            top, density = -np.inf, 0.0
            for g in range(size):
                heights[g] = log_peak[g] - precision[g] * (x[i] - means[g]) ** 2
                top = max(top, heights[g])
            for g in range(size):
                heights[g] = np.exp(heights[g] - top)
                density += heights[g]
            log_likelihood += counts[i] * (top + np.log(density))
            for g in range(size):
                member = heights[g] * (counts[i] / density)
                mass[g] += member
                first[g] += member * x[i]
                second[g] += member * x[i] * x[i]
        converged = step > 1 and bool(abs(log_likelihood - previous) <= tolerance * (1 + abs(log_likelihood)))
    return log_likelihood, weights, means, np.sqrt(variances)
