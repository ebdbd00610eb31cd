"""The folder of compiled kernels, which all of a user's installs and processes share.

A file is named by the digest of what it was compiled from, and appears whole or not at all, so nothing needs
a lock. Any failure to read or write only costs a compilation. A kernel is code that will be run, so none is
read from a folder or file that another user can write.
"""

import hashlib
import os
import stat
import sys
import time
import uuid
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba

KEEP_DAYS = 60
KEEP_BYTES = 256 * 2**20
_SUFFIX = ".kernel"
_CHECKSUM_BYTES = 32


def store_folder() -> Path | None:
    if chosen := getattr(numba.config, "CACHE_DIR", None):
        return Path(chosen).expanduser().absolute() / "alphasieve"
    usual = {"win32": "%LOCALAPPDATA%/alphasieve/Cache", "darwin": "~/Library/Caches/alphasieve"}
    home = usual.get(sys.platform) or f"{os.environ.get('XDG_CACHE_HOME') or '~/.cache'}/alphasieve"
    folder = Path(os.path.expanduser(os.path.expandvars(home)), "kernels")  # noqa: PTH111
    return folder if folder.is_absolute() else None  # "~" stays as it is for a user without a home


def can_store() -> bool:
    if (folder := store_folder()) is not None:
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            return _is_private(folder.stat(), folder) and os.access(folder, os.W_OK)
    return False


def read_kernel(name: str) -> bytes | None:
    if (folder := store_folder()) is None:
        return None
    path, stored = folder / (name + _SUFFIX), b""
    with suppress(OSError):
        if _is_private(folder.stat(), folder):
            with path.open("rb") as file:  # the open file is checked, so it cannot be swapped in between
                stored = file.read() if _is_private(os.fstat(file.fileno()), folder) else b""
            os.utime(path)  # marks it as in use
    content = stored[_CHECKSUM_BYTES:]
    return content if stored[:_CHECKSUM_BYTES] == _checksum(name, content) else None


def write_kernel(name: str, content: bytes) -> None:
    if (folder := store_folder()) is None or not can_store():
        return
    partial = folder / f"partial-{uuid.uuid4().hex}{_SUFFIX}"
    try:
        _prune_once(folder)
        partial.touch(0o644, exist_ok=False)  # not writable by others, whatever the umask
        partial.write_bytes(_checksum(name, content) + content)
        partial.replace(folder / (name + _SUFFIX))
    except OSError:
        with suppress(OSError):
            partial.unlink()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_private(status: os.stat_result, folder: Path) -> bool:
    """Whether only this user and root can write it. Windows' permissions are not in `status`."""
    if sys.platform == "win32":
        return True
    private = status.st_uid in (os.geteuid(), 0) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if not private:
        _warn_once(folder)
    return private


@cache
def _warn_once(folder: Path) -> None:
    # Not an AlphasieveWarning: commands print those from a run's summary, and this is about the machine.
    message = (
        f"Other users can write to the compiled kernels in {folder}, so they are compiled again, not loaded. "
        "Delete that folder, or set NUMBA_CACHE_DIR to one of your own."
    )
    warnings.warn(message, RuntimeWarning, stacklevel=1)


@cache
def _prune_once(folder: Path) -> None:
    """Drop the kernels that have long gone unused, and the least recently used beyond the size limit."""
    files = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process is pruning too
            files.append((path.stat(), path))
    oldest, size = time.time() - KEEP_DAYS * 86_400, 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        size += status.st_size
        if status.st_mtime < oldest or size > KEEP_BYTES:
            with suppress(OSError):
                path.unlink()
