"""The few series whose intercepts explain all the others'.

Take the series with the largest |t|. If that beats the resampled critical value of the largest |t|, list it,
add it to the regressors, and fit every series again. Stop when none beats it.

A large family is not read at each step. A path is guessed from a shortlist held in memory, and one pass over
everything then checks all its steps at once. If the pass finds a better series at some step, the best of each
step join the shortlist and the guess is made again.

|t| is the judged one throughout (see judging.py). A margin is worked out only if its series would
otherwise reach a critical value; until then the series' |t| is an upper bound.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.numerics.least_squares import fit_intercepts, usable_months
from alphasieve.testing.resampling.bootstrap import Draws
from alphasieve.testing.resampling.counting import Counts
from alphasieve.testing.resampling.judging import Balance, Judge
from alphasieve.testing.resampling.margins import Margins
from alphasieve.testing.resampling.result import Anomalies, Stop

SHORTLIST = 32_768
"""A family up to this size is resampled at every step."""
_ADDED = 512  # series that each step adds to the shortlist, after a wrong guess
_CLEAR = 1.1
"""In a larger family, a step is not resampled if its |t| is this many times the next critical value."""
_LOWEST = 0.7  # a large family's critical value never falls to this share of the first
MONTHS_PER_ANOMALY = 10


class Contenders(NamedTuple):
    """Some series under one model."""

    positions: Integers
    strength: Floats
    """|t| ÷ noise, before any margin."""
    se: Floats
    """The standard error × noise: a margin of this size takes 1 off the strength."""

    @classmethod
    def best_of(
        cls, positions: Integers, t: Floats, se: Floats, floor: float, noise: Callable[[Integers], Floats]
    ) -> "Contenders":
        """Those whose plain |t| reaches `floor`, and the next best. `noise` is asked for them alone."""
        abs_t = np.nan_to_num(np.abs(t))
        below = abs_t[abs_t < floor]
        least = np.partition(below, -_ADDED)[-_ADDED] if len(below) > _ADDED else 0.0
        rows = np.flatnonzero((abs_t >= least) & (abs_t > 0))
        widened = noise(rows)
        return cls(positions[rows], abs_t[rows] / widened, se[rows] * widened)


def _noise(
    balance: Balance | None, series: AnyFloats, t: Floats, regressors: Floats, rows: Integers
) -> Floats:
    return balance.noise(series[rows], t[rows], regressors) if balance else np.ones(len(rows))


@dataclass(frozen=True, eq=False)
class BlockFindings:
    """What a probe found in one block. Lists have an entry for each step after the first."""

    leaders: list[Contenders]
    largest: dict[int, Counts]
    """By step: the bin of each draw's largest statistic."""
    t: dict[int, Floats]
    """Of every series, at each step that may stop the search."""


@dataclass(frozen=True, eq=False)
class Probe:
    """A path to be checked against every block. Step k has the first k anomalies among its regressors."""

    regressors: Floats
    """With all the anomalies."""
    steps: int
    se: str
    floor: float
    balance: Balance | None = None
    draws: Draws | None = None
    resampled: tuple[int, ...] = ()

    def __call__(self, positions: Integers, series: AnyFloats) -> BlockFindings:
        fits = fit_intercepts(series, self.regressors, se=self.se, models=self.steps)
        t, leaders, largest = fits.t, [], {}
        for k in range(self.steps):
            noise = partial(_noise, self.balance, series, t[k], self._used(k + 1))
            leaders.append(Contenders.best_of(positions, t[k], fits.se[k], self.floor, noise))
        for step in self.resampled:
            assert self.draws is not None
            tested = ~np.isnan(t[step - 1])
            rows = np.asarray(series if tested.all() else series[tested], np.float32)
            largest[step] = self.draws.largest(rows, t[step - 1][tested], self._used(step))
        return BlockFindings(leaders, largest, {k: t[k - 1].copy() for k in (*self.resampled, self.steps)})

    def _used(self, step: int) -> Floats:
        return self.regressors[:, : self.regressors.shape[1] - self.steps + step]


