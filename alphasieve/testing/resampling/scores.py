"""From a series to its scores: what each month contributes to the estimate of the intercept.

The OLS intercept is Σ w·y. A month's score is w times its residual, and zero in a gap, so one matrix
product resamples many regressions at once. Scores are rounded to integers, small enough for a float32
product with the weights to be exact. The result then cannot depend on the order in which BLAS adds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask, Singles
from alphasieve.numerics.least_squares import (
    Basis,
    dot,
    empty_basis,
    load_row,
    orthonormalise,
    project_out,
    split_design,
    summing,
)
from alphasieve.testing.resampling.persistence import own_noise
from alphasieve.testing.resampling.settings import Bootstrap

# The length of a row of scores. On 528 months, rounding is 0.07% of their variance.
SCORE_NORM = 256.0
_TINY_T = 1e-3  # below it, t / intercept is mostly rounding error
_MOST_GAIN = 100.0  # reached only when an intercept dwarfs the residuals, and our own statistic saturates
# These were chosen on simulated worlds other than those that docs/confirmation.md reports.
_TAIL = 3.0  # the draws that matter are at least this many standard deviations out
_SKEW = 0.8  # the weight on the skewness. First-order theory gives 2/3, but the far tail needs more.
_FALL, _MOST_FALL = 1.1, 0.6  # a variance may fall by this multiple of the excess, and at most this share
# A series is dominated if its largest score is in a month with this many times an even weight. Its null is
# then measured this many standard deviations out, and narrowed to this multiple of an even series'.
_HEAVY, _FAR, _WIDEST = 3.0, 4.0, 1.1


class Scores(NamedTuple):
    """Rows of scores, and how a resampled sum D of each becomes a statistic on the scale of its t.

    ``t*² = gain · (D − bias)² / ((Q − shrink · D²) (1 + max(skew · D, −fall)))``, where Q is the resampled
    sum of squares. `skew`, `fall` and `bias` are zero except in the adaptive bootstrap.
    """

    values: NDArray[np.int16]
    squares: Singles  # Q when signs are flipped, where no draw changes it
    gain: Singles
    shrink: Singles
    skew: Singles
    fall: Singles
    bias: Singles
    noise: Singles  # what the series' |t| is to be divided by: 1 unless scores are balanced
    evidence: Singles  # the z-value of its serial dependence

    def take(self, rows: NDArray[np.intp] | slice) -> "Scores":
        return Scores._make(field[rows] for field in self)


def compute_scores(
    series: Singles,
    t: Floats,
    regressors: Floats,
    block: int,
    kind: Bootstrap,
    by_month: bool = False,
    shared: float | None = None,
) -> Scores:
    """The scores of each row of ``series``, whose intercepts have the statistics ``t``.

    A bootstrap of signs imposes the null, leaving the intercept in the residuals: flipping their signs is
    then an exact test for symmetric errors. The stationary bootstrap takes the usual residuals.

    Flipped blocks are studentised by their sums, like a Newey-West t, or else ``by_month``, like an HC1 t.

    Adaptive scores are balanced if given ``shared``, the noise that the critical value already allows for.
    """
    values = np.empty(series.shape, np.int16)
    constants = np.zeros((8, len(series)), np.float32)
    constants[6] = 1
    design, usable = split_design(regressors)
    bases = empty_basis(design), empty_basis(design)
    options = kind != "stationary", kind == "adaptive", by_month, shared or 0.0
    months = len(usable)
    space = np.empty(months, bool), np.zeros((2, months)), np.empty((5, months)), np.empty(months + 1)
    _fill(np.ascontiguousarray(series), t, design, usable, bases, block, *options, space, values, constants)
    return Scores(values, *constants)


@summing
def _weigh(basis: Basis, flipped: bool, factor: Floats) -> None:
    """The factor from each month's residual to its score."""
    # A residual has only 1 − leverage of its month's variance, and the months of high leverage are the
    # volatile ones. Left uncorrected, short samples get a null that is too narrow.
    unit, leverage = basis.units[0], basis.leverage[0]
    for m in range(len(factor)):
        free = 1.0 - leverage[m] - (0.0 if flipped else unit[m] * unit[m])
        factor[m] = unit[m] / np.sqrt(free if free > 1e-6 else 1e-6)


@summing
def _sum_blocks(values: Floats, block: int, sums: Floats) -> None:
    """Blocks of one month are left to the caller, whose `sums` are then the values themselves."""
    for b in range(len(sums) if block > 1 else 0):
        total = 0.0
        for m in range(b * block, min((b + 1) * block, len(values))):
            total += values[m]
        sums[b] = total


@summing
def _skewness(scores: Floats, squares: Floats) -> tuple[float, float]:
    """The share by which the sum of squares grows with the standardised sum, and the most that it can fall.

    A sample that happens to lack a series' rare losses has both a high mean and a low standard error.
    Flipping signs misses that, as it leaves every square as it is. The rate is the skewness, Σs³ / (Σs²)^1.5.
    A sample can lack no more losses than there are, so the fall is capped by the heavier side's excess.
    """
    total = excess = 0.0
    for m in range(len(squares)):
        total += squares[m]
        excess += squares[m] * ((scores[m] > 0) - (scores[m] < 0))
    scale = total * np.sqrt(dot(scores, scores))
    if scale == 0:
        return 0.0, 0.0
    skewness = dot(scores, squares) / scale
    return skewness, min(_FALL * max(abs(excess) / total, abs(skewness)), _MOST_FALL)


