"""Plot data for a screening: a few hundred numbers a curve, whatever the size of the family."""

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.testing import poisson_binomial
from alphasieve.testing.lfdr.fit import LocalFdr
from alphasieve.testing.lfdr.model import normal_density
from alphasieve.testing.ranking import tolerated

POINTS = 400
FARTHEST_SDS = 12
HISTOGRAM_KEYS = ("edges", "counts", "x", "fitted", "empirical_null", "theoretical_null", "lfdr", "outside")


def histogram(z: Floats | None, fit: LocalFdr | None, empirical: LocalFdr | None) -> dict[str, list[float]]:
    """The counts, and the fitted curves on their scale. ``theoretical_null`` is N(0, 1) with every test null.

    Outliers do not stretch the axis: ``outside`` counts those left and right of the edges.
    """
    if z is None or fit is None:
        return {key: [] for key in HISTOGRAM_KEYS}
    bulk = np.quantile(z, [0.01, 0.99])
    low = max(min(z.min(), fit.mean - 4 * fit.sd), min(bulk[0], fit.mean - FARTHEST_SDS * fit.sd))
    high = min(max(z.max(), fit.mean + 4 * fit.sd), max(bulk[1], fit.mean + FARTHEST_SDS * fit.sd))
    if fit.symmetric:
        low, high = min(low, -high), max(high, -low)
    counts, edges = np.histogram(z, int(np.clip(2 * np.sqrt(z.size), 10, 120)), (low, high))
    x, scale = np.linspace(low, high, POINTS), z.size * (edges[1] - edges[0])
    series = (
        edges,
        counts,
        x,
        scale * fit.density(x),
        scale * empirical.null_density(x) if empirical else np.empty(0),
        scale * normal_density(x),
        fit.lfdr_at(x),
        np.array([np.count_nonzero(z < low), np.count_nonzero(z > high)]),
    )
    return {key: values.tolist() for key, values in zip(HISTOGRAM_KEYS, series, strict=True)}


def tail_curve(lfdr: Floats, listed: int, gamma: float) -> dict[str, list[float]]:
    """P(FDP > γ) along ascending ``lfdr``, to twice the list's length, with extra points round the cut."""
    last = min(max(2 * listed, 50), lfdr.size)
    near_cut = listed + 20 * np.sqrt(listed) * np.linspace(-1, 1, POINTS // 2)
    wanted = np.concatenate([np.linspace(1, last, POINTS), near_cut, [listed]])
    ranks = np.unique(np.clip(wanted.round(), 1, last).astype(np.int64))

    cumulants = poisson_binomial.Cumulants.along(lfdr[:last])
    tails = cumulants.at(ranks - 1).tails(tolerated(gamma, ranks))
    exact = int(np.searchsorted(cumulants.variance, poisson_binomial.NEARLY_NORMAL))
    head = poisson_binomial.tails(lfdr[:exact], tolerated(gamma, np.arange(1, exact + 1)))
    tails[ranks <= exact] = head[ranks[ranks <= exact] - 1]
    return {"rank": ranks.tolist(), "tail": tails.tolist()}
