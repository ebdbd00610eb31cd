"""Values that come one at a time and in any order, merged into a row for each stock and month."""

import numpy as np
import polars as pl

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import pair
from alphasieve.data_schema.readers.signals.life import Bits
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers


class Merger:
    """Of each signal's values in a month, that of the latest period and day counts."""

    def __init__(
        self, table: Table, dated: pl.DataFrame, names: list[str], matrix: Matrix, places: Integers
    ) -> None:
        """`dated` is `SignalFile.dated`. `places` has each entry's row in the `matrix`, or `NONE`."""
        self._table, self._names, self._matrix, self._places = table, names, matrix, places
        self._versions = dated.filter(pl.col("version").is_first_distinct())
        self._entry = self._versions["entry"].to_numpy().astype(np.int64)
        self._firsts = np.flatnonzero(np.diff(self._entry, prepend=-1))
        rank = np.arange(1, self._entry.size + 1) - self._firsts[self._entry]
        self._rank = rank.astype(np.min_scalar_type(rank.max()))
        self._best = np.zeros((places.size, len(names)), self._rank.dtype)
        """For each entry and signal, the rank of the version that gave its value; 0 if none did."""
        matrix.blank()

    def put(self, versions: Integers, signals: Integers, values: Floats, *, check: bool = True) -> None:
        """With `check`, two different values for the day that counts are refused."""
        entry, rank, best = self._entry[versions], self._rank[versions], self._best.reshape(-1)
        cells, rows = entry * len(self._names) + signals, self._places[entry]
        before = best[cells]
        np.maximum.at(best, cells, rank)
        counts = (rank == best[cells]) & (rows >= 0)
        is_new = rank > before
        if not counts.all():
            versions, signals, values, rows, is_new = (
                a[counts] for a in (versions, signals, values, rows, is_new)
            )
        cells, new = rows * len(self._names) + signals, slice(None) if is_new.all() else is_new
        self._matrix.put_cells(cells[new], values[new])
        if check and (clashes := self._matrix.cells(cells) != values).any():
            first = clashes.argmax()
            row = self._versions.row(int(versions[first]), named=True)
            raise InputError(
                f"{self._table.name}: stock {row['key']} has two values of {self._names[signals[first]]!r} "
                f"for {row['period']}. Keep one."
            )

    def finish(self) -> Bits:
        """Which cells have a value."""
        if (self._versions["period"] != self._versions["day"]).any():
            self._drop_superseded()
        return np.packbits(self._best, axis=1)

    def _drop_superseded(self) -> None:
        """A restatement of an old period must not replace the value of a newer one."""
        periods = pair(self._versions["stock"].to_numpy(), self._versions["period"].cast(pl.Int32).to_numpy())
        dropped = 0
        for signal, best in enumerate(self._best.T):
            entries = np.flatnonzero(best)
            period = periods[self._firsts[entries] + best[entries] - 1]
            late = entries[period < np.maximum.accumulate(period)]
            best[late], rows, dropped = 0, self._places[late], dropped + late.size
            cells = rows[rows >= 0] * len(self._names) + signal
            self._matrix.put_cells(cells, np.full(cells.size, np.nan))
        self._table.log.drop("values of the signals", dropped, "published after those of a later period")
