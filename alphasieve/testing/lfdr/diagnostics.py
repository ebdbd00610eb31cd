"""Signs that a fit should not be trusted.

With a million statistics any departure is significant, and with two hundred any is large, so a check
warns only if the departure is both.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtri, ndtr, stdtr, stdtrit, xlogy

from alphasieve.errors import AlphasieveWarning
from alphasieve.numerics.arrays import Floats
from alphasieve.testing.lfdr.model import Model
from alphasieve.testing.lfdr.null import capped_null, theoretical_null
from alphasieve.testing.lfdr.sample import WeightedValues
from alphasieve.testing.warnings import (
    AbsorbedSignalWarning,
    HeavyTailsWarning,
    MostlyNonNullWarning,
    NonNormalCentreWarning,
    PoorFitWarning,
    SmallSampleWarning,
)

SIGNIFICANCE = 0.001
# The share of the statistics that would have to move to another bin.
MATERIAL_MISFIT = 0.03
SMALL_SAMPLE = 1000
HEAVIEST_DOF, LIGHTEST_DOF = 1.0, 10.0
USE_THEORETICAL = "use the theoretical null (--null theoretical)"


def looks_unsigned(z: Floats) -> bool:
    """Whether the values have one sign and crowd towards zero, as absolute values and p-values do."""
    if z.size < 30 or z.min() < 0 < z.max():
        return False
    decile, median = np.quantile(np.abs(z), [0.1, 0.5])
    return bool(decile < 0.35 * median)


def diagnose(sample: WeightedValues, model: Model, theoretical: bool) -> list[AlphasieveWarning]:
    found = [
        _mostly_non_null(sample, model, theoretical),
        _poor_fit(sample, model),
        _heavy_tails(sample, model),
    ]
    if not theoretical:
        found += [_non_normal_centre(sample, model), _absorbed_signal(sample, model), _small_sample(sample)]
    return [warning for warning in found if warning is not None]


def _mostly_non_null(sample: WeightedValues, model: Model, theoretical: bool) -> AlphasieveWarning | None:
    share = theoretical_null(sample).p0
    if theoretical and share < 0.5:
        return MostlyNonNullWarning(
            f"At most about {share:.0%} of the statistics fit N(0, 1), so most hypotheses are judged "
            "non-null. That suits strategies chosen for their record. In a mined family it more often "
            "means that the true null is wider than N(0, 1), and that the list is too long."
        )
    if not theoretical and min(share, model.p0) < 0.5:
        return MostlyNonNullWarning(
            "Most hypotheses look non-null, so an empirical null does not suit these data: the fitted "
            f"{_name(model)} cannot be trusted to describe luck, and the list holds only what stands out "
            f"from it. If the hypotheses were chosen for their record, {USE_THEORETICAL}; if they were "
            "mined, look for a bias common to all, such as a missing factor or standard errors that are "
            "too small."
        )
    return None


def _poor_fit(sample: WeightedValues, model: Model) -> AlphasieveWarning | None:
    low, high = sample.quantile([0.005, 0.995])
    edges = np.linspace(low, high, _bins(sample) + 1)
    areas = np.diff(model.grid) * (model.density[1:] + model.density[:-1]) / 2
    expected = sample.size * np.diff(np.interp(edges, model.grid, np.append(0, np.cumsum(areas))))
    # Past the grid nothing is fitted, and nothing could be null.
    covered = (edges[:-1] >= model.grid[0]) & (edges[1:] <= model.grid[-1])
    misplaced = _misfit(sample.counts(edges)[covered], expected[covered], sample)
    if not misplaced:
        return None
    return PoorFitWarning(
        f"The fitted density misplaces {misplaced:.0%} of the statistics. A lumpy histogram usually means "
        "clusters of near-duplicate tests, so read the local fdr as rough, and prefer a list confirmed on "
        "the return series."
    )


def _non_normal_centre(sample: WeightedValues, model: Model) -> AlphasieveWarning | None:
    """Compare the best central normal with the counts within 1.5 sds, where nearly all should be null."""
    u = np.linspace(-1.5, 1.5, 9)
    bell = capped_null(sample)
    counts, shape = sample.counts(bell.mean + bell.sd * u), np.diff(ndtr(u))
    if not _misfit(counts, counts.sum() * shape / shape.sum(), sample):
        return None
    return NonNormalCentreWarning(
        f"The centre of the histogram is not a normal bell, so the empirical null {_name(model)} cannot be "
        "trusted. If the tests are strongly dependent, rely on a list confirmed on the return series; if "
        f"many effects are real, {USE_THEORETICAL}."
    )


def _absorbed_signal(sample: WeightedValues, model: Model) -> AlphasieveWarning | None:
    """Effects of one sign skew the shoulders, and drag the null wider and towards themselves."""
    low, median, high = sample.quantile([0.05, 0.5, 0.95])
    skew = (high + low - 2 * median) / (high - low) * np.sign(model.mean)
    # Under normality this measure of skewness has a standard error of 1.05 / √n.
    if model.sd < 1.05 or abs(model.mean) < 0.1 or skew < max(0.04, 3.2 / np.sqrt(sample.size)):
        return None
    return AbsorbedSignalWarning(
        f"The empirical null {_name(model)} is wider than N(0, 1) and shifted towards the longer tail. It "
        "has probably absorbed true effects, which makes the list too short. If the tests are independent "
        f"and their standard errors right, {USE_THEORETICAL}."
    )


def _heavy_tails(sample: WeightedValues, model: Model) -> AlphasieveWarning | None:
    """Whether the values that look like discoveries are just the tails of one Student t."""
    if sample.size < SMALL_SAMPLE / 2 or model.lfdr_at(sample.quantile([0.002, 0.998])).min() > 0.2:
        return None
    tail = np.geomspace(5 / sample.size, 0.4, 12)
    shares = np.concatenate([tail, 1 - tail[::-1]])
    centre = sample.centre_and_scale[0]
    edges, (low, high) = sample.quantile(shares) - centre, sample.quantile([0.15, 0.85])
    counts = sample.size * np.diff(shares, prepend=0, append=1)

    def deviance(dof: float) -> float:
        scale = (high - low) / (2 * stdtrit(dof, 0.85))
        return _deviance(counts, sample.size * np.diff(stdtr(dof, edges / scale), prepend=0, append=1))

    best = minimize_scalar(deviance, bounds=(HEAVIEST_DOF, 3 * LIGHTEST_DOF), options={"xatol": 0.05})
    if best.x > LIGHTEST_DOF or best.fun > _critical(counts.size, sample):
        return None
    return HeavyTailsWarning(
        f"A Student t with about {best.x:.0f} degrees of freedom and no signal fits the whole histogram, so "
        "the discoveries may be heavy-tailed noise. If these are t-statistics, give their degrees of freedom "
        "so that they are converted to z."
    )


def _small_sample(sample: WeightedValues) -> AlphasieveWarning | None:
    if sample.size >= SMALL_SAMPLE:
        return None
    return SmallSampleWarning(
        f"An empirical null fitted to {sample.size:,.0f} statistics is imprecise. "
        f"If N(0, 1) is credible, {USE_THEORETICAL}."
    )


def _misfit(counts: Floats, expected: Floats, sample: WeightedValues) -> float:
    """The share of the counts in the wrong bin, or 0 unless that is both significant and material."""
    if counts.size < 2 or not counts.any():
        return 0.0
    misplaced = float(np.abs(counts - expected).sum() / (2 * counts.sum()))
    significant = _deviance(counts, expected) > _critical(counts.size, sample)
    return misplaced if significant and misplaced > MATERIAL_MISFIT else 0.0


def _deviance(counts: Floats, expected: Floats) -> float:
    return float(2 * (xlogy(counts, counts / np.maximum(expected, 1e-12)) - counts + expected).sum())


def _critical(bins: int, sample: WeightedValues) -> float:
    return float(chdtri(bins / 2 if sample.symmetric else bins - 1, SIGNIFICANCE))


def _bins(sample: WeightedValues) -> int:
    return int(np.clip(np.sqrt(sample.size), 2, 40))


def _name(model: Model) -> str:
    return f"N({model.mean:.2f}, {model.sd:.2f}²)"
