"""The folder that `fetch` or `prepare` fills: its lock, its record, and replacing its files whole."""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from alphasieve.errors import SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.run_folder.lock import FolderLock

_LOCK = ".lock"


@dataclass(frozen=True)
class DataFolder:
    """What `fetch` or `prepare` wrote."""

    path: Path
    study: Path
    """The study file, for `run`."""
    files: Mapping[str, Path]
    """The data files, by name."""
    summary: Mapping[str, Any]
    """What the command did, as `--json` prints it. Its `warnings` are a list of texts."""

    def __repr__(self) -> str:
        return f"DataFolder({str(self.path)!r}: {', '.join(self.files)})"


@contextmanager
def locked(out: str | os.PathLike[str], progress: Progress) -> Iterator[Path]:
    """The folder, made if need be, for this process alone."""
    path = Path(out).expanduser()
    is_new = not path.exists()
    lock = FolderLock(path / _LOCK, path)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire(progress.alert)
    except OSError as error:
        raise SettingsError(f"Cannot write to {path} ({error.strerror}). Choose another --out.") from None
    try:
        yield path
    finally:
        lock.release()
        with suppress(OSError):
            (path / _LOCK).rmdir()
        if is_new and not any(file.is_file() for file in path.rglob("*")):
            shutil.rmtree(path, ignore_errors=True)


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except FileNotFoundError:
        return {}
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise SettingsError(f"{path} is damaged, so its folder's files are unknown. Choose another --out.")
    return record


def write_record(path: Path, record: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(record, indent=1) + "\n")


def write_text(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.new")
    draft.write_text(text, encoding="utf-8", newline="\n")
    put_in_place(draft, path)


def put_in_place(draft: Path, path: Path) -> None:
    """Readers see the old file or the new one, even after a power cut."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    path.parent.mkdir(exist_ok=True)
    draft.replace(path)


def refuse_to_replace(path: Path, command: str) -> None:
    if path.exists():
        raise SettingsError(
            f"{path} exists, and `{command}` did not write it. Move it, or choose another --out."
        )
