"""Delimited text, parsed by polars a block at a time."""

import io
import re
from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.tables.decoding import TextStream
from alphasieve.data_schema.tables.frames import UNNAMED, unique_headers
from alphasieve.data_schema.tables.header import SPACES, find_heading, find_separator, split_lines
from alphasieve.data_schema.tables.numbers import cast_plainly, is_missing_word, parse_numbers
from alphasieve.data_schema.tables.table import Context, Table, read_ahead
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Integers

BLOCK_BYTES = 1 << 24
_SAMPLE_BYTES = 1 << 18
_SAMPLE_LINES = 200
_QUOTE, _LINE_FEED = b'"\n'


class TextTable(Table):
    """CSV, TSV and their relatives."""

    def __init__(self, stream: TextStream, context: Context) -> None:
        self._stream = stream
        lines = _first_lines(stream)
        if not any(line.strip() for line in lines):
            raise InputError(f"{context.name} is empty. Export it again.")
        if re.match(r"\s*(<[!?]|<html|<HTML|<table|[\[{]\s*[\[{\"])", "\n".join(lines[:3])):
            raise InputError(
                f"{context.name} holds a web page, XML or JSON, not a table. Download or export it as CSV."
            )
        if lines[0].startswith("version https://git-lfs"):
            raise InputError(
                f"{context.name} is a Git LFS pointer, not the data. Fetch them with git lfs pull."
            )
        self._separator = find_separator(lines)
        rows = split_lines(lines, self._separator)
        heading = find_heading(rows, self._separator)
        self._skip = heading.body
        body = rows[heading.body :]
        # Separators that end the header, as spreadsheets write them, make columns without a name.
        width = max(len(heading.names), len(rows[heading.preamble]) if self._separator != SPACES else 0)
        super().__init__(unique_headers(heading.names + [""] * (width - len(heading.names))), context)
        self.preamble = [line.strip() for line in lines[: heading.preamble] if line.strip(' \t,;"')]
        self.take_header(heading.rows)
        self.sample = [cell for row in body for cell in row[:100]]
        self.usual_mark = None if self._separator == ";" else "point"
        self._as_text: set[str] = set()
        self._checked = False

    def place(self, row: int) -> str:
        return f"line {row + self._skip + 1:,}"

    def first_cells(self, limit: int | None = None) -> list[str]:
        lines = islice((line.decode() for block in self._body() for line in io.BytesIO(block)), limit)
        rows = split_lines([line[:1000].rstrip() for line in lines], self._delimiter.decode())
        return [row[0].strip() if row else "" for row in rows]

    @property
    def _delimiter(self) -> bytes:
        return b"\t" if self._separator == SPACES else self._separator.encode()

    def _body(self) -> Iterator[bytes]:
        """Blocks of the lines below the header, as far as the row limit."""
        skip, left = self._skip, self.row_limit
        for block in self._stream.blocks(BLOCK_BYTES):
            if skip:
                *above, block = (block if b"\n" in block else block + b"\n").split(b"\n", skip)
                skip -= len(above)
                block = b"" if skip else block
            if left is not None:
                lines = block.split(b"\n", left)
                block = b"\n".join([*lines[:left], b""]) if len(lines) > left else block
                left -= len(lines) - 1
            if self._separator == SPACES:
                block = b"\n".join(b"\t".join(re.findall(rb'"[^"]*"|\S+', ln)) for ln in block.split(b"\n"))
            if block:
                yield block

    def _records(self) -> Iterator[bytes]:
        """The same blocks, cut again where a quoted cell runs on from one to the next."""
        held = b""
        for block in self._body():
            block, held = held + block if held else block, b""
            if b'"' in block and np.count_nonzero(np.frombuffer(block, np.uint8) == _QUOTE) % 2:
                ends, _ = _cells_per_row(block, self._delimiter[0])
                cut = ends[-1] + 1 if len(ends) else 0
                block, held = block[:cut], block[cut:]
            if len(held) > BLOCK_BYTES:
                break
            if block:
                yield block
        if held:
            line = next(line for line in held.split(b"\n") if line.count(b'"') % 2)
            raise InputError(
                f"{self.name} has a quotation mark that is never closed, in the line that begins "
                f"{line[:60].decode(errors='replace')!r}. Mend that line or, if the file is cut short, "
                "export it again."
            )

    def _batches(self, columns: Sequence[str], numeric: Sequence[str]) -> Iterator[pl.DataFrame]:
        for block in read_ahead(self._records() if self._checked else self._checked_records()):
            yield self._parse(block, columns, numeric)

    def _wide_block(
        self, labels: Sequence[str], numbers: Sequence[str]
    ) -> tuple[pl.DataFrame, Floats] | None:
        """Every separator becomes a line end, so polars parses one long column and not many short ones."""
        width, places = len(self.columns), dict(zip(self.columns, count(), strict=False))
        wanted = np.array([places[name] for name in numbers])
        frames, blocks, self.rows = [], [], 0
        for block in read_ahead(self._records() if self._checked else self._checked_records()):
            cells = self._cells_in_line(block)
            if cells is None:  # ragged rows, or separators in quotes
                batch = self._parse(block, [*labels, *numbers], ())
                texts = pl.concat(batch[list(numbers)].get_columns())
                order = np.arange(len(texts)).reshape(len(numbers), -1).T
                frames.append(batch[list(labels)])
            else:
                texts, order = cells, np.arange(0, len(cells), width)[:, None] + wanted
                frames.append(
                    pl.DataFrame({name: cells.gather_every(width, places[name]) for name in labels})
                )
            blocks.append(self._block_of_numbers(texts, order, numbers))
            self.rows += len(order)
        if not self.rows:
            return None
        values = np.empty((len(numbers), self.rows))
        return pl.concat(frames), np.concatenate([block.T for block in blocks], axis=1, out=values)

    def _cells_in_line(self, block: bytes) -> pl.Series | None:
        """The cells, row after row, if every row has one for each column."""
        _, counts = _cells_per_row(block, self._delimiter[0])
        if (counts != len(self.columns)).any():
            return None
        ending = b"" if block.endswith(b"\n") else b"\n"
        lines = b"\n" + block.translate(bytes.maketrans(self._delimiter, b"\n")) + ending
        if b'"' in block and lines.count(b"\n") - 1 != counts.sum():
            return None
        try:
            cells = pl.read_csv(
                lines, has_header=False, separator=self._delimiter.decode(), schema={"": pl.String}
            )
        except pl.exceptions.PolarsError:
            return None
        return cells.to_series().slice(1) if cells.height - 1 == counts.sum() else None

    def _block_of_numbers(self, texts: pl.Series, order: NDArray[np.intp], names: Sequence[str]) -> Floats:
        """Rows × columns, from the cells at `order`. A column with a doubtful cell is read on its own."""
        cast = cast_plainly(texts, self.decimal_mark)
        values = cast.to_numpy()[order]
        is_odd = cast.is_null() & texts.is_not_null()
        if is_odd.any():
            is_odd &= ~texts.is_in(["NA", "."])
        rows, columns = np.nonzero(is_odd.to_numpy()[order])
        if not rows.size:
            return values
        odd = texts.gather(order[rows, columns])
        parsed = parse_numbers(odd, self.decimal_mark or "point")
        values[rows, columns] = parsed.to_numpy()
        doubtful = parsed.is_null() & ~is_missing_word(odd)
        if self.shown_mark is None:
            doubtful |= odd.str.contains("[.,]")
        for column in np.unique(columns[doubtful.to_numpy()]):
            values[:, column] = self.to_numbers(
                texts.gather(order[:, column]).alias(names[column])
            ).to_numpy()
        for column in columns[(parsed.is_not_null() & odd.str.contains("%", literal=True)).to_numpy()][:1]:
            self.tallies[names[column]].percent_signs += 1
        return values

    def _checked_records(self) -> Iterator[bytes]:
        rows = 0
        for block in self._records():
            rows += self._check_widths(block, rows)
            yield block
        self._note_encoding()
        self._checked = True

    def _parse(self, block: bytes, columns: Sequence[str], numeric: Sequence[str]) -> pl.DataFrame:
        """Let polars parse the numbers; a column on which it fails once is read as text from then on."""
        typed = set(numeric) - self._as_text if self.decimal_mark == "point" else set()
        try:
            return self._read_csv(block, columns, typed)
        except pl.exceptions.PolarsError:
            pass
        try:
            batch = self._read_csv(block, columns, set())
        except pl.exceptions.PolarsError as error:
            raise InputError(
                f"{self.name} cannot be split into cells ({str(error).splitlines()[0][:120]}). Look for a "
                "stray quotation mark: a cell that holds one must be quoted, with the mark doubled."
            ) from None
        cast = batch.select(pl.selectors.by_name(typed).cast(pl.Float64, strict=False))
        self._as_text |= {
            column.name for column in cast if column.null_count() > batch[column.name].null_count()
        }
        return batch

    def _read_csv(self, block: bytes, columns: Sequence[str], typed: set[str]) -> pl.DataFrame:
        wanted = set(columns)
        schema = {f"c{i}": pl.Float64 if name in typed else pl.String for i, name in enumerate(self.columns)}
        names = {f"c{i}": name for i, name in enumerate(self.columns) if name in wanted}
        # polars can take text that starts with an x for a zlib stream.
        padding = int(block.startswith(b"x"))
        scan = pl.scan_csv(
            b"\n" + block if padding else block,
            has_header=False,
            separator=self._delimiter.decode(),
            schema=schema,
            truncate_ragged_lines=True,
            missing_columns="insert",
            extra_columns="ignore",
            raise_if_empty=False,
        )
        batch = scan.select(pl.col(list(names))).collect().slice(padding)
        batch.columns = list(names.values())
        return batch

    def _check_widths(self, block: bytes, first_row: int) -> int:
        """Count the rows. A long row has values under the wrong names; a short last row is a cut file."""
        width = len(self.columns)
        # In most files every row is whole and unquoted, which shows once all else is taken out.
        whole_row = self._delimiter * (width - 1) + b"\n"
        if block.endswith(b"\n") and b'"' not in block:
            skeleton = block.translate(None, bytes(set(range(256)) - set(whole_row)))
            if skeleton == whole_row * (rows := len(skeleton) // width):
                return rows
        ends, cells = _cells_per_row(block, self._delimiter[0])
        named = max(
            (i + 1 for i, name in enumerate(self.columns) if not name.startswith(UNNAMED)), default=width
        )
        short = []
        for row in np.flatnonzero((cells > width) | ((cells < named) & (cells > 1))).tolist():
            line = block[ends[row - 1] + 1 if row else 0 : ends[row]].rstrip(b"\r ")
            if cells[row] < named:
                short += [row] if line.strip(self._delimiter) else []
            elif not line.endswith(self._delimiter * int(cells[row] - width)):
                raise InputError(
                    f"{self.name}, {self.place(first_row + row)}, has {cells[row]} cells but the header has "
                    f"{width}. Put quotation marks around text that holds the separator, or export the file "
                    "again."
                )
        if not block.endswith(b"\n") and cells[-1] < named and re.search(rb"\d", block[-1:] + block[-2:-1]):
            raise InputError(
                f"{self.name} is cut short: its last row, {self.place(first_row + len(cells) - 1)}, has "
                f"{cells[-1]} of {named} cells. Download or export it again."
            )
        if short:
            self.log.warn(
                f"{self.name} has rows with fewer cells than the header, the first at "
                f"{self.place(first_row + short[0])}. Their last columns are read as missing."
            )
        return len(cells)

    def _note_encoding(self) -> None:
        if self._stream.wide_encoding:
            self.notes.append(f"encoded as {self._stream.wide_encoding}")
        if self._stream.guessed:
            self.log.warn(
                f"{self.name} is not UTF-8 and was read as {self._stream.code_page}. "
                "If names look wrong, use --set encoding=NAME."
            )


def _first_lines(stream: TextStream) -> list[str]:
    lines: list[str] = []
    for block in islice(stream.blocks(_SAMPLE_BYTES), 8):
        lines += block.decode().removesuffix("\n").split("\n")
        if len(lines) >= _SAMPLE_LINES:
            break
    return [line.rstrip("\r") for line in lines[:_SAMPLE_LINES]]


def _cells_per_row(block: bytes, separator: int) -> tuple[NDArray[np.intp], Integers]:
    """Where each row ends and how many cells it has. Separators and line feeds in quotes do not count."""
    text = np.frombuffer(block if block.endswith(b"\n") else block + b"\n", np.uint8)
    stops = np.flatnonzero((text == _LINE_FEED) | (text == _QUOTE) if b'"' in block else text == _LINE_FEED)
    # Separators before each stop, from a running count over 64-bit words of the separator mask.
    bits = np.packbits(text == separator, bitorder="little")
    words = np.concatenate([bits, np.zeros(-len(bits) % 8, np.uint8)]).view("<u8")
    word, bit = stops >> 6, (stops & 63).astype(np.uint64)
    before = np.cumsum(np.bitwise_count(words), dtype=np.int64)[word] - np.bitwise_count(words[word] >> bit)
    is_quote = text[stops] == _QUOTE
    quoted = (np.cumsum(is_quote) - is_quote) % 2 == 1
    outside = np.cumsum(np.diff(before, prepend=0) * ~quoted)
    is_end = ~is_quote & ~quoted
    return stops[is_end], np.diff(outside[is_end], prepend=0) + 1
