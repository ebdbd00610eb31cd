"""A table of numbers with a row a record. One too large to hold stays in a file, and is read in parts."""

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alphasieve.errors import ResourceError
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.numerics.compiled import compiled

MOST_IN_MEMORY = 256 << 20
"""Bytes of given signals above which they stay on disk."""
_CHUNK_BYTES = 32 << 20
_WORTH_A_SEEK = 64 << 10
_SPOOL = "signals.npy"


class Matrix:
    """Records × columns, float64, NaN for missing: an array, or a `.npy` file that is never held whole."""

    def __init__(self, content: Floats | Path) -> None:
        self.content = content
        array = self._array()
        self.shape, self._offset = array.shape, getattr(array, "offset", 0)

    @classmethod
    def sized(cls, shape: tuple[int, int], folder: Path | None) -> "Matrix":
        """Not yet filled: in memory if it is small enough, and otherwise `on_disk`."""
        return (
            cls(np.empty(shape)) if 8 * shape[0] * shape[1] <= MOST_IN_MEMORY else cls.on_disk(shape, folder)
        )

    @property
    def is_on_disk(self) -> bool:
        return isinstance(self.content, Path)

    def longer(self, rows: int, folder: Path | None) -> "Matrix":
        """With room for so many more rows. A file grows in place."""
        shape = (self.shape[0] + rows, self.shape[1])
        if isinstance(self.content, np.ndarray):
            longer = Matrix.sized(shape, folder)
            for chunk in self._chunks():
                longer.put(np.arange(chunk.start, chunk.stop), self.content[chunk].T)
            return longer
        with self.content.open("r+b") as file:  # NumPy pads the header, so that the first axis can grow
            np.lib.format.write_array_header_1_0(
                file, {"descr": "<f8", "fortran_order": False, "shape": shape}
            )
            assert file.tell() == self._offset
            file.truncate(self._offset + 8 * shape[0] * shape[1])
        self.shape = shape
        return self

    @classmethod
    def on_disk(cls, shape: tuple[int, int], folder: Path | None) -> "Matrix":
        """A file in `folder`, or in a temporary folder that lasts as long as the matrix."""
        size, where = 8 * shape[0] * shape[1], folder or tempfile.gettempdir()
        if folder:
            (folder / _SPOOL).unlink(missing_ok=True)  # it may be linked to a stored run's file
        if size > (free := shutil.disk_usage(where).free):
            raise ResourceError(
                f"{where}: the signals need {size / 1e9:.1f} GB, and the disk has {free / 1e9:.1f} GB free. "
                "Free some space, or choose fewer with --set signal_names=A,B."
            )
        place = folder or Path(tempfile.mkdtemp(prefix="alphasieve-"))
        np.lib.format.open_memmap(place / _SPOOL, "w+", np.float64, shape)
        matrix = cls(place / _SPOOL)
        if folder is None:
            weakref.finalize(matrix, shutil.rmtree, place, ignore_errors=True)
        return matrix

    def _array(self, mode: Any = "r") -> Floats:
        """A file is mapped for one call at a time, so only the pages in hand count as memory."""
        return np.load(self.content, mmap_mode=mode) if isinstance(self.content, Path) else self.content

    def __reduce__(self) -> tuple[Any, ...]:
        """A cluster's workers cannot see our files, so they are sent the numbers."""
        return Matrix, (np.asarray(self._array()),)

    @property
    def nbytes(self) -> int:
        return 8 * self.shape[0] * self.shape[1]

    def _chunks(self) -> list[slice]:
        rows = max(_CHUNK_BYTES // max(8 * self.shape[1], 1), 1)
        return [slice(start, min(start + rows, self.shape[0])) for start in range(0, self.shape[0], rows)]

    def take(self, rows: NDArray[np.integer], columns: Sequence[int] | NDArray[np.integer]) -> Floats:
        """Columns × rows; NaN for a row of −1."""
        out, rows = np.empty((len(columns), len(rows))), rows.astype(np.int64)
        table, rows = (
            self._read(self.content, rows) if isinstance(self.content, Path) else (self.content, rows)
        )
        _gather(table, rows, np.asarray(columns, np.int64), out)
        return out

    def _read(self, path: Path, rows: Integers) -> tuple[Floats, Integers]:
        """The stretches of the file that hold `rows`, one after another, and each row's place in them."""
        firsts, stops = _stretches(np.unique(rows[rows >= 0]), _WORTH_A_SEEK // (8 * self.shape[1]))
        places = np.r_[0, np.cumsum(stops - firsts)]
        table = np.empty((places[-1], self.shape[1]))
        with path.open("rb") as file:
            for first, start, stop in zip(firsts.tolist(), places[:-1], places[1:], strict=True):
                file.seek(self._offset + 8 * self.shape[1] * first)
                if file.readinto(table[start:stop].data) != table[start:stop].nbytes:
                    raise OSError(f"{path} has been cut short.")
        shifts = np.r_[0, places[:-1] - firsts]
        return table, rows + shifts[np.searchsorted(firsts, rows, side="right")]

    def put(self, rows: NDArray[np.integer], block: Floats) -> None:
        """Write `block`, columns × rows, except where the row is −1. No row comes twice."""
        rows, block = rows.astype(np.int64), np.ascontiguousarray(block)
        if isinstance(self.content, np.ndarray):
            _scatter(self.content, rows, block)
            return
        ordered = np.sort(rows[rows >= 0])
        table = np.empty((ordered.size, self.shape[1]))
        _scatter(table, np.where(rows >= 0, np.searchsorted(ordered, rows), -1), block)
        firsts, stops = _stretches(ordered, 0)
        self._write(
            self.content, zip(firsts.tolist(), np.split(table, np.cumsum(stops - firsts)), strict=False)
        )

    def _write(self, path: Path, parts: Iterable[tuple[int, Floats]]) -> None:
        with path.open("r+b") as file:
            for first, part in parts:
                file.seek(self._offset + 8 * self.shape[1] * first)
                file.write(part.data)

    def blank(self) -> None:
        if isinstance(self.content, np.ndarray):
            self.content[:] = np.nan
        else:  # which also claims the disk: writing through a map cannot report that it is full
            parts = ((c.start, np.full((c.stop - c.start, self.shape[1]), np.nan)) for c in self._chunks())
            self._write(self.content, parts)

    def cells(self, cells: Integers) -> Floats:
        """A cell is its row × the number of columns + its column."""
        values = np.empty(cells.size)
        for part in self._by_chunk(cells):
            values[part] = self._array().reshape(-1)[cells[part]]
        return values

    def put_cells(self, cells: Integers, values: Floats) -> None:
        for part in self._by_chunk(cells):
            self._array("r+").reshape(-1)[cells[part]] = values[part]

    def _by_chunk(self, cells: Integers) -> list[Integers] | list[slice]:
        """Which of the cells to touch at a time, so that little of a file is ever mapped."""
        if not self.is_on_disk:
            return [slice(None)]
        order = np.argsort(cells, kind="stable")
        edges = np.searchsorted(cells[order], [chunk.start * self.shape[1] for chunk in self._chunks()[1:]])
        return [part for part in np.split(order, edges) if part.size]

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


def _stretches(rows: Integers, gap: int) -> tuple[Integers, Integers]:
    """The starts and stops of runs of rising rows that leave out at most `gap` rows at a time."""
    breaks = np.flatnonzero(np.diff(rows) > gap + 1)
    return np.r_[rows[:1], rows[breaks + 1]], np.r_[rows[breaks], rows[-1:]] + 1


# Both kernels transpose. An unsigned index spares the test for a negative one.
_TILE = 256
"""Rows that stay in the cache until all their columns are used."""


@compiled
def _gather(table: Floats, rows: Integers, columns: Integers, out: Floats) -> None:
    for start in range(0, rows.size, _TILE):
        for j in range(columns.size):
            column, values = np.uint64(columns[j]), out[j]
            for i in range(start, min(start + _TILE, rows.size)):
                row = rows[np.uint64(i)]
                values[np.uint64(i)] = table[np.uint64(row), column] if row >= 0 else np.nan


@compiled
def _scatter(table: Floats, rows: Integers, block: Floats) -> None:
    for i in range(rows.size):
        if rows[i] >= 0:
            record = table[rows[i]]
            for j in range(record.size):
                record[np.uint64(j)] = block[np.uint64(j), np.uint64(i)]
