"""Take from an earlier run the returns that the new data left unchanged."""

import numpy as np

from alphasieve.errors import RunFolderError
from alphasieve.execution.blocks import Reused
from alphasieve.run_folder import Run, panel_files
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.vintage import PanelDigests, needs_sorting, unchanged_operands


class Donor:
    """An earlier run, only ever read. A damaged block of it is simply not used."""

    def __init__(self, run: Run, sorter: Sorter, digests: PanelDigests) -> None:
        assert run._grid is not None and run._stored is not None
        self._grid, self._old_grid, self._stored = sorter.grid, run._grid, run._stored
        self._unchanged = unchanged_operands(digests, panel_files.read_digests(run._file), sorter.grid)
        self._months = len(sorter.months)
        shift = int((sorter.months[0] - run._sample.months[0]).astype(int))
        first, last = max(-shift, 0), min(len(run._sample.months) - shift, self._months)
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


def find_donor(runs: list[Run], sorter: Sorter, digests: PanelDigests, sorting: str) -> Donor | None:
    """The first of `runs` that kept its returns, and sorted them by the same rules and code."""
    for run in runs:
        if run.summary["sorting"] == sorting and run.summary["block_rows"]:
            try:
                return Donor(run, sorter, digests)
            except RunFolderError:
                continue
    return None
