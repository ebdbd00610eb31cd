"""Identifiers and codes. A column has few distinct labels, so each is read once, in Python."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import polars as pl

from alphasieve.data_schema.tables.numbers import MISSING_WORDS

SUMMARY_ROW = re.compile(r"(grand total|total|sum|average|mean)\b", re.IGNORECASE)
_WHOLE = re.compile(r"""(?:'|=")?0*([0-9]+)(?:\.0*|,00?)?"?""")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,\s'][0-9]{3})*")
_SCIENTIFIC = re.compile(r"[1-9]([.,][0-9]+)?[eE]\+0?[0-9]")  # R writes 100000 as 1e+05


def label_text(cell: object) -> str:
    """A label as text. Stata, SAS and pandas store whole numbers as floats."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def convert(cells: pl.Series, read: Callable[[str], Any], dtype: Any) -> pl.Series:
    """Apply a function to the text of each distinct label."""
    if cells.dtype in (pl.Categorical, pl.Enum, pl.Null):
        cells = cells.cast(pl.String)
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
    distinct = cells.unique().drop_nulls()
    if distinct.is_empty():
        return pl.Series(cells.name, dtype=dtype).extend_constant(None, len(cells))
    values = pl.Series([read(label_text(cell)) for cell in distinct], dtype=dtype)
    if values.equals(distinct, check_dtypes=True):
        return cells
    return cells.replace_strict(distinct, values, default=None, return_dtype=dtype)


def identifiers(cells: pl.Series) -> pl.Series:
    """Identifiers as text: 001004, 1004 and 1004.0 are one. `NA` is a ticker, unless the rest are numbers."""
    texts = {label_text(cell) for cell in cells.unique().drop_nulls()}
    words = {text for text in texts if text.lower() in MISSING_WORDS}
    grouped = all(map(_GROUPED.fullmatch, texts - words)) and not all(map(_WHOLE.fullmatch, texts - words))
    names = {text: re.sub(r"\D", "", text) if grouped else _identifier(text) for text in texts - words}
    if not all(name.isdecimal() for name in names.values()) or not names:
        names |= {word: word for word in words if word}
    return convert(cells, names.get, pl.String)


def _identifier(text: str) -> str:
    if _SCIENTIFIC.fullmatch(text):
        return str(round(float(text.replace(",", "."))))
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def is_any_of(cells: pl.Series, wanted: Iterable[str]) -> pl.Series:
    """Whatever the case or leading zeros."""
    spellings = {_identifier(text).lower() for text in wanted}
    return convert(cells, lambda cell: _identifier(cell).lower() in spellings, pl.Boolean).fill_null(False)


def codes(cells: pl.Series) -> pl.Series:
    """Flags and codes as upper-case text; blanks are null."""
    return convert(cells, lambda cell: re.sub(r"^(\d+)[.,]0+$", r"\1", cell.upper()) or None, pl.String)
