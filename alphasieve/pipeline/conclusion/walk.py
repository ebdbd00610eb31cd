"""A run's walk forward: on its threads or cluster, and resumed after an interruption."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from alphasieve.execution.job import Job
from alphasieve.execution.progress import Progress
from alphasieve.execution.scanning import JobScanner
from alphasieve.numerics.arrays import AnyFloats, Integers
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.coverage import Coverage, dropped_for_coverage
from alphasieve.run_folder.layout import WALK_COLUMNS
from alphasieve.run_folder.summary import Json, NoWalk, WalkSummary
from alphasieve.selection.series import ReturnSeries, SeriesSource
from alphasieve.tracking.walk.checkpoints import SavedScreens
from alphasieve.tracking.walk.schedule import Step, months_for_auto, plan_walk, usual_start
from alphasieve.tracking.walk.screens import Screener
from alphasieve.tracking.walk.walking import summarise_walk, walk_on

_MOST_HELD = 2**27
"""Monthly returns, half a gigabyte of them, that a run which stores none will hold in memory for its walk."""
_MOST_COSTS = 50_000


@dataclass(frozen=True, eq=False)
class Walk:
    """At most one of `summary` and `not_made` is set. Bare statistics have neither."""

    table: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=WALK_COLUMNS))
    summary: WalkSummary | None = None
    not_made: NoWalk | None = None


def walk_forward(candidates: Candidates, request: str, data: Json, job: Job) -> Walk:
    """`request` is the digest of the question, and `data` the log of the reading."""
    sample, sorts, settings = candidates.sample, candidates.sorts, job.settings
    if sample is None or candidates.series is None:
        return Walk()
    if not (steps := plan_walk(sample, settings)):
        start = usual_start(sample, settings)
        month = None if start is None else str(sample.months[start])
        return Walk(not_made=NoWalk(could_start=month, months_needed=months_for_auto(sample, settings)))

    saved = SavedScreens(job.writer.checkpoints, request)
    if walked := list(saved.load()):
        job.progress.say(f"Took {len(walked)} of the walk's {len(steps)} screens from checkpoints")
    job.log["screens_resumed"] = len(walked)
    with job.progress.stage("Walking forward", len(steps)) as advance, ExitStack() as running:
        advance(len(walked))
        series, series_in = _quick_to_read_again(candidates, job), None
        if sorts and sorts.grid.mined and settings.min_coverage:
            series_in = partial(Coverage(sorts.sorter(), settings.min_coverage).narrow, series)
        screener = Screener(series, sample, settings, JobScanner(replace(job, progress=Progress(False))))

        def in_turn(work: Callable[[Step], Any], windows: Sequence[Step]) -> Iterator[Any]:
            """Much of a screen takes one core. The others measure the next window meanwhile."""
            if job.slots == 1:
                return map(work, windows)
            results: Any = job.map(work, windows, threads=1, ahead=1)
            return running.enter_context(closing(results))

        last = walked[-1].screen if walked else None
        for held in walk_on(steps[len(walked) :], screener, last, series_in, in_turn):
            saved.save(len(walked), held)
            walked.append(held)
            advance(1)
        table, summary = summarise_walk(steps, walked, screener)
    return Walk(table, summary.model_copy(update={"dropped_variables": dropped_for_coverage(data)}))


def _quick_to_read_again(candidates: Candidates, job: Job) -> ReturnSeries:
    series, sample = candidates.series, candidates.sample
    assert series is not None and sample is not None
    if series.costs:
        series = replace(series, costs=_KnownCosts(series.costs))
    if job.settings.keep_returns or not candidates.sorts or job.cluster:
        return series
    if (count := len(series.labels)) * len(sample.months) > _MOST_HELD:
        job.progress.alert("Without keep_returns, each screen of the walk sorts every signal several times")
        return series
    blocks = np.split(np.arange(count), range(series.block_rows, count, series.block_rows))
    held: AnyFloats = np.concatenate(list(job.map(series.read, blocks)))
    return replace(series, read=held.__getitem__)


class _KnownCosts:
    """Most of a list was on the last one, and a row's costs come for all months at once."""

    def __init__(self, costs: SeriesSource) -> None:
        self._costs = costs
        self._known: dict[int, AnyFloats] = {}

    def __call__(self, rows: Integers) -> AnyFloats:
        if len(self._known) > _MOST_COSTS:
            self._known = {}  # a new one, as other threads may be reading the old
        known = self._known
        if new := [row for row in rows.tolist() if row not in known]:
            known.update(zip(new, self._costs(np.array(new)), strict=True))
        return np.array([known[row] for row in rows.tolist()]) if rows.size else self._costs(rows)
