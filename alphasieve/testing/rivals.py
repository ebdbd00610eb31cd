"""The procedures that the paper compares with its own. Each takes one value a hypothesis and gives a `Cut`.

NaN is left out of the family, with a warning. Tied values are rejected together or not at all.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, digamma, ndtr

from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.testing.inputs import as_family, as_vector, check_choice, check_levels
from alphasieve.testing.ranking import Cut, Ranking, last_rank, tolerated


def p_values(
    z: ArrayLike,
    alternative: Literal["two-sided", "less", "greater"] = "two-sided",
    *,
    mean: float = 0.0,
    sd: float = 1.0,
) -> Floats:
    """P-values under a normal null.

    Parameters
    ----------
    z : Statistics that are normal under the null.
    alternative : ``two-sided``, or the side on which effects lie: ``less`` or ``greater``.
    mean, sd : The null distribution. Pass a fit's for the empirical null.

    Examples
    --------
    >>> p_values([-1.96, 0.0]).round(3).tolist()
    [0.05, 1.0]
    """
    check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    if not (np.isfinite(mean) and 0 < sd < np.inf):
        raise SettingsError(f"The null needs a finite mean and a positive sd, not {mean!r} and {sd!r}.")
    u = (as_vector(z, "z") - mean) / sd
    if alternative == "two-sided":
        return 2 * ndtr(-np.abs(u))
    return ndtr(u if alternative == "less" else -u)


def sun_cai(lfdr: ArrayLike, alpha: float = 0.05) -> Cut:
    """The longest list whose mean local fdr is at most ``alpha`` (Sun and Cai 2007). Controls the FDR.

    Parameters
    ----------
    lfdr : The probability that each hypothesis is null. NaN is left out, with a warning.
    alpha : The tolerated false discovery rate.

    Examples
    --------
    >>> sun_cai([0.01, 0.08, 0.5]).k
    2
    """
    check_levels(alpha=alpha)
    ranking = Ranking(as_family(lfdr, "lfdr"))
    k = mean_within(ranking.sorted, alpha)
    return Cut("sun_cai", k, ranking.top(last_rank(ranking.ends[:k])), ranking.size, None, alpha)


def benjamini_hochberg(p: ArrayLike, alpha: float = 0.05) -> Cut:
    """FDR control for independent or positively dependent tests (Benjamini and Hochberg 1995).

    Parameters
    ----------
    p : A p-value for each hypothesis. NaN is left out, with a warning.
    alpha : The tolerated false discovery rate.

    Examples
    --------
    >>> benjamini_hochberg([0.03, 0.001, 0.4]).rejected.tolist()
    [True, True, False]
    """
    return _cut("benjamini_hochberg", p, lambda p: count_bh(p, alpha), alpha=alpha)


def benjamini_yekutieli(p: ArrayLike, alpha: float = 0.05) -> Cut:
    """FDR control under any dependence (Benjamini and Yekutieli 2001).

    Parameters
    ----------
    p : A p-value for each hypothesis. NaN is left out, with a warning.
    alpha : The tolerated false discovery rate.

    Examples
    --------
    >>> benjamini_yekutieli([0.03, 0.001, 0.4]).k
    1
    """
    return _cut("benjamini_yekutieli", p, lambda p: count_by(p, alpha), alpha=alpha)


def holm(p: ArrayLike, alpha: float = 0.05) -> Cut:
    """No false discovery with probability 1 − ``alpha``, under any dependence (Holm 1979).

    Parameters
    ----------
    p : A p-value for each hypothesis. NaN is left out, with a warning.
    alpha : The tolerated probability of any false discovery.

    Examples
    --------
    >>> holm([0.02, 0.001, 0.4]).k
    2
    """
    return _cut("holm", p, lambda p: count_lr(p, 0.0, alpha), alpha=alpha)


def lehmann_romano(p: ArrayLike, gamma: float = 0.1, alpha: float = 0.05, *, adaptive: bool = True) -> Cut:
    """Exceedance control by Markov's inequality (Lehmann and Romano 2005).

    Parameters
    ----------
    p : A p-value for each hypothesis. NaN is left out, with a warning.
    gamma : The tolerated false discovery proportion.
    alpha : The tolerated probability of exceeding it.
    adaptive : Count only the hypotheses that could still be null at each step, not all of them.

    Examples
    --------
    >>> lehmann_romano([0.001, 0.002, 0.04, 0.9], gamma=0.5).k
    2
    """
    return _cut("lehmann_romano", p, lambda p: count_lr(p, gamma, alpha, adaptive), gamma=gamma, alpha=alpha)


def guo_romano(p: ArrayLike, gamma: float = 0.1, alpha: float = 0.05, *, adaptive: bool = True) -> Cut:
    """Exceedance control for independent tests, by the binomial tail (Guo and Romano 2007).

    Parameters
    ----------
    p : A p-value for each hypothesis. NaN is left out, with a warning.
    gamma : The tolerated false discovery proportion.
    alpha : The tolerated probability of exceeding it.
    adaptive : Count only the hypotheses that could still be null at each step, not all of them.

    Examples
    --------
    >>> guo_romano([0.001, 0.002, 0.04, 0.9], gamma=0.5).k
    3
    """
    return _cut("guo_romano", p, lambda p: count_gr(p, gamma, alpha, adaptive), gamma=gamma, alpha=alpha)


# The functions below take ascending values, so that one sort serves a whole grid of levels.


def mean_within(lfdr: Floats, level: float) -> int:
    """The last rank at which the running mean is at most ``level``."""
    return last_rank(np.cumsum(lfdr) <= level * np.arange(1, lfdr.size + 1))


def count_bh(p: Floats, alpha: float) -> int:
    small = p[: np.searchsorted(p, alpha, side="right")]
    return last_rank(small <= alpha * (np.arange(1, small.size + 1) / p.size))


def count_by(p: Floats, alpha: float) -> int:
    harmonic_sum = digamma(p.size + 1) + np.euler_gamma if p.size > 1 else 1.0
    return count_bh(p, alpha / harmonic_sum)


def count_lr(p: Floats, gamma: float, alpha: float, adaptive: bool = True) -> int:
    return _step_down(p, gamma, adaptive, lambda errors, nulls: alpha * errors / nulls)


def count_gr(p: Floats, gamma: float, alpha: float, adaptive: bool = True) -> int:
    return _step_down(p, gamma, adaptive, lambda errors, nulls: betaincinv(errors, nulls - errors + 1, alpha))


def _step_down(p: Floats, gamma: float, adaptive: bool, critical: Callable[[int, int], float]) -> int:
    """The number of p-values before the first that exceeds its critical value.

    ``critical`` takes the number of errors that would break the bound and the number of possible nulls.
    It never falls with the rank, so all p-values under the present one pass at once.
    """
    count = 0
    while count < p.size:
        errors = int(tolerated(gamma, count + 1)) + 1
        nulls = p.size - (count + 1) + errors if adaptive else p.size
        passed = int(np.searchsorted(p, critical(errors, nulls), side="right"))
        if passed <= count:
            break
        count = passed
    return count


def _cut(procedure: str, p: ArrayLike, count: Callable[[Floats], int], **levels: float) -> Cut:
    check_levels(**levels)
    ranking = Ranking(as_family(p, "p", stacklevel=4))
    k = count(ranking.sorted)
    return Cut(procedure, k, ranking.top(k), ranking.size, levels.get("gamma"), levels["alpha"])
