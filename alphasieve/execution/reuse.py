"""Take from an earlier run the returns that the new data left unchanged."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from alphasieve.errors import AlphasieveError
from alphasieve.execution.blocks import Reused
from alphasieve.run_folder import panel_files
from alphasieve.run_folder.stored import StoredRun
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.vintage import PanelDigests, needs_sorting, unchanged_operands


class EarlierReturns:
    """The returns of an earlier run, which are only read. A damaged block is simply not used."""

    def __init__(self, run: StoredRun, sorter: Sorter, digests: PanelDigests) -> None:
        assert run.grid is not None and run.blocks is not None
        self._grid, self._old_grid, self._stored = sorter.grid, run.grid, run.blocks
        self._unchanged = unchanged_operands(digests, panel_files.read_digests(run.file), sorter.grid)
        self._months = len(sorter.months)
        shift = int((sorter.months[0] - run.sample.months[0]).astype(int))
        first, last = max(-shift, 0), min(len(run.sample.months) - shift, self._months)
        self._ours, self._theirs = slice(first, last), slice(first + shift, last + shift)

    def reused(self, rows: range) -> Reused | None:
        signals = np.arange(rows.start, rows.stop)
        needed = needs_sorting(self._unchanged, self._grid, signals)
        useful = np.flatnonzero(~needed.all(axis=0))
        old = self._grid.locate_in(self._old_grid, signals[useful])
        readable = (old >= 0) & self._stored.readable(old)
        needed[:, useful[~readable]] = True
        if not readable.any():
            return None
        series = np.empty((len(signals), self._months), np.float32)
        taken = useful[readable] if readable.sum() < len(signals) else slice(None)
        series[taken, self._ours] = self._stored(old[readable])[:, self._theirs]
        return Reused(series, needed)


def find_earlier_returns(
    runs: Iterable[StoredRun], sorter: Sorter, digests: PanelDigests, sorting: str
) -> EarlierReturns | None:
    """The first of `runs` that kept its returns, and sorted them by the same rules and code."""
    for run in runs:
        with suppress(AlphasieveError):
            if run.summary.sorting == sorting and run.blocks:
                return EarlierReturns(run, sorter, digests)
    return None
