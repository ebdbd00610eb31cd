"""Where the sorting happens: on this machine's threads, or on a Dask cluster."""

import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from alphasieve.errors import ResourceError
from alphasieve.execution.identity import code_digest
from alphasieve.execution.job import Job
from alphasieve.strategies.sorts import Sorter

CONNECT_SECONDS = 10
FEWEST_IN_FLIGHT = 16
POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Machines:
    call: Callable[..., Any]
    """``call(function, *args)`` gives ``function(sorter, *args)``, computed wherever the panel is."""
    slots: int
    """How many calls to keep going at once."""


def this_machine(sorter: Sorter, job: Job) -> Machines:
    return Machines(lambda function, *args: function(sorter, *args, job.raise_if_stopping), job.threads)


@contextmanager
def dask_client(scheduler: Any) -> Iterator[Any]:
    """A `Client` for an address, closed afterwards. A `Client` or None passes through."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise ResourceError('--scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ResourceError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, which looks like "
            "tcp://HOST:8786, or leave --scheduler out to work on this machine."
        ) from None
    with client:
        yield client


@contextmanager
def machines_for(sorter: Sorter, job: Job, client: Any) -> Iterator[Machines]:
    if client is None:
        yield this_machine(sorter, job)
        return
    from distributed import KilledWorker

    from alphasieve.execution.cluster import PanelPlugin, call_with_sorter

    name = f"alphasieve-{uuid.uuid4().hex}"

    def call(function: Callable[..., Any], *args: Any) -> Any:
        future = client.submit(call_with_sorter, name, function, *args, pure=False)
        try:
            # Not `result(timeout=...)`, which fails now and then when the result arrives as time runs out.
            while not future.done():
                job.raise_if_stopping()
                time.sleep(POLL_SECONDS)
            return future.result()
        except (KilledWorker, CancelledError, OSError) as error:
            raise ResourceError(
                f"The cluster lost a block ({error}). Repeat the command: finished blocks are kept."
            ) from None
        finally:
            future.release()

    try:
        client.register_plugin(PanelPlugin(sorter.panel, sorter.settings, code_digest()), name=name)
        threads = sum(client.nthreads().values())
        job.progress.say(
            f"The cluster has {threads} threads" if threads else "Waiting for the cluster's workers"
        )
        yield Machines(call, max(2 * threads, FEWEST_IN_FLIGHT, job.threads))
    finally:
        if client.status == "running":
            with suppress(OSError):  # a worker that has just died needs no tidying
                client.unregister_worker_plugin(name)
