"""Dask with workers that are unfit, paused or frozen, and with a client that is killed."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from operator import add, neg
from pathlib import Path

import pytest

from alphasieve.errors import ResourceError
from alphasieve.execution.dask import cluster as watch
from alphasieve.execution.dask.cluster import Cluster
from alphasieve.execution.progress import Progress
from tests.execution.dask_cluster import dask_cluster, eventually, once_it_exists

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask")) as running:
        running.add_workers(2)
        yield running


@pytest.fixture
def cluster(dask, monkeypatch):
    monkeypatch.setattr(watch, "SURVEY_SECONDS", 0.1)
    monkeypatch.setattr(watch, "SILENT_SECONDS", 600)  # on a busy machine, a slow worker is not a silent one
    eventually(lambda: not any(dask.client.processing().values()))  # what an earlier test left
    return Cluster(dask.client, Progress(None))


def panels(client):
    """How many the scheduler and each worker hold."""
    held = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    held = [client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.worker_plugins)), *held]
    return [sum("alphasieve" in name for name in names) for names in held]


def set_status(client, addresses, status):
    def change(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would resume at once
        dask_worker.status = type(dask_worker.status)[status]

    def as_scheduled(dask_scheduler):
        return {address: worker.status.name for address, worker in dask_scheduler.workers.items()}

    changed = dict.fromkeys(client.run(change, workers=addresses), status)
    eventually(lambda: changed.items() <= client.run_on_scheduler(as_scheduled).items())


def test_a_worker_without_alphasieve_is_named_even_if_it_joins_late(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(watch, "SURVEY_SECONDS", 0.1)
    with dask_cluster(tmp_path) as dask:
        cluster = Cluster(dask.client, Progress(None))
        with cluster.sharing(Progress, False), ThreadPoolExecutor() as pool:
            call = pool.submit(cluster.call, Progress.say, "")
            eventually(lambda: "The cluster has no workers" in capsys.readouterr().err)
            dask.add_workers(1, with_alphasieve=False)
            with pytest.raises(
                ResourceError, match=r"worker at tcp://127.0.0.1:\d+ does not have alphasieve"
            ):
                call.result()
        with pytest.raises(ResourceError, match="does not have alphasieve"):
            cluster.map(neg, [1])[0].result()
        dask.scheduler.kill()
        with pytest.raises(ResourceError, match="The cluster lost"):
            cluster.call(neg, 1)


def test_a_worker_with_other_code_is_named(cluster, monkeypatch):
    assert [call.result() for call in cluster.map(neg, [1, 2])] == [-1, -2]
    monkeypatch.setattr(watch, "code_digest", lambda: "newer")
    with pytest.raises(ResourceError, match=r"worker at tcp://\S+ has another version"):
        cluster.call(neg, 1)


def test_a_killed_client_leaves_no_panel_behind(dask):
    script = """if True:
        import sys
        from distributed import Client
        from alphasieve.execution.dask.cluster import Cluster
        with Cluster(Client(sys.argv[1]), None).sharing(bytes, 10):
            print(flush=True)
            input()
    """
    command = [sys.executable, "-c", script, dask.client.scheduler.address]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        assert panels(dask.client) == [1, 1, 1]
        process.kill()
    eventually(lambda: panels(dask.client) == [0, 0, 0])


def test_a_cluster_that_stays_paused_is_reported_and_given_up(dask, cluster, monkeypatch, capsys):
    monkeypatch.setattr(watch, "STALLED_SECONDS", 0.5)
    set_status(dask.client, None, "paused")
    try:
        with pytest.raises(ResourceError, match=r"has paused.*--memory-limit"), cluster.sharing(int, 1):
            cluster.call(add, 2)
    finally:
        set_status(dask.client, None, "running")
    assert capsys.readouterr().err.count("short of memory. Waiting for it") == 2
    eventually(lambda: panels(dask.client) == [0, 0, 0])


@pytest.mark.parametrize("fault", ["has paused", "has stopped answering"])
def test_the_others_take_over_from_a_stalled_worker(dask, cluster, monkeypatch, capsys, tmp_path, fault):
    if fault == "has stopped answering":
        monkeypatch.setattr(watch, "SILENT_SECONDS", 2)
    client = dask.client
    address, pid = min(client.run(os.getpid).items())
    with cluster.sharing(Path, tmp_path / "go"):
        calls = cluster.map(once_it_exists, range(4))
        eventually(lambda: len(client.processing()[address]) == 2)
        try:
            if fault == "has paused":
                set_status(client, [address], "paused")
            else:
                os.kill(pid, signal.SIGSTOP)
            (tmp_path / "go").touch()
            assert [call.result() for call in calls] == [0, 1, 2, 3]
        finally:
            os.kill(pid, signal.SIGCONT)
            set_status(client, None, "running")
    assert f"The worker at {address} {fault}" in capsys.readouterr().err
