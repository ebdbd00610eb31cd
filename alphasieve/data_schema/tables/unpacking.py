"""Unpacking within limits, so that a small file cannot fill the memory or the disk.

Tables of market data shrink 3 to 30 times, and very sparse ones about 100 times.
"""

import bz2
import copy
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from alphasieve.errors import InputError

MB = 1 << 20
MOST_RATIO = 200
ALWAYS_ALLOWED = 64 * MB
"""A file may unpack to this, and `MOST_RATIO` times its size beyond."""
MOST_IN_MEMORY = 256 * MB
"""Of a member of an archive that is parsed whole."""
ALWAYS_ALLOWED_CELLS = 20_000_000
MOST_CELLS_A_BYTE = 25
MOST_LAYERS = 3


def _zstd(file: IO[bytes]) -> Any:
    import pyarrow

    return pyarrow.CompressedInputStream(file, "zstd")


_FORMATS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": _zstd,
}


def is_compressed(start: bytes) -> bool:
    return start.startswith(tuple(_FORMATS))


def check_bytes(name: str, unpacked: int, packed: int) -> None:
    if unpacked > most_bytes(packed):
        raise InputError(
            f"{name} unpacks to more than the limit of {ALWAYS_ALLOWED // MB} MB plus {MOST_RATIO} times its "
            "size, far beyond any table of data. If it is sound, save it without compression."
        )


def check_cells(name: str, cells: int, packed: int) -> None:
    """For formats that store a run of blanks or of one value in a few bytes."""
    if cells > most_cells(packed):
        raise InputError(
            f"{name} spans more cells than the limit of {ALWAYS_ALLOWED_CELLS:,} plus {MOST_CELLS_A_BYTE} "
            "for each byte of the file. Remove its empty rows and columns, or save it as CSV."
        )


def most_bytes(packed: int) -> int:
    return ALWAYS_ALLOWED + MOST_RATIO * packed


def most_cells(packed: int) -> int:
    return ALWAYS_ALLOWED_CELLS + MOST_CELLS_A_BYTE * packed


class _Limited(io.RawIOBase):
    """Refuses as soon as what has come out is out of proportion to what has gone in."""

    def __init__(self, file: IO[bytes], name: str, packed: Callable[[], int]) -> None:
        self._file, self._name, self._packed, self._count = file, name, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._file.read(min(len(buffer), 4 * MB))
        self._count += len(data)
        check_bytes(self._name, self._count, self._packed())
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


def limited(file: IO[bytes], name: str, packed: Callable[[], int]) -> io.BufferedReader:
    """A stream that is being unpacked, within the limit. `packed` tells how many bytes have gone in."""
    return io.BufferedReader(_Limited(file, name, packed))


def read_whole(file: IO[bytes], name: str, limit: int = MOST_IN_MEMORY) -> bytes:
    content = io.BytesIO()
    while block := file.read(4 * MB):
        content.write(block)
        if content.tell() > limit:
            raise too_large(name, limit)
    return content.getvalue()


def too_large(name: str, limit: int) -> InputError:
    return InputError(
        f"{name} holds more than the limit of {limit / MB:,.0f} MB for a file of its kind. "
        "Download it again, or leave it out."
    )


def open_member(archive: zipfile.ZipFile, member: str, name: str) -> io.BufferedReader:
    """The size that an archive declares refuses at once, but is not trusted."""
    info = copy.copy(archive.getinfo(member))
    size, kind = info.compress_size, info.compress_type
    check_bytes(name, info.file_size, size)
    if kind not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        return limited(archive.open(info), name, lambda: size)
    # zipfile unpacks each block of these two whole, however large, so they are taken from it still packed.
    info.compress_type, info.file_size = zipfile.ZIP_STORED, size
    del info.CRC
    raw = archive.open(info)
    if kind == zipfile.ZIP_BZIP2:
        return limited(bz2.open(raw), name, lambda: size)  # type: ignore[arg-type]
    with raw:  # to make an .lzma file: its five bytes of properties, and the size unless the end is marked
        unpacked = (
            b"\xff" * 8 if info.flag_bits & 2 else archive.getinfo(member).file_size.to_bytes(8, "little")
        )
        alone = io.BytesIO(raw.read(9)[4:] + unpacked + raw.read())
    return limited(lzma.open(alone, format=lzma.FORMAT_ALONE), name, lambda: size)  # type: ignore[arg-type]


@contextmanager
def open_unpacked(path: Path, member: str | None, name: str) -> Iterator[IO[bytes]]:
    """A file, or a member of a zip archive, without the layers of compression around it."""
    with ExitStack() as stack:
        file: Any = stack.enter_context(path.open("rb"))
        packed: Callable[[], int] = file.tell
        if member is not None:
            archive = stack.enter_context(zipfile.ZipFile(file))
            file = stack.enter_context(open_member(archive, member, name))
            packed = archive.getinfo(member).compress_size.__int__
        for layer in range(MOST_LAYERS + 1):
            start = file.peek(8)
            unpack = next((unpack for magic, unpack in _FORMATS.items() if start.startswith(magic)), None)
            if unpack is None:
                break
            if layer == MOST_LAYERS:
                raise InputError(f"{name} is compressed more than {MOST_LAYERS} times over. Unpack it first.")
            file = stack.enter_context(limited(unpack(file), name, packed))
        yield file
