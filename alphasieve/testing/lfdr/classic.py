"""The ``locfdr`` estimator: Efron's method with the defaults, and so the numbers, of R's locfdr 1.1-8."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from alphasieve.errors import EstimationError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.testing.lfdr.model import Model, normal_density
from alphasieve.testing.lfdr.null import efron_null
from alphasieve.testing.lfdr.poisson import fit_log_counts
from alphasieve.testing.lfdr.sample import WeightedValues

BINS, KNOTS = 119, 8
FEWEST_CENTRAL_BINS = 3


def fit_locfdr(sample: WeightedValues, theoretical: bool, central_matching: bool = False) -> Model:
    edges = np.linspace(sample.values[0], sample.values[-1], BINS + 1)
    x, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    lower, upper = sample.quantile([0.25, 0.75])
    central = (lower < x) & (x < upper)
    if central.sum() < FEWEST_CENTRAL_BINS:
        raise EstimationError(
            f"The statistics run from {edges[0]:.3g} to {edges[-1]:.3g}, which leaves their central half in "
            f"under {FEWEST_CENTRAL_BINS} of locfdr's {BINS} bins. Use the default estimator (--lfdr spline)."
        )
    counts = np.diff(sample.at_most(edges[1:] + 1e-7 * width), prepend=0)
    fitted = np.maximum(np.exp(_basis() @ fit_log_counts(counts, _basis())), np.finfo(float).eps)

    def on_count_scale(mean: float, sd: float) -> Floats:
        curve = normal_density(x, mean, sd)
        return curve * (fitted.sum() / max(curve.sum(), 1e-290))

    if central_matching and not theoretical:
        mean, sd, null = _match_centre(x, fitted, central, sample.symmetric)
        p0, centre = null.sum() / fitted.sum(), x[fitted.argmax()]
    elif theoretical:
        mean, sd, centre = 0.0, 1.0, _centre(sample)
        p0 = fitted[central].sum() / max(on_count_scale(mean, sd)[central].sum(), 1e-200)
        null = p0 * on_count_scale(mean, sd)
    else:
        mean, sd, p0, _ = efron_null(sample)
        null, centre = p0 * on_count_scale(mean, sd), mean

    lfdr = np.minimum(null, fitted) / fitted
    certain = np.append(x[lfdr == 1], centre)
    lfdr[(certain.min() <= x) & (x <= certain.max())] = 1
    if not (theoretical or central_matching):
        lfdr[np.abs(x - mean) <= sd] = 1
    grid, density = np.concatenate([edges[:1], x, edges[-1:]]), fitted / (sample.size * width)
    return Model(mean, sd, float(p0), grid, np.pad(lfdr, 1, mode="edge"), np.pad(density, 1, mode="edge"))


@cache
def _basis() -> Floats:
    """The natural cubic splines on equally spaced knots, at the bin midpoints."""
    return CubicSpline(np.linspace(0, 1, KNOTS), np.eye(KNOTS), bc_type="natural")(np.linspace(0, 1, BINS))


def _centre(sample: WeightedValues) -> float:
    """The point where the lfdr is set to 1 under the theoretical null, even if no null can be fitted."""
    try:
        return efron_null(sample).mean
    except EstimationError:
        return sample.centre_and_scale[0]


def _match_centre(x: Floats, fitted: Floats, central: Mask, symmetric: bool) -> tuple[float, float, Floats]:
    """The normal curve whose logarithm is the least-squares parabola through the central log counts."""
    origin = x[central].mean()
    curvature, slope, _ = parabola = np.polyfit(x[central] - origin, np.log(fitted[central]), 2)
    if curvature >= 0:
        raise EstimationError(
            "Central matching failed: the centre of the histogram is not a bell. "
            "Use the theoretical null (--null theoretical)."
        )
    mean = 0.0 if symmetric else float(origin - slope / (2 * curvature))
    return mean, float((-2 * curvature) ** -0.5), np.exp(np.polyval(parabola, x - origin))
