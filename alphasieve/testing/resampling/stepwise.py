"""The few series whose intercepts explain all the others'.

Take the series with the largest |t|. If that beats the resampled critical value of the largest |t|, list it,
add it to the regressors, and fit every series again. Stop when none beats it.

A large family is not read at each step. A path is guessed from a shortlist held in memory, and one pass over
everything then checks all its steps at once. If the pass finds a better series at some step, the best of each
step join the shortlist and the guess is made again.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Floats, Integers
from alphasieve.numerics.least_squares import fit_intercepts, usable_months
from alphasieve.testing.resampling.bootstrap import Draws
from alphasieve.testing.resampling.counting import Counts
from alphasieve.testing.resampling.result import Anomalies, Stop
from alphasieve.testing.resampling.stepdown import critical_value

SHORTLIST = 32_768
"""A family up to this size is resampled at every step."""
_ADDED = 512  # series that each step adds to the shortlist, after a wrong guess
_CLEAR = 1.1
"""In a larger family, a step is not resampled if its |t| is this many times the next critical value."""
_LOWEST = 0.7  # a large family's critical value never falls to this share of the first
MONTHS_PER_ANOMALY = 10


@dataclass(frozen=True, eq=False)
class BlockFindings:
    """What a probe found in one block. Lists have an entry for each step after the first."""

    leaders: list[tuple[Integers, Floats]]
    """The positions and |t| of the series that are among the best, or may be significant."""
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
    draws: Draws | None = None
    resampled: tuple[int, ...] = ()

    def __call__(self, positions: Integers, series: AnyFloats) -> BlockFindings:
        t = fit_intercepts(series, self.regressors, se=self.se, models=self.steps).t
        leaders, largest = [], {}
        for abs_t in np.nan_to_num(np.abs(t)):
            hurdle = np.partition(abs_t, -_ADDED)[-_ADDED] if len(abs_t) > _ADDED else 0.0
            kept = (abs_t >= min(hurdle, self.floor)) & (abs_t > 0)
            leaders.append((positions[kept], abs_t[kept]))
        for step in self.resampled:
            assert self.draws is not None
            tested = ~np.isnan(t[step - 1])
            rows = np.asarray(series if tested.all() else series[tested], np.float32)
            used = self.regressors[:, : self.regressors.shape[1] - self.steps + step]
            largest[step] = self.draws.largest(rows, t[step - 1][tested], used)
        return BlockFindings(leaders, largest, {k: t[k - 1].copy() for k in (*self.resampled, self.steps)})


Task = Callable[[Integers], Callable[[AnyFloats], BlockFindings]]


class SeriesFamily(Protocol):
    """Series that need not fit in memory. A position is an index into their t-statistics."""

    def read(self, positions: Integers) -> AnyFloats: ...

    def each(self, task: Task) -> Iterable[BlockFindings]:
        """For each block in order: as it is begun, ask `task` for the work on its positions, and do that."""
        ...


@dataclass(frozen=True, eq=False)
class HeldFamily:
    series: AnyFloats
    block: int = 16_384

    def read(self, positions: Integers) -> AnyFloats:
        return self.series[positions]

    def each(self, task: Task) -> Iterator[BlockFindings]:
        for start in range(0, len(self.series), self.block):
            rows = self.series[start : start + self.block]
            yield task(np.arange(start, start + len(rows)))(rows)


@dataclass(frozen=True, eq=False)
class Hurdle:
    """What an anomaly must beat: `first`, or with `draws` a value that is resampled at level `alpha`."""

    first: float
    draws: Draws | None = None
    alpha: float | None = None


@dataclass(frozen=True, eq=False)
class _Entrant:
    """The best series under one model."""

    position: int
    t: float
    series: Floats
    """As a regressor: zero in its gaps."""


def _key(path: list[_Entrant]) -> tuple[int, ...]:
    return tuple(step.position for step in path)


@dataclass(eq=False)
class _Pass:
    """The findings of all the blocks. `leaders` has an entry for every step."""

    leaders: list[tuple[Integers, Floats]]
    t: dict[int, Floats]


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
    passes: int = 0
    _critical: dict[tuple[int, ...], float] = field(default_factory=dict)
    """Resampled values, by the anomalies that were among the regressors."""

    def run(self) -> Anomalies:
        months = int(usable_months(self.regressors).sum())
        limit, abs_t = min(self.most, months // MONTHS_PER_ANOMALY), np.abs(self.t)
        self._critical[()] = self.hurdle.first
        first = _Pass([(np.arange(len(abs_t)), abs_t)], {0: self.t})
        if not limit or abs_t.max() < self.hurdle.first:
            return self._result([], first, limit)
        held = np.arange(len(abs_t))
        if not self._whole:
            held = np.flatnonzero(abs_t >= np.partition(abs_t, -self.shortlist)[-self.shortlist])
        series = self.family.read(held)
        while True:
            path = self._guess(held, series, limit)
            found, missed = self._check(path, held, first)
            if missed.size:
                held = np.concatenate([held, missed])
                series = np.concatenate([series, self.family.read(missed)])
            elif (entries := self._entries(path, limit)) is not None:
                return self._result(path[: entries + 1], found, limit)

    @property
    def _whole(self) -> bool:
        return len(self.t) <= self.shortlist

    def _design(self, path: list[_Entrant]) -> Floats:
        return np.column_stack([self.regressors, *(step.series for step in path)])

    def _known(self, earlier: list[_Entrant]) -> float | None:
        """The critical value after these anomalies, if it has been worked out."""
        if self.hurdle.draws is None:
            return self.hurdle.first
        return self._critical.get(_key(earlier))

    def _guess(self, held: Integers, series: AnyFloats, limit: int) -> list[_Entrant]:
        """The shortlist's best at each step, up to and including the one that seems to stop the search."""
        path: list[_Entrant] = []
        t, hurdle = self.t[held], self.hurdle.first
        while True:
            abs_t = np.nan_to_num(np.abs(t))
            tied = np.flatnonzero(abs_t == abs_t.max())
            row = tied[self.precedence[held[tied]].argmin()]
            hurdle = self._known(path) or hurdle
            filled = np.nan_to_num(series[row].astype(np.float64))
            path.append(_Entrant(int(held[row]), float(np.nan_to_num(t[row])), filled))
            if abs_t[row] < hurdle or len(path) > limit:
                return path
            t = fit_intercepts(series, self._design(path), se=self.se).t[0]

    def _wanted(self, path: list[_Entrant]) -> tuple[int, ...]:
        """The steps to resample: the last, and those that may be too close to call."""
        highest = max(self._known(path[:k]) or 0.0 for k in range(len(path)))
        # The further margin allows for the rise of the critical value, and so usually saves a second pass.
        clear = np.inf if self._whole else 1.05 * _CLEAR * highest
        close = [k for k in range(1, len(path)) if abs(path[k].t) < clear or k == len(path) - 1]
        return tuple(k for k in close if self._known(path[:k]) is None)

    def _check(self, path: list[_Entrant], held: Integers, first: _Pass) -> tuple[_Pass, Integers]:
        """One pass over the family. If it refutes the path, also the series to add to the shortlist."""
        floor = 0.0 if self._whole else _LOWEST * self.hurdle.first
        steps, outside = len(path) - 1, np.ones(len(self.t), bool)
        outside[held] = False
        probe = Probe(self._design(path[:-1]), steps, self.se, floor, self.hurdle.draws, self._wanted(path))
        blocks: list[BlockFindings] = []
        refuted = False

        def task(positions: Integers) -> Callable[[AnyFloats], BlockFindings]:
            # Once the path is known to be wrong, its draws would be wasted.
            return partial(replace(probe, resampled=()) if refuted else probe, positions)

        def beaten(step: _Entrant, at: Integers, abs_t: Floats, hurdle: float = 0.0) -> bool:
            earlier = self.precedence[at] < self.precedence[step.position]
            better = np.where(earlier, abs_t >= abs(step.t), abs_t > abs(step.t))
            return bool((better & outside[at] & (abs_t >= hurdle)).any())

        for block in self.family.each(task):
            blocks.append(block)
            refuted |= any(beaten(path[k], *block.leaders[k - 1]) for k in range(1, steps))
        self.passes += 1
        leaders = [
            (np.concatenate([at for at, _ in parts]), np.concatenate([abs_t for _, abs_t in parts]))
            for parts in zip(*(block.leaders for block in blocks), strict=True)
        ]
        for k in () if refuted else probe.resampled:
            assert self.hurdle.alpha is not None
            largest = np.max([block.largest[k] for block in blocks], axis=0)
            self._critical[_key(path[:k])] = critical_value(largest, self.hurdle.alpha)
        # At the last step, which series is best matters only if it would enter.
        if refuted or beaten(path[-1], *leaders[-1], self._hurdles(path)[-1]):
            best = [at[np.lexsort((self.precedence[at], -abs_t))[:_ADDED]] for at, abs_t in leaders]
            return first, np.setdiff1d(np.concatenate(best), held)
        t = {k: np.concatenate([block.t[k] for block in blocks]) for k in blocks[0].t}
        return _Pass(first.leaders + leaders, t), held[:0]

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
            if self._known(path[:k]) is None and abs(step.t) < _CLEAR * hurdle:
                return None
            if abs(step.t) < hurdle or k == limit:
                return k
        return None

    def _result(self, path: list[_Entrant], found: _Pass, limit: int) -> Anomalies:
        hurdles = np.array(self._hurdles(path) or [self.hurdle.first])
        significant = np.array(
            [np.count_nonzero(t >= h) for (_, t), h in zip(found.leaders, hurdles, strict=False)]
        )
        stopped: Stop = (
            "spanned" if not significant[-1] else "max_anomalies" if limit == self.most else "months"
        )
        return Anomalies(
            entries=np.array([step.position for step in path[:-1]], np.int64),
            t_entry=np.array([step.t for step in path[:-1]]),
            critical_values=hurdles,
            significant=significant,
            t_after=found.t[len(hurdles) - 1],
            stopped=stopped,
            alpha=self.hurdle.alpha,
        )
