"""The null distribution: a normal fitted to the centre of the statistics (Efron 2008), or N(0, 1)."""

import math
from typing import NamedTuple

import numpy as np

from alphasieve.errors import EstimationError
from alphasieve.testing.lfdr.sample import NORMAL_QUARTILE, WeightedValues

# Dependent tests make lumpy histograms, and the curvature of a narrower window would be one lump's.
NARROWEST_REACH = 1.5

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_POWERS = np.stack([_NODES, _NODES**2])


class Null(NamedTuple):
    """``sd`` is as precise as a sample standard deviation on ``dof`` degrees of freedom."""

    mean: float
    sd: float
    p0: float
    dof: float = math.inf


def theoretical_null(sample: WeightedValues) -> Null:
    """N(0, 1), with the share that would fill its central half. Effects near zero count as null."""
    central = sample.window(0.0, NORMAL_QUARTILE)[0]
    return Null(0.0, 1.0, min(1.0, 2 * (central + 1) / sample.size))


def efron_null(sample: WeightedValues) -> Null:
    """The maximum-likelihood null of R's locfdr. Its share may exceed 1."""
    return _two_passes(sample, 1.0 if sample.size > 500_000 else _efron_reach(sample), capped=False)


def capped_null(sample: WeightedValues) -> Null:
    """The maximum-likelihood null among those whose share is at most 1. It exists for any shape of centre."""
    return _two_passes(sample, max(_efron_reach(sample), NARROWEST_REACH), capped=True)


def _efron_reach(sample: WeightedValues) -> float:
    return 4.3 * math.exp(-0.26 * math.log10(sample.size))


def _two_passes(sample: WeightedValues, reach: float, capped: bool) -> Null:
    centre, scale = sample.centre_and_scale
    first = _fit_window(sample, centre, reach * scale, capped)
    return _fit_window(sample, first.mean, reach * first.sd, capped)


def _fit_window(sample: WeightedValues, centre: float, reach: float, capped: bool) -> Null:
    """Fit the null to the values within ``reach`` of ``centre``, which are all taken to be null."""
    count, total, squares = sample.window(centre, reach) if reach > 0 else (0.0, 0.0, 0.0)
    if count < 3 or squares / count - (total / count) ** 2 < 1e-3:
        raise EstimationError(
            "The central statistics are nearly all equal, so no empirical null can be fitted. "
            "Remove placeholders and duplicates, or use the theoretical null (--null theoretical)."
        )
    share, first, second = count / sample.size, total / count, squares / count
    mean, sd = _truncated_normal(first, second)
    p0 = share / max(_mass(mean, sd), 1e-300) if sd < math.inf else math.inf
    if capped and p0 > 1:
        mean, sd = _censored_normal(share, first, second)
        p0 = 1.0
    elif sd == math.inf:
        raise EstimationError(
            "The centre of the statistics is flat or has two peaks, so no empirical null fits it. "
            "Use the theoretical null (--null theoretical)."
        )
    # log sd is minus half the log of the second natural parameter, whose variance the information gives.
    curvature = -0.5 / sd**2
    information = count * _moments(np.array([mean / sd**2, curvature]))[1]
    dof = 2 * curvature**2 / np.linalg.inv(information)[1, 1]
    return Null(0.0 if sample.symmetric else centre + reach * mean, reach * sd, p0, float(dof))


def _moments(natural: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of (x, x²) under the density exp(natural · (x, x²)) on [−1, 1]."""
    exponent = natural @ _POWERS
    mass = _NODE_WEIGHTS * np.exp(exponent - exponent.max())
    mass /= mass.sum()
    means = _POWERS @ mass
    centred = _POWERS - means[:, None]
    return means, (centred * mass) @ centred.T


def _truncated_normal(first: float, second: float) -> tuple[float, float]:
    """The normal with these two moments on [−1, 1], by Newton's method; sd is infinite if there is none."""
    natural = np.array([0.0, -1.0])
    for _ in range(60):
        means, covariance = _moments(natural)
        step = np.linalg.solve(covariance + 1e-14 * np.eye(2), np.array([first, second]) - means)
        length = float(np.abs(step).max())
        natural += step / max(1.0, length / (1 + abs(natural[1])))
        if length < 1e-9:
            break
    if length > 1e-6 or natural[1] > -1e-6:
        return 0.0, math.inf
    variance = -0.5 / float(natural[1])
    return float(natural[0]) * variance, math.sqrt(variance)


def _censored_normal(share: float, first: float, second: float) -> tuple[float, float]:
    """The fit when every value is null and those outside [−1, 1] are only counted, by EM."""
    mean, sd = first, math.sqrt(second - first**2)
    for _ in range(500):
        low, high = (-1 - mean) / sd, (1 - mean) / sd
        outside = max(_upper_tail(high) + _upper_tail(-low), 1e-300)
        at_low, at_high = (math.exp(-x * x / 2) / math.sqrt(2 * math.pi) for x in (low, high))
        shift, square = (at_high - at_low) / outside, 1 + (high * at_high - low * at_low) / outside
        new_mean = share * first + (1 - share) * (mean + sd * shift)
        new_second = share * second + (1 - share) * (mean**2 + 2 * mean * sd * shift + sd**2 * square)
        new_sd = math.sqrt(new_second - new_mean**2)
        change, mean, sd = abs(new_mean - mean) + abs(new_sd - sd), new_mean, new_sd
        if change < 1e-11:
            break
    return mean, sd


def _mass(mean: float, sd: float) -> float:
    return _upper_tail((abs(mean) - 1) / sd) - _upper_tail((abs(mean) + 1) / sd)


def _upper_tail(x: float) -> float:
    return math.erfc(x / math.sqrt(2)) / 2
