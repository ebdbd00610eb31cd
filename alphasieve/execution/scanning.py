"""One pass over the returns of the tested strategies, a block at a time, wherever they are to be had."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from alphasieve.execution.job import Job
from alphasieve.execution.machines import Machines
from alphasieve.run_folder.reader import SeriesSource
from alphasieve.strategies.sorts import Sorter

Positions = NDArray[np.int64]
Series = NDArray[np.floating]
Found = TypeVar("Found")

MOST_SENT = 32
"""Blocks on their way to workers at once. Each is tens of megabytes, here and on the scheduler."""


@dataclass(frozen=True, eq=False)
class Scanner:
    """A position is a place in `tested`. Only the first `months` are read: those that select."""

    source: SeriesSource
    tested: Positions
    months: int
    block_rows: int
    machines: Machines | None
    """Where the work is done, if not on the returns as `source` gives them here."""
    kept: bool
    """Kept returns are sent to the machines. Others are sorted again there."""
    job: Job
    stage: str

    def read(self, positions: Positions) -> Series:
        return self.source(self.tested[positions])[:, : self.months]

    def each(self, task: Callable[[Positions], Callable[[Series], Found]]) -> Iterator[Found]:
        """In order. `task` gives the work for one block's positions, in a form that can go to a worker."""
        parts = np.split(
            np.arange(self.tested.size), np.flatnonzero(np.diff(self.tested // self.block_rows)) + 1
        )

        def work(part: Positions) -> Found:
            if not self.machines:
                return task(part)(self.read(part))
            if self.kept:
                return self.machines.call(_on_block, task(part), np.ascontiguousarray(self.read(part)))
            return self.machines.call(_sort_again, task(part), self.tested[part], self.months)

        slots = self.machines.slots if self.machines else self.job.threads
        results = self.job.map(work, parts, min(slots, MOST_SENT) if self.machines and self.kept else slots)
        with self.job.progress.stage(self.stage, self.tested.size) as advance:
            for part, found in zip(parts, results, strict=True):
                advance(part.size)
                yield found


def _on_block(sorter: Sorter, work: Callable[[Series], Any], series: Series) -> Any:
    return work(series)


def _sort_again(
    sorter: Sorter,
    work: Callable[[Series], Any],
    signals: Positions,
    months: int,
    pause: Callable[[], None] = lambda: None,
) -> Any:
    return work(sorter.returns(signals, between_years=pause)[:, :months])
