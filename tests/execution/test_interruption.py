"""Runs that are killed, starved of disk, damaged or crowded, in real processes where that matters."""

import errno
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import alphasieve
from alphasieve.errors import InputError, ResourceError, RunFolderError
from alphasieve.execution import checkpoints
from alphasieve.run_folder import stored_run
from alphasieve.run_folder.writer import claim
from tests.pipeline.compare import assert_same_results, snapshot, work_done

pytestmark = pytest.mark.usefixtures("no_report")

# Sends itself a signal just before the n-th rename onto a matching path: every file arrives by a rename.
DOOMED = """
import os, pathlib, re, signal, sys
from alphasieve.cli import main
from alphasieve.pipeline.conclusion import publishing
number, pattern, countdown = int(sys.argv[1]), sys.argv[2], int(sys.argv[3])
rename = pathlib.Path.replace
def replace(source, target):
    global countdown
    if re.search(pattern, str(target)):
        countdown -= 1
        if countdown == 0:
            os.kill(os.getpid(), number)
    return rename(source, target)
pathlib.Path.replace = replace
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
publishing.write_report = lambda run: None
main(sys.argv[4:])
"""


def doomed(study_file, out, how, pattern, nth, *flags):
    command = [
        sys.executable,
        "-c",
        DOOMED,
        int(how),
        pattern,
        nth,
        "run",
        study_file,
        "--out",
        out,
        "--draws",
        199,
        "--jobs",
        1,
        *flags,
    ]
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    ("how", "pattern", "nth", "at_least"),
    [
        ("SIGKILL", "/panel/", 3, 0),
        ("SIGKILL", "/returns/", 2, 512),
        ("SIGKILL", "/checkpoints/", 3, 1024),
        ("SIGINT", "/checkpoints/", 2, 1024),
        ("SIGKILL", "stage/summary.json", 1, 1605),
        ("SIGKILL", "/run/returns/", 2, 1605),
    ],
)
def test_a_killed_run_looks_unfinished_and_resumes_to_the_same_results(
    finished, study_file, tmp_path, how, pattern, nth, at_least
):
    out = tmp_path / "run"
    process = doomed(study_file, out, getattr(signal, how), pattern, nth)
    assert process.returncode == (130 if how == "SIGINT" else -9)
    assert "Traceback" not in process.stderr
    assert not (out / "summary.json").exists()
    with pytest.raises(RunFolderError, match="unfinished"):
        alphasieve.open_run(out)
    # After Ctrl-C, blocks that were under way may still finish. Every block on disk must be resumed.
    blocks = [int(path.stem[-6:]) for path in out.rglob("checkpoints/[!.]*.npz")]
    saved = sum(min(512, 1605 - 512 * number) for number in blocks)
    assert saved >= at_least
    run = alphasieve.run(study_file, out=out, draws=199)
    assert_same_results(run, finished)
    assert {path.as_posix() for path in snapshot(out)} == {*stored_run(run).manifest, "manifest.json"}
    if pattern != "/run/returns/":  # there the killed run had finished, and only needed moving into place
        assert work_done(run)["resumed"] == pytest.approx(saved / 1605)


@pytest.fixture
def disk_fills(monkeypatch):
    """Runs until the disk is full at the fourth block."""

    def attempt(**arguments):
        def save_block(folder, number, series, save=checkpoints.save_block):
            if number == 3:
                raise OSError(errno.ENOSPC, "No space left on device")
            return save(folder, number, series)

        with monkeypatch.context() as patch:
            patch.setattr(checkpoints, "save_block", save_block)
            with pytest.raises(ResourceError, match="the disk is full"):
                alphasieve.run(**arguments, jobs=1)

    return attempt


def test_damaged_blocks_are_detected_and_computed_again(finished, study, tmp_path, disk_fills):
    disk_fills(**study, out=tmp_path)
    block, checkpoint = min(tmp_path.rglob("block-*.npy")), max(tmp_path.rglob("checkpoints/*.npz"))
    for path in (block, checkpoint):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    run = alphasieve.run(**study, out=tmp_path)
    assert_same_results(run, finished)
    assert work_done(run)["resumed"] == pytest.approx(512 / 1605)


@pytest.mark.parametrize("change", ["data", "factors", "weighting", "se"])
def test_blocks_of_another_question_are_never_reused(finished, study, tmp_path, disk_fills, change):
    other = {
        "data": {"returns": study["returns"].with_columns(study["returns"]["ret"] * 0.99)},
        "factors": {"factors": study["factors"].with_columns(study["factors"]["smb"].reverse())},
        "weighting": {"weighting": "equal"},
        "se": {"se": "ols"},
    }
    disk_fills(**study | other[change], out=tmp_path)
    run = alphasieve.run(**study, out=tmp_path)
    assert work_done(run)["resumed"] == 0
    assert_same_results(run, finished)


def test_an_existing_run_survives_a_failure_and_is_replaced_only_by_a_whole_one(
    finished, study, tmp_path, disk_fills
):
    out = Path(shutil.copytree(finished.path, tmp_path / "run"))
    (out / "figures/mine.txt").write_text("my notes")
    before = snapshot(out)
    with pytest.raises(InputError):
        alphasieve.run(**study | {"returns": study["returns"].drop("ret")}, out=out)
    assert snapshot(out) == before
    disk_fills(**study, quantiles=5, out=out)
    assert before.items() <= snapshot(out).items()
    assert (
        alphasieve.run(**study, quantiles=5, keep_returns=False, out=out).summary["settings"]["quantiles"]
        == 5
    )
    assert (out / "figures/mine.txt").read_text() == "my notes"
    assert not (out / "returns").exists()


def test_a_damaged_finished_run_is_never_read_and_the_same_command_mends_it(finished, study, tmp_path):
    out = Path(shutil.copytree(finished.path, tmp_path / "run"))
    block = out / "returns/block-000000.npy"
    block.write_bytes(block.read_bytes()[:-4] + bytes(4))
    with pytest.raises(RunFolderError, match=r"block-000000\.npy is missing or damaged"):
        alphasieve.open_run(out).returns("at")
    assert_same_results(alphasieve.run(**study, out=out), finished)


def test_a_folder_that_is_not_ours_is_left_alone(study, tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"thesis": "chapter 3"}))
    before = snapshot(tmp_path)
    for out, message in ((tmp_path, "not an alphasieve run"), (tmp_path / "summary.json", "is a file")):
        with pytest.raises(RunFolderError, match=message):
            alphasieve.run(**study, out=out)
    assert snapshot(tmp_path) == before


def test_two_processes_cannot_write_one_folder(study_file, tmp_path):
    with claim(tmp_path / "run") as writer:
        command = [sys.executable, "-m", "alphasieve", "run", study_file, "--out", tmp_path / "run"]
        process = subprocess.run(command, capture_output=True, text=True, check=False)
        assert writer.stage.is_dir()
    assert process.returncode == 2
    assert "another alphasieve process" in process.stderr
