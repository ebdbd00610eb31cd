"""Poisson regression of histogram counts on a spline basis (Lindsey's method)."""

import numpy as np

from alphasieve.numerics.arrays import Floats

MOST_STEPS = 200
# A bend much smaller than this is penalised by its square, which keeps the penalty smooth.
SLIGHT_BEND = 0.1


def fit_log_counts(
    counts: Floats,
    basis: Floats,
    offset: Floats | float = 0.0,
    bends: Floats | None = None,
    price: float = 0.0,
) -> Floats:
    """The coefficients b of log E[counts] = offset + basis·b, by Newton's method with step halving.

    Each element of bends·b costs ``price`` times its size in log likelihood. A general GLM routine has no
    such penalty, and takes many times longer on this small problem, which the bootstrap solves hundreds
    of times.
    """
    contrasts = np.empty((0, basis.shape[1])) if bends is None else bends
    ridge = 1e-9 * np.eye(basis.shape[1])

    def loss(coefficients: Floats) -> tuple[float, Floats, Floats]:
        log_mean, bend = offset + basis @ coefficients, contrasts @ coefficients
        mean = np.exp(np.minimum(log_mean, 100))
        return float(mean.sum() - counts @ log_mean + price * np.hypot(bend, SLIGHT_BEND).sum()), mean, bend

    def solve(weights: Floats, stiffness: Floats | float, target: Floats) -> np.ndarray:
        return np.linalg.solve(
            (basis.T * weights) @ basis + (contrasts.T * stiffness) @ contrasts + ridge, target
        )

    start = counts + 0.01
    coefficients = solve(start, price, basis.T @ (start * (np.log(start) - offset)))
    present, mean, bend = loss(coefficients)
    # The penalty's slope, carried as a variable of its own (a primal-dual step): plain Newton
    # steps overshoot where the penalty is nearly straight.
    slope = np.zeros(bend.size)
    for _ in range(MOST_STEPS):
        size = np.hypot(bend, SLIGHT_BEND)
        give = (1 - slope * bend / size) / size
        gradient = basis.T @ (counts - mean) - price * (contrasts.T @ (bend / size))
        step = solve(mean, price * give, gradient)
        if gradient @ step < 1e-7:
            return coefficients + step
        slope = np.clip(bend / size + give * (contrasts @ step), -1, 1)
        for _ in range(40):
            trial, mean, bend = loss(coefficients + step)
            if trial <= present + 1e-13 * abs(present):
                break
            step /= 2
        coefficients, present = coefficients + step, trial
    return coefficients
