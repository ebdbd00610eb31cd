"""`min_coverage` in any window: the grid's signals that a study of those months would not have built."""

from dataclasses import replace

import numpy as np

from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.sample import Window
from alphasieve.run_folder.summary import Json
from alphasieve.selection.series import ReturnSeries
from alphasieve.strategies.sorts import Sorter


class Coverage:
    def __init__(self, sorter: Sorter, least: float) -> None:
        panel, self._grid, self._least = sorter.panel, sorter.grid, least
        self._variables, self._hold = panel.variables, panel.calendar.hold
        self._first_held = np.array([one.month + 1 for one in panel.formations]) - panel.months[0].astype(int)
        self._stocks = np.array([len(one.ids) for one in panel.formations])
        self._known = np.array([np.count_nonzero(~np.isnan(one.values), axis=1) for one in panel.formations])

    def sparse_variables(self, window: Window) -> list[str]:
        """Judged on the formations that are held in the window."""
        held = (self._first_held < window.stop) & (self._first_held + self._hold > window.start)
        shares = self._known[held].sum(axis=0) / max(self._stocks[held].sum(), 1)
        return [name for name, share in zip(self._variables, shares, strict=True) if share < self._least]

    def narrow(self, series: ReturnSeries, window: Window) -> ReturnSeries:
        """The same series, with those that use a sparse variable set aside."""
        grid, names = self._grid, self.sparse_variables(window)
        if not (sparse := [place for place, name in enumerate(grid.variables) if name in names]):
            return replace(series, set_aside={})
        signals = np.arange(len(grid))
        unbuilt = np.isin(grid.variables_of(signals), sparse).any(axis=1) & ~grid.is_named(signals)
        return replace(series, set_aside={Status.LOW_COVERAGE: unbuilt})


def dropped_for_coverage(data: Json) -> int:
    """How many variables a reading log calls too sparse. They were not sorted, so nothing restores them."""
    dropped = (entry for entry in data.get("dropped", ()) if entry["what"] == "variables")
    return sum(entry["count"] for entry in dropped if entry["why"].startswith("coverage below"))
