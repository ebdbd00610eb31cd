"""From a series to its scores: what each month contributes to the estimate of the intercept.

The OLS intercept is Σ w·y. A month's score is w times its residual, and zero in a gap, so one matrix
product resamples many regressions at once. Scores are rounded to integers, small enough for a float32
product with the weights to be exact. The result then cannot depend on the order in which BLAS adds.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from alphasieve.testing.inputs import Floats, Mask
from alphasieve.testing.resampling.projection import (
    SUMS,
    Singles,
    dot,
    load_row,
    orthonormalise,
    project_out,
    split_design,
)

# The length of a row of scores. On 528 months, rounding is 0.07% of their variance.
SCORE_NORM = 256.0
_TINY_T = 1e-3  # below it, t / intercept is mostly rounding error
_MOST_GAIN = 100.0  # reached only when an intercept dwarfs the residuals, and our own statistic saturates


class Scores(NamedTuple):
    """Rows of scores, and how a resampled sum D of each becomes a statistic on the scale of its t.

    ``t*² = gain · D² / (Q − shrink · D²)``, where Q is the resampled sum of squares.
    """

    values: NDArray[np.int16]
    squares: Singles  # Q under the wild bootstrap, where no draw changes it
    gain: Singles
    shrink: Singles

    def take(self, rows: NDArray[np.intp]) -> "Scores":
        return Scores(self.values[rows], self.squares[rows], self.gain[rows], self.shrink[rows])


def compute_scores(series: Singles, t: Floats, regressors: Floats, block: int, wild: bool) -> Scores:
    """The scores of each row of ``series``, whose intercepts have the statistics ``t``.

    The wild bootstrap imposes the null, leaving the intercept in the residuals: flipping their signs is
    then an exact test for symmetric errors. The stationary bootstrap takes the usual residuals.
    """
    values = np.empty(series.shape, np.int16)
    constants = np.zeros((3, len(series)), np.float32)
    _fill(series, t, *split_design(regressors), block, wild, values, constants)
    return Scores(values, *constants)


@njit(cache=True, nogil=True, fastmath=SUMS, error_model="numpy")
def _prepare(design: Floats, present: Mask, wild: bool, fit: Floats) -> int:
    """Put the basis in the first rows of ``fit``, and the factor from residual to score in the last."""
    rank = orthonormalise(design, present, fit)
    # A residual has only 1 − leverage of its month's variance, and the months of high leverage are the
    # volatile ones. Left uncorrected, short samples get a null that is too narrow.
    factor, unit = fit[-1], fit[rank]
    factor[:] = 1.0
    for j in range(rank if wild else rank + 1):
        direction = fit[j]
        for m in range(len(factor)):
            factor[m] -= direction[m] * direction[m]
    for m in range(len(factor)):
        factor[m] = unit[m] / np.sqrt(factor[m] if factor[m] > 1e-6 else 1e-6)
    return rank


@njit(cache=True, nogil=True, fastmath=SUMS)
def _block_dots(score: Floats, unit: Floats, block: int) -> tuple[float, float, float]:
    """Σ s², Σ ω s² and Σ ω², where s and ω are the sums of ``score`` and ``unit²`` over each block."""
    squares = weighted = shares = 0.0
    if block == 1:  # the same sums, in a loop that is vectorised
        for m in range(len(score)):
            s, omega = score[m], unit[m] * unit[m]
            squares += s * s
            weighted += omega * s * s
            shares += omega * omega
        return squares, weighted, shares
    for start in range(0, len(score), block):
        s = omega = 0.0
        for m in range(start, min(start + block, len(score))):
            s += score[m]
            omega += unit[m] * unit[m]
        squares += s * s
        weighted += omega * s * s
        shares += omega * omega
    return squares, weighted, shares


@njit(cache=True, nogil=True, fastmath=SUMS, error_model="numpy")
def _fill(
    series: Singles,
    t: Floats,
    design: Floats,
    usable: Mask,
    block: int,
    wild: bool,
    values: NDArray[np.int16],
    constants: Singles,
) -> None:
    months, usable_months = len(usable), usable.sum()
    complete, gappy = np.empty((len(design) + 2, months)), np.empty((len(design) + 2, months))
    complete_rank = _prepare(design, usable, wild, complete)
    present, score = np.empty(months, np.bool_), np.empty(months)
    gappy_months, gappy_rank = usable.copy(), 0
    for i in range(len(series)):
        n = load_row(series[i], usable, present, score)
        fit, rank = complete, complete_rank
        if n < usable_months:
            if not np.array_equal(present, gappy_months):  # neighbours often lack the same years
                gappy_months[:], gappy_rank = present, _prepare(design, present, wild, gappy)
            fit, rank = gappy, gappy_rank
        unit, factor, out = fit[rank], fit[-1], values[i]
        intercept = dot(unit, score)  # up to a positive factor that the scores share
        project_out(fit, rank if wild else rank + 1, score)
        drift = 0.0 if wild else dot(factor, score)  # the leverage correction moves their sum off zero
        for m in range(months):
            score[m] = score[m] * factor[m] - drift * unit[m] * unit[m]
        length = dot(score, score)
        if wild and block > 1:
            length = max(length, _block_dots(score, unit, block)[0])
        scale = SCORE_NORM / np.sqrt(length) if length > 0 else 0.0
        for m in range(months):
            score[m] = np.rint(score[m] * scale)
            out[m] = score[m]
        squares, weighted, shares = _block_dots(score, unit, block if wild else 1)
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
        constants[0, i], constants[1, i], constants[2, i] = squares, min(gain, _MOST_GAIN), shrink
