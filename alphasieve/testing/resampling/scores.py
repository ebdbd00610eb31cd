"""From a series to its scores: what each month contributes to the estimate of the intercept.

The OLS intercept is Σ w·y, where w is the constant with the regressors projected out, rescaled. A
month's score is w times its residual, and zero in a gap, so one matrix product resamples many
regressions at once. Scores are rounded to integers, small enough for a float32 product with the
weights to be exact. The result then cannot depend on the order in which BLAS adds.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SCORE_NORM = 1024.0  # the length of a row of scores, before rounding
_COLLINEAR = 1e-18  # a regressor with less than this share of its sum of squares left adds nothing
_TINY_T = 1e-3  # below it, intercept / t is mostly rounding error
_SUMS = {"reassoc", "contract"}  # lets sums be vectorised, and keeps NaN meaningful


class Scores(NamedTuple):
    """Rows of scores, and how a resampled sum D of each becomes a statistic on the scale of its t.

    ``t*² = gain · D² / (Q − shrink · D²)``, where Q is the resampled sum of squares.
    """

    values: NDArray[np.float32]
    squares: NDArray[np.float32]  # Q under the wild bootstrap, where no draw changes it
    gain: NDArray[np.float32]
    shrink: NDArray[np.float32]


def compute_scores(series: NDArray[np.float32], t: Floats, design: Floats, block: int, wild: bool) -> Scores:
    """Scores of each row of ``series``. ``design`` is regressors × months, NaN in a month not used."""
    values = np.empty(series.shape, np.float32)
    constants = np.zeros((3, len(series)), np.float32)
    usable = np.isfinite(design).all(axis=0)
    _fill(series, t, np.where(usable, design, 0.0), usable, block, wild, values, constants)
    return Scores(values, *constants)


@njit(cache=True, nogil=True, fastmath=_SUMS)
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for m in range(len(a)):
        total += a[m] * b[m]
    return total


@njit(cache=True, nogil=True, fastmath=_SUMS)
def _project_out(basis: Floats, rank: int, vector: Floats) -> None:
    for j in range(rank):
        direction = basis[j]
        along = _dot(direction, vector)
        for m in range(len(vector)):
            vector[m] -= along * direction[m]


@njit(cache=True, nogil=True, fastmath=_SUMS, error_model="numpy")
def _fit_design(design: Floats, present: NDArray[np.bool_], wild: bool, fit: Floats) -> int:
    """Fill ``fit`` for one pattern of gaps, and return the rank of the regressors on it.

    Its rows are an orthonormal basis of the regressors, then the unit vector along w, and last of all
    the factor that turns a residual into a score.
    """
    months = len(present)
    rank = 0
    for j in range(len(design) + 1):
        column = fit[rank]
        if j < len(design):
            for m in range(months):
                column[m] = design[j, m] * present[m]
        else:
            for m in range(months):
                column[m] = present[m]
        before = _dot(column, column)
        _project_out(fit, rank, column)
        after = _dot(column, column)
        independent = after > _COLLINEAR * before
        scale = 1 / np.sqrt(after) if independent else 0.0
        for m in range(months):
            column[m] *= scale
        if independent and j < len(design):
            rank += 1
    # A residual has only 1 − leverage of its month's variance, and the months of high leverage are the
    # volatile ones. Left uncorrected, short samples get a null that is too narrow.
    factor, unit = fit[-1], fit[rank]
    factor[:] = 1.0
    for j in range(rank if wild else rank + 1):
        direction = fit[j]
        for m in range(months):
            factor[m] -= direction[m] * direction[m]
    for m in range(months):
        factor[m] = unit[m] / np.sqrt(max(factor[m], 1e-6))
    return rank


@njit(cache=True, nogil=True, fastmath=_SUMS)
def _block_dots(score: Floats, share: Floats, block: int) -> tuple[float, float, float]:
    """Σ s², Σ ω s² and Σ ω², where s and ω are the sums of ``score`` and ``share`` over each block."""
    squares = weighted = shares = 0.0
    if block == 1:  # the same sums, in a loop that is vectorised
        for m in range(len(score)):
            squares += score[m] * score[m]
            weighted += share[m] * score[m] * score[m]
            shares += share[m] * share[m]
        return squares, weighted, shares
    for start in range(0, len(score), block):
        s = omega = 0.0
        for m in range(start, min(start + block, len(score))):
            s += score[m]
            omega += share[m]
        squares += s * s
        weighted += omega * s * s
        shares += omega * omega
    return squares, weighted, shares


@njit(cache=True, nogil=True, fastmath=_SUMS, error_model="numpy")
def _fill(
    series: NDArray[np.float32],
    t: Floats,
    design: Floats,
    usable: NDArray[np.bool_],
    block: int,
    wild: bool,
    values: NDArray[np.float32],
    constants: NDArray[np.float32],
) -> None:
    months = len(usable)
    complete, gappy = np.empty((len(design) + 2, months)), np.empty((len(design) + 2, months))
    complete_rank = _fit_design(design, usable, wild, complete)
    present, score, share = np.empty(months, np.bool_), np.empty(months), np.empty(months)
    usable_months = usable.sum()
    for i in range(len(series)):
        row, out = series[i], values[i]
        n = 0
        for m in range(months):
            found = usable[m] & (abs(row[m]) < np.inf)
            present[m] = found
            score[m] = row[m] if found else 0.0
            n += found
        fit, rank = complete, complete_rank
        if n < usable_months:
            fit, rank = gappy, _fit_design(design, present, wild, gappy)
        unit, factor = fit[rank], fit[-1]
        intercept = _dot(unit, score)  # up to a positive factor that the scores share
        # The wild bootstrap imposes the null, leaving the intercept in the residuals: flipping their
        # signs is then an exact test for symmetric errors.
        _project_out(fit, rank if wild else rank + 1, score)
        for m in range(months):
            score[m] *= factor[m]
            share[m] = unit[m] * unit[m]
        if not wild:  # the leverage correction has moved the scores off their zero mean
            drift = score.sum()
            for m in range(months):
                score[m] -= drift * share[m]
        length = np.sqrt(_dot(score, score))
        scale = SCORE_NORM / length if length > 0 else 0.0
        for m in range(months):
            score[m] = np.rint(score[m] * scale)
            out[m] = score[m]
        squares, weighted, shares = _block_dots(score, share, block if wild else 1)
        if squares == 0:
            continue
        # A standard error falls as the estimate that it is centred on grows; `shrink` is the rate.
        shrink = max(2 * weighted / squares - shares, 0.0) if wild else 1 / n
        total = intercept * scale
        left = max(squares - shrink * total * total, squares / months) if wild else squares
        # The gain takes our own studentised intercept to the caller's t, whatever its standard error.
        gain = t[i] * t[i] * left / (total * total) if abs(t[i]) > _TINY_T and total != 0 else 1.0
        if not wild:
            # Autocovariances about the sample mean are each too small by 1/n of the variance.
            gain /= max(1 - (2 * block - 2) / n, 0.5)
        constants[0, i], constants[1, i], constants[2, i] = squares, gain, shrink
