"""The disk, memory and time that a run will take, and the refusal of one that cannot fit."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from alphasieve.data_schema.matrix import MOST_IN_MEMORY
from alphasieve.errors import ResourceError
from alphasieve.run_folder.blocks import block_rows
from alphasieve.selection.measures import Regression
from alphasieve.settings import Settings
from alphasieve.strategies.signals.families import FAMILIES
from alphasieve.strategies.sorts import Sorter

# Rounded up from full-size runs.
DISK_PER_SIGNAL = 140
"""Its checkpoint and its row in the tables."""
MEMORY_PER_SIGNAL = 500
MEMORY_PER_STOCK_MONTH = 250
"""While the files are read and joined."""
STREAMING_MEMORY = 1.1e9
"""The most that the batches of a large file of signals take while it is read."""
DIGEST_DISK, DIGEST_MEMORY = 50, 300
"""For each formation and variable or named signal."""
LIBRARY_MEMORY = 500e6
REPORT_DISK = 10e6
TIMED_SIGNALS, TIMED_FORMATIONS = 1024, 24


@dataclass(frozen=True)
class Resources:
    signals: int
    disk_bytes: int
    returns_bytes: int
    """The part of the disk that `keep_returns` decides."""
    memory_bytes: int


def _given_bytes(sorter: Sorter) -> int:
    given = sorter.panel.history and sorter.panel.history.given
    return given.values.nbytes if given else 0


def _spooled(sorter: Sorter) -> int:
    """Bytes of given signals that are on disk already, and never in memory."""
    return size if (size := _given_bytes(sorter)) > MOST_IN_MEMORY else 0


def estimate_resources(sorter: Sorter, settings: Settings, threads: int) -> Resources:
    panel, grid = sorter.panel, sorter.grid
    assert panel.history is not None
    signals, stocks = len(grid), sum(len(formation.ids) for formation in panel.formations)
    digests = len(panel.formations) * (2 * grid.n + len(grid.named))
    series = 4 * len(panel.months)
    returns = signals * series if settings.keep_returns else 0
    disk = returns + signals * DISK_PER_SIGNAL + panel.history.nbytes + digests * DIGEST_DISK + REPORT_DISK
    # A shared row is held in float64 and its inverse in float32; returns and caps once in each.
    tables = stocks * (12 * (sorter.shared_rows if grid.mined else 0) + 24 * panel.calendar.hold + 60)
    memory = (
        LIBRARY_MEMORY
        + panel.history.nbytes
        - _spooled(sorter)
        + min(2 * _given_bytes(sorter), STREAMING_MEMORY)
        + int(panel.history.starts[-1]) * MEMORY_PER_STOCK_MONTH
        + tables
        + digests * DIGEST_MEMORY
        + signals * MEMORY_PER_SIGNAL
        + 4 * threads * min(block_rows(signals), signals) * series
    )
    return Resources(signals, int(disk), returns, int(memory))


def time_sorting(sorter: Sorter, regression: Regression, threads: int) -> float:
    """Seconds for the sorts and regressions, extrapolated from a few signals and formations timed here."""
    grid, formations = sorter.grid, len(sorter.panel.formations)
    tried = np.abs(np.arange(formations) - (formations - 1) / 2) <= TIMED_FORMATIONS / 2
    stocks = np.array([len(formation.ids) + 1 for formation in sorter.panel.formations])

    def seconds_each(first: int, stop: int) -> float:
        signals = np.arange(first, min(first + TIMED_SIGNALS, stop))
        needed = np.repeat(tried[:, None], signals.size, axis=1)
        noise = np.random.default_rng(0).standard_normal((signals.size, len(sorter.months)), np.float32)
        for _ in range(2):  # the first time compiles, and lays the tables out
            began = time.perf_counter()
            sorter.returns(signals, needed=needed)
            sorted_by = time.perf_counter()
            regression.measure(regression.window.of(noise))
        sorts = (sorted_by - began) * stocks.sum() / stocks[tried].sum()
        return (sorts + time.perf_counter() - sorted_by) / signals.size

    seconds = 0.0
    if grid.mined:
        starts = np.linspace(0, max(grid.mined - TIMED_SIGNALS, 0), 4, dtype=int)[1:3]
        seconds += grid.mined * float(np.mean([seconds_each(start, grid.mined) for start in starts]))
    if grid.named:
        seconds += 2 * len(grid.named) * seconds_each(grid.mined, len(grid))  # read again for their digests
    return seconds / min(threads, -(-len(grid) // block_rows(len(grid))))


def readable_size(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def require_signal_limit(variables: int, settings: Settings, *, at_least: bool = False) -> None:
    def signals(n: int) -> int:
        return sum(family.count(n) for family in FAMILIES if family.name in settings.families)

    if signals(variables) > settings.max_signals:
        most = next(n for n in range(variables, -1, -1) if signals(n) <= settings.max_signals)
        count = f"At least {variables:,}" if at_least else f"{variables:,}"
        raise ResourceError(
            f"{count} variables make {signals(variables):,} signals, and the "
            f"limit is {settings.max_signals:,} ({most} variables). Choose some with --variables, drop "
            "sparse ones with --set min_coverage=SHARE, or raise --set max_signals=N."
        )


def require_disk(sorter: Sorter, needs: Resources, folder: Path, already_written: int) -> None:
    needed, free = needs.disk_bytes - already_written - _spooled(sorter), shutil.disk_usage(folder).free
    if needed > free:
        lean = readable_size(needs.disk_bytes - needs.returns_bytes)
        smaller = (
            f"keep statistics alone with --set keep_returns=false ({lean}), " if needs.returns_bytes else ""
        )
        raise ResourceError(
            f"{folder}: {needs.signals:,} signals need about {readable_size(needed)}, and the disk has "
            f"{readable_size(free)} free. Free some space, {smaller}or choose fewer --variables."
        )
