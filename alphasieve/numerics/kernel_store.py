"""The folder of compiled kernels, which all of a user's installs and processes share.

A file is named by the digest of what it was compiled from, and appears whole or not at all, so nothing needs
a lock. Any failure to read or write only costs a compilation.
"""

import hashlib
import os
import sys
import time
import uuid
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
    if (folder := store_folder()) is None:
        return False
    with suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)


def read_kernel(name: str) -> bytes | None:
    if (folder := store_folder()) is None:
        return None
    path = folder / (name + _SUFFIX)
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)  # marks it as in use
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def write_kernel(name: str, content: bytes) -> None:
    if (folder := store_folder()) is None or not can_store():
        return
    partial = folder / f"partial-{uuid.uuid4().hex}{_SUFFIX}"
    try:
        _prune_once(folder)
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(folder / (name + _SUFFIX))
    except OSError:
        with suppress(OSError):
            partial.unlink()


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
