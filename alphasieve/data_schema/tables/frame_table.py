"""A table whose columns have types already: a frame, or a file that a library reads as one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import polars as pl

from alphasieve.data_schema.columns import NUMBERED_CODES, name_key
from alphasieve.data_schema.tables.decoding import damaged
from alphasieve.data_schema.tables.labels import convert, label_text
from alphasieve.data_schema.tables.table import Context, Table

_NUMBER = re.compile(r"\s*[-+]?\d*[.,]?\d+\s*")


class FrameTable(Table):
    """A table held in a frame, or scanned from a columnar file."""

    _BATCH_CELLS = 1 << 23

    def __init__(
        self,
        frame: pl.DataFrame | pl.LazyFrame,
        context: Context,
        rows_above: int = 0,
        value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        """`value_labels` has, for some columns, the text that each stored number stands for."""
        self._frame, self._rows_above = frame.lazy(), rows_above
        names = self._frame.collect_schema().names()
        super().__init__(names, context)
        self._value_labels = {
            name: {label_text(code): text for code, text in labels.items()}
            for name, labels in (value_labels or {}).items()
        }
        text = self._frame.select(pl.selectors.string()).head(200).collect()
        self.sample = [cell for column in text.get_columns()[:100] for cell in column.drop_nulls()]

    def place(self, row: int) -> str:
        return super().place(row + self._rows_above)

    def first_cells(self, limit: int | None = None) -> list[str]:
        with self._reading():
            cells = self._labelled(self._frame.select(pl.first()).slice(0, limit).collect(), ()).to_series()
        return ["" if cell is None else label_text(cell) for cell in cells]

    def _batches(self, columns: Sequence[str], numeric: Sequence[str]) -> Iterator[pl.DataFrame]:
        frame = self._frame.select(pl.selectors.by_name(columns)).slice(0, self.row_limit)
        with self._reading():
            for batch in frame.collect_batches(chunk_size=max(self._BATCH_CELLS // len(columns), 1024)):
                yield self._labelled(batch, numeric)

    def _labelled(self, batch: pl.DataFrame, numeric: Sequence[str]) -> pl.DataFrame:
        """Labels replace their numbers, unless they only describe an amount or a numbered code."""
        for name in self._value_labels.keys() & set(batch.columns):
            labels = self._value_labels[name]
            are_numbers = 2 * sum(bool(_NUMBER.fullmatch(text)) for text in labels.values()) > len(labels)
            if are_numbers or not (name in numeric or name_key(name) in NUMBERED_CODES):
                batch = batch.with_columns(convert(batch[name], str, pl.String).replace(labels))
                if (note := f"{name} is read by its value labels") not in self.notes:
                    self.notes.append(note)
        return batch

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """A scanned file shows damage to its pages only when they are read."""
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise damaged(self.name, error) from None
