"""A file with a row for each stock, date and signal, parsed once and kept as 16 bytes a value.

It is never held whole: 200 signals of a large market are hundreds of millions of rows.
"""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import MOST_IN_MEMORY
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import is_any_of, label_text
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.compiled import compiled

Numbers = NDArray[np.int32]


class LongRows:
    def __init__(self, table: Table, labels: list[str], item: str, value: str) -> None:
        """Reads the rows that `keep_rows` asks for. `labels` are the columns of the stock and the dates."""
        self._spool = tempfile.SpooledTemporaryFile(MOST_IN_MEMORY)  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self._spool.close)
        self._sizes: list[int] = []
        rows, names = _Distinct(labels), _Distinct([item])
        refused = dict.fromkeys(table.selection, 0)
        for batch in table.batches(list(dict.fromkeys([*labels, item, *table.selection])), [value]):
            batch = batch.with_row_index(ROW, table.rows)
            for column, wanted in table.selection.items():
                chosen = is_any_of(batch[column], wanted)
                batch, refused[column] = batch.filter(chosen), refused[column] + int((~chosen).sum())
            has_value = batch[value].is_not_null().to_numpy()
            for part in (rows.number(batch), names.number(batch), batch[value].to_numpy()):
                self._spool.write(np.ascontiguousarray(part if has_value.all() else part[has_value]).data)
            self._sizes.append(int(has_value.sum()))
        for column, count in refused.items():
            table.report_choice(column, count)
        self.rows = table.rows - sum(refused.values())
        if not self.rows:
            raise InputError(f"{table.name} has no row with {' and '.join(refused)} as keep_rows asks.")
        self.labels = rows.firsts()
        """The first `ROW` of each stock and date, as the file spells them."""
        self.names = ["" if name is None else label_text(name) for name in names.firsts()[item]]

    def values(self) -> Iterator[tuple[Numbers, Numbers, Floats]]:
        """In batches: each value's place in `labels` and in `names`, and the value."""
        self._spool.seek(0)
        for size in self._sizes:
            labels, names = np.frombuffer(self._spool.read(8 * size), np.int32).reshape(2, size)
            yield labels, names, np.frombuffer(self._spool.read(8 * size))


class _Distinct:
    """Numbers the distinct rows of some columns in order of appearance, knowing each by a 64-bit hash."""

    def __init__(self, columns: list[str]) -> None:
        self._columns, self._firsts = columns, list[pl.DataFrame]()
        self._hashes, self._slots = np.empty(0, np.uint64), np.empty(0, np.int32)
        self._count = 0

    def number(self, batch: pl.DataFrame) -> Numbers:
        hashes = batch[self._columns].hash_rows().to_numpy(writable=True)
        if (most := self._count + len(hashes)) > len(self._hashes):
            known, size = self._hashes[: self._count], 1 << most.bit_length()
            self._hashes, self._slots = np.empty(size, np.uint64), np.zeros(2 * size, np.int32)
            _number(known, self._hashes, self._slots, 0)
        numbers, firsts = _number(hashes, self._hashes, self._slots, self._count)
        self._firsts.append(batch[[ROW, *self._columns]][firsts])
        self._count += len(firsts)
        return numbers

    def firsts(self) -> pl.DataFrame:
        return pl.concat(self._firsts, how="vertical_relaxed", rechunk=True)


@compiled
def _number(
    hashes: NDArray[np.uint64], known: NDArray[np.uint64], slots: Numbers, count: int
) -> tuple[Numbers, Numbers]:
    """Each hash's place in `known`, to which new ones are added, and the rows that brought those.

    `slots` is an open-addressed table of places, each plus one, whose size is a power of two.
    """
    numbers, firsts, new = np.empty(hashes.size, np.int32), np.empty(hashes.size, np.int32), 0
    mask, last, in_order = slots.size - 1, 0, False
    for row in range(hashes.size):
        # In a sorted file a row is like the last, or like the one that first followed it.
        if in_order:
            last += last + 1 < count + new and known[last + 1] == hashes[row]
            if known[last] == hashes[row]:
                numbers[row] = last
                continue
        slot = np.int64(hashes[row] >> np.uint64(24)) & mask
        while slots[slot] and known[slots[slot] - 1] != hashes[row]:
            slot = (slot + 1) & mask
        if not slots[slot]:
            known[count + new], firsts[new] = hashes[row], row
            new += 1
            slots[slot] = count + new
        in_order = 0 <= slots[slot] - 1 - last <= 1
        numbers[row] = last = slots[slot] - 1
    return numbers, firsts[:new]
