"""Work on a Dask cluster, watched so that a run never waits without saying why."""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import KilledWorker

from alphasieve.errors import ResourceError
from alphasieve.execution.dask import remote
from alphasieve.execution.identity import code_digest
from alphasieve.execution.progress import Progress

POLL_SECONDS = 0.05
SURVEY_SECONDS = 2.0
SILENT_SECONDS = 30.0
"""A worker's heartbeat comes every five seconds at most."""
STALLED_SECONDS = 600.0
TIDYING_SECONDS = 10.0

_STALLS = {
    "paused": "has paused, as Dask's workers do when they are short of memory",
    "silent": "has stopped answering",
}


@dataclass
class RemoteCall:
    cluster: "Cluster"
    task: bytes
    future: Any

    def result(self) -> Any:
        return self.cluster._result(self)


class Cluster:
    """`interrupt` is called now and then during a wait, and may raise to end it."""

    def __init__(self, client: Any, progress: Progress, interrupt: Callable[[], None] = lambda: None) -> None:
        self._client, self._progress, self._interrupt = client, progress, interrupt
        self._runner = remote.task_runner()
        self._plugin: str | None = None
        self._surveying = threading.Lock()
        self._surveyed = self._last_able = time.monotonic()
        self._able: list[str] = []
        self._stalled: dict[str, str] = {}
        self._stuck: set[str] = set()
        """The keys of the tasks that stalled workers hold."""
        self._empty = False

    @contextmanager
    def sharing(self, build: Callable[..., Any], *args: Any) -> Iterator[None]:
        """Each worker calls ``build(*args)`` once. Tasks get the result as their first argument."""
        client, name = self._client, f"alphasieve-{uuid.uuid4().hex}"
        try:
            with _reporting_losses():
                client.run_on_scheduler(remote.plugin_remover(), client.id, name, wait=False)
                sent = _in_background(
                    client.register_plugin, remote.sharing_plugin(pickle.dumps((build, args), 5)), name=name
                )
                while not sent.done():
                    self._wait()
                with suppress(OSError):  # one worker died meanwhile; the others have it
                    sent.result()
            self._plugin = name
            yield
        finally:
            self._plugin = None
            if client.status == "running":
                # A worker that has died needs no tidying, and one that hangs must not hold up the end.
                removed = _in_background(client.unregister_worker_plugin, name)
                with suppress(TimeoutError):
                    removed.exception(0 if "silent" in self._stalled.values() else TIDYING_SECONDS)

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        return self._start(function, *args).result()

    def map(
        self, function: Callable[[Any], Any], items: Iterable[Any], pure: bool = False
    ) -> list[RemoteCall]:
        """With `cancel`, as much of Dask's `Client` as the replication uses."""
        return [self._start(function, item) for item in items]

    def cancel(self, calls: Iterable[RemoteCall]) -> None:
        for call in calls:
            call.future.release()

    def _start(self, function: Callable[..., Any], *args: Any) -> RemoteCall:
        task = pickle.dumps((function, args), 5)
        with _reporting_losses():
            return RemoteCall(self, task, self._submit(task))

    def _submit(self, task: bytes) -> Any:
        if self._client.status != "running":
            raise OSError("the scheduler has gone")
        # The scheduler avoids a paused worker by itself, but not a silent one.
        places = {"workers": self._able, "allow_other_workers": True} if self._stalled and self._able else {}
        return self._client.submit(self._runner, code_digest(), self._plugin, task, pure=False, **places)

    def _result(self, call: RemoteCall) -> Any:
        try:
            with _reporting_losses():
                # Not `result(timeout=...)`, which can fail when the result arrives as time runs out.
                while not call.future.done():
                    self._wait()
                    if call.future.key in self._stuck and self._able:
                        call.future.release()
                        call.future = self._submit(call.task)
                fault, result = call.future.result()
        finally:
            call.future.release()
        if fault:
            raise ResourceError(f"{fault} Finished blocks are kept." if self._plugin else fault)
        self._last_able = time.monotonic()
        return result

    def _wait(self) -> None:
        self._interrupt()
        time.sleep(POLL_SECONDS)
        with self._surveying:
            if time.monotonic() - self._surveyed >= SURVEY_SECONDS:
                self._survey()
                self._surveyed = time.monotonic()

    def _survey(self) -> None:
        if self._client.status != "running":
            raise OSError("the scheduler has gone")
        workers = self._client.run_on_scheduler(remote.worker_survey(), SILENT_SECONDS)
        stalled = {address: state for address, (state, _) in workers.items() if state in _STALLS}
        able = [address for address, (state, _) in workers.items() if state == "running"]
        outlook = "The others take over its work" if able else "Waiting for it, or for a new worker"
        for address, state in stalled.items() - self._stalled.items():
            self._progress.alert(f"The worker at {address} {_STALLS[state]}. {outlook}")
        if not workers and not self._empty:
            self._progress.alert("The cluster has no workers. Waiting for one to join")
        if able or not self._stalled or not stalled:  # workers may sit in a queue for any length of time
            self._last_able = time.monotonic()
        self._able, self._stalled, self._empty = able, stalled, not workers
        self._stuck = {key for address in stalled for key in workers[address][1]}
        if time.monotonic() - self._last_able > STALLED_SECONDS:
            address, state = min(stalled.items())
            raise ResourceError(
                f"No worker has been able to work for {STALLED_SECONDS / 60:.0f} minutes. "
                f"The one at {address} {_STALLS[state]}. Restart the workers, with a higher --memory-limit "
                "or fewer to a machine, and repeat the command: finished blocks are kept."
            )


@contextmanager
def _reporting_losses() -> Iterator[None]:
    try:
        yield
    except (KilledWorker, CancelledError, OSError) as error:
        raise ResourceError(
            f"The cluster lost a block ({error}). Repeat the command: finished blocks are kept."
        ) from None


def _in_background(function: Callable[..., Any], *args: Any, **keywords: Any) -> Future[Any]:
    """For calls that wait on every worker. A daemon thread, so that it cannot keep the process alive."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(function(*args, **keywords))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future
