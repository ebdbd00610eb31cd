"""A column of test statistics whose values contradict its name."""

import numpy as np

from alphasieve.data_schema.findings import ColumnChoiceWarning
from alphasieve.data_schema.readers.checks.profile import some_rows
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats

_LEAST_VALUES = 30
_FAR_TOO_LARGE, _ALL_TOO_LARGE = 25, 5


def _some(values: Floats) -> Floats:
    values = values[some_rows(len(values), 100_000)]
    return values[np.isfinite(values)]


def are_counts(values: Floats) -> bool:
    """As the months T or the firms N of a table of results: whole, positive and too large for a t."""
    values = _some(values)
    return values.size > 0 and bool(
        ((values == np.round(values)) & (values >= 0)).all() and np.median(values) > 10
    )


def could_be_counts(values: Floats) -> bool:
    """Enough to prefer another column: small counts, or lengths in years."""
    some = _some(values)
    return some.size > 0 and bool(
        some.min() > _ALL_TOO_LARGE or ((some == np.round(some)) & (some >= 0)).all()
    )


def check_statistics(table: Table, kind: str, column: str, values: Floats, others: list[str]) -> None:
    """Of z or t. `others` are the columns that could be meant instead."""
    some = _some(values)
    if not some.size:
        return
    low, high = np.nanmin(values), np.nanmax(values)
    remedy = (
        f"Name the right one with --column: the others are {listing(others)}." if others else "Check --kind."
    )
    seen = f"{table.name}: {column!r} is read as {kind}, but"
    if are_counts(values):
        counts = f"it holds whole numbers from {low:g} to {high:g}, as a count does"
        table.log.refuse(ColumnChoiceWarning, f"{seen} {counts}. {remedy}")
    elif some.size >= _LEAST_VALUES:
        size = np.median(np.abs(some))
        doubts = {
            f"its typical value is {size:.3g}, far too large": size > _FAR_TOO_LARGE or low > _ALL_TOO_LARGE,
            f"no {kind} is negative and none is above 1, as with p-values": low >= 0 and high <= 1,
            "none is beyond ±0.5, as with alphas or returns": max(-low, high) < 0.5,
        }
        if doubt := next((doubt for doubt, holds in doubts.items() if holds), None):
            table.log.flag(ColumnChoiceWarning, f"{seen} {doubt}. {remedy}")
        elif low >= 0:
            needed = "The screen needs signed statistics, not sizes or p-values."
            table.log.warn(f"{table.name}: no {kind} is negative. {needed}")
