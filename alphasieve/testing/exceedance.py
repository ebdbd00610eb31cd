"""Control of the false discovery exceedance along a ranking by local fdr.

The source is Basu, Fu, Saretto and Sun, "An Empirical Bayes Approach to Controlling the False Discovery
Exceedance". Given the data, the number of true nulls among the k best hypotheses is Poisson binomial.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.testing import poisson_binomial
from alphasieve.testing.inputs import as_family, as_probabilities, as_vector, check_levels, refuse_missing
from alphasieve.testing.ranking import Cut, Ranking, last_rank, tolerated
from alphasieve.testing.rivals import mean_within

BINOMIALS_AT_ONCE = 512


def fdx(
    lfdr: ArrayLike,
    gamma: float = 0.1,
    alpha: float = 0.05,
    *,
    strength: ArrayLike | None = None,
    randomised: bool = False,
    seed: int = 0,
) -> Cut:
    """The longest list whose share of true nulls exceeds ``gamma`` with probability at most ``alpha``.

    This is Procedure 2 of Basu, Fu, Saretto and Sun. It takes the local fdr values as true and the
    hypotheses as independent. Tied hypotheses are never separated: if the paper's cut-off ``k`` falls
    among them, ``rejected`` is the longest list that keeps ties together and meets the same bound.

    Parameters
    ----------
    lfdr : The probability that each hypothesis is null. NaN is left out, with a warning.
    gamma : The tolerated false discovery proportion.
    alpha : The tolerated probability of exceeding it.
    strength : Orders hypotheses of equal ``lfdr``, largest first; for example ``abs(z)``.
    randomised : Add the next hypothesis, unless it is tied, with the probability that makes the exceedance
        exactly ``alpha``: the last step of the paper's Procedure 1.
    seed : The seed of that draw.

    Examples
    --------
    >>> cut = fdx([0.9, 0.001, 0.03, 0.01, 0.4], gamma=0.1, alpha=0.05)
    >>> cut.k, cut.rejected.tolist()
    (3, [False, True, True, True, False])
    """
    check_levels(gamma=gamma, alpha=alpha)
    ranking = _rank(as_family(lfdr, "lfdr"), strength)
    return cut_ranking(ranking, gamma, alpha, np.random.default_rng(seed) if randomised else None)


def min_gamma(lfdr: ArrayLike, alpha: float = 0.05, *, strength: ArrayLike | None = None) -> Floats:
    """For each hypothesis, the smallest ``gamma`` at which `fdx` rejects it; NaN if none below 1 does.

    Exact while the variance of the number of true nulls is under 1,600, which covers at least the best
    6,400 hypotheses. At a later rank k it is within 1/k.

    Parameters
    ----------
    lfdr : The probability that each hypothesis is null. NaN is left out, with a warning.
    alpha : The tolerated probability of exceeding ``gamma``.
    strength : As in `fdx`.

    Examples
    --------
    >>> min_gamma([0.001, 0.02, 0.5, 0.9]).round(2).tolist()
    [0.0, 0.0, 0.33, 0.5]
    """
    check_levels(alpha=alpha)
    return least_gammas(_rank(as_family(lfdr, "lfdr"), strength), alpha)


@dataclass(frozen=True, eq=False)
class FdpPosterior:
    """A list's false discovery proportion: its possible values ``fdp`` and their ``probability``.

    Examples
    --------
    >>> posterior = fdp_posterior([0.1, 0.5])
    >>> posterior.quantile(0.9), round(posterior.exceedance(0.5), 2)
    (0.5, 0.05)
    """

    size: int
    fdp: Floats = field(repr=False)
    probability: Floats = field(repr=False)
    mean: float

    def quantile(self, q: float) -> float:
        """The least proportion that is not exceeded with probability ``q``.

        Parameters
        ----------
        q : A probability, such as 0.95.
        """
        check_levels(q=q)
        return float(self.fdp[np.searchsorted(np.cumsum(self.probability[:-1]), q)])

    def exceedance(self, gamma: float) -> float:
        """The probability that the proportion exceeds ``gamma``.

        Parameters
        ----------
        gamma : A false discovery proportion, such as 0.1.
        """
        check_levels(gamma=gamma)
        return float(self.probability[self.fdp > gamma].sum())


def fdp_posterior(lfdr: ArrayLike) -> FdpPosterior:
    """The posterior of the false discovery proportion of any list, from the local fdr of its members.

    Parameters
    ----------
    lfdr : The probability that each member of the list is null. NaN is refused.

    Examples
    --------
    >>> posterior = fdp_posterior([0.1, 0.5])
    >>> posterior.fdp.tolist(), posterior.probability.round(2).tolist()
    ([0.0, 0.5, 1.0], [0.45, 0.5, 0.05])
    """
    members = as_probabilities(lfdr, "lfdr")
    refuse_missing(members, "lfdr")
    members = np.sort(members)
    first, mass = poisson_binomial.distribution(members)
    size = max(members.size, 1)
    return FdpPosterior(
        members.size, (first + np.arange(mass.size)) / size, mass, float(members.sum() / size)
    )


def fdr_bound(gamma: float, alpha: float) -> float:
    """The largest false discovery rate that exceedance control at (γ, α) allows."""
    return alpha + gamma * (1 - alpha)


def cut_ranking(ranking: Ranking, gamma: float, alpha: float, rng: np.random.Generator | None = None) -> Cut:
    """Procedure 2, and Procedure 1's randomised step if ``rng`` is given."""
    k1 = mean_within(ranking.sorted, fdr_bound(gamma, alpha))
    k2 = _binomial_bound(ranking.sorted[:k1], gamma, alpha)
    k, count = longest_list(ranking, gamma, alpha, k1)
    tail = _tail(ranking.sorted[:count], gamma)
    if rng is not None and count < ranking.size and ranking.ends[count]:
        longer = count + 1
        longer_tail = _tail(ranking.sorted[:longer], gamma)
        if rng.random() * (longer_tail - tail) < alpha - tail:
            k, count, tail = max(k, longer), longer, longer_tail
    return Cut("fdx", k, ranking.top(count), ranking.size, gamma, alpha, k1, k2, tail)


