"""One strategy's whole regression, for showing."""

from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.least_squares import fit_intercepts


class Coefficients(NamedTuple):
    """The alpha, and then the loading on each factor."""

    values: Floats
    se: Floats
    r_squared: float

    @property
    def t(self) -> Floats:
        return self.values / self.se


def coefficients(series: Floats, factors: Floats, se: str) -> Coefficients:
    series = np.where(np.isnan(factors).any(axis=1), np.nan, series)[None]
    design, residuals = np.column_stack([np.ones(len(factors)), factors]), np.zeros(series.shape)
    fits = [
        fit_intercepts(series, np.delete(design, j, axis=1), se=se, residuals=residuals, target=column)
        for j, column in enumerate(design.T)
    ]
    values, errors = np.array([(fit.intercept.item(), fit.se.item()) for fit in fits]).T
    return Coefficients(values, errors, float(1 - residuals[~np.isnan(series)].var() / np.nanvar(series)))
