"""Several tables stacked in one file: what tells their rows apart, and how to keep one of them."""

import re
import shlex
from collections.abc import Sequence

import polars as pl

from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.frames import REPEAT, UNNAMED
from alphasieve.data_schema.tables.labels import convert

_MOST_CANDIDATES, _MOST_TELLING = 40, 4
_LONG_SHORT = re.compile(r"ls|l-s|long.?short|hml|h-l|hedge|spread", re.IGNORECASE)


def joined_label_columns(table: Table) -> list[str]:
    """The columns of ``columns = {signal = "name+port"}``, which together label a row."""
    mapped = table.settings.columns.get("signal", "")
    found = [table.named(name.strip()) for name in mapped.split("+")]
    if len(found) < 2 or not all(found) or table.named(mapped):
        return []
    table.log.read_as("columns.signal", mapped)
    return [column for column in found if column]


def join_labels(frame: pl.DataFrame, columns: Sequence[str]) -> pl.Series:
    texts = [convert(frame[column], str, pl.String) for column in columns]
    if len(texts) == 1:
        return texts[0]
    return pl.select(pl.concat_str(texts, separator=" ", ignore_nulls=True).replace("", None)).to_series()


def telling_columns(table: Table, keys: Sequence[str], values: Sequence[str] = ()) -> pl.DataFrame:
    """Columns of labels that tell apart the rows which share their `keys`. It may have none.

    `values` are known to be measurements.
    """
    others = [c for c in table.columns if c not in (*keys, *values) and REPEAT not in c]
    others = [c for c in others if not c.startswith(UNNAMED)][:_MOST_CANDIDATES]
    batches = table.batches([*keys, *others, *table.selection], [])
    frame = table.chosen_rows(pl.concat(batches, how="vertical_relaxed"))

    def groups(columns: Sequence[str]) -> int:
        return frame.select(pl.selectors.by_name(columns)).n_unique()

    def is_label(column: str) -> bool:
        if frame[column].dtype.is_nested() or 2 * frame[column].n_unique() > max(frame.height, 4):
            return False
        numbers = frame[column].unique().cast(pl.String).cast(pl.Float64, strict=False).drop_nulls()
        return bool((numbers == numbers.round()).all())

    # Of two columns that tell as much, the one with fewer values is the label, and the other a count.
    candidates = sorted(filter(is_label, others), key=lambda column: frame[column].n_unique())
    chosen: list[str] = []
    for column in candidates:
        if groups([*keys, *chosen, column]) > groups([*keys, *chosen]):
            chosen.append(column)
    for column in chosen[::-1]:
        if groups([*keys, *(c for c in chosen if c != column)]) == groups([*keys, *chosen]):
            chosen.remove(column)
    return frame.select(pl.selectors.by_name([c for c in others if c in chosen[:_MOST_TELLING]]))


def how_to_unstack(table: Table, telling: pl.DataFrame, labels: Sequence[str] | None) -> str:
    """Which columns differ, and settings that work. `labels` is None where rows have no label to extend."""
    texts = pl.DataFrame([convert(column, str, pl.String) for column in telling]).drop_nulls()
    differ = " and ".join(f"{c.name} ({listing(c.unique().sort(), 12)})" for c in texts)
    rows = texts.unique().sort(pl.all()).rows() or [("VALUE",) * texts.width]
    row = next((row for row in rows if any(map(_LONG_SHORT.fullmatch, row))), rows[0])
    kept = {column: "|".join(values) for column, values in table.settings.keep_rows.items()}
    pairs = ",".join(
        f"{name}={value}" for name, value in (kept | dict(zip(texts.columns, row, strict=True))).items()
    )
    advice = f"They differ in {differ}. Keep one table, as with --set {shlex.quote(f'keep_rows={pairs}')}"
    if labels is None:
        return f"{advice}."
    mapping = table.settings.columns | {"signal": "+".join([*labels, *texts.columns])}
    joined = "columns=" + ",".join(f"{ours}={theirs}" for ours, theirs in mapping.items())
    return f"{advice}, or screen them all under fuller labels with --set {shlex.quote(joined)}."
