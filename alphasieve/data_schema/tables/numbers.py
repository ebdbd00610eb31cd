"""Numbers as people write them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import polars as pl

Mark = Literal["point", "comma"]

_MISSING = """. .. ... - -- --- – — ? na n/a n.a. n.a nan -nan nat null none nil nm missing <na> (null) \\n
    #n/a #na #value! #div/0! #ref! #num! #null! #name?"""
_SPECIAL_MISSING = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"]  # Stata's and SAS's
MISSING_WORDS = frozenset(["", "#n/a n/a", *_MISSING.split(), *_SPECIAL_MISSING])
_SPACES = " \u00a0\u202f\u2009'’"
# Spellings that prove a decimal point, then a decimal comma.
_EVIDENCE = [
    re.compile(
        rf"(0?{mark}\d+|\d+{mark}(\d{{1,2}}|\d{{4,}})|\d{{4,}}{mark}\d+|\d+{mark}\d+e[-+]?\d+"
        rf"|\d{{1,3}}([{other}{_SPACES}]\d{{3}})+{mark}\d+|\d{{1,3}}({other}\d{{3}}){{2,}})"
    )
    for mark, other in ((r"\.", ","), (",", r"\."))
]
_MONTH = re.compile(r"(0[1-9]|1[0-2])\.(19|20)\d\d")
_LOOKALIKES = {chr(0xFEE0 + ord(sign)): sign for sign in "0123456789.,+-"} | {"−": "-", "–": "-"}


@dataclass
class OddCells:
    """What became of the cells of one column that were not plain finite numbers."""

    words: int = 0
    example: str = ""
    infinite: int = 0
    percent_signs: int = 0
    coded: int = 0
    missing_codes: frozenset[str] = frozenset()
    """Words that mean missing in this column only."""
    clean: Callable[[pl.Series], pl.Series] | None = None
    """What to do first with such cells, in this column only."""


def infer_decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The mark that most cells prove. `1,234` proves nothing; `1,23` and `1.234,5` do."""
    bare = [cell.strip(" \t()[]*†+-−%$€£\u00a0").lower() for cell in cells if "," in cell or "." in cell]
    bare = [cell for cell in bare if not _MONTH.fullmatch(cell)]
    point, comma = (sum(bool(form.fullmatch(cell)) for cell in bare) for form in _EVIDENCE)
    return None if point == comma else "point" if point > comma else "comma"


def cast_plainly(text: pl.Series, mark: Mark | None) -> pl.Series:
    """Takes most cells. Points that may not be decimal ones are spoilt first, and left to `parse_numbers`."""
    swaps = {"point": {}, "comma": {".": "?", ",": "."}, None: {".": "?"}}[mark]
    return (text.str.replace_many(swaps) if swaps else text).cast(pl.Float64, strict=False)


def parse_numbers(text: pl.Series, mark: Mark) -> pl.Series:
    """Read padding, grouped digits, currency signs, `(1.5)` and `1.5%`. Anything else is null."""
    decimal, group = (r"\.", f"[,{_SPACES}]") if mark == "point" else (",", f"[.{_SPACES}]")
    cell = (
        pl.col("cell")
        .str.replace(r'^\s*(?:\x27|=")(.*?)"?$', "${1}")
        .str.replace_all(r"\s*[$€£¥\u200b]\s*", "")
        .str.strip_chars()
        .str.replace_many(_LOOKALIKES)
        .str.replace(r"^\((.*)\)$|^([0-9].*)-$", "-${1}${2}")
        .str.replace(r"\s*%$", "e-2")
    )
    cleaned = pl.col("cell")
    grouped = cleaned.str.contains(
        rf"^[-+]?[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}}({decimal}|e|$)"
    )
    ungrouped = pl.when(grouped).then(cleaned.str.replace_all(group, "")).otherwise(cleaned)
    if mark == "comma":
        ungrouped = pl.when(~ungrouped.str.contains(".", literal=True)).then(ungrouped.str.replace(",", "."))
    frame = text.alias("cell").to_frame().select(cell).select(ungrouped.cast(pl.Float64, strict=False))
    return frame.to_series().alias(text.name)


def is_missing_word(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.to_lowercase().is_in(list(MISSING_WORDS))
