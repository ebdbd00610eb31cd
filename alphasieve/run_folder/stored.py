"""A run as the rest of the package reads it: typed records, its sample and its return series."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from alphasieve.errors import InputError
from alphasieve.factor_models.sample import Sample
from alphasieve.numerics.arrays import AnyFloats, Integers
from alphasieve.run_folder import layout, panel_files
from alphasieve.run_folder.blocks import StoredReturns
from alphasieve.run_folder.files import RunFiles
from alphasieve.run_folder.sheets import Sheet
from alphasieve.run_folder.summary import Summary
from alphasieve.run_folder.track_record import Listing
from alphasieve.settings import Settings, make_settings
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.names import FoundSignal, find_signal, nearest_labels
from alphasieve.strategies.sorts import Sorter

if TYPE_CHECKING:
    import pandas as pd


class StoredRun(RunFiles):
    @property
    def request(self) -> str:
        """As in `summary`, but known even if the rest of that cannot be read."""
        return self.document["request"]

    @cached_property
    def summary(self) -> Summary:
        settings = make_settings(self.document.get("settings", {}), str(self.path / layout.SUMMARY))
        try:
            return Summary.model_validate(self.document | {"settings": settings})
        except ValidationError:
            raise layout.damaged(self.path / layout.SUMMARY) from None

    @property
    def settings(self) -> Settings:
        return self.summary.settings

    @cached_property
    def sheets(self) -> list[Sheet]:
        stored = layout.read_json(self.file(layout.SHEETS)) if layout.SHEETS in self.manifest else []
        return [Sheet.model_validate(sheet) for sheet in stored]

    @cached_property
    def track_record(self) -> list[Listing] | None:
        """None for a run stored without one."""
        if layout.LISTINGS not in self.manifest:
            return None
        return [Listing.model_validate(one) for one in layout.read_json(self.file(layout.LISTINGS))]

    @property
    def has_returns(self) -> bool:
        return self.summary.sample is not None

    @cached_property
    def sample(self) -> Sample:
        if not self.has_returns:
            raise InputError(
                f"{self.path} screened bare statistics, so it has no return series. Screen the strategies' "
                "returns (--kind returns) for that."
            )
        return panel_files.read_sample(self.file(layout.FACTORS), self.settings.holdout_from)

    @property
    def has_history(self) -> bool:
        """False for a panel of format 1, and where there is no panel."""
        return panel_files.CONTENTS in self.manifest

    @cached_property
    def _contents(self) -> panel_files.PanelContents | None:
        return panel_files.read_contents(self.file) if self.has_history else None

    @cached_property
    def grid(self) -> SignalGrid | None:
        """None where the user brought the strategies' returns or statistics."""
        if self.summary.kind != "mined":
            return None
        return self._contents.grid() if self._contents else SignalGrid(self.summary.variables or ())

    @cached_property
    def sorter(self) -> Sorter:
        if self._contents:
            panel = panel_files.read_panel(self.file, self._contents, self.sample.months)
        else:
            panel = panel_files.read_snapshots(self.file, self.summary.variables or (), self.sample.months)
        return Sorter(panel, self.settings, self.grid)

    @cached_property
    def blocks(self) -> StoredReturns | None:
        """None if the run did not keep its returns."""
        rows = self.summary.block_rows
        return StoredReturns(self.path, rows, len(self.sample.months), self.manifest) if rows else None

    def series(self, rows: Integers) -> AnyFloats:
        """Strategies × months."""
        return (self.blocks or self.sorter.returns)(rows.astype(np.int64))

    def returns(self, names: list[str]) -> AnyFloats:
        """Strategies × months. A name may be the mirror of one in the run."""
        found = np.array([self.find(name) for name in names], np.int64).reshape(-1, 2)
        return self.series(found[:, 0]) * np.where(found[:, 1:], -1.0, 1.0)

    def month_index(self) -> "pd.PeriodIndex":
        import pandas as pd

        return pd.PeriodIndex(self.sample.months.astype(str), freq="M", name="month")

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {label: row for row, label in enumerate(self.table(layout.STRATEGIES, ["signal"])["signal"])}

    def find(self, name: str) -> FoundSignal:
        if self.grid is not None:
            return find_signal(self.grid, name)
        if name in self._rows:
            return FoundSignal(self._rows[name], False)
        alike = [label for label in self._rows if label.strip().casefold() == name.strip().casefold()]
        if len(alike) == 1:
            return FoundSignal(self._rows[alike[0]], False)
        raise InputError(
            f"{self.path} has no strategy {name!r}. {nearest_labels(name, alike or list(self._rows))}"
        )
