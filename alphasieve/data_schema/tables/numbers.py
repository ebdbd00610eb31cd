"""Numbers as people write them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import polars as pl

from alphasieve.errors import InputError

if TYPE_CHECKING:
    from alphasieve.data_schema.tables.table import Table

Mark = Literal["point", "comma"]

MISSING_WORDS = frozenset(
    {
        "",
        ".",
        "..",
        "...",
        "-",
        "--",
        "---",
        "?",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "nan",
        "-nan",
        "nat",
        "null",
        "none",
    }
    | {
        "nil",
        "nm",
        "missing",
        "<na>",
        "(null)",
        "\\n",
        "#n/a",
        "#na",
        "#n/a n/a",
        "#value!",
        "#div/0!",
        "#ref!",
    }
    | {"#num!", "#null!", "#name?", "–", "—"}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz_"}  # Stata's and SAS's special missing values
)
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


def to_numbers(table: "Table", column: pl.Series) -> pl.Series:
    """A column of the batch that the table is reading, with its odd cells tallied."""
    takes_truths = table.role == "signals"  # elsewhere they are flags, not amounts
    if column.dtype.is_numeric() or column.dtype == pl.Null or (takes_truths and column.dtype == pl.Boolean):
        return column.cast(pl.Float64)
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        table.tallies[column.name].words += len(column) - column.null_count()
        table.tallies[column.name].example = f"values of type {column.dtype}"
        return pl.Series(column.name, dtype=pl.Float64).extend_constant(None, len(column))
    text = column.cast(pl.String)
    values = cast_plainly(text, table.decimal_mark)
    if values.null_count() == text.null_count():
        return values
    rows = (values.is_null() & ~text.is_in(["NA", "."])).arg_true()
    return values.scatter(rows, _parse_untidy(table, text.gather(rows), rows)) if len(rows) else values


def _parse_untidy(table: "Table", text: pl.Series, rows: pl.Series) -> pl.Series:
    tally = table.tallies[text.name]
    text = tally.clean(text) if tally.clean else text
    if table.role == "signals":
        text = text.str.replace(r"(?i)^\s*true\s*$", "1").str.replace(r"(?i)^\s*false\s*$", "0")
    values = parse_numbers(text, table.decimal_mark or "point")
    if table.shown_mark is None:
        other = parse_numbers(text, "comma")
        in_doubt = text.str.contains("," if table.usual_mark else "[.,]")
        unsure = (in_doubt & values.ne_missing(other) & other.is_not_null()).arg_true()
        if len(unsure):
            raise InputError(
                f"{table.name}, {table.place(table.rows + rows[unsure[0]])}, column {text.name!r}: the "
                f"file does not show whether {text[unsure[0]]!r} has a decimal mark. Use --set "
                "decimal=point or --set decimal=comma."
            )
    tally.percent_signs += int((values.is_not_null() & text.str.contains("%", literal=True)).sum())
    is_code = text.str.strip_chars().is_in(list(tally.missing_codes))
    tally.coded += int(is_code.sum())
    is_word = values.is_null() & ~is_missing_word(text) & ~is_code & (text != text.name)
    if table.judged_rows is not None:
        is_word &= pl.Series(table.judged_rows[table.rows + rows.to_numpy()])
    words = is_word.arg_true()
    if len(words) and not tally.words:
        tally.example = f"{text[words[0]][:40]!r} at {table.place(table.rows + rows[words[0]])}"
    tally.words += len(words)
    return values
