"""Frames with thousands of columns, which are kept as one array: any work for each column would dominate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.frames import to_polars, unique_headers
from alphasieve.data_schema.tables.table import WIDE, Context, Table
from alphasieve.numerics.arrays import AnyFloats, Floats

MOST_ROWS = 5000
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class WideFrame:
    """A pandas or polars frame, split into its many columns of floats and the few others."""

    names: list[str]
    others: pl.DataFrame
    float_names: list[str]
    _floats: Any

    @cached_property
    def block(self) -> AnyFloats:
        """Columns × rows. It may be the user's own memory."""
        if isinstance(self._floats, pl.DataFrame):
            return self._floats.to_numpy(order="fortran").T
        return np.asarray(self._floats.to_numpy()).T

    def pieces(self) -> Iterator[Floats]:
        """The block in a form that does not depend on how it lies in memory."""
        for start in range(0, len(self.block), _ROWS_AT_ONCE):
            yield np.ascontiguousarray(self.block[start : start + _ROWS_AT_ONCE], np.float64)


def split_wide(data: Any) -> WideFrame | None:
    """None unless this is a frame of many columns of floats and few rows."""
    shape: tuple[int, ...] = getattr(data, "shape", ())
    if not hasattr(data, "columns") or len(shape) != 2 or shape[1] < WIDE or not 0 < shape[0] <= MOST_ROWS:
        return None
    if isinstance(data, pl.DataFrame):
        is_float = np.array([dtype.is_float() for dtype in data.dtypes])
    else:
        kinds = [kind for kind in data.dtypes.unique() if isinstance(kind, np.dtype) and kind.kind == "f"]
        is_float = data.dtypes.isin(kinds).to_numpy()
    floats, rest = np.flatnonzero(is_float), np.flatnonzero(~is_float).tolist()
    if len(floats) < WIDE:
        return None
    if isinstance(data, pl.DataFrame):
        headers = data.columns
        others, many = pl.DataFrame([data.to_series(place) for place in rest]), data.clone()
        for place in rest[::-1]:
            many.drop_in_place(headers[place])
    else:
        is_run = floats[-1] - floats[0] == len(floats) - 1
        headers, others = data.columns.tolist(), to_polars(data.iloc[:, rest])
        many = data.iloc[:, slice(floats[0], floats[-1] + 1) if is_run else floats]
    index = others.width - len(rest)
    names = unique_headers([*others.columns[:index], *headers])
    others.columns = [*names[:index], *(names[index + place] for place in rest)]
    return WideFrame(names, others, [names[place] for place in (floats + index).tolist()], many)


class WideTable(Table):
    def __init__(self, frame: WideFrame, context: Context) -> None:
        super().__init__(frame.names, context)
        self._wide, self._context = frame, context
        self.sample = FrameTable(frame.others, context).sample

    @cached_property
    def _places(self) -> dict[str, int]:
        return dict(zip(self._wide.float_names, range(len(self._wide.block)), strict=True))

    def _narrowed(self, columns: Sequence[str]) -> pl.DataFrame:
        others, block = self._wide.others, lambda name: self._wide.block[self._places[name]]
        return pl.DataFrame(
            [
                others[name] if name in others else pl.Series(name, block(name), nan_to_null=True)
                for name in columns
            ]
        )

    def first_cells(self, limit: int | None = None) -> list[str]:
        return FrameTable(self._narrowed(self.columns[:1]), self._context).first_cells(limit)

    def _batches(self, columns: Sequence[str], numeric: Sequence[str]) -> Iterator[pl.DataFrame]:
        yield self._narrowed(columns).slice(0, self.row_limit)

    def _wide_block(self, labels: Sequence[str], numbers: Sequence[str]) -> tuple[pl.DataFrame, Floats]:
        floats = self._wide.block[:, : self.row_limit]
        frame, self.rows = self._narrowed(labels).slice(0, self.row_limit), floats.shape[1]
        if numbers == self._wide.float_names:
            return frame, np.array(floats, np.float64, order="C")
        places = np.array([self._places.get(name, -1) for name in numbers])
        block, self.rows = np.ascontiguousarray(floats[places], np.float64), 0
        for row in np.flatnonzero(places < 0).tolist():
            block[row] = self.to_numbers(self._wide.others[numbers[row]].slice(0, self.row_limit)).to_numpy()
        self.rows = floats.shape[1]
        return frame, block
