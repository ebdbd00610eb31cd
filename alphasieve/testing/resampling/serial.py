"""For the bootstraps that do not allow for it: are the series autocorrelated, and what blocks would do?"""

from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import Floats, Singles
from alphasieve.numerics.least_squares import fit_intercepts

_LAG_WEIGHTS = (1.0, 0.5, 0.25, 0.125)
_FLIPS = 199
_P_FOR_REPORT, _P_FOR_WARNING = 0.05, 0.01
_TOLERATED_BIAS = 0.04  # of the variance of a mean
_SHORTEST = 12  # months. Real returns' autocorrelation fades more slowly than its first order suggests.
_LEAST_BLOCKS = 10


class Autocorrelation(NamedTuple):
    first_order: float
    """Among the series that show it most."""
    block: int
    significant: bool
    """At the level that a warning needs."""

    def missed(self, block: int) -> float:
        """About how much of the variance of an AR(1) mean is missed by blocks of this length."""
        return 2 * self.first_order / (1 - self.first_order**2) / block


def measure_autocorrelation(series: Singles, regressors: Floats) -> Autocorrelation | None:
    """None unless the residuals show a sign of positive autocorrelation.

    Each series gets a z-value from the products of its residuals with their own recent past. The mean of
    exp(z) responds to a little autocorrelation in all series and to much in a few. It is judged against flips
    of the sign of each month's products, which keep the dependence between series and changes in volatility.
    """
    months = len(regressors)
    if months < 2 * _LEAST_BLOCKS:
        return None
    residuals = np.zeros((len(series), months))
    fit_intercepts(series, regressors, residuals=residuals)
    past = np.zeros(residuals.shape)
    for lag, weight in enumerate(_LAG_WEIGHTS, start=1):
        past[:, lag:] += weight * residuals[:, :-lag]
    products = residuals * past
    lengths = np.linalg.norm(products, axis=1, keepdims=True)
    products /= np.where(lengths > 0, lengths, 1)
    emphasis = np.exp(products.sum(axis=1))
    # A fixed seed, so that the verdict on autocorrelation does not change with the user's.
    flipped = np.exp(products @ np.random.default_rng(0).choice([-1.0, 1.0], (months, _FLIPS))).sum(axis=0)
    p_value = (np.count_nonzero(flipped >= emphasis.sum()) + 1) / (_FLIPS + 1)
    if p_value > _P_FOR_REPORT:
        return None
    squares = np.einsum("ij,ij->i", residuals, residuals)
    first = np.einsum("ij,ij->i", residuals[:, 1:], residuals[:, :-1]) / np.where(squares > 0, squares, 1)
    rho = round(float(np.clip(np.average(first, weights=emphasis), 0.05, 0.95)), 2)
    block = int(np.ceil(Autocorrelation(rho, 1, False).missed(1) / _TOLERATED_BIAS))
    return Autocorrelation(
        rho, min(max(block, _SHORTEST), months // _LEAST_BLOCKS), bool(p_value <= _P_FOR_WARNING)
    )
