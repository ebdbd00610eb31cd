"""StepM, FDP-StepM and the confirmed list, for series that fit in memory."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.errors import InputError
from alphasieve.testing.inputs import Floats, check_choice, check_count, check_levels
from alphasieve.testing.resampling.inputs import as_regression
from alphasieve.testing.resampling.plan import Plan, Procedure, Tally, plan_resampling
from alphasieve.testing.resampling.projection import Singles, intercept_t
from alphasieve.testing.resampling.result import ResampledCut
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings
from alphasieve.testing.resampling.stepdown import check_draws
from alphasieve.testing.warnings import MissingValuesWarning

_BLOCK_ROWS = 16_384


def confirm(
    series: ArrayLike,
    gamma: float = 0.1,
    alpha: float = 0.05,
    *,
    regressors: ArrayLike | None = None,
    draws: int = 1000,
    seed: int = 0,
    bootstrap: Bootstrap = "wild",
    block_months: int | None = None,
) -> ResampledCut:
    """The series with a non-zero intercept, at most a share ``gamma`` of them wrongly, even if dependent.

    The list starts as that of `fdp_stepm`. It goes on while a stricter test passes, one that is conditional
    on how lucky the series' common components were in this sample. Tests are two-sided, on HC1 t-statistics.

    Args:
        series: Series × months, with NaN in gaps. A series without a t-statistic is left out, with a warning.
        gamma: The tolerated false discovery proportion.
        alpha: The tolerated probability of exceeding it.
        regressors: Months × regressors, without a constant. With none, the means are tested.
        draws: The number of resamplings.
        seed: Their seed.
        bootstrap: ``wild`` flips the signs of months; ``stationary`` draws runs of them with replacement.
        block_months: The months resampled together. Set it above 1 for serially dependent series.

    Example:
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
    bootstrap: Bootstrap = "wild",
    block_months: int | None = None,
) -> ResampledCut:
    """FDP-StepM (Romano, Shaikh and Wolf 2008). The arguments are those of `confirm`.

    Example:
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
    bootstrap: Bootstrap = "wild",
    block_months: int | None = None,
) -> ResampledCut:
    """No false discovery with probability 1 − ``alpha`` (Romano and Wolf 2005). See `confirm` for the rest.

    Example:
        >>> series = np.random.default_rng(0).standard_normal((4, 120))
        >>> stepm(series + [[0], [1], [0], [-1]]).rejected.tolist()
        [False, True, False, True]
    """
    return _test("stepm", series, regressors, 0.5, alpha, draws, seed, bootstrap, block_months)


def tally_all(plan: Plan, series: Singles, t: Floats) -> Tally:
    blocks = (np.s_[start : start + _BLOCK_ROWS] for start in range(0, len(t), _BLOCK_ROWS))
    tallies = (plan.tally(series[block], t[block]) for block in blocks)
    return sum(tallies, next(tallies))


def _test(
    procedure: Procedure,
    series: ArrayLike,
    regressors: ArrayLike | None,
    gamma: float,
    alpha: float,
    draws: int,
    seed: int,
    bootstrap: Bootstrap,
    block_months: int | None,
) -> ResampledCut:
    check_levels(gamma=gamma)
    check_count("draws", draws, 1)
    check_draws(draws, alpha)
    check_choice("bootstrap", bootstrap, ("wild", "stationary"))
    if block_months is not None:
        check_count("block_months", block_months, 1)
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
        warnings.warn(MissingValuesWarning(message), stacklevel=3)
        values, t, dof = values[tested], t[tested], dof[tested]
    settings = ResamplingSettings(bootstrap=bootstrap, block_months=block_months)
    plan = plan_resampling(t, dof, design, draws=draws, seed=seed, settings=settings)
    cut = plan.decide(tally_all(plan, values, t), gamma, alpha, procedure)
    rejected = np.zeros(len(tested), bool)
    rejected[tested] = cut.rejected
    return replace(cut, rejected=rejected)
