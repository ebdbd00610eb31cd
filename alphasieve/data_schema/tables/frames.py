"""Data in memory, as a polars frame."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from alphasieve.errors import InputError

UNNAMED = "Unnamed: "
# Separates a repeated header from its position; no header holds it.
REPEAT = "\x00"
_LEVEL = re.compile(r"""(?:'([^']*)'|"([^"]*)"|(?<=[( ])(\d+))(?=, |\)$)""")


def unique_headers(headers: Iterable[object]) -> list[str]:
    """Headers without padding. Blank and repeated ones are told apart by their position."""
    bare = ["" if h is None else str(h).replace("\ufeff", "").replace("\u200b", "").strip() for h in headers]
    if all(bare) and len(set(bare)) == len(bare):
        return bare
    seen: set[str] = set()
    names = []
    for place, name in enumerate(bare):
        name = name or f"{UNNAMED}{place}"
        names.append(f"{name}{REPEAT}{place}" if name in seen else name)
        seen.add(name)
    return names


def to_polars(data: Any) -> pl.DataFrame:
    """A frame, series, list or one-dimensional array as a polars frame; a pandas index becomes columns."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.Series):
        data = data.to_frame()
    if isinstance(data, pl.DataFrame):
        return data.rename(dict(zip(data.columns, unique_headers(data.columns), strict=True)))

    import pandas as pd

    if isinstance(data, list | tuple | np.ndarray):
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
        if array.ndim != 1:
            raise InputError(f"The array has shape {array.shape}. Give one dimension, or a data frame.")
        data = pd.Series(array).infer_objects()
    if isinstance(data, pd.Series):
        data = data.to_frame("" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Cannot read a {type(data).__name__}. Give a path, or a pandas or polars frame.")

    columns = [(name, data.iloc[:, place]) for place, name in enumerate(data.columns)]
    if data.index.names != [None] or not data.index.equals(pd.RangeIndex(len(data))):
        levels = [(name, data.index.get_level_values(i)) for i, name in enumerate(data.index.names)]
        columns = [(name, pd.Series(level)) for name, level in levels if name not in data.columns] + columns
    names = unique_headers(name for name, _ in columns)
    return pl.DataFrame(
        [_from_pandas(column).alias(n) for n, (_, column) in zip(names, columns, strict=True)]
    )


def header_levels(data: Any, names: Sequence[str]) -> list[list[str]]:
    """The levels of a pandas frame's columns, if there are several. They are blank over its index.

    Saved as Parquet or Feather, the levels are in the `names`, as in ``('Close', 'AAPL')``.
    """
    columns: Any = getattr(data, "columns", None)
    if getattr(columns, "nlevels", 1) > 1:
        levels = (list(map(str, columns.get_level_values(level))) for level in range(columns.nlevels))
        return [[""] * (len(names) - len(columns)) + level for level in levels]
    if not any(name.startswith("(") for name in names[-2:]):
        return []
    cells = [[m[1] or m[2] or m[3] or "" for m in _LEVEL.finditer(n)] if n[0] == "(" else [] for n in names]
    depth = max(map(len, cells))
    if depth < 2 or any(len(levels) not in (0, depth) for levels in cells):
        return []
    return [[levels[level] if levels else "" for levels in cells] for level in range(depth)]


def as_pandas_meant(frame: pl.LazyFrame, metadata: str) -> pl.LazyFrame:
    """pandas saves periods as bare counts and its index last, and says so only in the file's metadata."""
    described, schema = json.loads(metadata), frame.collect_schema()
    for column in described.get("columns", []):
        name, unit = column.get("field_name"), re.fullmatch(r"period\[(.+)\]", str(column.get("numpy_type")))
        if unit and name in schema:
            counts = pl.col(name).ext.storage() if isinstance(schema[name], pl.Extension) else pl.col(name)
            frame = frame.with_columns(counts.map_batches(partial(_period_ends, unit[1]), pl.Date))
    index = [name for name in described.get("index_columns", []) if isinstance(name, str) and name in schema]
    frame = frame.select(pl.selectors.by_name([*index, *(name for name in schema if name not in index)]))
    return frame.rename({"__index_level_0__": f"{UNNAMED}0"}, strict=False)


def _period_ends(unit: str, counts: pl.Series) -> pl.Series:
    import pandas as pd

    periods = pd.PeriodIndex.from_ordinals(counts.fill_null(np.iinfo(np.int64).min).to_numpy(), freq=unit)
    return _from_pandas(pd.Series(periods)).dt.date()


def _from_pandas(column: Any) -> pl.Series:
    import pandas as pd

    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.normalize()
    if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
        try:
            return pl.Series(column)
        except (TypeError, ValueError, NotImplementedError, pl.exceptions.PolarsError):
            pass
    # Mixed cells, such as returns with letter codes, are read as their text would be.
    blank = column.isna().to_numpy()
    return pl.Series(
        [None if gap else str(cell) for cell, gap in zip(column, blank, strict=True)], dtype=pl.String
    )


def column_bytes(column: pl.Series) -> Iterator[bytes]:
    """The content of a column in a form that does not depend on how it lies in memory."""
    yield f"{column.name}:{column.dtype}:".encode()
    yield np.packbits(column.is_null().to_numpy()).tobytes()
    present = column.drop_nulls()
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary):
        yield repr(present.to_list()).encode()
    elif column.dtype.is_float() or column.dtype.is_temporal():
        yield present.to_physical().to_numpy().tobytes()
    else:
        yield present.cast(pl.String).str.join("\x00").item().encode()
