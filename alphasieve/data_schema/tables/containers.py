"""Opening a source. The container is told from its first bytes, since exports have arbitrary names."""

import os
import re
import shutil
import tempfile
import weakref
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import require_file, split_source, write_ahead_log
from alphasieve.data_schema.tables.decoding import DAMAGE, TextStream, damaged
from alphasieve.data_schema.tables.extents import check_feather, check_workbook
from alphasieve.data_schema.tables.frame_table import FrameTable
from alphasieve.data_schema.tables.frames import as_pandas_meant, header_levels, to_polars, unique_headers
from alphasieve.data_schema.tables.header import find_heading, padded
from alphasieve.data_schema.tables.stata import read_statistical
from alphasieve.data_schema.tables.table import WIDE, Context, Table
from alphasieve.data_schema.tables.text import TextTable
from alphasieve.data_schema.tables.unpacking import (
    check_bytes,
    check_cells,
    is_compressed,
    most_cells,
    open_unpacked,
)
from alphasieve.data_schema.tables.wide import MOST_ROWS, WideTable, split_wide
from alphasieve.errors import InputError

_SAS_MAGIC = bytes.fromhex("c2ea8160b31411cfbd920800")
_TRANSPORT_RECORD = 80
_XLS_1904 = bytes.fromhex("2200020001000e000200")  # the record Date1904, set, and the head of the next
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_table(source: Any, role: str, settings: DataSettings, log: ReadingLog) -> Table:
    """Open a path or a frame that is meant as the `role`, such as "returns". An open table stays as it is."""
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        context = Context(f"the {role} frame", role, settings, log)
        wide = split_wide(source)
        table: Table = WideTable(wide, context) if wide else FrameTable(to_polars(source), context)
    else:
        path, part = split_source(source)
        require_file(path)
        context = Context(path.name + (f"#{part}" if part else ""), role, settings, log)
        try:
            table = _open_file(path, part, context)
        except InputError:
            raise
        # Each library has errors of its own for a broken file, and some of them panic.
        except (Exception, pl.exceptions.PanicException) as error:
            if isinstance(error, MemoryError | ImportError):
                raise
            raise _unreadable(context.name, error) from error
    if not table.columns:
        raise InputError(f"{context.name} is empty: it has no columns.")
    table.header_rows = header_levels(source, table.columns) or table.header_rows
    return table


def _unreadable(name: str, error: BaseException) -> InputError:
    """Blame the file only for an error that a parser raises about its input."""
    parsers = ("polars", "pyarrow", "fastexcel", "duckdb", "_duckdb", "pyo3_runtime", "struct", "xml")
    if isinstance(error, DAMAGE) or type(error).__module__.partition(".")[0] in parsers:
        return damaged(name, error)
    cause = str(error).strip().partition("\n")[0][:200]
    return InputError(
        f"{name} could not be read, and the fault may lie in an installed library, not in the file "
        f"({type(error).__name__}: {cause}). Upgrade alphasieve's dependencies, or save the table as CSV."
    )


def _open_file(path: Path, part: str | None, context: Context) -> Table:
    with path.open("rb") as file:
        start = file.read(32)
    if start[8:12] == b"DUCK":
        return _read_duckdb(path, part, context)
    member, size = None, path.stat().st_size
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if not _WORKBOOK_MEMBERS & set(members):
            members = [m for m in members if not m.endswith("/") and not Path(m).name.startswith(".")]
            member, part = _choose(members, part, "file", context), None
    opener, is_packed = partial(open_unpacked, path, member, context.name), member or is_compressed(start)
    with opener() as file:
        kind = _binary_kind(file.read(32))
    if part and kind != "excel":
        raise InputError(f"{path.name} holds one table only. Leave out #{part}.")
    if kind is None:
        return TextTable(TextStream(opener, context.name, context.settings.encoding), context)
    if not is_packed:
        return _read_binary(path, kind, part, size, context)
    # These formats are not read from start to end, so they are unpacked to a file, kept while the table is.
    folder = tempfile.TemporaryDirectory(prefix="alphasieve-", ignore_cleanup_errors=True)
    try:
        with opener() as file, Path(folder.name, "unpacked").open("wb") as unpacked:
            shutil.copyfileobj(file, unpacked)
        table = _read_binary(Path(unpacked.name), kind, part, size, context)
    except BaseException:
        folder.cleanup()
        raise
    weakref.finalize(table, folder.cleanup)
    return table


def _binary_kind(start: bytes) -> str | None:
    is_old_stata = start[:1] in b"nopqrs" and start[1:3] in (b"\x01\x01", b"\x02\x01")
    kinds = {
        "excel": start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        "parquet": start.startswith(b"PAR1"),
        "feather": start.startswith(b"ARROW1"),
        "dta": start.startswith(b"<stata_dta>") or is_old_stata,
        "sas7bdat": start[12:24] == _SAS_MAGIC,
        "xport": start.startswith(b"HEADER RECORD*******LIB"),
    }
    return next((kind for kind, fits in kinds.items() if fits), None)


