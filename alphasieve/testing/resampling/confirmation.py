"""Resample a whole family, and count again the few series whose noise or margin changes their rank.

Noise and margins only lower a |t|, so a series whose plain |t| is below every cut is unlisted whatever they
are, and every draw counts it. One pass therefore serves for all but the series above the cuts.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import ndtri

from alphasieve.errors import AlphasieveWarning
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.testing.resampling.counting import BINS
from alphasieve.testing.resampling.judging import Allowance
from alphasieve.testing.resampling.margins import Margins
from alphasieve.testing.resampling.persistence import PLAIN
from alphasieve.testing.resampling.plan import DrawCounts, Plan, Procedure
from alphasieve.testing.resampling.result import ResampledCut
from alphasieve.testing.resampling.stepdown import least_draws
from alphasieve.testing.resampling.stepwise import Hurdle, SeriesFamily
from alphasieve.testing.warnings import AutocorrelationWarning

_AHEAD = 3  # bins by which the floor goes below the cut, which saves rounds
_P_FOR_WARNING = 0.001
_NAMED = 5


@dataclass(frozen=True, eq=False)
class Resampled:
    """The counts of a whole family. They hold at the levels that were asked for, and at stricter ones."""

    plan: Plan
    total: DrawCounts
    noise: Floats
    """What each series' |t| is divided by."""

    def decide(
        self, gamma: float, alpha: float, name: Callable[[int], str], procedure: Procedure = "confirm"
    ) -> ResampledCut:
        """The confirmed list, with what raised its hurdles. `name` names the series at a position."""
        cut, allowance = self.plan.decide(self.total, gamma, alpha, procedure), self.plan.judge.first
        plain, for_looks, for_both = (
            raised.critical_value(self.total.largest, alpha)
            for raised in (Allowance(), Allowance(looks=allowance.looks), allowance)
        )
        details: dict[str, Any] = {}
        if np.isfinite(plain):
            details["critical_value"] = for_both
            details["raised_for_dependence"] = for_both / for_looks - 1 if self.plan.judge.balance else None
            details["raised_for_looks"] = for_looks / plain - 1 if allowance.looks else None
        details["balanced"] = int(np.count_nonzero(self.noise > 1))
        details["smoothest"] = {name(int(row)): float(self.noise[row]) for row in self.smoothest()}
        return replace(cut, details=cut.details | details)

    def smoothest(self) -> Integers:
        """The few widest series of those whose dependence is beyond what chance gives in such a family."""
        beyond_chance = self.total.evidence > -ndtri(_P_FOR_WARNING / len(self.noise))
        rows = np.flatnonzero(beyond_chance & (self.noise > 1))
        return rows[np.argsort(-self.noise[rows], kind="stable")[:_NAMED]]

    def warnings(self, name: Callable[[int], str]) -> list[AlphasieveWarning]:
        """`name` gives the name of the series at a position."""
        if not (smoothest := self.smoothest()).size:
            return self.plan.warnings
        named = ", ".join(f"{name(int(row))} (by {self.noise[row]:.1f})" for row in smoothest)
        persistent = np.count_nonzero((self.noise > 1) & (self.total.evidence > PLAIN))
        message = (
            f"The residuals of {persistent:,} of the {len(self.noise):,} series are so "
            f"autocorrelated that their |t| overstates the evidence. Each was divided by its own noise "
            f"(the column 'noise') before it was judged, most of all {named}. Check whether they are "
            "smoothed, stale or overlapping."
        )
        return [AutocorrelationWarning(message)]

    def hurdle(self, alpha: float) -> Hurdle:
        """What the first anomaly must beat, which comes from the same draws."""
        judge = self.plan.judge
        first = judge.first.critical_value(self.total.largest, alpha)
        return Hurdle(first, self.plan.bootstrap, alpha, judge)


def resample_family(
    plan: Plan,
    family: SeriesFamily,
    t: Floats,
    levels: Sequence[tuple[float, float]],
    margins: Margins | None = None,
) -> Resampled:
    """The result is exact at each of `levels`, pairs of γ and α: as if every margin had been worked out."""
    total = _count(plan, family, t, abs_t := np.abs(t))
    noise = total.noise.astype(np.float64)
    levels = [(gamma, alpha) for gamma, alpha in levels if plan.draws >= least_draws(alpha)]
    if margins is None and (noise == 1).all():
        return Resampled(plan, total, noise)

    # Until they are counted again, the series above the floor count at every threshold.
    current = total.with_counts(np.broadcast_to(total.counts[-1], total.counts.shape))
    plain_bins, floor, counted_from = plan.judge.first.bins(abs_t), BINS, BINS
    above, judged = np.zeros(0, np.int64), np.zeros(len(t)) if margins else abs_t / noise
    ranked = plan.ranking(judged, every_bin=margins is not None)
    while True:
        cut = min(ranked.cut(current, *level) for level in levels)
        if cut < floor:
            floor = max(cut - _AHEAD, 0)
            above = np.flatnonzero(plain_bins >= floor)
            if margins:
                margins.learn(above)
                judged[above] = (abs_t[above] - margins.values[above] / margins.se[above]) / noise[above]
                ranked = plan.ranking(judged, every_bin=True)
            elif (noise[above] == 1).all():
                current, counted_from = total, floor
        elif counted_from > floor and above.size:
            again = _count(ranked, family.part(above), t[above], judged[above]).counts
            current, counted_from = total.with_counts(total.counts[-1] - again[-1] + again), floor
        else:
            return Resampled(ranked, current, noise)


def _count(plan: Plan, family: SeriesFamily, t: Floats, judged: Floats) -> DrawCounts:
    count = plan.for_workers().count

    def task(positions: Integers) -> partial[DrawCounts]:
        return partial(count, t=t[positions], judged=judged[positions])

    return reduce(operator.add, family.each(task))
