"""How much of an alpha rests on a few months."""

from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats

OUTLYING = 3.0
"""Standard deviations from the median, measured robustly, beyond which a month is outlying."""
_QUARTILES_APART = 1.349  # in standard deviations of a normal


def month_weights(series: AnyFloats, factors: Floats) -> Floats:
    """The alpha is the sum of these × the series. They are 0 in months that the regression leaves out."""
    used = ~np.isnan(factors.sum(axis=1) + series)
    weights = np.zeros(len(series))
    weights[used] = np.linalg.pinv(np.column_stack([np.ones(used.sum()), factors[used]]))[0]
    return weights


class Outliers(NamedTuple):
    deviations: AnyFloats
    """Series × months: the distance from the median in an outlying month, and 0 in any other."""
    spreads: AnyFloats
    """Each series' standard deviation, measured by its quartiles."""


def outlying_months(series: AnyFloats) -> Outliers:
    """Judged on the returns themselves, since one wild month would bend all the residuals."""
    last = np.count_nonzero(series == series, axis=1, keepdims=True) - 1
    places = np.hstack([last // 4, last // 2, last - last // 4])
    low, median, high = np.take_along_axis(np.sort(series, axis=1), places, axis=1).T[:, :, None]
    spreads, deviations = (high - low) / _QUARTILES_APART, series - median
    return Outliers(np.where(np.abs(deviations) > OUTLYING * spreads, deviations, 0), spreads[:, 0])
