"""Monthly strategy returns in blocks of rows: plain `.npy` files, each with a digest."""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xxhash
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Mask
from alphasieve.run_folder import layout

MAX_BLOCK = 16_384


def block_rows(strategies: int) -> int:
    """Enough blocks to keep every core busy on a small grid. Results never depend on this."""
    return int(np.clip(-(-strategies // 32), 512, MAX_BLOCK))


def block_ranges(strategies: int, rows: int) -> list[range]:
    return [range(start, min(start + rows, strategies)) for start in range(0, strategies, rows)]


def save_block(folder: Path, number: int, series: AnyFloats) -> str:
    """Write one block. Returns the file's digest."""
    series = np.ascontiguousarray(series)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(series))
    hasher = xxhash.xxh3_128()
    with layout.replacing(folder / layout.block_name(number)) as partial, partial.open("wb") as file:
        for part in (header.getbuffer(), series.data.cast("B")):
            hasher.update(part)
            file.write(part)
    return hasher.hexdigest()


class StoredReturns:
    """Reads rows from a folder's blocks. A block is checked against its digest when first used."""

    def __init__(self, folder: Path, rows: int, months: int, unchecked: Mapping[str, str | None]) -> None:
        self._folder, self._rows, self._months = folder, rows, months
        self._unchecked = dict(unchecked)

    def is_intact(self, number: int) -> bool:
        name = layout.block_name(number)
        intact = layout.is_intact(self._folder / name, self._unchecked.get(name))
        if intact:
            self._unchecked.pop(name, None)
        return intact

    def readable(self, strategies: NDArray[np.int64]) -> Mask:
        numbers = strategies // self._rows
        return np.isin(numbers, [number for number in np.unique(numbers) if self.is_intact(number)])

    def __call__(self, strategies: NDArray[np.int64]) -> AnyFloats:
        """Strategies × months."""
        numbers, rows = np.divmod(strategies, self._rows)
        out = np.empty((len(strategies), self._months), np.float32)
        for number in np.unique(numbers):
            path = self._folder / layout.block_name(number)
            if not self.is_intact(number):
                raise layout.damaged(path)
            block, wanted = np.load(path, mmap_mode="c"), numbers == number
            if wanted.all():
                # A whole block is not copied. Writing to it changes only the caller's view.
                whole = np.array_equal(rows, np.arange(len(block)))
                return np.asarray(block) if whole else np.asarray(block)[rows]
            out = out.astype(block.dtype, copy=False)
            out[wanted] = block[rows[wanted]]
        return out