def _read_binary(path: Path, kind: str, part: str | None, size: int, context: Context) -> Table:
    """`size` is that of the file as it was given, before any unpacking."""
    if kind == "excel":
        if zipfile.is_zipfile(path):
            check_workbook(path, context.name, size)
        return _read_excel(path, part, context)
    if kind == "parquet":
        import pyarrow.parquet

        stored = pyarrow.parquet.read_metadata(path)
        groups = map(stored.row_group, range(stored.num_row_groups))
        check_bytes(context.name, sum(group.total_byte_size for group in groups), size)
        frame = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        return _scanned(frame, stored.num_rows, stored.metadata, size, context)
    if kind == "feather":
        import pyarrow.ipc

        with pyarrow.ipc.open_file(path) as file:
            check_feather(path, context.name, size)
            frame = pl.scan_ipc(path, glob=False)
            return _scanned(
                frame, frame.select(pl.len()).collect().item(), file.schema.metadata, size, context
            )
    if kind == "xport" and path.stat().st_size % _TRANSPORT_RECORD:
        raise EOFError("it ends inside a record")
    return read_statistical(path, kind, size, context)


def _choose(parts: Sequence[str], part: str | None, kind: str, context: Context) -> str:
    """The part that was named; else the only one; else the one named after the table's role."""
    if part is None and len(parts) == 1:
        return parts[0]
    wanted = (part or context.role).lower()
    found = [p for p in parts if p == part] or [
        p for p in parts if wanted in (p.lower(), Path(p).stem.lower())
    ]
    if len(found) == 1:
        return found[0]
    file = context.name.removesuffix(f"#{part}")
    if not parts:
        raise InputError(f"{file} is empty: it holds no {kind}.")
    problem = f"has no {kind} {part!r}" if part else f"holds more than one {kind}"
    raise InputError(f"{file} {problem}. Name one of {listing(parts)}, as in {file}#{parts[0]}.")


def _scanned(
    frame: pl.LazyFrame, rows: int, metadata: dict[bytes, bytes] | None, size: int, context: Context
) -> Table:
    if metadata and b"pandas" in metadata:
        frame = as_pandas_meant(frame, metadata[b"pandas"].decode())
    names = frame.collect_schema().names()
    check_cells(context.name, rows * len(names), size)
    if len(names) >= WIDE and rows <= MOST_ROWS and (wide := split_wide(frame.collect())):
        return WideTable(wide, context)
    return FrameTable(frame.rename(dict(zip(names, unique_headers(names), strict=True))), context)


def _read_duckdb(path: Path, part: str | None, context: Context) -> Table:
    import duckdb

    # A view in the file must not reach other files or the network.
    with duckdb.connect(path, read_only=True, config={"enable_external_access": False}) as database:
        found = database.execute("SELECT table_schema, table_name FROM information_schema.tables").fetchall()
        tables = {name if schema == "main" else f"{schema}.{name}": (schema, name) for schema, name in found}
        chosen = tables[_choose(sorted(tables), part, "table", context)]
        quoted = ".".join('"' + name.replace('"', '""') + '"' for name in chosen)
        rows = database.sql(f"SELECT * FROM {quoted}")
        size, width = sum(f.stat().st_size for f in (path, write_ahead_log(path)) if f), len(rows.columns)
        check_cells(context.name, len(rows.limit(most_cells(size) // width + 1)) * width, size)
        return FrameTable(to_polars(pl.DataFrame(rows)), context)


def _read_excel(path: Path, part: str | None, context: Context) -> Table:
    import fastexcel

    book = fastexcel.read_excel(path)

    def load(sheet: str, dtype: Any, rows: int | None = None) -> pl.DataFrame:
        return book.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes=dtype).to_polars()

    sheets = book.sheet_names
    if part is None and len(sheets) > 1:
        # Sheets of notes hold no column of numbers.
        sheets = [s for s in sheets if any(c.count() > 1 for c in load(s, "float", 200))] or sheets
    sheet = _choose(sheets, part, "sheet", context)
    text = load(sheet, "string")
    if text.is_empty():
        raise InputError(f"{context.name} is empty. Export it again.")
    cells = list(map(_in_full, text, load(sheet, "float"), load(sheet, "boolean")))
    rows = [[cell or "" for cell in row] for row in text.head(200).rows()]
    heading = find_heading(rows)
    body = pl.DataFrame(cells).slice(heading.body)
    names = heading.names + [""] * (body.width - len(heading.names))
    body.columns = unique_headers(names)
    used = [place for place, column in enumerate(body) if names[place] or column.is_not_null().any()]
    table = FrameTable(body[:, used], context, rows_above=heading.body)
    table.take_header([[row[place] for place in used] for row in padded(heading.rows, body.width)])
    table.preamble = [" ".join(row).strip() for row in rows[: heading.preamble] if any(row)]
    table.date_counts = "excel_1904" if _counts_from_1904(path) else "excel"
    return table


def _counts_from_1904(path: Path) -> bool:
    """Whether a workbook has the calendar of old Macs. The reader allows for it only in formatted cells."""
    if not zipfile.is_zipfile(path):
        return _XLS_1904 in path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return False
        return bool(re.search(rb"""date1904\s*=\s*["'](1|true)""", archive.read("xl/workbook.xml")))


def _in_full(words: pl.Series, numbers: pl.Series, truths: pl.Series) -> pl.Series:
    """A sheet's column as text. The reader rounds fractions, so those are taken from the numbers."""
    # Of all cells, only those stored as numbers have a truth value.
    is_fraction = truths.is_not_null() & (numbers != numbers.round())
    # A fourth decimal keeps 1.234 from passing for a thousand and more.
    exact = numbers.cast(pl.String).str.replace(r"\.\d{3}$", "${0}0")
    return exact.zip_with(is_fraction.fill_null(False), words).alias(words.name)
