"""Statistics as journals print them: in parentheses or brackets, and with stars."""

import polars as pl

from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

_MARKS = r"\^?\{[*a-d†‡\\ ]*(dagger)?\}|\^?[*∗⁎†‡§ᵃᵇᶜ]+|\\(sym|textit|textbf|emph|phantom\{.\})|[{}$]"
_ENCLOSED = r"^\s*\((.*)\)\s*$"


class Typesetting:
    """Cleans the cells of one column that are not plain numbers, and keeps count of what it met."""

    def __init__(self, strip_parentheses: bool) -> None:
        self.strip_parentheses = strip_parentheses
        self.marked = self.enclosed = self.signed_inside = 0

    def __call__(self, cells: pl.Series) -> pl.Series:
        bare = cells.str.replace_all(_MARKS, "").str.replace(r"^\s*\[(.*)\]\s*$", "${1}")
        bare = bare.str.replace(r"([0-9)])\^?[a-c]$", "${1}").str.replace(r"--([0-9.])", "-${1}")
        self.marked += int((bare != cells).sum())
        is_enclosed = bare.str.contains(r"^\s*\(.*[0-9].*\)\s*$")
        self.enclosed += int(is_enclosed.sum())
        self.signed_inside += int((is_enclosed & bare.str.contains(r"^\s*\(\s*[-−–+]")).sum())
        return bare.str.replace(_ENCLOSED, "${1}") if self.strip_parentheses else bare


def read_typeset(table: Table, labels: list[str], numbers: list[str]) -> pl.DataFrame:
    """Every row of a table whose statistics are in `numbers[0]`."""
    column, setting = numbers[0], table.settings.parentheses

    def read(strip_parentheses: bool) -> tuple[pl.DataFrame, Typesetting]:
        table.tallies.clear()
        table.tallies[column].clean = met = Typesetting(strip_parentheses)
        return pl.concat(table.batches(labels, numbers)), met

    frame, met = read(setting != "negative")
    values, what = frame[column], f"values of {column}"
    table.log.mend(what, met.marked, "stars, brackets or other marks taken off")
    if not met.enclosed or setting == "negative":
        return frame
    # Accountants enclose negative numbers, and use no minus. Journals enclose every one, sign and all.
    bare, negative = values.count() - met.enclosed, (values < 0).sum() - met.signed_inside
    if setting == "auto" and bare and not (met.signed_inside and bare < met.enclosed / 10):
        if negative or met.signed_inside:
            raise InputError(
                f"{table.name}: {met.enclosed:,} values of {column!r} are in parentheses and {bare:,} are "
                "not, and some have a minus sign. If the parentheses mean nothing, use --set "
                "parentheses=typeset; if they mean minus, --set parentheses=negative. If estimates and "
                "statistics alternate, give the statistics a column of their own."
            )
        table.log.mend(what, met.enclosed, "parentheses read as a minus sign")
        return read(False)[0]
    table.log.mend(what, met.enclosed, "parentheses taken off, as journals print them")
    return frame
