"""Finding the separator, and the header below any title or preamble, from the first lines of a file."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from statistics import median_high

from alphasieve.data_schema.tables.numbers import MISSING_WORDS

SPACES = " "
ONE_COLUMN = "\x1f"
_SEPARATORS = ("\t", ";", "|", ",", SPACES, ONE_COLUMN)
_VALUE = re.compile(
    r"[-+−(]?[$€£]?[-−]?[.,]?\d[\d.,/:'\u00a0\u202f-]*(e[-+]?\d+)?\s?[%)]?"  # a number, or a date in digits
    r"|[\d-]{10}[t ][\d:.+z-]+|\d{0,2}[ -]?[a-z]{3}[ -]?\d{4}|\d{4}m\d\d?|[-+]?inf"
)
_MOST_WORDS_IN_A_NAME = 6
_MOST_METADATA_LINES = 8


@dataclass(frozen=True)
class Heading:
    """Where a table starts."""

    names: list[str]
    """Blank where a column has no name; all blank where the table has no header."""
    preamble: int
    """Rows above the header."""
    body: int
    """The first row below it."""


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
    scores, named = {}, {}
    for separator in _SEPARATORS:
        rows = split_lines(lines, separator) if separator in (*"".join(lines[:400]), ONE_COLUMN) else []
        scores[separator] = sum(_has_value(row) and (len(row) > 1 or separator == ONE_COLUMN) for row in rows)
        named[separator] = scores[separator] > 0 and any(find_heading(rows, separator).names)
    if not any(scores.values()):
        return max((",", *_SEPARATORS[:3]), key=lambda separator: sum(separator in line for line in lines))
    likely = [separator for separator in _SEPARATORS if 2 * scores[separator] >= max(scores.values())]
    return next((separator for separator in likely if named[separator]), likely[0])


def find_heading(rows: Sequence[Sequence[str]], separator: str | None = None) -> Heading:
    """The header is the row of words, as wide as the table, that comes just above the first row of values."""
    cells = [_trimmed(row) for row in rows]
    # A comment holds no values, but may be the header, as NumPy writes it.
    for place, row in enumerate(takewhile(lambda row: not row or row[0].startswith("# "), cells)):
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

    for first in valued:
        above = next((place for place in reversed(filled) if place < first and is_header(place)), None)
        if above is not None:
            # A second row of words below the header is a row of the table.
            while above and separator != SPACES and is_header(above - 1) and _same_shape(cells, above):
                above -= 1
            names = cells[above]
            if separator == SPACES and len(names) == 2 * (width - 1) > 2:  # names such as "Lo 30"
                names = [" ".join(pair) for pair in zip(names[::2], names[1::2], strict=True)]
            return Heading([""] * (len(names) < width) + names, above, above + 1)
        # Lines such as "Rows,200" can look like the table's own; a gap and a header then follow them.
        ahead = range(first + 1, min(first + _MOST_METADATA_LINES, len(cells) - 1))
        if len(cells[first]) >= width and not any(not cells[p] and is_header(p + 1) for p in ahead):
            break
    # Labels that are numbers make the header look like values, but for a word or a gap above a date.
    below = next((cells[place] for place in valued if place > first), [])
    if any(not _has_value([top]) and _is_value(cell) for top, cell in zip(cells[first], below, strict=False)):
        return Heading(cells[first], first, first + 1)
    return Heading([""] * width, valued[0], valued[0])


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
