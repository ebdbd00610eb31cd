"""StepM, FDP-StepM, the confirmed list and the anomalies, for series that fit in memory."""

import warnings
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alphasieve.errors import InputError, SettingsError
from alphasieve.numerics.arrays import Floats, Mask, Singles
from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.inputs import check_choice, check_count, check_levels
from alphasieve.testing.resampling.confirmation import Resampled, resample_family
from alphasieve.testing.resampling.inputs import as_regression
from alphasieve.testing.resampling.plan import Procedure, plan_resampling
from alphasieve.testing.resampling.result import Anomalies, ResampledCut
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings
from alphasieve.testing.resampling.stepdown import check_draws
from alphasieve.testing.resampling.stepwise import HeldFamily, Hurdle, Search
from alphasieve.testing.warnings import MissingValuesWarning


def confirm(
    series: ArrayLike,
    gamma: float = 0.1,
    alpha: float = 0.05,
    *,
    regressors: ArrayLike | None = None,
    draws: int = 1000,
    seed: int = 0,
    bootstrap: Bootstrap = "adaptive",
    block_months: int | None = None,
) -> ResampledCut:
    """The series with a non-zero intercept, at most a share ``gamma`` of them wrongly, even if dependent.

    The list starts as that of `fdp_stepm`. It goes on while a stricter test passes, one that is conditional
    on how lucky the series' common components were in this sample. Tests are two-sided, on HC1 t-statistics.

    Parameters
    ----------
    series : Series × months, with NaN in gaps. A series without a t-statistic is left out, with a warning.
    gamma : The tolerated false discovery proportion.
    alpha : The tolerated probability of exceeding it.
    regressors : Months × regressors, without a constant. With none, the means are tested.
    draws : The number of resamplings.
    seed : Their seed.
    bootstrap : ``wild`` flips the signs of months, ``adaptive`` also allows for skewness and autocorrelation,
        and ``stationary`` draws runs of months with replacement.
    block_months : The months resampled together. Naming it stops ``adaptive`` from judging each series
        against its own noise.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((500, 120))
    >>> series[:40] += 0.8
    >>> bool(confirm(series).rejected[:40].all())
    True
    """
    return _test("confirm", series, regressors, gamma, alpha, draws, seed, bootstrap, block_months)


def fdp_stepm(
    series: ArrayLike,
    gamma: float = 0.1,
    alpha: float = 0.05,
    *,
    regressors: ArrayLike | None = None,
    draws: int = 1000,
    seed: int = 0,
    bootstrap: Bootstrap = "adaptive",
    block_months: int | None = None,
) -> ResampledCut:
    """Exceedance control under dependence by FDP-StepM (Romano, Shaikh and Wolf 2008).

    Parameters
    ----------
    series : Series × months, with NaN in gaps.
    gamma : The tolerated false discovery proportion.
    alpha : The tolerated probability of exceeding it.
    regressors, draws, seed, bootstrap, block_months : As in `confirm`.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((500, 120))
    >>> series[:40] += 0.8
    >>> fdp_stepm(series).k > stepm(series).k
    True
    """
    return _test("fdp_stepm", series, regressors, gamma, alpha, draws, seed, bootstrap, block_months)


def stepm(
    series: ArrayLike,
    alpha: float = 0.05,
    *,
    regressors: ArrayLike | None = None,
    draws: int = 1000,
    seed: int = 0,
    bootstrap: Bootstrap = "adaptive",
    block_months: int | None = None,
) -> ResampledCut:
    """No false discovery with probability 1 − ``alpha`` (Romano and Wolf 2005).

    Parameters
    ----------
    series : Series × months, with NaN in gaps.
    alpha : The tolerated probability of any false discovery.
    regressors, draws, seed, bootstrap, block_months : As in `confirm`.

    Examples
    --------
    >>> series = np.random.default_rng(0).standard_normal((4, 120))
    >>> stepm(series + [[0], [1], [0], [-1]]).rejected.tolist()
    [False, True, False, True]
    """
    return _test("stepm", series, regressors, 0.5, alpha, draws, seed, bootstrap, block_months)


