"""Resampling in one pass over blocks of series: plan, count each block, add the counts, decide."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alphasieve.errors import AlphasieveWarning, InputError, SettingsError
from alphasieve.numerics.arrays import Floats, Singles
from alphasieve.testing.inputs import as_vector, check_choice, check_count, check_levels
from alphasieve.testing.resampling.bootstrap import CHUNK, Draws, block_length, draw_weights
from alphasieve.testing.resampling.counting import Counter, Counts
from alphasieve.testing.resampling.inputs import as_regressors, as_series
from alphasieve.testing.resampling.judging import Allowance, Judge, Reader, sampled_positions
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.luck import SAMPLE, luck_index, sample_keys
from alphasieve.testing.resampling.result import ResampledCut
from alphasieve.testing.resampling.scores import compute_scores
from alphasieve.testing.resampling.serial import Autocorrelation, measure_autocorrelation
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings
from alphasieve.testing.resampling.stepdown import (
    LAYERS,
    MOST_DRAWS,
    Table,
    Thresholds,
    check_draws,
    first_step,
    least_draws,
)
from alphasieve.testing.warnings import AutocorrelationWarning

Procedure = Literal["confirm", "fdp_stepm", "stepm"]

METHODS = {
    "confirm": "FDP-StepM, continued given the common components",
    "fdp_stepm": "FDP-StepM",
    "stepm": "StepM",
}
MOST_ROWS = np.iinfo(np.uint16).max
_LEAST_BLOCKS = 4
_SHORT = 10  # at the usual γ, one false entry breaks a shorter list
_MISSED_VARIANCE = 0.1  # warn if the blocks miss a larger share of the variance of a mean
# The level of the test given the sample's luck, as a share of α. The adaptive null is wide enough to leave
# room for more. Chosen on simulated worlds other than those that docs/confirmation.md reports.
_CONDITIONAL_SHARE = {"adaptive": 0.75, "wild": 0.2, "stationary": 0.2}
_LUCK_SCORES: tuple[Bootstrap, ...] = ("wild", "stationary")  # with the null imposed, then without


@dataclass(frozen=True, eq=False)
class DrawCounts:
    """How many of some series pass each threshold in each draw. Add with ``+`` or `sum`, in any order."""

    rows: int
    counts: Table  # layers × bins × draws
    sample_abs_t: Floats  # the |t| of the series sampled for the luck index
    sample_scores: NDArray[np.int16]  # their scores, as `luck_index` takes them
    noise: Singles  # each series' own, and the evidence for it, in the order in which they were added
    evidence: Singles
    # The luck index, cached by the number of doubtful series, which many pairs of γ and α share.
    _luck: dict[int, tuple[float, Floats] | None] = field(default_factory=dict, repr=False)

    def __add__(self, other: "DrawCounts") -> "DrawCounts":
        return DrawCounts(
            self.rows + other.rows,
            np.add(self.counts, other.counts, dtype=np.uint32),
            np.concatenate([self.sample_abs_t, other.sample_abs_t]),
            np.concatenate([self.sample_scores, other.sample_scores]),
            np.concatenate([self.noise, other.noise]),
            np.concatenate([self.evidence, other.evidence]),
        )

    @cached_property
    def largest(self) -> Counts:
        """The bin of the largest resampled |t| of these series, in each draw."""
        return (np.count_nonzero(self.counts[-1], axis=0) - 1).astype(np.uint16)

    def with_counts(self, counts: Table) -> "DrawCounts":
        return replace(self, counts=counts)

    def __radd__(self, other: int) -> "DrawCounts":
        return self if other == 0 else NotImplemented


class Plan:
    """The draws and the observed statistics of a family. Made by `plan_resampling`; 2 bytes a series."""

    def __init__(self, abs_t: Floats, regressors: Floats, draws: Draws, judge: Judge) -> None:
        self._regressors, self.bootstrap, self.judge = regressors, draws, judge
        self._thresholds = Thresholds(abs_t, judge.first.bins(abs_t))
        self.autocorrelation: float | None = None  # of the residuals, if they show any
        self.warnings: list[AlphasieveWarning] = []
        self._family = len(abs_t)
        self._key_limit = np.partition(sample_keys(abs_t), SAMPLE)[SAMPLE] if len(abs_t) > SAMPLE else None

    @property
    def draws(self) -> int:
        return self.bootstrap.weights.shape[1]

    def ranking(self, judged: Floats, every_bin: bool) -> "Plan":
        """The same draws, for series that are ranked by these values and not by their plain |t|."""
        ranked = copy(self)
        ranked._thresholds = Thresholds(judged, self.judge.first.bins(judged), every_bin)
        return ranked

    def count(self, series: ArrayLike, t: ArrayLike, judged: Floats | None = None) -> DrawCounts:
        """Resample one block: series × months with NaN in gaps, their ``t``, and what they are ranked by."""
        values, abs_t = as_series(series), _abs_t(t)
        regressors = self._regressors
        if values.shape != (len(abs_t), len(regressors)):
            raise InputError(
                f"A block needs a row for each t and a column for each month: {len(abs_t):,} × "
                f"{len(regressors):,}, not {values.shape[0]:,} × {values.shape[1]:,}."
            )
        if len(abs_t) > MOST_ROWS:
            raise InputError(f"A block holds at most {MOST_ROWS:,} series, not {len(abs_t):,}. Split it.")
        draws, counter = self.bootstrap, Counter(len(LAYERS), self.draws)
        scores = draws.scores(values, abs_t, regressors)
        judged = abs_t if judged is None else judged
        ascending, matrix = np.argsort(judged), draws.matrix(len(abs_t))
        entry = self._thresholds.entry(judged[ascending])
        for start in range(0, len(abs_t), CHUNK):
            chunk = slice(start, start + CHUNK)
            counter.add(draws.resample(scores.take(ascending[chunk]), matrix), entry[chunk])
        sampled = np.s_[:] if self._key_limit is None else sample_keys(abs_t) < self._key_limit
        sample = [
            compute_scores(values[sampled], abs_t[sampled], regressors, 1, kind).values
            for kind in _LUCK_SCORES
        ]
        measured = abs_t[sampled], np.stack(sample, axis=1), scores.noise.copy(), scores.evidence.copy()
        return DrawCounts(len(abs_t), counter.finish(), *measured)

    def for_workers(self) -> "Plan":
        """A copy that can only count, and is small enough to go to a worker with every block."""
        light = copy(self)
        light._thresholds, light.judge = copy(self._thresholds), Judge()
        light._thresholds.bins = self._thresholds.bins[:0]
        return light

    def cut(self, total: DrawCounts, gamma: float, alpha: float) -> int:
        """The lowest bin that any list at these levels depends on."""
        return self._confirm(total, gamma, alpha, self._thresholds.step_down(total.counts, gamma, alpha))[0]

    def decide(
        self, total: DrawCounts, gamma: float, alpha: float, procedure: Procedure = "confirm"
    ) -> ResampledCut:
        """The list, from the sum of the counts of all the series. ``stepm`` makes no use of ``gamma``."""
        check_choice("procedure", procedure, METHODS)
        self._check(total, gamma, alpha)
        thresholds = self._thresholds
        stepm, rsw = (
            thresholds.step_down(total.counts, 0, alpha),
            thresholds.step_down(total.counts, gamma, alpha),
        )
        hold = partial(self._held_to_the_far_tail, total, alpha)
        details: dict[str, Any] = {
            "method": METHODS[procedure],
            "bootstrap": self.bootstrap.kind,
            "block_months": self.bootstrap.block,
            "autocorrelation": self.autocorrelation,
            "draws": self.draws,
            "stepm": int(thresholds.listed[hold(stepm)]),
        }
        cut = stepm
        if procedure != "stepm":
            cut, details["rsw"] = rsw, int(thresholds.listed[hold(rsw)])
        if procedure == "confirm":
            cut, details["luck"] = self._confirm(total, gamma, alpha, rsw)
        cut = hold(cut)
        return ResampledCut(
            procedure,
            int(thresholds.listed[cut]),
            thresholds.bins >= cut,
            self._family,
            None if procedure == "stepm" else gamma,
            alpha,
            threshold=thresholds.threshold(cut),
            details=details,
        )

    def grid(
        self, total: DrawCounts, gammas: Sequence[float], alphas: Sequence[float]
    ) -> list[dict[str, Any]]:
        """The lengths of both lists at each γ and α. An α that the draws are too few for has no rows."""
        rows = []
        for gamma in gammas:
            for alpha in alphas:
                check_levels(alpha=alpha)
                if self.draws < least_draws(alpha):
                    continue
                found = self.decide(total, gamma, alpha)
                cell = {"null": "bootstrap", "gamma": gamma, "alpha": alpha}
                rows.append({"procedure": "rsw", **cell, "discoveries": found.details["rsw"]})
                rows.append({"procedure": "confirmed", **cell, "discoveries": found.k})
        return sorted(rows, key=lambda row: row["procedure"] != "rsw")

    def _held_to_the_far_tail(self, total: DrawCounts, alpha: float, cut: int) -> int:
        """The best series of any list, and all of a short one, must reach the anomalies' critical value."""
        first, listed = first_step(total.largest, alpha), self._thresholds.listed
        far = self.judge.first.far_bin(first)
        return max(cut, far) if far > first and (listed[cut] < _SHORT or not listed[far]) else cut

    def _check(self, total: DrawCounts, gamma: float, alpha: float) -> None:
        check_levels(gamma=gamma)
        check_draws(self.draws, alpha)
        if total.rows != self._family or total.counts.shape[2] != self.draws:
            raise InputError(
                f"The counts have {total.rows:,} series and {total.counts.shape[2]:,} draws, but the plan "
                f"has {self._family:,} and {self.draws:,}. Count every series exactly once, with this plan."
            )

    def _confirm(self, total: DrawCounts, gamma: float, alpha: float, rsw: int) -> tuple[int, float | None]:
        """The confirmed cut, and the share of draws less lucky than the data, if that was measured."""
        # An empty list stays empty, so with no true effects the error rate is FDP-StepM's.
        if self._thresholds.listed[rsw] in (0, self._family):
            return rsw, None
        abs_t, scores = total.sample_abs_t, total.sample_scores
        # By the plain |t|: an intercept within its margin is not listed, but neither is it luck.
        doubtful = (abs_t <= self._thresholds.ceiling(rsw, gamma)) | (self.judge.first.bins(abs_t) < rsw)
        if (count := int(doubtful.sum())) not in total._luck:
            # Sorted, so that the rounding of the sums does not depend on the blocks or the signs.
            order = np.lexsort((np.abs(scores[:, 0]) @ np.arange(scores.shape[2]), abs_t))
            total._luck[count] = luck_index(scores[order], doubtful[order], self.bootstrap.shocks())
        index = total._luck[count]
        if index is None:
            return rsw, None
        luck, draws_luck = index
        share = _CONDITIONAL_SHARE[self.bootstrap.kind]
        cut = self._thresholds.continue_given_luck(total.counts, gamma, alpha, rsw, luck, draws_luck, share)
        return cut, float(np.mean(draws_luck < luck))


