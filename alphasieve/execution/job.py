"""What every stage of one run shares: its settings, folder, threads, progress and warnings."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

from threadpoolctl import threadpool_limits

from alphasieve._cores import available_cores
from alphasieve.errors import AlphasieveWarning, SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.writer import RunWriter
from alphasieve.settings import Settings

if TYPE_CHECKING:
    from alphasieve.execution.dask.cluster import Cluster

Task = TypeVar("Task")
Result = TypeVar("Result")


def thread_count(jobs: int | None) -> int:
    if jobs is None:
        return available_cores()
    if jobs < 1:
        raise SettingsError(f"--jobs must be 1 or more, not {jobs}. Leave it out to use every core.")
    return jobs


@dataclass
class Job:
    settings: Settings
    writer: RunWriter
    progress: Progress
    threads: int
    previous: StoredRun | None
    """The vintage to compare with."""
    existing: StoredRun | None
    """The run that is in the folder already."""
    with_report: bool
    cluster: "Cluster | None" = None
    cluster_slots: int = 0
    warnings: list[AlphasieveWarning] = field(default_factory=list)
    log: dict[str, Any] = field(default_factory=dict)
    """How the work went, as against what it found."""
    _stopping: threading.Event = field(default_factory=threading.Event)

    @property
    def slots(self) -> int:
        """How many blocks to keep going at once."""
        return max(self.threads, self.cluster_slots)

    def raise_if_stopping(self) -> None:
        """For long tasks to call now and then, so that Ctrl-C does not wait for them."""
        if self._stopping.is_set():
            raise CancelledError

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Iterable[Task],
        threads: int | None = None,
        ahead: int = 2,
    ) -> Iterator[Result]:
        """Results in order, computed on threads. Each works `ahead` by few tasks, which bounds the memory."""
        threads = threads or self.threads
        waiting: deque[Future[Result]] = deque()
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
            try:
                for task in tasks:
                    self.writer.require_lock()
                    waiting.append(pool.submit(function, task))
                    if len(waiting) > ahead * threads:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            except BaseException:
                self._stopping.set()
                pool.shutdown(cancel_futures=True)
                raise
