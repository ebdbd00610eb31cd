"""Finding the separator, and the header below any title or preamble, from the first lines of a file."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, takewhile
from statistics import median_high, mode

from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.numbers import MISSING_WORDS

SPACES = " "
ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)
_VALUE = re.compile(
    r"[-+−(\[]?[$€£]?[-−]?[.,]?\d[\d.,/:'\u00a0\u202f-]*(e[-+]?\d+)?"  # a number, or a date in digits
    r"[*†‡]*\s?[%)\]]?[*†‡]*"
    r"|[\d-]{10}[t ][\d:.+z-]+|\d{0,2}[ -]?[a-z]{3}[ -]?\d{4}|\d{4}m\d\d?|[-+]?inf"
)
_MOST_WORDS_IN_A_NAME = 6
_MOST_METADATA_LINES = 8
_MOST_LABEL_ROWS = 12
_ENOUGH_OF_A_LINE = 10_000
_COMMENTS = ("# ", "% ")


@dataclass(frozen=True)
class Heading:
    """Where a table starts."""

    names: list[str]
    """Blank where a column has no name; all blank where the table has no header."""
    preamble: int
    """Rows above the header."""
    body: int
    """The first row below it."""
    rows: list[list[str]] = field(default_factory=list)
    """The header as written, with any rows of labels and units under it."""


def split_lines(lines: Sequence[str], separator: str) -> list[list[str]]:
    if separator == SPACES:
        return [re.findall(r'"[^"]*"|\S+', line) for line in lines]
    return [_split(line, separator) for line in lines]


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def find_separator(lines: Sequence[str]) -> str:
    """The first separator under which most of the rows that can show values do, and that finds a header."""
    scores, starts = {}, [line[:_ENOUGH_OF_A_LINE] for line in lines]
    for separator in _SEPARATORS:
        rows = split_lines(starts, separator) if separator in "".join(starts) + ONE_COLUMN else []
        scores[separator] = sum(_has_value(row) and (len(row) > 1 or separator == ONE_COLUMN) for row in rows)
    if not any(scores.values()):
        return max((",", *_SEPARATORS[:3]), key=lambda separator: sum(separator in line for line in lines))
    likely = [separator for separator in _SEPARATORS if 2 * scores[separator] >= max(scores.values())]
    named = (s for s in likely if len(likely) == 1 or any(find_heading(split_lines(lines, s), s).names))
    return next(named, likely[0])


def find_heading(rows: Sequence[Sequence[str]], separator: str | None = None) -> Heading:
    """The header is the row of words, as wide as the table, that comes just above the first row of values."""
    cells = [_trimmed(row) for row in rows]
    # A comment holds no values, but may be the header, as NumPy writes it.
    for place, row in enumerate(takewhile(lambda row: not row or row[0].startswith(_COMMENTS), cells)):
        cells[place] = [] if not row or _has_value(row) else [row[0][2:], *row[1:]]
    filled = [place for place, row in enumerate(cells) if row]
    valued = [place for place in filled if _has_value(cells[place], mostly=separator == SPACES)]
    if not valued:
        widest = max(filled, key=lambda place: len(cells[place]), default=0)
        return Heading(cells[widest] if filled else [], widest, widest + 1)
    width = median_high(len(cells[place]) for place in valued)
    # R, and Ken French's text files, write no name for the first column.
    unnamed = int(separator in (SPACES, "\t"))

    def is_header(place: int) -> bool:
        return len(cells[place]) >= max(width - unnamed, 1) and not _has_value(cells[place])

    def heading_at(place: int, shifted: bool) -> Heading:
        if separator != SPACES and place and _names_groups(cells[place - 1], cells[place]):
            return _heading(cells, place - 1, width, False, least_rows=2)
        return _heading(cells, place, width, shifted)

    for count, place in enumerate(valued[:_MOST_METADATA_LINES], 1):
        if _heads_with_dates(cells[place], [cells[below] for below in valued[count : count + 10]]):
            return heading_at(place, len(cells[place]) < width and separator == SPACES)
    valued = _without_prose(cells, valued, [place for place in filled if is_header(place)])

    for first in valued:
        above = next((place for place in reversed(filled) if place < first and is_header(place)), None)
        if above is not None:
            # A row that repeats one word, such as a unit, is not a header by itself.
            if len(set(cells[above])) == 1 < len(cells[above]):
                above = max((place for place in filled if place < above and is_header(place)), default=above)
            while above and separator != SPACES and is_header(above - 1) and _same_shape(cells, above):
                above -= 1
            names = cells[above]
            if separator == SPACES and len(names) == 2 * (width - 1) > 2:  # names such as "Lo 30"
                names = [" ".join(pair) for pair in zip(names[::2], names[1::2], strict=True)]
                cells[above] = names
            return heading_at(above, len(names) < width)
        # Lines such as "Rows,200" can look like the table's own; a gap and a header then follow them.
        ahead = range(first + 1, min(first + _MOST_METADATA_LINES, len(cells) - 1))
        if len(cells[first]) >= width and not any(not cells[p] and is_header(p + 1) for p in ahead):
            break
    # Labels that are numbers make the header look like values, but for a word or a gap above a date.
    below = next(
        (cells[place] for place in valued if place > first and any(map(_is_value, cells[place]))), []
    )
    if any(not _has_value([top]) and _is_value(cell) for top, cell in zip(cells[first], below, strict=False)):
        return heading_at(first, False)
    return Heading([""] * width, valued[0], valued[0])


def _heading(cells: list[list[str]], top: int, width: int, shifted: bool, least_rows: int = 1) -> Heading:
    """The header that starts at `top`. If `shifted`, it has no name for the first column."""
    start = top + least_rows
    following = cells[start : start + _MOST_LABEL_ROWS + 20]
    body = [row for row in following if any(map(_is_value, row[:60]))][-10:]
    labels = list(takewhile(lambda row: not row or _is_label_row(row, body), following[:_MOST_LABEL_ROWS]))
    while labels and not labels[-1]:
        labels.pop()
    # Under several rows of labels, pandas gives the name of its index a row of its own.
    lone = following[len(labels) : len(labels) + 1]
    if (labels or least_rows > 1) and lone and len(lone[0]) == 1 < width and not _has_value(lone[0]):
        labels += lone
    rows = [["", *cells[top]] if shifted else cells[top], *filter(None, [*cells[top + 1 : start], *labels])]
    rows = padded(rows, max(map(len, rows)))
    return Heading(merged_names(rows), top, start + len(labels), rows)


def _is_label_row(row: list[str], body: list[list[str]]) -> bool:
    """Whether a row has words where the table has dates, or in several columns where it has numbers."""
    over_dates = over_numbers = 0
    for place, cell in enumerate(row[:60]):
        below = [other[place] for other in body if place < len(other) and other[place]]
        if _is_value(cell):
            # A whole number or a date can label a column of fractions.
            is_label = cell.isdecimal() or looks_like_date(cell)
            if not is_label or not any(re.search(r"\d[.,]\d", other) for other in below):
                return False
        elif below and cell.lower() not in MISSING_WORDS:
            over_dates += 2 * sum(map(looks_like_date, below)) > len(below) and not re.search(r"\d", cell)
            over_numbers += 2 * sum(map(_is_value, below)) > len(below)
    if over_dates or (over_numbers > 1 and not any(map(_is_value, row[:60]))):
        return True
    # Numbered columns, as pandas writes them under an unnamed level.
    is_numbered = len(row) > 2 and not row[0] and all(cell.isdecimal() for cell in row[1:])
    return is_numbered and bool(body) and looks_like_date(body[-1][0])


def _names_groups(above: list[str], names: list[str]) -> bool:
    """Whether a row of merged cells tells apart columns that have one name."""
    is_labels = not any(_is_value(cell) and not cell.isdecimal() for cell in above[:60])
    return len(set(names)) < len(names) and sum(map(bool, above[1:])) > 1 and is_labels


def _heads_with_dates(row: list[str], body: list[list[str]]) -> bool:
    """Whether a row has dates over columns that have none."""
    dated = [place for place, cell in enumerate(row[:40]) if looks_like_date(cell)]
    if len(dated) < 3 or not body:
        return False
    return not any(looks_like_date(other[p]) for other in body for p in dated if p < len(other))


def _without_prose(cells: list[list[str]], valued: list[int], headers: list[int]) -> list[int]:
    """A preamble may hold numbers. Its lines start unlike the table's rows, which have their own header."""
    starts = [re.sub(r"\d", "0", cell) if _is_value(cell := cells[place][0]) else "" for place in valued]
    count = starts.index(mode(starts))
    if not 0 < count <= _MOST_METADATA_LINES:
        return valued
    own = [place for place in headers if valued[count - 1] < place < valued[count]]
    if not own or any(cells[place] == cells[own[-1]] for place in headers if place < valued[0]):
        return valued
    is_apart = not all(cells[valued[count - 1] : own[-1]])
    is_prose = any(len(cell.split()) > 2 for cell in cells[valued[count - 1]])
    return valued[count:] if is_apart or is_prose else valued


