"""The return series of many strategies, and passes over them a block at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.arrays import AnyFloats, Integers, Mask

SeriesSource = Callable[[Integers], AnyFloats]
"""Row numbers of strategies → their returns, strategies × all the sample's months."""
BlockTask = Callable[[Integers], Callable[[AnyFloats], Any]]
"""A block's positions → the work on its returns, in a form that can be sent to a cluster."""


@dataclass(frozen=True, eq=False)
class ReturnSeries:
    """They need not fit in memory: `read` may fetch them from disk, or sort them again."""

    labels: pl.Series
    read: SeriesSource
    precedence: Integers
    """Of a set of duplicates, the one with the lowest is tested."""
    block_rows: int
    families: pl.Series | None = None
    symmetric: bool = False
    """Whether their signs are arbitrary, as those of the grid's signals are."""
    set_aside: Mapping[Status, Mask] = field(default_factory=dict)
    """Series that are measured but not tested, under the status that says why."""
    costs: SeriesSource | None = None
    """What their trades cost in each month, or NaN. A row takes several sorts' time to work out."""

    @classmethod
    def in_memory(cls, labels: list[str], values: AnyFloats, block_rows: int = 4096) -> "ReturnSeries":
        """Among duplicates the first label in sorted order is tested, whatever the order of the rows."""
        names = pl.Series(labels, dtype=pl.String)
        precedence = names.rank("ordinal").to_numpy()
        return cls(names, values.__getitem__, precedence, block_rows)


class Scanner:
    """Does the work on one block after another. A subclass may use threads or a cluster."""

    def stage(self, name: str) -> AbstractContextManager[object]:
        """Surrounds a step that reads no series, so that a subclass can time it."""
        return nullcontext()

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """`work` on each item, in order, on this machine."""
        return map(work, items)

    def each(self, scan: "Scan", task: BlockTask) -> Iterator[Any]:
        """The result for each block, in order."""
        return (task(positions)(scan.read(positions)) for positions in scan.blocks())


@dataclass(frozen=True, eq=False)
class Scan:
    """Some rows of the series, in one window. A position is a place in `rows`."""

    name: str
    series: ReturnSeries
    rows: Integers
    window: Window
    scanner: Scanner

    def read(self, positions: Integers) -> AnyFloats:
        return self.window.of(self.series.read(self.rows[positions]))

    def blocks(self) -> list[Integers]:
        starts = np.flatnonzero(np.diff(self.rows // self.series.block_rows)) + 1
        return np.split(np.arange(self.rows.size), starts)

    def each(self, task: BlockTask) -> Iterator[Any]:
        return self.scanner.each(self, task)