def longest_list(ranking: Ranking, gamma: float, alpha: float, limit: int) -> tuple[int, int]:
    """The last rank up to ``limit`` whose tail is within ``alpha``, and the last such that ends a tie.

    The tail is a sawtooth in k, so it cannot be bisected. Two inequalities settle all ranks but a short
    stretch, and the exact recursion walks that.
    """
    lfdr = ranking.sorted[:limit]
    bounds = tolerated(gamma, np.arange(1, limit + 1))
    mean, variance = np.cumsum(lfdr), np.cumsum(lfdr * (1 - lfdr))
    passes = poisson_binomial.surely_within(mean, variance, bounds, alpha)
    ends = ranking.ends[:limit]
    start = last_rank(passes & ends)
    stop = last_rank(~poisson_binomial.surely_above(mean, variance, bounds, alpha))
    passes[start:stop] = poisson_binomial.tails(lfdr[:stop], bounds[start:stop]) <= alpha
    return last_rank(passes), last_rank(passes & ends)


def least_gammas(ranking: Ranking, alpha: float) -> Floats:
    """A list of k passes once floor(γk) reaches its count's upper quantile, and holds all better ranks."""
    shares = poisson_binomial.quantiles(ranking.sorted, alpha) / np.arange(1, ranking.size + 1)
    shares[~ranking.ends] = 1
    shares = np.minimum.accumulate(shares[::-1])[::-1]
    result = np.full(ranking.scores.size, np.nan)
    result[ranking.order] = np.where(shares < 1, shares, np.nan)
    return result


def binomial_tail(bounds: Integers, trials: Integers, p: Floats) -> Floats:
    """P(Binomial(trials, p) > bounds), for bounds below the number of trials."""
    return betainc(bounds + 1, trials - bounds, p)


def _binomial_bound(lfdr: Floats, gamma: float, alpha: float) -> int:
    """K2: the last rank that passes with every local fdr replaced by their geometric mean."""
    k = np.arange(1, lfdr.size + 1)
    with np.errstate(divide="ignore"):
        geometric = np.exp(np.cumsum(np.log(lfdr)) / k)
    bounds, mean = tolerated(gamma, k), k * geometric
    doubtful: Mask = ~poisson_binomial.surely_above(mean, mean * (1 - geometric), bounds, alpha)
    candidates = np.flatnonzero(doubtful)[::-1]
    for start in range(0, candidates.size, BINOMIALS_AT_ONCE):
        at = candidates[start : start + BINOMIALS_AT_ONCE]
        passes = binomial_tail(bounds[at], k[at], geometric[at]) <= alpha
        if passes.any():
            return int(k[at[passes.argmax()]])
    return 0


def _tail(lfdr: Floats, gamma: float) -> float:
    first, mass = poisson_binomial.distribution(lfdr)
    return float(mass[max(int(tolerated(gamma, lfdr.size)) + 1 - first, 0) :].sum())


def _rank(lfdr: Floats, strength: ArrayLike | None) -> Ranking:
    if strength is None:
        return Ranking(lfdr)
    key = as_vector(strength, "strength")
    if key.size != lfdr.size:
        raise InputError(f"strength has {key.size:,} values and lfdr {lfdr.size:,}. Give one for each.")
    refuse_missing(np.where(np.isnan(lfdr), 0, key), "strength")
    return Ranking(lfdr, key)