def plan_resampling(
    t: ArrayLike,
    dof: ArrayLike,
    regressors: ArrayLike,
    *,
    draws: int,
    seed: int,
    settings: ResamplingSettings,
    se: str = "hc1",
    read: Reader | None = None,
    looks: Looks | None = None,
) -> Plan:
    """Plan the resampling of a family that is too large to hold at once.

    The result is the same for any split into blocks, order of rows, number of threads and signs of series.

    Parameters
    ----------
    t : The t-statistic of each series' intercept. Each series' draws are scaled to its own ``t``, so any
        standard error will do, but it must be the intercept of the series as counted, not a shifted one.
    dof : Their degrees of freedom, which limit the length of a block.
    regressors : Months × regressors, without a constant; it may have no columns. A month with a NaN is not
        used.
    draws : The number of resamplings.
    seed : Their seed.
    settings : The kind of bootstrap.
    se : The standard error behind ``t``. Under ``nw:LAGS`` months are resampled in blocks.
    read : Gives the series at some positions of ``t``. Serial dependence is measured on a sample of them.
    looks : The schedule of looks that critical values must cover.
    """
    abs_t, design = _abs_t(t), as_regressors(regressors)
    check_count("draws", draws, 1, MOST_DRAWS)
    check_count("seed", seed, 0)
    if not len(abs_t):
        raise InputError("There are no series to test.")
    block = block_length(settings, se, len(design))
    typical = float(np.median(np.asarray(dof))) + design.shape[1] + 1
    longest = max(int(typical / _LEAST_BLOCKS), 1)
    if (settings.block_months or 0) > longest:
        raise SettingsError(
            f"Blocks of {block} months are too long to resample series of about {typical:.0f} months. "
            f"Set block_months to {longest} or less."
        )
    block = min(block, longest)
    weights = draw_weights(settings.bootstrap, len(design), block, draws, seed)
    judge = make_judge(abs_t, design, settings, se, block, read, looks)
    shared = judge.balance.shared if judge.balance else None
    plan = Plan(
        abs_t, design, Draws(settings.bootstrap, block, weights, _by_month(settings, se), shared), judge
    )
    if read is None or settings.block_months is not None or judge.balance:
        return plan
    if found := measure_autocorrelation(as_series(read(sampled_positions(abs_t))), design):
        plan.autocorrelation = found.first_order
        plan.warnings = _too_persistent(found, settings.bootstrap, block)
    return plan


