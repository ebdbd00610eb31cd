"""The accounts file, second pass: choosing the variables and streaming their values into the formations."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.columns import why_not_accounting
from alphasieve.data_schema.readers.fundamentals import Records
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.errors import InputError


@dataclass(frozen=True)
class Destination:
    """An array of variables × stocks to fill, and the row of the file for each stock (−1 for none)."""

    array: NDArray[np.float64]
    rows: NDArray[np.int64]


def candidate_items(table: Table, records: Records, market: Sequence[str]) -> dict[str, str]:
    """The columns to read, by variable name. Whether a column is numeric is known only after reading it."""
    settings = table.settings
    columns: defaultdict[str, list[str]] = defaultdict(list)
    for column in table.columns:
        if column not in records.key_columns:
            columns[column.partition(REPEAT)[0].lower()].append(column)
    for setting in ("variables", "exclude_variables", "zero_fill"):
        known = [*columns, *(market if setting != "zero_fill" else ())]
        for name in getattr(settings, setting) or ():
            if name not in known:
                close = get_close_matches(name, known, n=1)
                hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {listing(sorted(known))}."
                raise InputError(f"{setting} names {name!r}, which is not a variable of {table.name}. {hint}")

    items, passed_over = {}, defaultdict(list)
    for name, found in columns.items():
        if name in settings.exclude_variables or name not in (settings.variables or (name,)):
            continue
        if name in market:
            table.log.warn(
                f"{table.name}: {name!r} is not used, since the returns give a variable of that name."
            )
        elif not settings.variables and (kind := why_not_accounting(name)):
            passed_over[kind].append(name)
        elif len(found) > 1:
            raise InputError(
                f"{table.name} has {len(found)} columns named {name!r}. "
                f"Rename one, or use --set exclude_variables={name}."
            )
        else:
            items[name] = found[0]
    for kind, names in passed_over.items():
        table.log.drop("columns of the fundamentals", len(names), f"{kind}: {listing(names)}")
    return items


def stream_items(
    table: Table,
    records: Records,
    items: dict[str, str],
    variables: Sequence[str],
    destinations: Sequence[Destination],
    last_year: int,
) -> set[str]:
    """Fill the destinations, and return the items that proved numeric in the accounts up to `last_year`."""
    if not items:
        return set()
    columns = list(items.values())
    places = np.array([variables.index(name) for name in items])[:, None]
    zero_filled = np.flatnonzero([name in table.settings.zero_fill for name in items])
    judged = np.zeros(table.rows, bool)
    judged[records.dated.filter(pl.col("year") <= last_year)["row"].to_numpy()] = True
    repeats = records.dated.filter(pl.struct("firm", "datadate").is_duplicated())
    repeated = repeats["row"].to_numpy().astype(np.int64)
    digests = np.zeros(len(repeated), np.uint64)
    numbers, filled = np.zeros(len(items), np.int64), 0

    table.judged_rows = judged
    start = 0
    for batch in table.batches([], columns):
        stop = start + batch.height
        batch = batch[columns]
        counted = batch if judged[start:stop].all() else batch.filter(judged[start:stop])
        numbers += counted.height - counted.null_count().to_numpy()[0]
        if (here := (repeated >= start) & (repeated < stop)).any():
            digests[here] = batch[repeated[here] - start].hash_rows().to_numpy()
        block = batch.to_numpy(order="fortran", writable=True).T
        blanks = np.isnan(block[zero_filled])
        block[zero_filled] = np.where(blanks, 0.0, block[zero_filled])
        filled += int(blanks.sum())
        for destination in destinations:
            stocks = np.flatnonzero((destination.rows >= start) & (destination.rows < stop))
            destination.array[places, stocks] = block.take(destination.rows[stocks] - start, axis=1)
        start = stop

    _refuse_clashes(table, repeats.with_columns(digest=digests))
    if filled:
        table.notes.append(f"{filled:,} blanks of {listing(table.settings.zero_fill)} count as zero")
    return _numeric_items(table, items, dict(zip(items, numbers.tolist(), strict=True)))


def _refuse_clashes(table: Table, repeats: pl.DataFrame) -> None:
    versions = repeats.unique(["firm", "datadate", "digest"], keep="first", maintain_order=True)
    clashes = versions.filter(pl.struct("firm", "datadate").is_duplicated()).sort("firm", "datadate", "row")
    if clashes.height:
        firm, day, rows = clashes["firm"][0], clashes["datadate"][0], clashes["row"]
        raise InputError(
            f"{table.name}: firm {firm} has two different records for {day}, at {table.place(rows[0])} and "
            f"{table.place(rows[1])}. Keep one. From Compustat, export indfmt, datafmt, popsrc and consol "
            "too."
        )


def _numeric_items(table: Table, items: dict[str, str], numbers: dict[str, int]) -> set[str]:
    """A column is a variable unless its words outnumber its numbers; even then it does not go unmentioned."""
    words = {name: table.tallies[column].words for name, column in items.items()}
    empty = [name for name in items if not numbers[name] and not words[name]]
    text = [name for name in items if words[name] > numbers[name]]
    if table.settings.variables:
        text = [name for name in text if not numbers[name]]
        if unusable := text + [name for name in empty if name not in table.settings.zero_fill]:
            raise InputError(
                f"{table.name} has no number in {listing(unusable)}. Leave it out of --variables."
            )
    empty = [name for name in empty if name not in table.settings.zero_fill]
    for why, names in (("no values", empty), ("text", text)):
        table.log.drop("columns of the fundamentals", len(names), f"{why}: {listing(names)}")
    for name in text:
        if numbers[name]:
            table.log.warn(
                f"{table.name}: {name!r} is not a variable, since it has {words[name]:,} words, such as "
                f"{table.tallies[items[name]].example}, and {numbers[name]:,} numbers. --variables can name "
                "it."
            )
    numeric = [name for name in items if name not in text and name not in empty]
    table.report_cells([items[name] for name in numeric])
    return set(numeric)
