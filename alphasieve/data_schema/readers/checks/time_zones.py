"""`Table.dates` gives local days. This stays only until its last caller is gone."""

import polars as pl

from alphasieve.data_schema.tables import Table


def local_days(table: Table, cells: pl.Series, days: pl.Series, setting: str) -> pl.Series:
    return days
