"""Strategies that have been measured and wait to be screened, wherever they came from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.execution.job import Job
from alphasieve.execution.machines import Machines
from alphasieve.execution.scanning import Scanner
from alphasieve.factor_models.sample import Sample
from alphasieve.run_folder.blocks import block_rows
from alphasieve.run_folder.reader import SeriesSource
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.sorts import Sorter


@dataclass(frozen=True)
class Mined:
    """What only strategies of our own making have."""

    grid: SignalGrid
    sorter: Callable[[], Sorter]
    """Put off until needed: a stored panel takes seconds to lay out."""
    machines: Callable[[], Machines]
    sorting: str
    on_cluster: bool = False


@dataclass(frozen=True)
class Candidates:
    kind: str
    """``mined``, or what the user brought: ``returns``, ``z``, ``t`` or ``lfdr``."""
    table: pl.DataFrame
    """signal, family, status, duplicate_of, months and the statistics; lfdr too if that was given."""
    sample: Sample | None = None
    series: SeriesSource | None = None
    block_rows: int | None = None
    """Of the stored returns; None if none are stored."""
    mined: Mined | None = None

    @cached_property
    def tested(self) -> NDArray[np.int64]:
        return np.flatnonzero((self.table["status"] == "tested").to_numpy())

    def scanner(self, stage: str, job: Job) -> Scanner:
        assert self.sample is not None and self.series is not None
        kept = bool(self.block_rows)
        machines = self.mined.machines() if self.mined and (self.mined.on_cluster or not kept) else None
        rows = self.block_rows or block_rows(len(self.table))
        return Scanner(self.series, self.tested, self.sample.selecting, rows, machines, kept, job, stage)

    def of_tested(self, column: str) -> NDArray:
        return self.table[column].gather(self.tested).to_numpy()
