"""How much serial dependence widens the noise of a mean: in one series, and in a family as a whole.

Both rest on the variance ratio of a series' scores: their variance over a year, by Bartlett's weights, as a
multiple of their variance over the months that the standard error already spans.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask, Singles
from alphasieve.numerics.compiled import compiled
from alphasieve.numerics.least_squares import dot, summing

YEAR = 12
PLAIN = 3.0
"""Dependence this many standard errors from none is the series' own, and not the luck of the sample."""
_LEAST_YEARS = 10  # a shorter series is measured over a tenth of its months
_FLIPS = 31
_COLUMNS = _FLIPS + 1  # with the sample itself. A constant, so that the loops over them are unrolled.


class Dependence(NamedTuple):
    """The mean and the variance, across a family, of the logarithm of the true variance ratio."""

    mean: float = 0.0
    variance: float = 0.0


INDEPENDENT = Dependence()


@summing
def _span(months: int, block: int) -> int:
    return max(min(YEAR, months // _LEAST_YEARS), block)


@summing
def _ratio_error(months: int, span: int) -> float:
    """The standard error of the logarithm of a variance ratio, if months are independent."""
    return np.sqrt(4 * span / (3 * months))


@summing
def _bartlett(totals: Floats, span: int) -> float:
    """The mean square of the sums of `span` months. `totals` are running sums that start and end at 0."""
    steps, late, early = max(len(totals) - span, 0), totals[span:], totals[:-span]
    squares = dot(totals[:span], totals[:span]) + dot(totals[steps:], totals[steps:])
    for m in range(steps):
        squares += (late[m] - early[m]) ** 2
    return squares / span


@summing
def own_noise(scores: Floats, months: int, block: int, totals: Floats) -> tuple[float, float]:
    """The factor by which a series' standard error is too small, and the z-value of the evidence for that.

    The factor is 1 unless the evidence is plain. It is the larger of those that an AR(1) and the variance
    ratio imply, each corrected for its bias and raised by a standard error, since an error that is too small
    does more harm than one that is too large. `scores` sum to about zero; `totals` is work space, one longer.
    """
    squares, span = dot(scores, scores), _span(months, block)
    if squares == 0 or span == 1:
        return 1.0, 0.0
    totals[0] = 0.0
    for m in range(len(scores)):
        totals[m + 1] = totals[m] + scores[m]
    rho = dot(scores[1:], scores[:-1]) / squares
    ratio, error = _bartlett(totals, span) / squares / (1 - (span - 1) / months), _ratio_error(months, span)
    evidence = max(rho * np.sqrt(months), np.log(ratio) / error)
    if evidence <= PLAIN:
        return 1.0, evidence
    rho = min(rho + (1 + 3 * rho) / months + np.sqrt((1 - rho * rho) / months), 1 - 2 / months)
    allowed = _bartlett(totals, block) / squares
    return np.sqrt(max(max((1 + rho) / (1 - rho), ratio * np.exp(error)) / allowed, 1.0)), evidence


def measure_dependence(scores: NDArray[np.int16], present: Mask, block: int) -> Dependence:
    """Of series × months of centred scores. Either figure may come out below zero by chance.

    One series' variance ratio is mostly noise, but together they show how the true ratios are spread. What
    noise alone would give is found by flipping the signs of months, which keeps gaps, outliers and changes in
    volatility. Series beyond `PLAIN` are left out, so that a few of them cannot speak for the rest.
    """
    # A fixed seed, so that the verdict on dependence does not change with the user's.
    signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (scores.shape[1], _FLIPS))
    logs, errors = _log_ratios(
        scores, present, np.column_stack([np.ones(len(signs), np.float32), signs]), block
    )
    logs -= logs.mean(axis=1, keepdims=True)
    weights = (np.abs(logs) <= PLAIN * errors[:, None]) * (_uniqueness(scores) / errors**2)[:, None]
    if not (totals := weights.sum(axis=0)).all():
        return INDEPENDENT
    means = (weights * logs).sum(axis=0) / totals
    variances = (weights * (logs - means) ** 2).sum(axis=0) / totals
    return Dependence(float(means[0] - means[1:].mean()), float(variances[0] - variances[1:].mean()))


def _uniqueness(scores: NDArray[np.int16]) -> Floats:
    """One over each series' sum of squared correlations, so that near copies count once between them."""
    rows = scores.astype(np.float32)  # whole numbers, so the products are exact
    products = rows @ rows.T
    squares = np.maximum(products.diagonal(), 1).astype(np.float64)
    return np.asarray(1 / np.maximum(np.square(products) @ (1 / squares) / squares, 1))


@compiled(error_model="numpy")
def _log_ratios(
    scores: NDArray[np.int16], present: Mask, signs: Singles, block: int
) -> tuple[Floats, Floats]:
    """Series × columns of `signs`, and each series' standard error: infinite if it has no ratio."""
    months = len(signs)
    logs, errors = np.zeros((len(scores), _COLUMNS)), np.full(len(scores), np.inf)
    # Running sums, flat and with zeros before and after them, so that the loops vectorise.
    room, flat = months + 1 + max(YEAR, block), signs.ravel()
    totals, seen = np.zeros(2 * room * _COLUMNS, np.float32), np.zeros(months + 1, np.float32)
    running, squares = np.empty(_COLUMNS, np.float32), np.empty((2, _COLUMNS), np.float32)
    for i in range(len(scores)):
        for m in range(months):
            seen[m + 1] = seen[m] + present[i, m]
        n = int(seen[months])
        span = _span(n, block)
        if span == block:
            continue
        _run_sums(scores[i], flat, seen, running, totals[room * _COLUMNS :])
        for k in range(2):
            lag = (block if k else span) * _COLUMNS
            _square_steps(totals[room * _COLUMNS :], totals[room * _COLUMNS - lag :], room, squares[k])
        if np.min(squares) > 0:
            errors[i] = _ratio_error(n, span)
            for f in range(_COLUMNS):
                logs[i, f] = np.log(squares[0, f] / squares[1, f] * block / span)
    return logs, errors


@summing
def _run_sums(
    scores: NDArray[np.int16], signs: Singles, seen: Singles, running: Singles, totals: Singles
) -> None:
    """Months × columns, flat. Each flipped series is centred, as the regression centred the real one."""
    for f in range(_COLUMNS):
        running[f] = 0.0
    for m in range(len(scores)):
        score, at = np.float32(scores[m]), np.uint64(m * _COLUMNS)
        for f in range(np.uint64(_COLUMNS)):
            running[f] += score * signs[at + f]
            totals[at + f] = running[f]
    for m in range(len(scores)):
        share, at = seen[m + 1] / seen[len(scores)], np.uint64(m * _COLUMNS)
        for f in range(np.uint64(_COLUMNS)):
            totals[at + f] -= share * running[f]


@summing
def _square_steps(late: Singles, early: Singles, months: int, squares: Singles) -> None:
    for f in range(_COLUMNS):
        squares[f] = 0.0
    for m in range(months):
        at = np.uint64(m * _COLUMNS)
        for f in range(np.uint64(_COLUMNS)):
            step = late[at + f] - early[at + f]
            squares[f] += step * step
