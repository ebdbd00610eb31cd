"""A table of numbers with a row a record. One too large to hold stays in a file, and is read in parts."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alphasieve.errors import ResourceError
from alphasieve.numerics.compiled import compiled

Floats = NDArray[np.float64]

MOST_IN_MEMORY = 256 << 20
"""Bytes of given signals above which they stay on disk."""
_CHUNK_BYTES = 32 << 20


class Matrix:
    """Records × columns, float64, NaN for missing: an array, or a `.npy` file.

    A file is mapped for one call at a time, so only the pages in hand count as the process's memory.
    """

    def __init__(self, content: Floats | Path) -> None:
        self.content = content
        self.shape = self._array().shape

    @classmethod
    def on_disk(cls, shape: tuple[int, int], folder: Path | None) -> "Matrix":
        """Zeros in a file of `folder`, or of a temporary folder that lasts as long as the matrix."""
        place = folder or Path(tempfile.mkdtemp(prefix="alphasieve-"))
        path, size = place / "signals.npy", 8 * shape[0] * shape[1]
        path.unlink(missing_ok=True)
        try:
            if size > (free := shutil.disk_usage(place).free):
                raise ResourceError(
                    f"{place}: the signals need {size / 1e9:.1f} GB, and the disk has {free / 1e9:.1f} GB "
                    "free. Free some space, or choose fewer with --set signal_names=A,B."
                )
            np.lib.format.open_memmap(path, "w+", np.float64, shape)
            if hasattr(os, "posix_fallocate"):  # or a disk that fills later would kill the process
                with path.open("r+b") as file:
                    os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
            matrix = cls(path)
        except BaseException:
            if folder is None:
                shutil.rmtree(place, ignore_errors=True)
            raise
        if folder is None:
            weakref.finalize(matrix, shutil.rmtree, place, ignore_errors=True)
        return matrix

    def _array(self, mode: Any = "c") -> Floats:
        if isinstance(self.content, Path):
            return np.asarray(np.load(self.content, mmap_mode=mode))
        return self.content

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers cannot see our files, so they are sent the numbers."""
        return Matrix, (self._array(),)

    @property
    def nbytes(self) -> int:
        return 8 * self.shape[0] * self.shape[1]

    def _chunks(self) -> list[slice]:
        rows = max(_CHUNK_BYTES // max(8 * self.shape[1], 1), 1)
        return [slice(start, start + rows) for start in range(0, self.shape[0], rows)]

    def blank(self) -> None:
        for chunk in self._chunks():
            self._array("r+")[chunk] = np.nan

    def take(self, rows: NDArray[np.integer], columns: Sequence[int] | NDArray[np.integer]) -> Floats:
        """Columns × rows; NaN for a row of −1."""
        out = np.empty((len(columns), len(rows)))
        _gather(self._array(), rows.astype(np.int64), np.asarray(columns, np.int64), out)
        return out

    def put(self, rows: NDArray[np.integer], block: Floats) -> None:
        """Write `block`, columns × rows, except where the row is −1."""
        _scatter(self._array("r+"), rows.astype(np.int64), np.ascontiguousarray(block))

    def cells(self, cells: NDArray[np.int64]) -> Floats:
        """A cell is its row × the number of columns + its column."""
        return self._array().reshape(-1)[cells]

    def put_cells(self, cells: NDArray[np.int64], values: Floats) -> None:
        for chunk in self._chunks():
            here = (cells >= chunk.start * self.shape[1]) & (cells < chunk.stop * self.shape[1])
            if here.any():
                self._array("r+").reshape(-1)[cells[here]] = values[here]

    def keep_columns(self, columns: Sequence[int]) -> None:
        """Take the others out of an array in place, so that it is never held twice."""
        array, width = self.content, len(columns)
        assert isinstance(array, np.ndarray)
        if list(columns) != list(range(self.shape[1])):
            for chunk in self._chunks():
                kept = array[chunk, columns].ravel()
                array.reshape(-1)[chunk.start * width : chunk.start * width + kept.size] = kept
            self.shape = (self.shape[0], width)
            array.resize(self.shape, refcheck=False)


# Both transpose. Taking the rows a few at a time uses every cache line whole, on either side.
_TILE = 16


@compiled
def _gather(table: Floats, rows: NDArray[np.int64], columns: NDArray[np.int64], out: Floats) -> None:
    for start in range(0, rows.size, _TILE):
        for j in range(columns.size):
            for i in range(start, min(start + _TILE, rows.size)):
                out[j, i] = table[rows[i], columns[j]] if rows[i] >= 0 else np.nan


@compiled
def _scatter(table: Floats, rows: NDArray[np.int64], block: Floats) -> None:
    for start in range(0, rows.size, _TILE):
        for j in range(block.shape[0]):
            for i in range(start, min(start + _TILE, rows.size)):
                if rows[i] >= 0:
                    table[rows[i], j] = block[j, i]