Task = Callable[[Integers], Callable[[AnyFloats], Any]]


class SeriesFamily(Protocol):
    """Series that need not fit in memory. A position is an index into their t-statistics."""

    def read(self, positions: Integers) -> AnyFloats: ...

    def part(self, positions: Integers) -> "SeriesFamily":
        """These series, in ascending order, as a family of their own."""
        ...

    def each(self, task: Task) -> Iterable[Any]:
        """For each block in order: as it is begun, ask `task` for the work on its positions, and do that."""
        ...


@dataclass(frozen=True, eq=False)
class HeldFamily:
    series: AnyFloats
    block: int = 16_384

    def read(self, positions: Integers) -> AnyFloats:
        return self.series[positions]

    def part(self, positions: Integers) -> "HeldFamily":
        return HeldFamily(self.series[positions], self.block)

    def each(self, task: Task) -> Iterator[Any]:
        for start in range(0, len(self.series), self.block):
            rows = self.series[start : start + self.block]
            yield task(np.arange(start, start + len(rows)))(rows)


@dataclass(frozen=True, eq=False)
class Hurdle:
    """What an anomaly must beat: `first`, or with `draws` a value that is resampled at level `alpha`."""

    first: float
    draws: Draws | None = None
    alpha: float | None = None
    judge: Judge = field(default_factory=Judge)


@dataclass(frozen=True, eq=False)
class _Entrant:
    """The best series under one model."""

    position: int
    t: float
    judged: float
    series: Floats
    """As a regressor: zero in its gaps."""


def _key(path: list[_Entrant]) -> tuple[int, ...]:
    return tuple(step.position for step in path)


@dataclass(eq=False)
class _Pass:
    """The findings of all the blocks. `leaders` has an entry for every step."""

    leaders: list[Contenders]
    t: dict[int, Floats]
    after: tuple[int, ...] = ()
    """The anomalies of its last step."""


