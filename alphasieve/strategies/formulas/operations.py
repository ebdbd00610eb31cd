"""The arithmetic of formulas, on one value for each stock of a formation.

Missing is NaN. No operand is infinite, and none is written to.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.ranks import average_ranks

# The first SIC code of each division: agriculture, mining, construction, manufacturing, transport and
# utilities, wholesale, retail, finance, services, and public administration with the unclassified.
_DIVISIONS = (100, 1000, 1500, 2000, 4000, 5000, 5200, 6000, 7000, 9000)


def _where_both_known(operation: Callable[[Floats, Floats], NDArray]) -> Callable[[Floats, Floats], Floats]:
    return lambda x, y: np.where(np.isnan(x) | np.isnan(y), np.nan, operation(x, y))


def _where(condition: Floats, chosen: Floats, otherwise: Floats | float = np.nan) -> Floats:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, otherwise))


def _compound(*returns: Floats) -> Floats:
    wealth = np.ones_like(returns[0])
    for month in returns:
        wealth *= 1 + month
    return wealth - 1


def _standard_deviation(*months: Floats) -> Floats:
    # Subtract the first month, so that constant values give exactly zero and tie with each other.
    moves = np.array(months)
    moves -= months[0]
    moves -= moves.mean(axis=0)
    return np.sqrt(np.einsum("ij,ij->j", moves, moves) / (len(months) - 1))


def _rank_of_latest(*months: Floats) -> Floats:
    """(rank − ½) ÷ n, as across stocks: a lower value counts 1, and a tie ½."""
    return (1 + np.sign(months[-1] - np.array(months)).mean(axis=0)) / 2


def _groups(x: Floats, group: Floats | None) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The stocks that have a value and a group, and their groups numbered from 0."""
    if group is None:
        known = np.flatnonzero(~np.isnan(x))
        return known, np.zeros(known.size, np.int64)
    known = np.flatnonzero(~(np.isnan(x) | np.isnan(group)))
    return known, np.unique(group[known], return_inverse=True)[1]


def _rank(x: Floats, group: Floats | None = None) -> Floats:
    known, codes = _groups(x, group)
    ranks, out = average_ranks(x[known]), np.full(x.size, np.nan)
    sizes = np.bincount(codes)
    if sizes.size > 1:
        # Ranked by group first and value second, a group's stocks follow all those of the earlier groups.
        ranks = average_ranks(codes * float(x.size) + ranks) - (np.cumsum(sizes) - sizes)[codes]
    out[known] = (ranks - 0.5) / sizes[codes]
    return out


def _group_mean(x: Floats, group: Floats | None = None) -> Floats:
    known, codes = _groups(x, group)
    sizes, out = np.bincount(codes), np.full(x.size, np.nan)
    means = np.bincount(codes, x[known]) / sizes
    # A second pass removes the rounding of the first, so that equal values have exactly their own mean.
    means += np.bincount(codes, x[known] - means[codes]) / sizes
    out[known] = means[codes]
    return out


def _known_sic(sic: Floats) -> Floats:
    """CRSP writes 0 for an unknown industry."""
    return np.where(sic >= _DIVISIONS[0], sic, np.nan)


OPERATIONS: dict[str, Callable[..., Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _where_both_known(np.power),
    "<": _where_both_known(np.less),
    "<=": _where_both_known(np.less_equal),
    ">": _where_both_known(np.greater),
    ">=": _where_both_known(np.greater_equal),
    "==": _where_both_known(np.equal),
    "!=": _where_both_known(np.not_equal),
    "and": _where_both_known(np.logical_and),
    "or": _where_both_known(np.logical_or),
    "negative": np.negative,
    "abs": np.abs,
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "sign": np.sign,
    "floor": np.floor,
    "not": lambda x: 1 - np.abs(np.sign(x)),
    "is_missing": lambda x: np.isnan(x).astype(np.float64),
    "min": lambda *xs: reduce(np.minimum, xs),
    "max": lambda *xs: reduce(np.maximum, xs),
    "coalesce": lambda *xs: reduce(lambda x, y: np.where(np.isnan(x), y, x), xs),
    "where": _where,
    "past_return": _compound,
    "volatility": _standard_deviation,
    "past_mean": lambda *months: reduce(np.add, months) / len(months),
    "past_std": _standard_deviation,
    "past_min": lambda *months: reduce(np.minimum, months),
    "past_max": lambda *months: reduce(np.maximum, months),
    "past_rank": _rank_of_latest,
    "rank": _rank,
    "demean": lambda x, group=None: x - _group_mean(x, group),
    "group_mean": _group_mean,
}

GROUPS: dict[str, tuple[str, Callable[[Floats], Floats]]] = {
    # The code that each is made from, and how.
    "sic": ("sic", _known_sic),
    "industry": ("sic", lambda sic: _known_sic(sic) // 100),
    "sector": ("sic", lambda sic: np.where(sic >= _DIVISIONS[0], np.digitize(sic, _DIVISIONS), np.nan)),
    "exchange": ("exchange", lambda exchange: exchange),
}
