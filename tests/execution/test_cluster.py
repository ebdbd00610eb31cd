"""A real Dask scheduler and two worker processes, on loopback."""

import socket
import threading

import pytest

import alphasieve
from alphasieve.errors import ResourceError
from alphasieve.execution.checkpoints import Checkpoints
from tests.execution.dask_cluster import dask_cluster, eventually
from tests.pipeline.compare import assert_same_results


@pytest.fixture
def cluster(tmp_path):
    with dask_cluster(tmp_path) as dask:
        dask.add_workers(2)
        yield dask.client, dask.workers


def test_a_cluster_that_loses_a_worker_gives_the_single_machine_result(
    finished, study, cluster, monkeypatch, few_sorts
):
    client, workers = cluster
    saved, save, lock = [], Checkpoints.save, threading.Lock()

    def save_then_kill(self, number, *block):
        save(self, number, *block)
        with lock:
            saved.append(number)
            if len(saved) == 3:
                workers[0].kill()

    monkeypatch.setattr(Checkpoints, "save", save_then_kill)
    monkeypatch.setattr("alphasieve.pipeline.study.block_rows", lambda signals: 40)
    monkeypatch.setattr(
        "alphasieve.execution.connecting.CONNECT_SECONDS", 120
    )  # however busy this machine is
    few_sorts()
    # Any pass over the stored returns that ran in this process would fail.
    monkeypatch.setattr("alphasieve.testing.resampling.bootstrap.Draws.resample", None)
    monkeypatch.setattr("alphasieve.testing.resampling.stepwise.Probe.__call__", None)
    run = alphasieve.run(**study, scheduler=client.scheduler.address)
    assert len(saved) == 41
    assert (workers[0].wait() != 0, workers[1].poll()) == (True, None)
    assert_same_results(run, finished)

    monkeypatch.undo()  # without kept returns, the bootstrap is chosen on a sample that is sorted here
    old = alphasieve.run(**study, end="1979-06", scheduler=client)
    assert_same_results(alphasieve.run(**study, previous=old, keep_returns=False, scheduler=client), finished)
    eventually(lambda: "alphasieve" not in str(client.run(lambda dask_worker: list(dask_worker.plugins))))


def test_an_absent_scheduler_gets_a_clear_message(study, monkeypatch):
    monkeypatch.setattr("alphasieve.execution.connecting.CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held by this test, and not listening
        with pytest.raises(ResourceError, match="No Dask scheduler answers"):
            alphasieve.run(**study, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_a_cluster_sorts_within_the_same_groups(study, tmp_path, no_report):
    rules = study | {"sort_within": "rank(me) > 0.5", "families": "level,ratio", "draws": 0}
    with dask_cluster(tmp_path) as dask:
        dask.add_workers(1)
        run = alphasieve.run(**rules, scheduler=dask.client)
    assert_same_results(run, alphasieve.run(**rules))
