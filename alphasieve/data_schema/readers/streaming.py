"""The numbers of a wide file, a batch at a time: the second pass over accounts and over signals."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches

import numpy as np
import polars as pl

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers, Mask


def columns_by_name(table: Table, left_out: Collection[str]) -> dict[str, list[str]]:
    """The other columns under their lower-case names, which several may share."""
    columns: defaultdict[str, list[str]] = defaultdict(list)
    for column in table.columns:
        if column not in left_out:
            columns[column.partition(REPEAT)[0].lower()].append(column)
    return dict(columns)


def require_names(setting: str, names: Iterable[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(sorted(known))}."
            raise InputError(f"{setting} names {name!r}, which is not {what}. {hint}")


def require_numbers(table: Table, unusable: Collection[str], wanted: Collection[str]) -> None:
    """Refuse a formula that names one of the `unusable` columns."""
    if named := sorted(name for name in unusable if name.lower() in wanted):
        raise InputError(
            f"{table.name}: a formula names {listing(named)}, which is blank or holds text. A formula needs "
            "numbers. Only the returns may have names for groups: move it there, or give numeric codes."
        )


def stream_columns(
    table: Table,
    columns: list[str],
    destinations: Integers,
    matrix: Matrix,
    judged: Mask,
    repeats: pl.DataFrame,
    each: Callable[[int, Floats], None] | None = None,
) -> list[int]:
    """Put each row of the file in its destination (−1 for none), and count each column's `judged` numbers.

    `repeats` has the `row` and `label` of the rows that share their label. They must agree. `each` is shown
    every batch: its first row, and its numbers as columns × rows.
    """
    repeated = repeats["row"].to_numpy().astype(np.int64)
    digests, numbers = np.zeros(len(repeated), np.uint64), np.zeros(len(columns), np.int64)
    table.judged_rows, start = judged, 0
    for batch in table.batches([], columns):
        stop = start + batch.height
        batch = batch[columns]
        counted = batch if judged[start:stop].all() else batch.filter(judged[start:stop])
        numbers += counted.height - counted.null_count().to_numpy()[0]
        if (here := (repeated >= start) & (repeated < stop)).any():
            digests[here] = batch[repeated[here] - start].hash_rows().to_numpy()
        if (is_wanted := (destinations[start:stop] >= 0).any()) or each:
            block = batch.to_numpy(order="fortran", writable=True).T
            if is_wanted:
                matrix.put(destinations[start:stop], block)
            if each:
                each(start, block)
        start = stop
    versions = repeats.with_columns(digest=digests).sort("label", "row")
    versions = versions.unique(["label", "digest"], keep="first", maintain_order=True)
    if (clashes := versions.filter(pl.col("label").is_duplicated())).height:
        raise _clash(table, columns, clashes["label"][0], clashes["row"][:2].to_list())
    return numbers.tolist()


def _clash(table: Table, columns: list[str], label: str, rows: list[int]) -> InputError:
    found, start = [], 0
    for batch in table.batches([], columns):
        found += [batch[columns].row(row - start) for row in rows if start <= row < start + batch.height]
        start += batch.height
        if len(found) == len(rows):
            break
    differing = [column for column, one, other in zip(columns, *found, strict=True) if one != other]
    setting = "exclude_signals" if table.role == "signals" else "exclude_variables"
    remedy = f"Keep one, or leave those columns out with --set {setting}={','.join(differing[:5]).lower()}."
    if table.role != "signals":
        remedy += (
            " If one restates the other, name the column of filing dates with --set columns=filed=NAME. From "
            "Compustat, export indfmt, datafmt, popsrc and consol too."
        )
    return InputError(
        f"{table.name}: {label}, at {table.place(rows[0])} and {table.place(rows[1])}. They differ in "
        f"{listing(differing, 5)}. {remedy}"
    )


def numeric_columns(
    table: Table, columns: dict[str, str], numbers: list[int], named: Collection[str], setting: str
) -> list[str]:
    """The names whose numbers outnumber their words, and those `named` by the user that have any number."""
    counts = dict(zip(columns, numbers, strict=True))
    words = {name: table.tallies[column].words for name, column in columns.items()}
    if unusable := [name for name in columns if name.lower() in named and not counts[name]]:
        raise InputError(f"{table.name} has no number in {listing(unusable)}. Leave it out of {setting}.")
    empty = [name for name in columns if not counts[name] and not words[name]]
    text = [name for name in columns if words[name] > counts[name] and name.lower() not in named]
    table.drop_columns(empty, "no values")
    table.drop_columns(text, "text")
    for name in text:
        if counts[name]:
            table.log.warn(
                f"{table.name}: {name!r} is not used, since it has {words[name]:,} words, such as "
                f"{table.tallies[columns[name]].example}, and {counts[name]:,} numbers. "
                f"{setting} can name it."
            )
    numeric = [name for name in columns if name not in text and name not in empty]
    table.report_cells([columns[name] for name in numeric])
    return numeric
