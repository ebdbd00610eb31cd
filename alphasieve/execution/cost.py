"""What a run will take, and the refusal of one that cannot fit."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.errors import ResourceError
from alphasieve.execution.blocks import Regression, measure_block
from alphasieve.run_folder.blocks import block_rows
from alphasieve.settings import Settings
from alphasieve.strategies.grid import SignalGrid
from alphasieve.strategies.sorts import Sorter

# Rounded up from full-size runs.
DISK_PER_SIGNAL = 140
"""Its checkpoint and its row in the tables."""
MEMORY_PER_SIGNAL = 500
LIBRARY_MEMORY = 500e6
REPORT_DISK = 10e6
TIMED_SIGNALS = 1024


@dataclass(frozen=True)
class Cost:
    signals: int
    disk_bytes: int
    returns_bytes: int
    """The part of the disk that `keep_returns` decides."""
    memory_bytes: int


def estimate_cost(panel: Panel, settings: Settings, threads: int) -> Cost:
    signals = len(SignalGrid(panel.variables))
    data = sum(2 * formation.values.nbytes + 2 * formation.returns.nbytes for formation in panel.formations)
    series = 4 * len(panel.months)
    returns = signals * series * settings.keep_returns
    disk = returns + signals * DISK_PER_SIGNAL + data + REPORT_DISK
    memory = (
        LIBRARY_MEMORY + 2.5 * data + signals * MEMORY_PER_SIGNAL + 4 * threads * block_rows(signals) * series
    )
    return Cost(signals, int(disk), returns, int(memory))


def time_sorting(sorter: Sorter, regression: Regression, threads: int) -> float:
    """Seconds for the sorts and regressions: an extrapolation from two stretches of the grid, timed here."""
    signals = len(sorter.grid)
    measure_block(sorter, regression, range(1), None, False)  # compiles
    starts = np.linspace(0, max(signals - TIMED_SIGNALS, 0), 4, dtype=int)[1:3]
    stretches = [range(start, min(start + TIMED_SIGNALS, signals)) for start in starts]
    began = time.perf_counter()
    for rows in stretches:
        measure_block(sorter, regression, rows, None, False)
    return (time.perf_counter() - began) / sum(map(len, stretches)) * signals / threads


def readable_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def require_signal_limit(variables: int, settings: Settings) -> None:
    def signals(n: int) -> int:
        return len(SignalGrid([""] * n))

    if signals(variables) > settings.max_signals:
        most = next(n for n in range(variables, -1, -1) if signals(n) <= settings.max_signals)
        raise ResourceError(
            f"{variables:,} variables make {signals(variables):,} signals, and the limit is "
            f"{settings.max_signals:,} ({most} variables). Choose some with --variables, drop sparse ones "
            "with "
            "--set min_coverage=SHARE, or raise --set max_signals=N."
        )


def require_disk(cost: Cost, folder: Path, already_written: int) -> None:
    needed, free = cost.disk_bytes - already_written, shutil.disk_usage(folder).free
    if needed > free:
        lean = readable_size(cost.disk_bytes - cost.returns_bytes)
        smaller = (
            f"keep statistics alone with --set keep_returns=false ({lean}), " if cost.returns_bytes else ""
        )
        raise ResourceError(
            f"{folder}: {cost.signals:,} signals need about {readable_size(needed)}, and the disk has "
            f"{readable_size(free)} free. Free some space, {smaller}or choose fewer --variables."
        )
