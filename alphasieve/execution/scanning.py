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


@dataclass(frozen=True, eq=False)
class Scanner:
    """A position is a place in `tested`. Only the first `months` are read: those that select."""

    source: SeriesSource
    tested: Positions
    months: int
    block_rows: int
    machines: Machines | None
    """Returns that were not kept are sorted again, where they were sorted the first time."""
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
            if self.machines:
                return self.machines.call(_sort_again, task(part), self.tested[part], self.months)
            return task(part)(self.read(part))

        results = self.job.map(work, parts, self.machines.slots if self.machines else None)
        with self.job.progress.stage(self.stage, self.tested.size) as advance:
            for part, found in zip(parts, results, strict=True):
                advance(part.size)
                yield found


def _sort_again(
    sorter: Sorter,
    work: Callable[[Series], Any],
    signals: Positions,
    months: int,
    pause: Callable[[], None] = lambda: None,
) -> Any:
    return work(sorter.returns(signals, between_years=pause)[:, :months])
