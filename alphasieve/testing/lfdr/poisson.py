"""Poisson regression of histogram counts on a spline basis (Lindsey's method)."""

import numpy as np

from alphasieve.testing.inputs import Floats

MOST_STEPS = 100


def fit_log_counts(counts: Floats, basis: Floats, offset: Floats | float, penalty: Floats | float) -> Floats:
    """The coefficients b that maximise the likelihood of log E[counts] = offset + basis b, less b'·penalty·b / 2.

    Newton's method with step halving. A general GLM routine has no quadratic penalty, and takes many
    times longer on a problem this small, which the bootstrap solves hundreds of times.
    """
    penalty = penalty + 1e-9 * np.eye(basis.shape[1])

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        log_mean = offset + basis @ coefficients
        mean = np.exp(np.minimum(log_mean, 100))
        return float(mean.sum() - counts @ log_mean + coefficients @ penalty @ coefficients / 2), mean

    def solve(weights: Floats, target: Floats) -> Floats:
        return np.linalg.solve((basis.T * weights) @ basis + penalty, target)

    start = counts + 0.01
    coefficients = solve(start, basis.T @ (start * (np.log(start) - offset)))
    present, mean = loss(coefficients)
    for _ in range(MOST_STEPS):
        gradient = basis.T @ (counts - mean) - penalty @ coefficients
        step = solve(mean, gradient)
        if gradient @ step < 1e-6:
            return coefficients + step
        for _ in range(40):
            trial, mean = loss(coefficients + step)
            if trial <= present + 1e-13 * abs(present):
                break
            step /= 2
        coefficients, present = coefficients + step, trial
    return coefficients
