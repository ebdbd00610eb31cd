"""Plain measures of monthly series with gaps: strategies × months in, one number a strategy out."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.factor_models.regression import Floats, estimate_alphas

FEWEST_LATER_MONTHS = 24
"""With fewer months than this after the sample, only the mean return is reported."""


def mean_of_present(series: NDArray[np.floating], axis: int = -1) -> Floats:
    """`np.nanmean` without its warning for an empty series."""
    with np.errstate(invalid="ignore"):
        return np.nansum(series, axis=axis, dtype=float) / (~np.isnan(series)).sum(axis=axis)


def mean_and_sd(series: NDArray[np.floating]) -> tuple[Floats, Floats, NDArray[np.int64]]:
    mean, months = mean_of_present(series), (~np.isnan(series)).sum(axis=-1)
    squares = np.nansum((series - mean[..., None]) ** 2, axis=-1)
    return mean, np.sqrt(np.where(squares > 0, squares, np.nan) / np.maximum(months - 1, 1)), months


def sharpe_ratio(series: NDArray[np.floating]) -> Floats:
    """Annualised. The series are long-short or excess returns already."""
    mean, sd, _ = mean_and_sd(series)
    return np.sqrt(12) * mean / sd


def t_of_mean(series: NDArray[np.floating]) -> Floats:
    mean, sd, months = mean_and_sd(series)
    return np.sqrt(months) * mean / sd


def later_performance(series: NDArray[np.floating], factors: Floats, se: str) -> dict[str, NDArray]:
    """How series did in months that played no part in choosing them."""
    alphas = estimate_alphas(series, factors, se=se, min_months=FEWEST_LATER_MONTHS)
    return {
        "months": (~np.isnan(series)).sum(axis=1),
        "mean_return": mean_of_present(series),
        "alpha": alphas.alpha,
        "t": alphas.t,
    }
