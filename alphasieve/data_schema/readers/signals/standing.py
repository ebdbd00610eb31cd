"""Which value of each signal stands at the end of each stock-month.

A stock-month points at one row of a matrix for all signals. So a value that outlasts the stock's next entry
is copied into that entry's row, and a month in which only some of an entry's values stand gets its own row.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import NONE
from alphasieve.data_schema.readers.signals.life import Bits
from alphasieve.numerics.arrays import Integers, Mask

_CELLS_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Entries:
    """What a file says of each stock and month, in that order. Months count from the file's first."""

    keys: Integers
    months: Integers
    rows: Integers
    """In the matrix."""
    present: Bits
    lives: NDArray[np.int8]
    """Months × signals: for how long a value of that month stands."""
    blank_ends: Mask
    """Months × signals: whether an entry without a value ends the one before it."""

    def has(self, signal: int) -> Mask:
        return (self.present[:, signal >> 3] & (128 >> (signal & 7))) > 0

    def sources(self, signal: int) -> tuple[Integers, Integers]:
        """For each entry: the entry whose value stands in its month, and for how many months (0: none)."""
        has = self.has(signal)
        decides = has | self.blank_ends[:, signal][self.months] | (np.diff(self.keys, prepend=-1) != 0)
        source = np.maximum.accumulate(np.where(decides, np.arange(has.size), 0))
        ends = np.where(has, self.months + self.lives[:, signal][self.months], 0)[source]
        return source, np.maximum(ends - self.months, 0)


def stand(
    entries: Entries, matrix: Matrix, latest: Integers, months: Integers, folder: Path | None
) -> tuple[Matrix, Integers, Integers]:
    """The completed matrix, each stock-month's row in it, and each signal's number of copied values.

    `latest` is the stock's last entry by the end of each of the `months`, or `NONE`.
    """
    width, rows = matrix.shape[1], entries.rows
    lasts = (entries.lives[np.unique(entries.months)] > 1).any(axis=0)
    has_brief = np.asarray((entries.present & np.packbits(~lasts)).any(axis=1))
    # From the age `shortest` on, some of an entry's values have expired, and from `longest` on, all.
    shortest, longest = np.where(has_brief, 1, np.iinfo(np.int32).max), has_brief.astype(np.int64)
    copied = np.zeros(width, np.int64)
    for signal in np.flatnonzero(lasts).tolist():
        source, left = entries.sources(signal)
        later = np.flatnonzero((left > 0) & ~entries.has(signal))
        matrix.put_cells(rows[later] * width + signal, matrix.cells(rows[source[later]] * width + signal))
        copied[signal] = later.size
        shortest = np.where(left > 0, np.minimum(shortest, left), shortest)
        longest = np.maximum(longest, left)

    standing, found = np.full(latest.size, NONE), np.flatnonzero(latest >= 0)
    entry = latest[found]
    age = months[found] - entries.months[entry]
    standing[found] = np.where(age < longest[entry], rows[entry], NONE)
    partly = np.flatnonzero((age >= shortest[entry]) & (age < longest[entry]))
    if partly.size:
        partly = partly[np.argsort(months[found[partly]], kind="stable")]
        entry, age, own = entry[partly], age[partly], np.arange(partly.size) + matrix.shape[0]
        matrix, step = matrix.longer(partly.size, folder), max(_CELLS_AT_ONCE // width, 1)
        for start in range(0, partly.size, step):
            block = matrix.take(rows[entry[start : start + step]], range(width))
            block[~lasts] = np.nan
            matrix.put(own[start : start + step], block)
        for signal in np.flatnonzero(lasts).tolist():
            expired = own[age >= entries.sources(signal)[1][entry]]
            matrix.put_cells(expired * width + signal, np.full(expired.size, np.nan))
        standing[found[partly]] = own
    return matrix, standing, copied
