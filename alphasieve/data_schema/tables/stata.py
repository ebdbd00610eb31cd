"""Stata and SAS files, with the dates and labels that their numbers stand for."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from alphasieve.data_schema.tables.decoding import damaged
from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.frames import to_polars
from alphasieve.data_schema.tables.table import Context, Table
from alphasieve.data_schema.tables.unpacking import check_cells
from alphasieve.errors import InputError

_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_MILLISECONDS_A_DAY = 86_400_000


def read_statistical(path: Path, kind: str, size: int, context: Context) -> Table:
    """`kind` is dta, sas7bdat or xport, and `size` that of the file as it was given."""
    import pyreadstat

    read = partial(getattr(pyreadstat, f"read_{kind}"), str(path), encoding=context.settings.encoding)
    try:
        _, meta = read(metadataonly=True)
        check_cells(context.name, (meta.number_rows or 0) * meta.number_columns, size)
        data, meta = read(dates_as_pandas_datetime=True)
    except UnicodeError:
        raise InputError(
            f"{context.name} holds text in another encoding. Name it, as in --set encoding=cp1252."
        ) from None
    except Exception as error:
        if type(error).__name__ == "ReadstatError":  # the parser's; not exported by every release
            raise damaged(context.name, error) from None
        raise
    frame = to_polars(data)
    formats: dict[str, Any] = meta.original_variable_types
    frame = frame.with_columns(_as_dated(column, formats.get(column.name) or "") for column in frame)
    table = FrameTable(frame, context, value_labels=meta.variable_value_labels)
    table.date_counts = "sas"
    return table


def _as_dated(column: pl.Series, display: str) -> pl.Series:
    """Stata counts months, quarters, half years and milliseconds from 1960; only the format says which."""
    found = re.match(r"%-?t([mqhcC])", display)
    if not found or not column.dtype.is_numeric():
        return column
    counts = column.cast(pl.Int64)
    if found[1] not in _MONTHS_IN:
        return counts // _MILLISECONDS_A_DAY
    months = (counts + 1) * _MONTHS_IN[found[1]] - 1
    return (months // 12 + 1960) * 100 + months % 12 + 1
