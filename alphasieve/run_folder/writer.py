"""Claim a folder, build a run out of sight inside it, and publish the run when it is whole."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from filelock import FileLock, Timeout

from alphasieve.errors import ResourceError, RunFolderError
from alphasieve.run_folder import layout
from alphasieve.run_folder.reader import Run, is_run, open_run

_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", "lost+found"}
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class RunWriter:
    """Holds the lock on a folder. Until `publish`, a run already there stays as it was."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._work = folder / layout.UNFINISHED
        self.stage = self._work / "stage"
        """Where the new run's files go."""
        self.checkpoints = self._work / "checkpoints"
        self._journal = self._work / "publishing.json"
        self.digests: dict[str, str] = {}
        """Of staged files whose content is known, to spare reading them again."""

    def existing(self) -> Run | None:
        return open_run(self.folder) if is_run(self.folder) else None

    def clear_stage(self, *, keep: frozenset[str] = frozenset()) -> None:
        """Remove what an earlier attempt staged, except the files named."""
        for name in self._staged():
            if name not in keep:
                (self.stage / name).unlink()

    def share(self, run: Run, *folders: str) -> None:
        """Stage another run's files under `folders`, without their taking up more disk."""
        for name, digest in run._manifest.items():
            if name.partition("/")[0] in folders:
                layout.share_file(run._file(name), self.stage / name)
                self.digests[name] = digest

    def seal(self) -> Run:
        """List the staged files with their digests, and open them as a run."""
        names = [name for name in self._staged() if name != layout.MANIFEST]
        manifest = {name: self.digests.get(name) or layout.digest_file(self.stage / name) for name in names}
        layout.write_json(self.stage / layout.MANIFEST, manifest)
        return open_run(self.stage)

    def publish(self) -> Run:
        """Move the staged run into place. Files that the user added to the folder stay."""
        self.seal()
        new = self._staged()
        try:
            old = [name for name in layout.read_json(self.folder / layout.MANIFEST) if _is_inside(name)]
        except (OSError, ValueError):
            old = []
        layout.write_json(self._journal, {"new": new, "obsolete": sorted(set(old) - set(new))})
        self._finish_publishing()
        return open_run(self.folder)

    def _staged(self) -> list[str]:
        return sorted(
            path.relative_to(self.stage).as_posix() for path in self.stage.rglob("*") if path.is_file()
        )

    def _finish_publishing(self) -> None:
        """Can be repeated from any point. Between its first and last steps the folder has no summary."""
        journal = layout.read_json(self._journal)
        if (self.stage / layout.SUMMARY).exists():
            (self.folder / layout.SUMMARY).unlink(missing_ok=True)
        for name in filter(_is_inside, journal["obsolete"]):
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

    def _is_resumable(self) -> bool:
        return self._journal.exists() or any(self.checkpoints.glob("*"))


def _is_inside(name: str) -> bool:
    return not PurePosixPath(name).is_absolute() and ".." not in name and ":" not in name and "\\" not in name


def _require_ours(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise RunFolderError(f"{folder} is a file. Give --out a new folder.")
    if is_run(folder):
        open_run(folder)  # refuses a newer format, which we could not replace cleanly
    elif folder.exists() and not (folder / layout.UNFINISHED).exists():
        foreign = sorted(path.name for path in folder.iterdir() if path.name not in _CLUTTER)
        if foreign:
            raise RunFolderError(
                f"{folder} holds {foreign[0]} and is not an alphasieve run, so it was left alone. "
                "Give --out a new or empty folder."
            )


@contextmanager
def claim(folder: Path) -> Iterator[RunWriter]:
    """Lock `folder` for one run. A failure keeps its checkpoints, if it made any, and nothing else."""
    writer, created = RunWriter(folder), not folder.exists()
    lock = FileLock(writer._work / "lock")
    try:
        _require_ours(folder)
        writer._work.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise RunFolderError(
            f"{folder} is being written by another alphasieve process. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise RunFolderError(f"{folder} cannot be written: {error.strerror}. Choose another --out.") from None
    try:
        if writer._journal.exists():
            writer._finish_publishing()
        writer.stage.mkdir(exist_ok=True)
        yield writer
    except OSError as error:
        # Polars reports the system's error in words alone.
        if error.errno not in _FULL and not any(f"os error {code}" in str(error) for code in _FULL):
            raise
        raise ResourceError(
            f"{folder}: the disk is full. Free some space and repeat the command: finished blocks are kept."
        ) from None
    finally:
        if not writer._is_resumable():
            shutil.rmtree(writer._work, ignore_errors=True)
            if created:
                with suppress(OSError):  # not empty: the run is there
                    folder.rmdir()
        lock.release()