def make_judge(
    abs_t: Floats,
    regressors: Floats,
    settings: ResamplingSettings,
    se: str,
    block: int,
    read: Reader | None,
    looks: Looks | None,
) -> Judge:
    """Only the adaptive bootstrap balances, and not if the user has named the blocks."""
    if read is None or settings.bootstrap != "adaptive" or settings.block_months is not None:
        return Judge(Allowance(looks=looks))
    return Judge.balanced(
        as_series(read(sampled_positions(abs_t))), regressors, block, _by_month(settings, se), looks
    )


def _by_month(settings: ResamplingSettings, se: str) -> bool:
    return settings.bootstrap == "adaptive" and not se.startswith("nw:")


def _too_persistent(found: Autocorrelation, bootstrap: Bootstrap, block: int) -> list[AlphasieveWarning]:
    if not found.significant or found.missed(block) <= _MISSED_VARIANCE:
        return []
    blocks = f", or block_months = {found.block}" if block < found.block else ""
    remedy = f"Use bootstrap = 'adaptive', which judges each series against its own noise{blocks}."
    message = (
        f"The residuals are autocorrelated ({found.first_order:.2f} from month to month in the series that "
        f"show it most), and the {bootstrap} bootstrap in blocks of {block} allows for only part of that, so "
        f"the lists may be too long. {remedy}"
    )
    return [AutocorrelationWarning(message)]


def _abs_t(t: ArrayLike) -> Floats:
    abs_t = np.abs(as_vector(t, "t"))
    if not np.isfinite(abs_t).all():
        position = int(np.isfinite(abs_t).argmin())
        raise InputError(f"t must be finite, but position {position} is not. Leave such series out.")
    return abs_t
