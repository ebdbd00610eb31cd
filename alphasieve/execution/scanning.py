"""Passes over the strategies' returns, on a job's threads or on its cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.arrays import AnyFloats, Integers
from alphasieve.selection.series import BlockTask, Scan, Scanner
from alphasieve.strategies.sorts import Sorter

MOST_SENT = 32
"""Blocks on their way to workers at once. Each is tens of megabytes, here and on the scheduler."""


@dataclass(frozen=True)
class JobScanner(Scanner):
    job: Job

    def stage(self, name: str) -> AbstractContextManager[object]:
        return self.job.progress.stage(name)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        return self.job.map(work, items)

    def each(self, scan: Scan, task: BlockTask) -> Iterator[Any]:
        """A cluster is sent the returns if they are kept. Otherwise its workers sort them again."""
        job, cluster, kept, blocks = self.job, self.job.cluster, self.job.settings.keep_returns, scan.blocks()

        def work(positions: Integers) -> Any:
            if not cluster:
                return task(positions)(scan.read(positions))
            if kept:
                return cluster.call(_on_block, task(positions), np.ascontiguousarray(scan.read(positions)))
            return cluster.call(_sort_again, task(positions), scan.rows[positions], scan.window)

        results = job.map(work, blocks, min(job.slots, MOST_SENT) if cluster and kept else job.slots)
        with job.progress.stage(scan.name, scan.rows.size) as advance:
            for positions, found in zip(blocks, results, strict=True):
                advance(positions.size)
                yield found


def _on_block(sorter: Sorter, work: Callable[[AnyFloats], Any], series: AnyFloats) -> Any:
    return work(series)


def _sort_again(sorter: Sorter, work: Callable[[AnyFloats], Any], signals: Integers, window: Window) -> Any:
    return work(window.of(sorter.returns(signals)))