def find_anomalies(
    series: ArrayLike,
    alpha: float = 0.05,
    *,
    regressors: ArrayLike | None = None,
    max_anomalies: int = 30,
    anomaly_t: float | None = None,
    draws: int = 1000,
    seed: int = 0,
    bootstrap: Bootstrap = "adaptive",
    block_months: int | None = None,
) -> Anomalies:
    """The few series that, added to the regressors one at a time, leave no other with an intercept.

    Each step takes the largest HC1 |t|, if it beats the resampled critical value of the largest |t|. As a
    regressor, a series is zero in its gaps. Once the list spans every intercept, one more is added with
    probability at most ``alpha``.

    Parameters
    ----------
    series : Series × months, with NaN in gaps. A series without a t-statistic is left out, with a warning.
    alpha : The level of each step.
    regressors : Months × regressors, without a constant.
    max_anomalies : The most to list. There are never more than a tenth of the months.
    anomaly_t : A fixed critical value, such as 3. Nothing is then resampled, and nothing is promised.
    draws, seed, bootstrap, block_months : As in `confirm`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> effect = 1 + rng.standard_normal(240)
    >>> series = np.vstack([effect, rng.random((199, 1)) * effect + rng.standard_normal((199, 240))])
    >>> confirm(series).k > 100, find_anomalies(series).entries.tolist()
    (True, [0])
    """
    check_count("max_anomalies", max_anomalies, 0)
    check_levels(alpha=alpha)
    if anomaly_t is not None and not (isinstance(anomaly_t, Real) and 0 < anomaly_t < np.inf):
        raise SettingsError(f"anomaly_t must be a positive number, such as 3, not {anomaly_t!r}.")
    family = _tested(series, regressors)
    if anomaly_t is None:
        resampled = family.resample(0, alpha, draws, seed, bootstrap, block_months)
        hurdle, noise = resampled.hurdle(alpha), resampled.noise
    else:
        hurdle, noise = Hurdle(float(anomaly_t)), None
    rows, held = np.flatnonzero(family.tested), HeldFamily(family.series)
    found = Search(held, family.t, family.regressors, hurdle, max_anomalies, rows, noise=noise).run()
    t_after = np.full(len(family.tested), np.nan)
    t_after[rows] = found.t_after
    return replace(found, entries=rows[found.entries], t_after=t_after)


def _test(
    kind: Procedure, series: ArrayLike, regressors: ArrayLike | None, gamma: float, alpha: float, *how: Any
) -> ResampledCut:
    check_levels(gamma=gamma)
    family = _tested(series, regressors, stacklevel=4)
    resampled = family.resample(gamma, alpha, *how)
    cut = resampled.decide(gamma, alpha, family.name, kind)
    rejected = np.zeros(len(family.tested), bool)
    rejected[family.tested] = cut.rejected
    return replace(cut, rejected=rejected)


@dataclass(frozen=True, eq=False)
class _Tested:
    """The series that have a t-statistic, and which of the caller's they are."""

    series: Singles
    regressors: Floats
    t: Floats
    dof: NDArray[np.int32]
    tested: Mask
    stacklevel: int
    """Of the caller, for warnings."""

    def name(self, position: int) -> str:
        return f"row {np.flatnonzero(self.tested)[position]}"

    def resample(
        self, gamma: float, alpha: float, draws: int, seed: int, bootstrap: Bootstrap, block: int | None
    ) -> Resampled:
        check_draws(draws, alpha)
        check_choice("bootstrap", bootstrap, get_args(Bootstrap))
        if block is not None:
            check_count("block_months", block, 1)
        settings, read = ResamplingSettings(bootstrap=bootstrap, block_months=block), self.series.__getitem__
        plan = plan_resampling(
            self.t, self.dof, self.regressors, draws=draws, seed=seed, settings=settings, read=read
        )
        resampled = resample_family(plan, HeldFamily(self.series), self.t, [(gamma, alpha)])
        for warning in resampled.warnings(self.name):
            warnings.warn(warning, stacklevel=self.stacklevel)
        return resampled


def _tested(series: ArrayLike, regressors: ArrayLike | None, stacklevel: int = 3) -> _Tested:
    values, design = as_regression(series, regressors)
    t, dof = intercept_t(values, design)
    tested = ~np.isnan(t)
    if not tested.any():
        raise InputError(
            "No series has a t-statistic. Each needs more months than parameters, and residuals that vary."
        )
    if not tested.all():
        message = (
            f"{np.count_nonzero(~tested):,} of {len(t):,} series have too few months or no noise. "
            f"They are never rejected, and the family is the other {np.count_nonzero(tested):,}."
        )
        warnings.warn(MissingValuesWarning(message), stacklevel=stacklevel)
        values, t, dof = values[tested], t[tested], dof[tested]
    return _Tested(values, design, t, dof, tested, stacklevel)
