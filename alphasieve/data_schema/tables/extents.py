"""How much room a workbook or a Feather file will take, found before a library unpacks it whole."""

import re
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.parsers import expat

from alphasieve.data_schema.tables.unpacking import MB, check_bytes, check_cells, most_bytes, open_member

_SHEET_CELL = re.compile(rb"""<(?:\w+:)?c [^>]*?\br=["']([A-Z]{1,3})(\d+)["'][^>/]*>""")
_XLSB_ROW, _XLSB_VALUES = 0, range(2, 12)
_ARROW_DICTIONARY = 2


def check_workbook(path: Path, name: str, packed: int) -> None:
    """The reader unpacks a workbook's parts whole, and makes room for every cell up to a sheet's last."""
    with zipfile.ZipFile(path) as archive:
        check_bytes(name, sum(info.file_size for info in archive.infolist()), packed)
        total = 0
        for info in archive.infolist():
            member, info.file_size = info.filename, most_bytes(info.compress_size)
            with open_member(archive, member, name) as file:
                while block := file.read(4 * MB):
                    check_bytes(name, total := total + len(block), packed)
            if "worksheets/" in member or member == "content.xml":
                count = _ods_cells if member == "content.xml" else _xlsx_cells
                with open_member(archive, member, name) as file:
                    check_cells(name, _xlsb_cells(file) if member.endswith(".bin") else count(file), packed)


def _xlsx_cells(file: IO[bytes]) -> int:
    rows, width, tail = 0, 0, b""
    while block := file.read(4 * MB):
        if cells := _SHEET_CELL.findall(tail + block):
            letters, numbers = map(set, zip(*cells, strict=True))
            rows, width = max(rows, *map(int, numbers)), max(width, *map(_column_number, letters))
        tail = block[-200:]
    return rows * width


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))


def _xlsb_cells(file: IO[bytes]) -> int:
    """A record is its kind, its size and its content. That of a row or a cell starts with its number."""

    def number() -> int:
        value = 0
        for shift in range(0, 28, 7):  # seven bits a byte; the eighth says that another follows
            if not (byte := file.read(1)):
                return -1
            value |= (byte[0] & 127) << shift
            if byte[0] < 128:
                break
        return value

    row = rows = width = 0
    while (kind := number()) >= 0 and (size := number()) >= 0:
        place = int.from_bytes(file.read(size)[:4], "little") + 1
        if kind == _XLSB_ROW:
            row = place
        elif kind in _XLSB_VALUES:
            rows, width = max(rows, row), max(width, place)
    return rows * width


def _ods_cells(file: IO[bytes]) -> int:
    """Of all sheets, which are read together. One element can stand for any number of rows or cells."""
    sheets, row, column = [(0, 0)], 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column
        if tag == "table:table":
            sheets.append((0, 0))
            row = 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag.endswith("table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") for key in attributes):
                sheets[-1] = (row, max(sheets[-1][1], column))

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    parser.ParseFile(file)
    return sum(rows * width for rows, width in sheets)


def check_feather(path: Path, name: str, packed: int) -> None:
    check_bytes(name, sum(_unpacked_buffers(path)), packed)


def _unpacked_buffers(path: Path) -> Iterator[int]:
    """A compressed buffer starts with its full size. pyarrow tells none without unpacking it."""
    import pyarrow

    with pyarrow.memory_map(str(path)) as file:
        file.seek(max(file.size() - 10, 0))
        (footer_size,) = struct.unpack("<I", file.read(4))
        footer = file.read_at(footer_size, max(file.size() - 10 - footer_size, 0))
        for blocks in (2, 3):  # the footer lists the dictionaries, then the batches of rows
            for start, header_size, _ in _vector(
                footer, _field(footer, _target(footer, 0), blocks), "<qi4xq"
            ):
                header = file.read_at(header_size, start)
                header = header[8 if header.startswith(b"\xff" * 4) else 4 :]
                batch = _target(header, _field(header, _target(header, 0), 2))
                if blocks == _ARROW_DICTIONARY:
                    batch = _target(header, _field(header, batch, 1))
                is_compressed = _field(header, batch, 3)
                for offset, size in _vector(header, _field(header, batch, 2), "<qq") if is_compressed else ():
                    if size >= 8:
                        yield max(struct.unpack("<q", file.read_at(8, start + header_size + offset))[0], 0)


# Arrow's metadata are FlatBuffers: tables whose numbered fields point to other tables and to vectors.


def _target(data: bytes, pointer: int) -> int:
    return pointer + struct.unpack_from("<I", data, pointer)[0]


def _field(data: bytes, table: int, number: int) -> int:
    """Where the field lies, or 0 if it is absent."""
    offsets = table - struct.unpack_from("<i", data, table)[0]
    if 4 + 2 * number >= struct.unpack_from("<H", data, offsets)[0]:
        return 0
    (offset,) = struct.unpack_from("<H", data, offsets + 4 + 2 * number)
    return table + offset if offset else 0


def _vector(data: bytes, field: int, layout: str) -> Iterator[tuple[int, ...]]:
    if field:
        start = _target(data, field) + 4
        (count,) = struct.unpack_from("<I", data, start - 4)
        yield from struct.iter_unpack(layout, data[start : start + count * struct.calcsize(layout)])
