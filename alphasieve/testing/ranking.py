"""A ranking of hypotheses, and the result of cutting it."""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask


@dataclass(frozen=True, eq=False)
class Cut:
    """What a procedure rejected.

    Attributes
    ----------
    procedure : The name of the function that made the cut.
    k : The procedure's cut-off along its ranking. It equals ``count`` unless it falls among tied hypotheses,
        which are never separated.
    rejected : One flag for each hypothesis, in input order.
    family : The number of hypotheses tested: those that are not NaN.
    gamma : The tolerated false discovery proportion, if the procedure has one.
    alpha : The level.
    k1, k2 : The two upper bounds on ``k`` of Procedure 2 (``fdx`` only).
    tail : The posterior probability that the rejected set's false discovery proportion exceeds ``gamma``
        (``fdx`` only).
    """

    procedure: str
    k: int
    rejected: Mask = field(repr=False)
    family: int
    gamma: float | None
    alpha: float
    k1: int | None = None
    k2: int | None = None
    tail: float | None = None

    def __post_init__(self) -> None:
        self.rejected.setflags(write=False)

    @property
    def count(self) -> int:
        """The number rejected."""
        return int(np.count_nonzero(self.rejected))


class Ranking:
    """Hypotheses in ascending order of a score, without those whose score is NaN.

    Equal scores are ordered by descending ``strength``. Hypotheses equal in both are tied.
    """

    def __init__(self, scores: Floats, strength: Floats | None = None) -> None:
        self.scores, self.strength = scores, strength
        self.size = scores.size - int(np.count_nonzero(np.isnan(scores)))
        self.sorted = np.sort(scores)[: self.size]

    @cached_property
    def order(self) -> Integers:
        """Input positions, best first."""
        if self.strength is None:
            return np.argsort(self.scores)[: self.size]
        # Strength nearly sorts the scores, so the stable pass has little to do.
        strongest = np.argsort(-self.strength)
        return strongest[np.argsort(self.scores[strongest], kind="stable")][: self.size]

    @cached_property
    def ends(self) -> Mask:
        """For each rank, whether a list may end there without separating tied hypotheses."""
        ends = np.ones(self.size, dtype=bool)
        ends[:-1] = self.sorted[1:] != self.sorted[:-1]
        if self.strength is not None:
            strength = self.strength[self.order]
            ends[:-1] |= strength[1:] != strength[:-1]
        return ends

    def top(self, count: int) -> Mask:
        """The first ``count`` hypotheses in input order; ``count`` must not separate a tie."""
        if count and self.strength is None:
            return self.scores <= self.sorted[count - 1]
        chosen = np.zeros(self.scores.size, dtype=bool)
        if count:
            chosen[self.order[:count]] = True
        return chosen


def last_rank(passes: Mask) -> int:
    """The greatest rank, counted from 1, that passes; 0 if none does."""
    return passes.size - int(passes[::-1].argmax()) if passes.any() else 0


def tolerated(gamma: float, k: Integers | int) -> Integers:
    """floor(γk), in integers: in floating point 0.29 × 100 is just under 29."""
    share = Fraction(float(gamma)).limit_denominator(10**9)
    return np.asarray(k, dtype=np.int64) * share.numerator // share.denominator
