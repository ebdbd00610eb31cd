"""A table whose columns have types already: a frame, or a file that a library reads as one."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import polars as pl

from alphasieve.data_schema.tables.decoding import damaged
from alphasieve.data_schema.tables.labels import label_text
from alphasieve.data_schema.tables.table import Context, Table


class FrameTable(Table):
    """A table held in a frame, or scanned from a columnar file."""

    _BATCH_CELLS = 1 << 23

    def __init__(self, frame: pl.DataFrame | pl.LazyFrame, context: Context, rows_above: int = 0) -> None:
        self._frame, self._rows_above = frame.lazy(), rows_above
        names = self._frame.collect_schema().names()
        super().__init__(names, context)
        text = self._frame.select(pl.selectors.string()).head(200).collect()
        self.sample = [cell for column in text.get_columns()[:100] for cell in column.drop_nulls()]

    def place(self, row: int) -> str:
        return super().place(row + self._rows_above)

    def first_cells(self, limit: int | None = None) -> list[str]:
        with self._reading():
            cells = self._frame.select(pl.first()).slice(0, limit).collect().to_series()
        return ["" if cell is None else label_text(cell) for cell in cells]

    def _batches(self, columns: Sequence[str], numeric: Sequence[str]) -> Iterator[pl.DataFrame]:
        frame = self._frame.select(pl.selectors.by_name(columns)).slice(0, self.row_limit)
        with self._reading():
            yield from frame.collect_batches(chunk_size=max(self._BATCH_CELLS // len(columns), 1024))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """A scanned file shows damage to its pages only when they are read."""
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise damaged(self.name, error) from None
