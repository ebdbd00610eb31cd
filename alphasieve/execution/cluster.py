"""The part of a run that lives on a Dask worker."""

from collections.abc import Callable
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.errors import ResourceError
from alphasieve.execution.identity import code_digest
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter


class PanelPlugin(WorkerPlugin):
    """The scheduler hands a plugin once to each worker, also to one that joins late or is restarted."""

    def __init__(self, panel: Panel, settings: SortSettings, code: str) -> None:
        self.panel, self.settings, self.code = panel, settings, code

    def setup(self, worker: Worker) -> None:
        self.sorter = Sorter(self.panel, self.settings)


def call_with_sorter(name: str, function: Callable[..., Any], *args: Any) -> Any:
    worker = get_worker()
    plugin = worker.plugins[name]
    assert isinstance(plugin, PanelPlugin)
    if plugin.code != code_digest():
        raise ResourceError(
            f"The worker at {worker.address} has another version of alphasieve. Install the same one "
            "everywhere."
        )
    return function(plugin.sorter, *args)
