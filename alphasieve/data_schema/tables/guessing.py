"""Readings that no row can show alone. Later rows then have a say in how earlier ones are read."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl


def early_and_late(days: pl.Series) -> Iterator[tuple[date, pl.Series, pl.Series]]:
    """Days at which to cut a file, each with the masks of the rows before it and of the rest.

    The cuts leave half of the distinct days early, then a quarter, and so on down to a year of them.
    """
    distinct = days.drop_nulls().unique().sort()
    place = len(distinct) // 2
    while place:
        cut = distinct[place]
        yield cut, (days < cut).fill_null(False), (days >= cut).fill_null(False)
        place //= 2
        if distinct[place] - distinct[0] < timedelta(days=365):
            return