@dataclass(eq=False)
class Search:
    """`precedence` settles ties: the lowest is taken, so that the order of the rows does not matter."""

    family: SeriesFamily
    t: Floats
    regressors: Floats
    hurdle: Hurdle
    most: int
    precedence: NDArray[np.integer]
    se: str = "hc1"
    shortlist: int = field(default_factory=lambda: SHORTLIST)
    noise: Floats | None = None
    """Of each series under `regressors`, if the hurdle's judge balances them."""
    margins: Margins | None = None
    passes: int = 0
    _critical: dict[tuple[int, ...], float] = field(default_factory=dict)
    """Resampled values, by the anomalies that were among the regressors."""

    def run(self) -> Anomalies:
        months = int(usable_months(self.regressors).sum())
        limit, noise = min(self.most, months // MONTHS_PER_ANOMALY), 1.0 if self.noise is None else self.noise
        self._critical[()] = self.hurdle.first
        se = self.margins.se if self.margins else np.ones(len(self.t))
        everyone = Contenders(np.arange(len(self.t)), np.abs(self.t) / noise, se * noise)
        self._learn(everyone, self.hurdle.first)
        found, judged = _Pass([everyone], {0: self.t}), self._judged(everyone)
        if not limit or judged.max() < self.hurdle.first:
            return self._result([], found, limit)
        held = everyone.positions
        if not self._whole:
            held = np.flatnonzero(judged >= np.partition(judged, -self.shortlist)[-self.shortlist])
        series = self.family.read(held)
        while True:
            path = self._guess(Contenders._make(part[held] for part in everyone), series, limit)
            if found.after != _key(path[:-1]) or self._wanted(path):
                found = self._check(path, held, everyone)
            hurdles = self._hurdles(path)
            learnt = [self._learn(*step) for step in zip(found.leaders, hurdles, strict=True)]
            if (missed := self._missed(path, found, held)).size:
                held = np.concatenate([held, missed])
                series = np.concatenate([series, self.family.read(missed)])
            elif not any(learnt) and (entries := self._entries(path, limit)) is not None:
                return self._result(path[: entries + 1], found, limit)

    def _learn(self, some: Contenders, hurdle: float) -> bool:
        """Work out the margins of those that would otherwise reach `hurdle`. False if all were known."""
        return self.margins is not None and self.margins.learn(some.positions[some.strength >= hurdle])

    def _judged(self, some: Contenders) -> Floats:
        if self.margins is None:
            return some.strength
        return some.strength - self.margins.values[some.positions] / some.se

    @property
    def _whole(self) -> bool:
        return len(self.t) <= self.shortlist

    @property
    def _floor(self) -> float:
        """No series with a plain |t| below this can reach a critical value."""
        if self.hurdle.draws is None:
            return self.hurdle.first
        judge = self.hurdle.judge
        if self._whole and not judge.balance:  # one series may have set the first critical value
            return 0.0
        return _LOWEST * self.hurdle.first / judge.first.far_widening

    def _design(self, path: list[_Entrant]) -> Floats:
        return np.column_stack([self.regressors, *(step.series for step in path)])

    def _known(self, earlier: list[_Entrant]) -> float | None:
        """The critical value after these anomalies, if it has been worked out."""
        if self.hurdle.draws is None:
            return self.hurdle.first
        return self._critical.get(_key(earlier))

    def _guess(self, first: Contenders, series: AnyFloats, limit: int) -> list[_Entrant]:
        """The shortlist's best at each step, up to and including the one that seems to stop the search."""
        path: list[_Entrant] = []
        held, best, t, hurdle = first.positions, first, self.t[first.positions], self.hurdle.first
        while True:
            hurdle = self._known(path) or hurdle
            self._learn(best, hurdle)
            judged, row, top = self._judged(best), 0, 0.0
            if judged.size:
                tied = best.positions[judged == (top := float(judged.max()))]
                row = int(np.flatnonzero(held == tied[self.precedence[tied].argmin()])[0])
            filled = np.nan_to_num(series[row].astype(np.float64))
            path.append(_Entrant(int(held[row]), float(np.nan_to_num(t[row])), top, filled))
            if top < hurdle or len(path) > limit:
                return path
            fits = fit_intercepts(series, design := self._design(path), se=self.se)
            t = fits.t[0]
            noise = partial(_noise, self.hurdle.judge.balance, series, t, design)
            best = Contenders.best_of(held, t, fits.se[0], self._floor, noise)

    def _wanted(self, path: list[_Entrant]) -> tuple[int, ...]:
        """The steps to resample: the last, and those that may be too close to call."""
        highest = max(self._known(path[:k]) or 0.0 for k in range(len(path)))
        # The further margin allows for the rise of the critical value, and so usually saves a second pass.
        clear = np.inf if self._whole else 1.05 * _CLEAR * highest
        close = [k for k in range(1, len(path)) if path[k].judged < clear or k == len(path) - 1]
        return tuple(k for k in close if self._known(path[:k]) is None)

    def _check(self, path: list[_Entrant], held: Integers, everyone: Contenders) -> _Pass:
        """One pass over the family, which also resamples the steps that need it."""
        steps, outside, judge = len(path) - 1, self._outside(held), self.hurdle.judge
        design, draws = self._design(path[:-1]), self.hurdle.draws
        probe = Probe(design, steps, self.se, self._floor, judge.balance, draws, self._wanted(path))
        # Only a series whose margin is known can refute the path for certain.
        certain = outside & self.margins.known if self.margins else outside
        blocks: list[BlockFindings] = []
        refuted = False

        def task(positions: Integers) -> Callable[[AnyFloats], BlockFindings]:
            # Once the path is known to be wrong, its draws would be wasted.
            return partial(replace(probe, resampled=()) if refuted else probe, positions)

        for block in self.family.each(task):
            blocks.append(block)
            refuted |= any(self._beaten(path[k], block.leaders[k - 1], certain) for k in range(1, steps))
        self.passes += 1
        for k in () if refuted else probe.resampled:
            assert self.hurdle.alpha is not None
            largest = np.max([block.largest[k] for block in blocks], axis=0)
            allowance = judge.under(self._design(path[:k]))
            self._critical[_key(path[:k])] = allowance.critical_value(largest, self.hurdle.alpha)
        leaders = [
            Contenders._make(map(np.concatenate, zip(*parts, strict=True)))
            for parts in zip(*(block.leaders for block in blocks), strict=True)
        ]
        t = {k: np.concatenate([block.t[k] for block in blocks]) for k in blocks[-1].t if not refuted}
        return _Pass([everyone, *leaders], t, () if refuted else _key(path[:-1]))

    def _outside(self, held: Integers) -> Mask:
        outside = np.ones(len(self.t), bool)
        outside[held] = False
        return outside

    def _beaten(self, step: _Entrant, rivals: Contenders, among: Mask, hurdle: float = 0.0) -> bool:
        at, judged = rivals.positions, self._judged(rivals)
        earlier = self.precedence[at] < self.precedence[step.position]
        better = np.where(earlier, judged >= step.judged, judged > step.judged)
        return bool((better & among[at] & (judged >= hurdle)).any())

    def _missed(self, path: list[_Entrant], found: _Pass, held: Integers) -> Integers:
        """If a series outside the shortlist refutes the path, the best of each step that it lacks."""
        outside, later = self._outside(held), found.leaders[1:]
        # At the last step, which series is best matters only if it would enter.
        least = [0.0] * (len(later) - 1) + self._hurdles(path)[-1:]
        if not any(map(self._beaten, path[1:], later, repeat(outside), least)):
            return held[:0]
        best = []
        for step in later:
            ranked = step.positions[np.lexsort((self.precedence[step.positions], -self._judged(step)))]
            best.append(ranked[outside[ranked]][:_ADDED])
        return np.unique(np.concatenate(best))

    def _hurdles(self, path: list[_Entrant]) -> list[float]:
        """Each step's critical value. One that was not resampled takes the higher of its neighbours'."""
        known = [self._known(path[:k]) for k in range(len(path))]
        return [
            value or max(next(filter(None, known[k::-1])), next(filter(None, known[k:]), 0.0))
            for k, value in enumerate(known)
        ]

    def _entries(self, path: list[_Entrant], limit: int) -> int | None:
        """How many steps of a checked path are anomalies; None if that takes another pass."""
        for k, (step, hurdle) in enumerate(zip(path, self._hurdles(path), strict=True)):
            if self._known(path[:k]) is None and step.judged < _CLEAR * hurdle:
                return None
            if step.judged < hurdle or k == limit:
                return k
        return None

    def _result(self, path: list[_Entrant], found: _Pass, limit: int) -> Anomalies:
        hurdles = np.array(self._hurdles(path) or [self.hurdle.first])
        steps = list(zip(found.leaders, hurdles, strict=False))
        significant = np.array([np.count_nonzero(self._judged(step) >= hurdle) for step, hurdle in steps])
        last, hurdle = steps[-1]
        # Below the critical value a margin may or may not be known, so there it is left out.
        left = np.where(last.strength >= hurdle, self._judged(last), last.strength)
        stopped: Stop = (
            "spanned" if not significant[-1] else "max_anomalies" if limit == self.most else "months"
        )
        return Anomalies(
            entries=np.array([step.position for step in path[:-1]], np.int64),
            t_entry=np.array([step.t for step in path[:-1]]),
            critical_values=hurdles,
            significant=significant,
            t_after=found.t[len(hurdles) - 1],
            largest_left=float(left.max()) if left.size else np.nan,
            stopped=stopped,
            alpha=self.hurdle.alpha,
        )
