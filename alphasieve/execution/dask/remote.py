"""The code that runs inside Dask's own processes.

It must work where alphasieve is missing or of another version, if only to say so. Dask sends the code of a
nested function or class, not its name, so all of it is nested and names nothing from this package. Panels and
tasks travel as bytes, which a worker opens once it has checked its version. The scheduler never opens them.
"""

import asyncio
import pickle
import threading
from collections.abc import Callable
from typing import Any

from distributed import WorkerPlugin, get_worker


def sharing_plugin(content: bytes) -> WorkerPlugin:
    """The scheduler hands a plugin once to each worker, also to one that joins late or is restarted."""

    class SharedData(WorkerPlugin):
        def __init__(self, content: bytes) -> None:
            self.content: Any = content

        def setup(self, worker: Any) -> None:
            self.opening = threading.Lock()

        def opened(self) -> Any:
            with self.opening:
                if isinstance(self.content, bytes):
                    build, args = pickle.loads(self.content)
                    self.content = build(*args)
            return self.content

    return SharedData(content)


def task_runner() -> Callable[..., tuple[str | None, Any]]:
    def alphasieve_task(code: str, plugin: str | None, task: bytes) -> tuple[str | None, Any]:
        """What is wrong with this worker, or else None and the result."""
        worker = get_worker()
        where = f"The worker at {worker.address}"
        remedy = "Install the same version of alphasieve on every worker, and restart them."
        try:
            from alphasieve.execution.identity import code_digest

            if code_digest() != code:
                return f"{where} has another version of alphasieve. {remedy}", None
            if plugin and plugin not in worker.plugins:
                return f"{where} has lost the panel. Repeat the command.", None
            shared = [worker.plugins[plugin].opened()] if plugin else []  # type: ignore[attr-defined]
            function, args = pickle.loads(task)
        except ImportError as error:
            if error.name == "alphasieve":
                return f"{where} does not have alphasieve. {remedy}", None
            if (error.name or "").startswith("alphasieve."):
                return f"{where} has another version of alphasieve. {remedy}", None
            return f"{where} cannot import alphasieve ({error}). {remedy}", None
        return None, function(*shared, *args)

    return alphasieve_task


def plugin_remover() -> Callable[..., Any]:
    async def remove_after_client(client: str, plugin: str, dask_scheduler: Any) -> None:
        """Runs on the scheduler, because a client that is killed cannot tidy up."""
        arrived, absences = False, 0
        while absences < 3:  # the plugin can still be on its way when its client has gone
            await asyncio.sleep(0.5)
            if plugin in dask_scheduler.worker_plugins:
                arrived = True
            elif arrived:
                return
            absences = 0 if client in dask_scheduler.clients else absences + 1
        if arrived:
            await dask_scheduler.unregister_worker_plugin(None, name=plugin)

    return remove_after_client


def worker_survey() -> Callable[..., dict[str, tuple[str, list[str]]]]:
    def survey(silence: float, dask_scheduler: Any) -> dict[str, tuple[str, list[str]]]:
        """Each worker's state, and the tasks that it has been given."""
        from distributed.metrics import time

        return {
            address: (
                "silent" if time() - worker.last_seen > silence else worker.status.name,
                [str(task.key) for task in worker.processing],
            )
            for address, worker in dask_scheduler.workers.items()
        }

    return survey
