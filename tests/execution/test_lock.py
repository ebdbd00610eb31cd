"""The lock on a run folder, with holders in real processes. Another host name stands for another node."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from alphasieve.errors import RunFolderError
from alphasieve.run_folder import layout, lock, writer
from alphasieve.run_folder.writer import claim

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

HOLDER = """
import errno, fcntl, pathlib, socket, sys
def flock(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")
fcntl.flock = fcntl.lockf = flock
if sys.argv[2]:
    socket.gethostname = lambda: sys.argv[2]
from alphasieve.run_folder import layout, lock, writer
lock.BEAT_SECONDS = 0.1
with writer.claim(pathlib.Path(sys.argv[1])) as held:
    layout.write_json(held.checkpoints / "block", "first")
    print(flush=True)
    input()
    layout.write_json(held.checkpoints / "block", "late")
    layout.write_json(held.stage / layout.SUMMARY, "late")
    held.publish()
"""


@pytest.fixture
def holder(tmp_path, monkeypatch):
    """Starts a process that holds the lock on ``tmp_path / "run"``, with one checkpoint made."""
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.5)
    started = []

    def start(host=""):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path / "run", host], **pipes))
        assert started[-1].stdout.readline() == b"\n"
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@posix
def test_a_run_on_another_node_is_named_while_it_lives_and_taken_over_once_killed(
    holder, tmp_path, monkeypatch
):
    process, said = holder("node17"), []
    who = rf"process {process.pid} of \S+ on node17, since \d{{4}}-.* UTC"
    with monkeypatch.context() as patch:
        patch.setattr(lock, "SILENCE_SECONDS", 60)  # however busy this machine is
        with pytest.raises(RunFolderError, match=who), claim(tmp_path / "run"):
            pass
    process.kill()
    process.wait()
    with claim(tmp_path / "run", said.append) as held:
        assert layout.read_json(held.checkpoints / "block") == "first"
    assert len(said) == 1
    assert "on node17" in said[0]


@posix
def test_a_run_on_this_machine_keeps_its_lock_while_suspended_and_loses_it_when_killed(holder, tmp_path):
    process, said = holder(), []
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(RunFolderError, match=f"process {process.pid} "), claim(tmp_path / "run"):
        pass
    process.kill()
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # dead, but not yet collected by its parent
    with claim(tmp_path / "run", said.append) as held:
        assert (held.checkpoints / "block").exists()
    assert not said  # no waiting


@posix
def test_a_suspended_run_that_was_taken_over_stops_and_harms_nothing(holder, tmp_path):
    process = holder("node17")
    process.send_signal(signal.SIGSTOP)
    with claim(tmp_path / "run") as held:
        process.send_signal(signal.SIGCONT)
        assert b"This run has lost its lock" in process.communicate(b"\n")[1]
        held.require_lock()
        files = [
            path for path in (tmp_path / "run").rglob("*") if path.is_file() and "lock-" not in path.name
        ]
        assert files == [held.checkpoints / "block"]
        assert layout.read_json(files[0]) == "first"


def test_leftovers_that_name_no_holder_do_not_block(holder, tmp_path):
    unfinished = tmp_path / layout.UNFINISHED
    (unfinished / "stage").mkdir(parents=True)
    (unfinished / "lock").write_text("4242\nnode17\n")
    (unfinished / "lock-cut-short.json").write_text('{"user": ')
    with claim(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_of_many_that_try_at_once_one_holds_at_a_time(tmp_path):
    inside, crowds, refusals, start = [], [], [], threading.Barrier(6)

    def contend():
        for _ in range(10):
            start.wait()
            try:
                with claim(tmp_path / "run") as held:
                    inside.append(held)
                    time.sleep(0.01)
                    crowds.append((len(inside), held.stage.is_dir()))
                    inside.remove(held)
            except RunFolderError as error:
                refusals.append(str(error))

    threads = [threading.Thread(target=contend) for _ in range(start.parties)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(crowds) == {(1, True)}
    assert len(crowds) + len(refusals) == 60
    assert not [refusal for refusal in refusals if "another alphasieve process" not in refusal]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_no_file_is_open_when_the_work_folder_is_deleted(tmp_path, monkeypatch):
    """Windows refuses to delete an open file, and NFS leaves a hidden one in its place."""
    open_files = []

    def rmtree(*arguments, real=writer.shutil.rmtree, **keywords):
        open_files.append([path.resolve() for path in Path("/proc/self/fd").iterdir()])
        real(*arguments, **keywords)

    monkeypatch.setattr(writer.shutil, "rmtree", rmtree)
    with claim(tmp_path / "run"):
        pass
    assert open_files
    assert not [path for paths in open_files for path in paths if path.is_relative_to(tmp_path)]
    assert not (tmp_path / "run").exists()
