"""Time-series regressions of many series at once, each exact on its own months."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numba import njit
from numpy.typing import NDArray

from alphasieve.numerics.zscores import t_to_z

Floats = NDArray[np.float64]

# Sums may be reordered so that they vectorise. Each series is summed alone, so blocks never matter.
_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "nsz", "contract"})

_OLS, _HC3, _BARTLETT = range(3)
_COLLINEAR = 1e-10
"""A regressor with less than this share of its square left by the others adds nothing."""
_NOISE = 1e-13
"""Residuals with less than this share of the series' squares are the rounding of stored returns."""


class Status(IntEnum):
    """What became of a strategy. The lower-case names are the `status` column."""

    TESTED = 0
    DUPLICATE = 1
    NO_PORTFOLIO = 2
    TOO_FEW_MONTHS = 3
    COLLINEAR_FACTORS = 4
    NO_VARIATION = 5
    MISSING = 6


@dataclass(frozen=True)
class Alphas:
    """One entry a series. Statistics are NaN unless `status` is TESTED."""

    status: NDArray[np.int8]
    months: NDArray[np.int32]
    mean_return: Floats
    alpha: Floats
    se: Floats
    parameters: int

    @property
    def t(self) -> Floats:
        return self.alpha / self.se

    @property
    def z(self) -> Floats:
        return t_to_z(self.t, self.months - self.parameters)


def usable_months(factors: Floats) -> NDArray[np.bool_]:
    return ~np.isnan(factors.sum(axis=1))


def estimate_alphas(series: NDArray[np.floating], factors: Floats, *, se: str, min_months: int) -> Alphas:
    """OLS intercepts of `series` (strategies × consecutive months) on `factors` (months × factors).

    A month is left out where the series or any factor is NaN. `series` may run past `factors`: the later
    months are not looked at.
    """
    usable = usable_months(factors)
    design = np.ascontiguousarray(np.where(usable, np.vstack([np.ones(len(factors)), factors.T]), 0.0))
    kind = {"ols": _OLS, "hc3": _HC3}.get(se, _BARTLETT)
    lags = int(se[3:]) if se.startswith("nw:") else 0  # hc1 is Newey-West with no lags
    status, months = np.empty(len(series), np.int8), np.empty(len(series), np.int32)
    results = np.full((3, len(series)), np.nan)
    fewest = max(min_months, len(design) + 1)
    _regress(np.ascontiguousarray(series), design, kind, lags, fewest, status, months, results)
    mean_return, alpha, error = results
    return Alphas(status, months, mean_return, alpha, error, len(design))


@_kernel
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(left.size):
        total += left[i] * right[i]
    return total


@_kernel
def _subtract_multiple(target: Floats, multiple: float, source: Floats) -> None:
    for i in range(target.size):
        target[i] -= multiple * source[i]


@_kernel
def _orthonormalise(design: Floats, present: Floats, basis: Floats) -> float:
    """Gram-Schmidt on the months present, with the constant taken last.

    The last basis vector is then the part of the constant that no factor explains, and a series' product
    with it, over the length returned, is the intercept. Returns 0 if the regressors are collinear.
    """
    parameters = len(design)
    length = 0.0
    for j in range(parameters):
        vector, regressor = basis[j], design[(j + 1) % parameters]
        for t in range(vector.size):
            vector[t] = regressor[t] * present[t]
        whole = _dot(vector, vector)
        for earlier in range(j):
            _subtract_multiple(vector, _dot(vector, basis[earlier]), basis[earlier])
        left = _dot(vector, vector)
        if left <= _COLLINEAR * whole:
            return 0.0
        length = np.sqrt(left)
        for t in range(vector.size):
            vector[t] /= length
    return length


@_kernel
def _variance(residuals: Floats, basis: Floats, months: int, kind: int, lags: int) -> float:
    """The variance of the series' product with the last basis vector. Overwrites `residuals`."""
    parameters, span = basis.shape
    if kind == _OLS:
        return _dot(residuals, residuals) / (months - parameters)
    scores, influence = residuals, basis[-1]
    for t in range(span):
        scores[t] *= influence[t]
    if kind == _HC3:
        for t in range(span):
            free = 1.0
            for j in range(parameters):
                free -= basis[j, t] ** 2
            if free <= _COLLINEAR:
                return 0.0
            scores[t] /= free
        return _dot(scores, scores)
    total = _dot(scores, scores)
    # Missing months score zero, so lags are counted in calendar months.
    for lag in range(1, min(lags, span - 1) + 1):
        total += 2.0 * (1.0 - lag / (lags + 1.0)) * _dot(scores[lag:], scores[:-lag])
    return total * months / (months - parameters)


@_kernel
def _regress(
    series: NDArray[np.floating],
    design: Floats,
    kind: int,
    lags: int,
    fewest: int,
    status: NDArray[np.int8],
    counts: NDArray[np.int32],
    results: Floats,
) -> None:
    parameters, span = design.shape
    usable = design[0]
    present, residuals, basis = np.zeros(span), np.empty(span), np.empty((parameters, span))
    stale, length = True, 0.0
    for s in range(len(series)):
        row = series[s]
        months, total = 0, 0.0
        for t in range(span):
            here = (row[t] == row[t]) & (usable[t] > 0)
            stale |= here != (present[t] > 0)
            present[t] = here
            residuals[t] = row[t] if here else 0.0
            total += residuals[t]
            months += here
        counts[s] = months
        if months < fewest:
            status[s] = Status.TOO_FEW_MONTHS if months else Status.NO_PORTFOLIO
            continue
        if stale:  # neighbours usually share their gaps, and with them the basis
            stale, length = False, _orthonormalise(design, present, basis)
        if length == 0:
            status[s] = Status.COLLINEAR_FACTORS
            continue
        squares, loading = _dot(residuals, residuals), 0.0
        for j in range(parameters):
            loading = _dot(residuals, basis[j])
            _subtract_multiple(residuals, loading, basis[j])
        if _dot(residuals, residuals) <= _NOISE * squares:
            status[s] = Status.NO_VARIATION
            continue
        variance = _variance(residuals, basis, months, kind, lags)
        if variance <= 0:
            status[s] = Status.COLLINEAR_FACTORS
            continue
        status[s] = Status.TESTED
        results[0, s], results[1, s], results[2, s] = (
            total / months,
            loading / length,
            np.sqrt(variance) / length,
        )
