"""The files of a zip archive or a folder, behind one interface."""

import zipfile
from pathlib import Path, PurePosixPath
from typing import IO, Self

from alphasieve.data_schema.tables.unpacking import (
    MOST_IN_MEMORY,
    check_bytes,
    open_member,
    read_whole,
    too_large,
)
from alphasieve.errors import InputError


class Members:
    """A lone file that is no zip archive is its own only member."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._archive: zipfile.ZipFile | None = None
        if path.is_dir():
            files = (file for file in path.rglob("*") if file.is_file())
            sizes = {file.relative_to(path).as_posix(): file.stat().st_size for file in files}
        elif is_zip(path):
            try:
                self._archive = zipfile.ZipFile(path)
            except (zipfile.BadZipFile, NotImplementedError):
                raise InputError(f"{path.name} is a damaged or unfinished zip. Download it again.") from None
            sizes = {info.filename: info.file_size for info in self._archive.infolist() if not info.is_dir()}
            try:
                check_bytes(path.name, sum(sizes.values()), path.stat().st_size)
            except InputError:
                self._archive.close()
                raise
        else:
            sizes = {path.name: path.stat().st_size}
        self.sizes = {name: sizes[name] for name in sorted(sizes) if not _is_hidden(name)}
        """Bytes unpacked, by name, in the order of the names."""

    def open(self, name: str) -> IO[bytes]:
        if self._archive:
            return open_member(self._archive, name, f"{self.path.name}#{name}")
        return (self.path / name if self.path.is_dir() else self.path).open("rb")

    def read(self, name: str, limit: int = MOST_IN_MEMORY) -> bytes:
        """The whole member, unless it has more bytes than the `limit`."""
        if self.sizes[name] > limit:
            raise too_large(name, limit)
        with self.open(name) as file:
            return read_whole(file, name, limit)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._archive:
            self._archive.close()


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) for part in PurePosixPath(name).parts)
