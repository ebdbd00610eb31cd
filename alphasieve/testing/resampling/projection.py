"""Regression of one series at a time over its own months, by Gram-Schmidt."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from alphasieve.testing.inputs import Floats, Mask

Singles = NDArray[np.float32]

SUMS = {"reassoc", "contract"}  # lets sums be vectorised, and keeps NaN meaningful
_COLLINEAR = 1e-18  # a regressor with less than this share of its sum of squares left adds nothing
_NO_NOISE = 1e-12  # residuals with less than this share of a series' sum of squares are float32 rounding


def split_design(regressors: Floats) -> tuple[Floats, Mask]:
    """Regressors × months with zeros in the months that nobody uses, and the months that are used."""
    usable = np.isfinite(regressors).all(axis=1)
    return np.ascontiguousarray(np.where(usable, regressors.T, 0.0)), np.asarray(usable)


def intercept_t(series: Singles, regressors: Floats) -> tuple[Floats, Floats]:
    """The HC1 t-statistic of each row's intercept, NaN if it has none, and its degrees of freedom."""
    intercept, se, dof = fit_intercepts(series, regressors)
    return intercept / se, dof


def fit_intercepts(series: Singles, regressors: Floats, residuals: Singles | None = None) -> Floats:
    """Three rows: intercepts, HC1 standard errors and degrees of freedom. Fills ``residuals`` if given."""
    return _fit_intercepts(series, *split_design(regressors), residuals)


@njit(cache=True, nogil=True, fastmath=SUMS)
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for m in range(len(a)):
        total += a[m] * b[m]
    return total


@njit(cache=True, nogil=True, fastmath=SUMS)
def project_out(basis: Floats, rank: int, vector: Floats) -> None:
    for j in range(rank):
        direction = basis[j]
        along = dot(direction, vector)
        for m in range(len(vector)):
            vector[m] -= along * direction[m]


@njit(cache=True, nogil=True)
def load_row(row: Singles, usable: Mask, present: Mask, values: Floats) -> int:
    """Copy a row with zeros in its gaps, mark its months and count them."""
    n = 0
    for m in range(len(row)):
        found = usable[m] & (abs(row[m]) < np.inf)
        present[m] = found
        values[m] = row[m] if found else 0.0
        n += found
    return n


@njit(cache=True, nogil=True, fastmath=SUMS, error_model="numpy")
def orthonormalise(design: Floats, present: Mask, basis: Floats) -> int:
    """Fill ``basis`` for one pattern of gaps, and return the rank of the regressors on it.

    The rows up to the rank span the regressors. The next is what is left of the constant: the direction
    of the weights w in intercept = Σ w·y. It is zero if the regressors leave nothing.
    """
    rank = 0
    for j in range(len(design) + 1):
        column = basis[rank]
        if j < len(design):
            regressor = design[j]
            for m in range(len(present)):
                column[m] = regressor[m] if present[m] else 0.0
        else:
            for m in range(len(present)):
                column[m] = present[m]
        before = dot(column, column)
        project_out(basis, rank, column)
        after = dot(column, column)
        independent = after > _COLLINEAR * before
        scale = 1 / np.sqrt(after) if independent else 0.0
        for m in range(len(present)):
            column[m] *= scale
        if independent and j < len(design):
            rank += 1
    return rank


@njit(cache=True, nogil=True, fastmath=SUMS, error_model="numpy")
def _fit_intercepts(series: Singles, design: Floats, usable: Mask, residuals: Singles | None) -> Floats:
    months, usable_months = len(usable), usable.sum()
    complete, gappy = np.empty((len(design) + 1, months)), np.empty((len(design) + 1, months))
    complete_rank = orthonormalise(design, usable, complete)
    present, y = np.empty(months, np.bool_), np.empty(months)
    fits = np.full((3, len(series)), np.nan)
    for i in range(len(series)):
        n = load_row(series[i], usable, present, y)
        basis, rank = complete, complete_rank
        if n < usable_months:
            basis, rank = gappy, orthonormalise(design, present, gappy)
        unit, dof = basis[rank], n - rank - 1
        along, total = dot(unit, y), dot(y, y)
        project_out(basis, rank + 1, y)
        if residuals is not None:
            for m in range(months):
                residuals[i, m] = y[m] if present[m] else np.nan
        length = variance = 0.0
        for m in range(months):
            length += unit[m]
            variance += (unit[m] * y[m]) ** 2
        if dof > 0 and variance > 0 and dot(y, y) > _NO_NOISE * total:
            fits[0, i], fits[1, i] = along / length, np.sqrt(variance * n / dof) / length
        fits[2, i] = dof
    return fits