@summing
def _is_dominated(scores: Floats, unit: Floats, n: int) -> bool:
    """Whether the largest score is in a month whose regressors give it a heavy weight in the intercept."""
    heavy, largest, least = 0.0, 0.0, _HEAVY / np.sqrt(n)
    for m in range(len(scores)):
        if abs(unit[m]) > least:
            heavy = max(heavy, abs(scores[m]))
    if heavy:
        for m in range(len(scores)):
            largest = max(largest, abs(scores[m]))
    return heavy > 0 and heavy == largest


@summing
def _excess_width(squares: float, shrink: float, skew: float, fall: float, bias: float, n: int) -> float:
    """By how much a dominated series' null is too wide to be compared with the others'.

    One extreme month of a regressor dominates many series at once, and their nulls would set the critical
    value for all. Their draws and their |t| are both divided by this, which judges each by its own null.
    """
    total = _FAR * np.sqrt(squares)
    left = max(1 - shrink * _FAR**2, 1 / n) * (1 - min(abs(skew) * total, fall))
    even = max(1 - _FAR**2 / n, 1 / n)
    return max((1 + abs(bias) / total) * np.sqrt(even / left) / _WIDEST, 1.0)


@summing
def _fill(
    series: Singles,
    t: Floats,
    design: Floats,
    usable: Mask,
    bases: tuple[Basis, Basis],
    block: int,
    flipped: bool,
    skewed: bool,
    by_month: bool,
    shared: float,
    space: tuple[Mask, Floats, Floats, Floats],
    values: NDArray[np.int16],
    constants: Singles,
) -> None:
    months, run = len(usable), block if flipped else 1
    present, factors, work, totals = space
    score, centred, squared = work[0], work[1], work[2]
    sums, other_sums = work[3, : -(-months // run)], work[4, : -(-months // run)]
    together, centred_sums, squared_sums = (score, centred, squared) if run == 1 else (sums, sums, other_sums)
    pooled, omega = (score, squared) if by_month else (together, squared_sums)
    for i in range(len(series)):
        n, lacking = load_row(series[i], usable, present, score)
        basis, factor = (bases[1], factors[1]) if lacking else (bases[0], factors[0])
        if orthonormalise(design, present, basis):
            _weigh(basis, flipped, factor)
        unit, out = basis.units[0], values[i]
        intercept = dot(unit, score)  # up to a positive factor that the scores share
        for j in range(len(design)):
            project_out(basis.directions[j], score)
        skewness = fall = bias = 0.0
        if skewed:
            for m in range(months):
                centred[m] = (score[m] - intercept * unit[m]) * factor[m]
                squared[m] = centred[m] * centred[m]
            # Least squares is biased when the residuals depend on how extreme the regressors are.
            bias = dot(centred, basis.leverage[0])
            if shared:
                noise, constants[7, i] = own_noise(centred, n, block, totals)
                constants[6, i] = max(noise / shared, 1.0)
            _sum_blocks(centred, run, centred_sums)
            _sum_blocks(squared, run, squared_sums)
            skewness, fall = _skewness(centred_sums, squared_sums)
        if not flipped:
            project_out(unit, score)
        drift = 0.0 if flipped else dot(factor, score)  # the leverage correction moves their sum off zero
        for m in range(months):
            squared[m] = unit[m] * unit[m]
            score[m] = score[m] * factor[m] - drift * squared[m]
        _sum_blocks(score, run, together)
        length = max(dot(score, score), dot(together, together))
        scale = SCORE_NORM / np.sqrt(length) if length > 0 else 0.0
        for m in range(months):
            score[m] = np.rint(score[m] * scale)
            out[m] = score[m]
        _sum_blocks(score, run, together)
        _sum_blocks(squared, run, squared_sums)
        spread, squares, weighted, counted = np.sqrt(dot(together, together)), dot(pooled, pooled), 0.0, 0.0
        if squares == 0:
            continue
        # A standard error falls as the estimate that it is centred on grows; `shrink` is the rate. In the
        # draws that matter, a very large score already has the sign of the sum, and cannot add to it again.
        largest = np.sqrt(squares) / _TAIL if skewed else np.inf
        for b in range(len(pooled)):
            part = abs(pooled[b]) * min(abs(pooled[b]), largest)
            weighted += omega[b] * part
            counted += part
        shrink = max(2 * weighted / counted - dot(omega, omega), 0.0) if flipped else 1 / n
        total = intercept * scale
        left = max(squares - shrink * total * total, squares / months) if flipped else squares
        # The gain takes our own studentised intercept to the caller's t, whatever its standard error.
        gain = t[i] * t[i] * left / (total * total) if abs(t[i]) > _TINY_T and total != 0 else 1.0
        if not flipped:
            # Autocovariances about the sample mean are each too small by 1/n of the variance.
            gain /= max(1 - (2 * block - 2) / n, 0.5)
        constants[0, i], constants[1, i] = squares, min(gain, _MOST_GAIN)
        constants[2, i], constants[3, i] = shrink, _SKEW * skewness / max(spread, 1.0)
        constants[4, i], constants[5, i] = fall, bias * scale
        if shared and _is_dominated(score, unit, n):
            width = _excess_width(squares, shrink, constants[3, i], fall, constants[5, i], n)
            constants[1, i] /= width * width
            constants[6, i] *= width
