"""One strategy's whole regression, for showing. The alphas that are tested come from `regression`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Coefficients(NamedTuple):
    """The alpha, and then the loading on each factor."""

    values: Floats
    se: Floats
    r_squared: float

    @property
    def t(self) -> Floats:
        return self.values / self.se


def coefficients(series: Floats, factors: Floats, se: str) -> Coefficients:
    used = ~np.isnan(factors.sum(axis=1) + series)
    y, design = series[used], np.column_stack([np.ones(used.sum()), factors[used]])
    weights = np.linalg.pinv(design)
    residuals, dof = y - design @ (weights @ y), len(y) - design.shape[1]
    if se == "ols":
        variances = (weights**2).sum(axis=1) * (residuals @ residuals) / dof
    elif se == "hc3":
        variances = weights**2 @ (residuals / (1 - np.einsum("ij,ji->i", design, weights))) ** 2
    else:
        months, lags = np.flatnonzero(used), int(se[3:]) if se.startswith("nw:") else 0
        bartlett = np.maximum(1 - np.abs(months[:, None] - months) / (lags + 1), 0)
        scores = weights * residuals
        variances = (scores @ bartlett * scores).sum(axis=1) * len(y) / dof
    return Coefficients(weights @ y, np.sqrt(variances), float(1 - residuals.var() / y.var()))
