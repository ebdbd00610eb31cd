"""What stands between a plain |t| and a critical value that was resampled from independent months.

A series is judged by (|t| − margin ÷ standard error) ÷ noise, which is never above its plain |t|. The
critical value is raised for a schedule of looks and for the family's serial dependence. The same draws serve.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Singles
from alphasieve.numerics.least_squares import usable_months
from alphasieve.testing.resampling.counting import EDGES, Counts, bin_of
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.luck import sample_keys
from alphasieve.testing.resampling.persistence import measure_dependence
from alphasieve.testing.resampling.scores import compute_scores

Reader = Callable[[Integers], AnyFloats]

MEASURED = 512  # series enough to measure a family's serial dependence
# These were chosen on simulated worlds other than those that docs/confirmation.md reports.
_SPREAD = 6.0  # the series with the widest noise make the false discoveries, so the variance counts too
# A sample that lacks a long run of losses shows a large |t| and little dependence. So in the far tail,
# between these critical values, what it does show comes to count three times, adding at most `_MOST_EXTRA`.
_FAR_TAIL, _EXTRA, _MOST_EXTRA = (3.0, 4.0), 2.0, 0.2


@dataclass(frozen=True, eq=False)
class Allowance:
    """How far critical values are raised under one model."""

    dependence: float = 0.0
    """The logarithm of the variance ratio that is allowed for."""
    looks: Looks | None = None

    def raised(self, critical: Floats) -> Floats:
        if self.looks:
            critical = self.looks.raised(critical)
        return critical * self.widening(critical)

    def widening(self, critical: Floats | float) -> Floats:
        """The factor on a critical value for serial dependence."""
        extra = np.interp(critical, _FAR_TAIL, (0, min(_EXTRA * self.dependence, _MOST_EXTRA)))
        return np.asarray(np.exp((self.dependence + extra) / 2))

    @cached_property
    def edges(self) -> Floats:
        """The judged |t| at which each bin of the draws begins."""
        return self.raised(EDGES)

    def bins(self, judged: Floats) -> Counts:
        if self.looks is None and not self.dependence:
            return bin_of(np.maximum(judged, 0))
        return np.searchsorted(self.edges[1:], judged, side="right").astype(np.uint16)


@dataclass(frozen=True)
class Balance:
    """Gives each series its noise. Small, so that it can go to a worker."""

    block: int
    """The months that the standard error spans."""
    by_month: bool
    shared: float
    """The noise that the critical value already allows for."""

    def noise(self, series: AnyFloats, t: Floats, regressors: Floats) -> Floats:
        rows = np.asarray(series, np.float32)
        scores = compute_scores(rows, t, regressors, self.block, "adaptive", self.by_month, self.shared)
        return scores.noise.astype(np.float64)


@dataclass(frozen=True, eq=False)
class Judge:
    """With no `balance`, series are judged by their plain |t| and only `looks` raise a critical value."""

    first: Allowance = Allowance()
    """Under the family's own regressors."""
    balance: Balance | None = None
    sample: Singles | None = None

    @classmethod
    def balanced(
        cls, sample: Singles, regressors: Floats, block: int, by_month: bool, looks: Looks | None
    ) -> "Judge":
        dependence = _dependence(sample, regressors, block)
        return cls(
            Allowance(dependence, looks), Balance(block, by_month, float(np.exp(dependence / 2))), sample
        )

    def under(self, regressors: Floats) -> Allowance:
        """Once further regressors have been added."""
        if self.balance is None or self.sample is None:
            return self.first
        return replace(self.first, dependence=_dependence(self.sample, regressors, self.balance.block))


def sampled_positions(abs_t: Floats) -> Integers:
    """Up to `MEASURED` series, the same and in the same order however the rows are arranged."""
    keys = sample_keys(abs_t)
    last = min(MEASURED, len(keys)) - 1
    sampled = np.flatnonzero(keys <= np.partition(keys, last)[last])
    return sampled[np.lexsort((abs_t[sampled], keys[sampled]))][:MEASURED]


def _dependence(sample: Singles, regressors: Floats, block: int) -> float:
    centred = compute_scores(sample, np.zeros(len(sample)), regressors, 1, "stationary").values
    mean, variance = measure_dependence(centred, ~np.isnan(sample) & usable_months(regressors), block)
    return max(mean + _SPREAD * variance, 0.0)
