"""Claim a folder, build a run out of sight inside it, and publish the run when it is whole."""

import errno
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from alphasieve.errors import ResourceError, RunFolderError
from alphasieve.run_folder import layout
from alphasieve.run_folder.files import RunFiles
from alphasieve.run_folder.lock import FolderLock
from alphasieve.run_folder.reader import is_run, open_run

_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", "lost+found"}
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_CHECKPOINTS, _JOURNAL = "checkpoints", "publishing.json"


class RunWriter:
    """Holds the lock on a folder. Until `publish`, a run already there stays as it was."""

    def __init__(self, folder: Path, lock: FolderLock) -> None:
        self.folder, self._lock = folder, lock
        # Each holder has its own folder, so one that lost the lock cannot touch the files of the next.
        self._work = folder / layout.UNFINISHED / f"work-{lock.token}"
        self.stage = self._work / "stage"
        """Where the new run's files go."""
        self.checkpoints = self._work / _CHECKPOINTS
        self._journal = self._work / _JOURNAL
        self.digests: dict[str, str | None] = {}
        """Of staged files whose content is known, to spare reading them again."""

    def require_lock(self) -> None:
        if not self._lock.is_held():
            raise RunFolderError(
                f"This run has lost its lock on {self.folder}: another took over while it was suspended, "
                f"or {layout.UNFINISHED} was deleted. If no other run is at work there, repeat the command."
            ) from None

    def clear_stage(self, *, keep: frozenset[str] = frozenset()) -> None:
        """Remove what an earlier attempt staged, except the files named."""
        for name in self.staged():
            if name not in keep:
                (self.stage / name).unlink()

    def share(self, run: RunFiles, *folders: str) -> None:
        """Stage another run's files under `folders`, without their taking up more disk."""
        for name, digest in run.manifest.items():
            if name.partition("/")[0] in folders:
                layout.share_file(run.file(name), self.stage / name)
                self.digests[name] = digest

    def publish(self) -> None:
        """List the staged files with their digests, and move them into place. Files of the user's stay."""
        names = [name for name in self.staged() if name != layout.MANIFEST]
        manifest = {name: self.digests.get(name) or layout.digest_file(self.stage / name) for name in names}
        layout.write_json(self.stage / layout.MANIFEST, manifest)
        new = self.staged()
        try:
            old = [name for name in layout.read_json(self.folder / layout.MANIFEST) if _is_inside(name)]
        except (OSError, ValueError):
            old = []
        layout.write_json(self._journal, {"new": new, "obsolete": sorted(set(old) - set(new))})
        self._finish_publishing()

    def staged(self) -> list[str]:
        return sorted(
            path.relative_to(self.stage).as_posix() for path in self.stage.rglob("*") if path.is_file()
        )

    def _finish_publishing(self) -> None:
        """Can be repeated from any point. Between its first and last steps the folder has no summary."""
        journal = layout.read_json(self._journal)
        self.require_lock()
        if (self.stage / layout.SUMMARY).exists():
            (self.folder / layout.SUMMARY).unlink(missing_ok=True)
        for name in filter(_is_inside, journal["obsolete"]):
            self.require_lock()
            (self.folder / name).unlink(missing_ok=True)
            if "/" in name:
                with suppress(OSError):  # not empty
                    (self.folder / name).parent.rmdir()
        for name in sorted(journal["new"], key=lambda name: name == layout.SUMMARY):
            if (self.stage / name).exists():
                (self.folder / name).parent.mkdir(exist_ok=True)
                (self.stage / name).replace(self.folder / name)
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        self._journal.unlink()

    def _take_over(self) -> None:
        """Carry on from the earlier attempt that got furthest, and discard any other."""
        unfinished = self._work.parent
        if attempts := list(unfinished.glob("work-*")):
            max(attempts, key=_achieved).rename(self._work)
        for path in unfinished.iterdir():
            if path.is_dir() and path != self._work:
                shutil.rmtree(path, ignore_errors=True)
        (unfinished / "lock").unlink(missing_ok=True)  # as older versions left it
        if self._journal.exists():
            self._finish_publishing()
        self.stage.mkdir(parents=True, exist_ok=True)

    def _leave(self) -> None:
        """The work goes while the lock still guards it, and the folder around the lock after that."""
        try:
            if not (self._lock.is_held() and any(_achieved(self._work))):
                shutil.rmtree(self._work, ignore_errors=True)
        finally:
            self._lock.release()
        with suppress(OSError):  # not empty
            self._work.parent.rmdir()


def _achieved(work: Path) -> tuple[bool, int]:
    return (work / _JOURNAL).exists(), len(list((work / _CHECKPOINTS).glob("*")))


def _is_inside(name: str) -> bool:
    return not PurePosixPath(name).is_absolute() and ".." not in name and ":" not in name and "\\" not in name


def _require_ours(folder: Path) -> None:
    if folder.is_file():
        raise RunFolderError(f"{folder} is a file. Give --out a new folder.")
    if is_run(folder):
        open_run(folder)  # refuses a newer format, which we could not replace cleanly
        return
    with suppress(FileNotFoundError):
        foreign = sorted(path.name for path in folder.iterdir() if path.name not in _CLUTTER)
        if foreign and layout.UNFINISHED not in foreign:
            raise RunFolderError(
                f"{folder} holds {foreign[0]} and is not an alphasieve run, so it was left alone. "
                "Give --out a new or empty folder."
            )


@contextmanager
def claim(folder: Path, say: Callable[[str], None] = lambda message: None) -> Iterator[RunWriter]:
    """Lock `folder` for one run. A failure keeps its checkpoints, if it made any, and nothing else."""
    lock, created = FolderLock(folder / layout.UNFINISHED, folder), not folder.exists()
    writer = RunWriter(folder, lock)
    try:
        try:
            _require_ours(folder)
            lock.acquire(say)
            writer._take_over()
        except OSError as error:
            _raise_if_full(error, folder)
            raise RunFolderError(
                f"{folder} cannot be written: {error.strerror}. Choose another --out."
            ) from None
        try:
            yield writer
        except Exception as error:
            writer.require_lock()  # if it is lost, that is why files have gone missing
            _raise_if_full(error, folder)
            raise
    finally:
        with suppress(OSError):  # a folder that cannot be written, or is not empty because the run is there
            writer._leave()
            if created:
                folder.rmdir()


def _raise_if_full(error: Exception, folder: Path) -> None:
    # Polars reports the system's error in words alone.
    if isinstance(error, OSError) and any(
        error.errno == code or f"os error {code}" in str(error) for code in _FULL
    ):
        raise ResourceError(
            f"{folder}: the disk is full. Free some space and repeat the command: finished blocks are kept."
        ) from None
