"""The alphas of many strategies at once, and why some have none."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.numerics.least_squares import fit_intercepts
from alphasieve.numerics.zscores import t_to_z


class Status(IntEnum):
    """What became of a strategy. The lower-case names are the `status` column."""

    TESTED = 0
    DUPLICATE = 1
    NO_PORTFOLIO = 2
    TOO_FEW_MONTHS = 3
    COLLINEAR_FACTORS = 4
    NO_VARIATION = 5
    MISSING = 6
    OTHER_SCALE = 7
    FACTOR = 8
    LOW_COVERAGE = 9


@dataclass(frozen=True)
class Alphas:
    """One entry a series. Statistics are NaN unless `status` is TESTED."""

    status: NDArray[np.int8]
    months: NDArray[np.int32]
    mean_return: Floats
    alpha: Floats
    se: Floats
    parameters: int

    @property
    def t(self) -> Floats:
        return self.alpha / self.se

    @property
    def z(self) -> Floats:
        return t_to_z(self.t, self.months - self.parameters)


def estimate_alphas(series: AnyFloats, factors: Floats, *, se: str, min_months: int) -> Alphas:
    """OLS intercepts of `series` (strategies × consecutive months) on `factors` (months × factors).

    A month is left out where the series or any factor is NaN. `series` may run past `factors`: the later
    months are not looked at.
    """
    parameters = factors.shape[1] + 1
    fewest = max(min_months, parameters + 1)
    fits = fit_intercepts(series, factors, se=se, fewest=fewest)
    faults = (
        (fits.months == 0, Status.NO_PORTFOLIO),
        (fits.months < fewest, Status.TOO_FEW_MONTHS),
        (fits.rank[0] < factors.shape[1], Status.COLLINEAR_FACTORS),
        (fits.exact[0], Status.NO_VARIATION),
        (np.isnan(fits.se[0]), Status.COLLINEAR_FACTORS),
    )
    status = np.select([found for found, _ in faults], [why for _, why in faults], Status.TESTED)
    mean_return, alpha, error = np.where(
        status == Status.TESTED, [fits.mean, fits.intercept[0], fits.se[0]], np.nan
    )
    return Alphas(status.astype(np.int8), fits.months, mean_return, alpha, error, parameters)
