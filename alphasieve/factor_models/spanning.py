"""What a few strategies, added to the factors, do to the model and to the alphas of the others."""

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.numerics.least_squares import usable_months

_RIDGE = 1e-12  # of a regressor's own square: enough to solve for one that is zero in all of a series' months


def with_strategies(factors: Floats, strategies: AnyFloats) -> Floats:
    """Months × the factors and then the strategies, which earn zero in the months that they lack."""
    return np.hstack([factors, np.nan_to_num(strategies[:, : len(factors)].astype(np.float64)).T])


def best_sharpe_ratio(factors: Floats) -> float:
    """Annualised, of the best mix of the factors in this sample. With none it is 0."""
    returns = factors[usable_months(factors)]
    if not returns.size:
        return 0.0
    scaled = returns / returns.std(axis=0, ddof=1)
    mean = scaled.mean(axis=0)
    return float(np.sqrt(12 * mean @ np.linalg.pinv(np.atleast_2d(np.cov(scaled.T)), hermitian=True) @ mean))


def alpha_parts(series: AnyFloats, factors: Floats, anomalies: AnyFloats) -> Floats:
    """Series × anomalies: the loading on each anomaly times that anomaly's alpha, in the series' own months.

    With the alpha that is left against the factors and all the anomalies, these add up to the series' alpha.
    """
    usable, base = usable_months(factors), factors.shape[1] + 1
    design = np.column_stack([np.ones(len(factors)), with_strategies(factors, anomalies)])[usable]
    values = series[:, : len(factors)][:, usable]
    present, width = ~np.isnan(values), design.shape[1]
    _, first, pattern = np.unique(
        np.packbits(present, axis=1), axis=0, return_index=True, return_inverse=True
    )
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    grams = (present[first] @ products).reshape(-1, width, width) + _RIDGE * np.diag((design**2).sum(axis=0))
    alphas = np.linalg.solve(grams[:, :base, :base], grams[:, :base, base:])[:, 0]
    rows, pattern = np.linalg.inv(grams)[:, base:], pattern.ravel()
    return np.einsum("skj,sj->sk", rows[pattern], np.where(present, values, 0) @ design) * alphas[pattern]
