"""Columns of the returns that have no fixed meaning. One is read only if the study names it."""

from collections.abc import Collection

import polars as pl

from alphasieve.data_schema.readers.forward_labels import barred_labels
from alphasieve.data_schema.readers.streaming import columns_by_name
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.numbers import MISSING_WORDS
from alphasieve.errors import InputError

FURTHER = "further:"
"""Marks them among the stock-months, where a user's `month` or `record` would meet our own."""
DAILY_COLUMNS = ("dollar_volume", "daily_volatility", "max_return", "illiquidity", "to_high", "spread")
"""What `prepare` makes from daily bars, and the classic anomalies use."""


def further_columns(table: Table, used: Collection[str], wanted: Collection[str]) -> dict[str, str]:
    """The table's column for each of the `wanted` names, other than those that are `used` already."""
    found = {name: columns for name, columns in columns_by_name(table, used).items() if name in wanted}
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{table.name} has {len(columns)} columns named {name!r}. Remove or rename one.")
    barred_labels(table, [columns[0] for columns in found.values()], wanted)
    return {FURTHER + name: columns[0] for name, columns in sorted(found.items())}


def with_names_as_codes(table: Table, raw: pl.DataFrame, columns: Collection[str]) -> pl.DataFrame:
    """Those of the `columns` that had more words than numbers are read again, and their names numbered."""
    worded = [column for column in sorted(columns) if table.tallies[column].words > raw[column].count()]
    if not worded:
        return raw
    names = pl.col(worded).cast(pl.String).str.strip_chars().str.to_lowercase()
    known = pl.when(~names.is_in(list(MISSING_WORDS))).then(names)
    cells = pl.concat(batch.select(known) for batch in table.batches(worded, []))[raw[ROW]]
    for column in worded:
        del table.tallies[column]  # its words are no fault
    return raw.with_columns(cells.select(pl.col(worded).rank("dense").cast(pl.Float64)))


def further_names(months: pl.DataFrame) -> list[str]:
    return [column.removeprefix(FURTHER) for column in months.columns if column.startswith(FURTHER)]


def settle_further(
    months: pl.DataFrame, elsewhere: Collection[str], named: Collection[str], table: Table
) -> pl.DataFrame:
    """Without the further columns that hold no number, or whose names the other files have taken."""
    for name in further_names(months):
        if name in elsewhere:
            table.log.drop("columns of the returns", 1, f"{name} is taken from the accounts or the signals")
        elif months[FURTHER + name].is_not_null().any():
            continue
        elif name in named:
            raise InputError(
                f"{table.name}: the study names {name}, which is blank or holds text. Text can serve only as "
                f"a group, as in sort_within = {name!r} or rank(x, {name})."
            )
        months = months.drop(FURTHER + name)
    return months
