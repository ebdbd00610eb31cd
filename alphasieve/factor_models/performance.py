"""Plain measures of monthly series with gaps: strategies × months in, one number a strategy out."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers

FEWEST_LATER_MONTHS = 24
"""With fewer months than this after the sample, only the mean return is reported."""


def mean_of_present(series: AnyFloats, axis: int = -1) -> Floats:
    """`np.nanmean` without its warning for an empty series."""
    with np.errstate(invalid="ignore"):
        return np.nansum(series, axis=axis, dtype=float) / (~np.isnan(series)).sum(axis=axis)


def mean_and_sd(series: AnyFloats) -> tuple[Floats, Floats, Integers]:
    mean, months = mean_of_present(series), (~np.isnan(series)).sum(axis=-1)
    squares = np.nansum((series - mean[..., None]) ** 2, axis=-1)
    return mean, np.sqrt(np.where(squares > 0, squares, np.nan) / np.maximum(months - 1, 1)), months


def sharpe_ratio(series: AnyFloats) -> Floats:
    """Annualised. The series are long-short or excess returns already."""
    mean, sd, _ = mean_and_sd(series)
    return np.sqrt(12) * mean / sd


def t_of_mean(series: AnyFloats) -> Floats:
    mean, sd, months = mean_and_sd(series)
    return np.sqrt(months) * mean / sd


def later_performance(series: AnyFloats, factors: Floats, se: str) -> dict[str, NDArray]:
    """How series did in months that played no part in choosing them."""
    alphas = estimate_alphas(series, factors, se=se, min_months=FEWEST_LATER_MONTHS)
    return {
        "months": (~np.isnan(series)).sum(axis=1),
        "mean_return": mean_of_present(series),
        "alpha": alphas.alpha,
        "t": alphas.t,
    }


class SignedPortfolio:
    """Equal weights on many strategies, each traded in a given direction. Takes them in batches."""

    def __init__(self, months: int) -> None:
        self._total, self._held = np.zeros(months), np.zeros(months)
        self._strategies = self._profitable = 0

    def add(self, series: AnyFloats, directions: Floats) -> None:
        """A direction of 0 leaves a strategy out, and so does having no return in these months."""
        kept = (directions != 0) & ~np.isnan(series).all(axis=1)
        traded = series[kept] * directions[kept, None]
        self._total += np.nansum(traded, axis=0)
        self._held += (~np.isnan(traded)).sum(axis=0)
        self._strategies += len(traded)
        self._profitable += int((mean_of_present(traded) > 0).sum())

    def summary(self, factors: Floats, se: str) -> dict[str, float] | None:
        """None for an empty portfolio."""
        if not self._strategies:
            return None
        returns = self._total / np.where(self._held > 0, self._held, np.nan)
        performance = {
            name: value.item() for name, value in later_performance(returns[None], factors, se).items()
        }
        return {"strategies": self._strategies, "profitable": self._profitable, **performance}