def _same_shape(cells: list[list[str]], place: int) -> bool:
    """Whether the row above could head the same columns, and is not prose that holds a separator."""
    above = cells[place - 1]
    is_prose = any(len(cell.split()) > _MOST_WORDS_IN_A_NAME for cell in above)
    return 1 < len(cells[place]) <= len(above) and all(above[1:]) and not is_prose


def _trimmed(row: Sequence[str]) -> list[str]:
    cells = [cell.strip().strip('"') for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    return len(cell) < 80 and bool(_VALUE.fullmatch(cell.strip().strip('"').lower()))


def _has_value(row: Sequence[str], mostly: bool = False) -> bool:
    """Whether a row holds values. A wide header may hold a name that looks like one, such as `NA`."""
    cells = [cell for cell in row[:60] if cell.strip()]
    values = sum(_is_value(cell) or cell.strip().lower() in MISSING_WORDS for cell in cells)
    return values > 0 and (2 * values >= len(cells) if mostly else values > 1 or len(cells) <= 8)


def padded(rows: Sequence[Sequence[str]], width: int) -> list[list[str]]:
    return [[*row[:width], *[""] * (width - len(row))] for row in rows]


def merged_names(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first row that tells the columns apart, or else the rows that vary, joined.

    The first column is often an index, whose name pandas writes in a row of its own.
    """
    index_rows = [row for row in rows[1:] if len(row) > 1 and row[0] and not any(row[1:])]
    rows = [row for row in rows if row not in index_rows]
    if len(rows) == 1 and not index_rows:
        return list(rows[0])
    used = [place for place in range(1, len(rows[0])) if any(row[place] for row in rows)]
    distinct = [row for row in rows if len({row[place] for place in used} - {""}) == len(used)]
    names = list(distinct[0]) if distinct else _joined(rows)
    names[0] = index_rows[0][0] if index_rows else names[0] or next((row[0] for row in rows if row[0]), "")
    return names


def unmerged(cells: Sequence[str]) -> list[str]:
    """A merged cell has its text in its first column only. This gives it to the others too."""
    filled: list[str] = list(accumulate(cells, lambda left, cell: cell or left, initial=""))
    return filled[1:]


def _joined(rows: Sequence[Sequence[str]]) -> list[str]:
    upper = [[row[0], *unmerged(row[1:])] for row in rows[:-1]]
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
