"""Start a job in its folder, and hand its warnings to the caller."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path

from alphasieve.errors import SettingsError
from alphasieve.execution.job import Job, thread_count
from alphasieve.execution.progress import Progress
from alphasieve.execution.rehearsal import compiling_ahead
from alphasieve.run_folder import Run, open_run, stored_run
from alphasieve.run_folder.reader import is_run
from alphasieve.run_folder.writer import claim
from alphasieve.settings import Settings

Folder = str | Path


def in_folder(
    work: Callable[[Job], None],
    settings: Settings,
    out: Folder | None,
    previous: Folder | Run | None,
    jobs: int | None,
    progress: bool | None,
) -> Run:
    threads, old = thread_count(jobs), None if previous is None else stored_run(previous)
    folder = Path(tempfile.mkdtemp(prefix="alphasieve-") if out is None else out).expanduser()
    if old and folder.resolve().is_relative_to(old.path.resolve()):
        raise SettingsError(
            f"--out {out} is in the previous run, which is never modified. Choose a new folder."
        )
    try:
        shown = Progress(progress)
        with claim(folder, shown.alert) as writer, compiling_ahead(threads):
            existing = stored_run(folder) if is_run(folder) else None
            job = Job(settings, writer, shown, threads, old, existing, with_report=out is not None)
            work(job)
            result = open_run(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(stored_run(result), shutil.rmtree, folder, ignore_errors=True)
    for warning in job.warnings:
        warnings.warn(warning, stacklevel=3)
    return result
