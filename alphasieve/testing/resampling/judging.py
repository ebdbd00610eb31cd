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
from alphasieve.testing.resampling.counting import BINS, EDGES, Counts, bin_of
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.luck import sample_keys
from alphasieve.testing.resampling.persistence import INDEPENDENT, Dependence, measure_dependence
from alphasieve.testing.resampling.scores import compute_scores
from alphasieve.testing.resampling.stepdown import first_step

Reader = Callable[[Integers], AnyFloats]

MEASURED = 512  # series enough to measure a family's serial dependence
_SPREAD = 9 / 4  # log-normal variance ratios widen the tail at |t| = 3 like a mean this many variances higher
# One false entry breaks a short list. It comes from the widest series, in a sample that lacks their long runs
# of losses and so shows little dependence. What it does show therefore counts for more, as the critical value
# goes through `_FAR_TAIL`. These were chosen on worlds other than those that docs/confirmation.md reports.
_FAR_TAIL, _FAR_SPREAD, _EXTRA, _MOST_EXTRA = (3.0, 4.0), 6.0, 2.0, 0.2


@dataclass(frozen=True, eq=False)
class Allowance:
    """How far critical values are raised under one model."""

    dependence: Dependence = INDEPENDENT
    looks: Looks | None = None
    later: bool = False
    """Anomalies are among the regressors. The same dependence then gives more false entries."""

    @property
    def widening(self) -> float:
        """The factor on every critical value for serial dependence."""
        return float(np.exp(max(self.dependence.mean + _SPREAD * self.dependence.variance, 0) / 2))

    @property
    def far_widening(self) -> float:
        """The factor on a high critical value of the largest |t|."""
        shown = max(self.dependence.mean + _FAR_SPREAD * self.dependence.variance, 0)
        extra = min(_EXTRA * shown, _MOST_EXTRA) * (2 if self.later else 1)
        return max(float(np.exp((shown + extra) / 2)), self.widening)

    @cached_property
    def edges(self) -> Floats:
        """The judged |t| at which each bin of the draws begins."""
        return (self.looks.raised(EDGES) if self.looks else EDGES) * self.widening

    def bins(self, judged: Floats) -> Counts:
        if self.looks is None and self.widening == 1:
            return bin_of(np.maximum(judged, 0))
        return np.searchsorted(self.edges[1:], judged, side="right").astype(np.uint16)

    def far_bin(self, first: int) -> int:
        """The bin that an anomaly or a short list must reach, if StepM's first step asks for `first`."""
        if first == BINS:
            return first
        factor = np.interp(EDGES[first], _FAR_TAIL, (1, self.far_widening / self.widening))
        return int(np.searchsorted(self.edges, factor * self.edges[first]))

    def critical_value(self, largest: Counts, alpha: float) -> float:
        """The judged |t| that the best series must reach, from the bin of each draw's largest statistic."""
        far = self.far_bin(first_step(largest, alpha))
        return float(self.edges[far]) if far < BINS else np.inf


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
        allowance = Allowance(_dependence(sample, regressors, block), looks)
        return cls(allowance, Balance(block, by_month, allowance.widening), sample)

    def under(self, regressors: Floats) -> Allowance:
        """Once anomalies have joined the regressors."""
        if self.balance is None or self.sample is None:
            return self.first
        dependence = _dependence(self.sample, regressors, self.balance.block)
        return replace(self.first, dependence=dependence, later=True)


def sampled_positions(abs_t: Floats) -> Integers:
    """Up to `MEASURED` series, the same and in the same order however the rows are arranged."""
    keys = sample_keys(abs_t)
    last = min(MEASURED, len(keys)) - 1
    sampled = np.flatnonzero(keys <= np.partition(keys, last)[last])
    return sampled[np.lexsort((abs_t[sampled], keys[sampled]))][:MEASURED]


def _dependence(sample: Singles, regressors: Floats, block: int) -> Dependence:
    centred = compute_scores(sample, np.zeros(len(sample)), regressors, 1, "stationary").values
    return measure_dependence(centred, ~np.isnan(sample) & usable_months(regressors), block)
