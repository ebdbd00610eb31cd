"""Connect to a Dask cluster, if the user named one. This module loads without Dask."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from alphasieve.errors import ResourceError
from alphasieve.execution.job import Job
from alphasieve.execution.progress import Progress
from alphasieve.strategies.sorts import Sorter

CONNECT_SECONDS = 10
FEWEST_IN_FLIGHT = 16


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
def on_cluster(job: Job, sorter: Sorter, client: Any) -> Iterator[Job]:
    """The job, with a cluster whose workers hold the panel. Without a client it is the job as it was."""
    if client is None:
        yield job
        return
    from alphasieve.execution.dask.cluster import Cluster

    cluster = Cluster(client, job.progress, job.raise_if_stopping)
    with cluster.sharing(Sorter, sorter.panel, sorter.settings):
        if threads := sum(client.nthreads().values()):
            job.progress.say(f"The cluster has {threads} threads")
        yield replace(job, cluster=cluster, cluster_slots=max(2 * threads, FEWEST_IN_FLIGHT))


def watched(client: Any, progress: Progress) -> Any:
    """For work that needs no panel: the client, with a watch on its workers. None passes through."""
    if client is None:
        return None
    from alphasieve.execution.dask.cluster import Cluster

    return Cluster(client, progress)
