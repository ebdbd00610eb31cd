"""Loadings on the factors: of many strategies to hedge them, and one's whole regression to show it."""

from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.numerics.least_squares import fit_intercepts, usable_months


class Coefficients(NamedTuple):
    """The alpha, and then the loading on each factor."""

    values: Floats
    se: Floats
    r_squared: float

    @property
    def t(self) -> Floats:
        return self.values / self.se


def slopes(series: AnyFloats, factors: Floats) -> Floats:
    """Factors × series. As for an alpha, `series` may run past `factors`."""
    usable, series = usable_months(factors), np.ascontiguousarray(series)
    design = np.column_stack([np.where(usable, 1.0, np.nan), factors])
    fits = (
        fit_intercepts(series, np.delete(design, j, axis=1), se="ols", target=design[:, j]).intercept[0]
        for j in range(1, design.shape[1])
    )
    return np.array(list(fits)).reshape(factors.shape[1], len(series))


def coefficients(series: Floats, factors: Floats, se: str) -> Coefficients:
    series = np.where(np.isnan(factors).any(axis=1), np.nan, series)[None]
    design, residuals = np.column_stack([np.ones(len(factors)), factors]), np.zeros(series.shape)
    fits = [
        fit_intercepts(series, np.delete(design, j, axis=1), se=se, residuals=residuals, target=column)
        for j, column in enumerate(design.T)
    ]
    values, errors = np.array([(fit.intercept.item(), fit.se.item()) for fit in fits]).T
    return Coefficients(values, errors, float(1 - residuals[~np.isnan(series)].var() / np.nanvar(series)))
