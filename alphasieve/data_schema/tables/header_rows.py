"""Headers of several rows: which rows they are, and the one name that each column gets."""

from collections.abc import Sequence
from itertools import accumulate

Row = Sequence[str]


def padded(rows: Sequence[Row], width: int) -> list[list[str]]:
    return [[*row[:width], *[""] * (width - len(row))] for row in rows]


def merged_names(rows: Sequence[Row]) -> list[str]:
    """The first row that tells the columns apart, or else the rows that vary, joined.

    The first column is often an index, whose name pandas writes in a row of its own.
    """
    index_rows = [row for row in rows[1:] if len(row) > 1 and row[0] and not any(row[1:])]
    rows = [row for row in rows if row not in index_rows]
    if len(rows) == 1 and not index_rows:
        return list(rows[0])
    used = [place for place in range(1, len(rows[0])) if any(row[place] for row in rows)]
    distinct = (row for row in rows if len({row[place] for place in used} - {""}) == len(used))
    names = list(next(distinct, None) or _joined(rows))
    names[0] = index_rows[0][0] if index_rows else names[0] or next((row[0] for row in rows if row[0]), "")
    return names


def _joined(rows: Sequence[Row]) -> list[str]:
    # A merged cell has its text in its first column only.
    upper = [[row[0], *accumulate(row[1:], lambda left, cell: cell or left)] for row in rows[:-1]]
    varying = [row for row in (*upper, rows[-1]) if len(set(row[1:]) - {""}) > 1] or [rows[0]]
    names = []
    for place, cells in enumerate(zip(*varying, strict=True)):
        own = [row[place] for row in rows if row[place]]
        if place == 0:
            names.append(own[-1] if own else "")
        else:
            names.append(" ".join(dict.fromkeys(cell for cell in cells if cell)) or "".join(own[:1]))
            names[-1] = names[-1] if own else ""
    return names
