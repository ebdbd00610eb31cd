"""Every kind of packing is read, and refused once it is out of all proportion."""

import bz2
import contextlib
import gzip
import io
import lzma
import struct
import subprocess
import sys
import tempfile
import zipfile
from functools import partial

import duckdb
import polars as pl
import pyarrow
import pyarrow.feather
import pytest
import xlsxwriter

from alphasieve.data_schema import DataSettings, ReadingLog, fingerprint
from alphasieve.data_schema.tables import open_table, unpacking
from alphasieve.data_schema.tables.extents import check_workbook
from alphasieve.errors import InputError
from alphasieve.sources.members import Members

TEXT = b"date,ret\n2000-01-31,0.5\n"
ROW = b"2000-01-31,0.5\n"


def zipped(content, method=zipfile.ZIP_DEFLATED, name="returns"):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        archive.writestr(name, content)
    return file.getvalue()


PACKINGS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": partial(lzma.compress, preset=1),
    "zstd": partial(pyarrow.compress, codec="zstd", asbytes=True),
    "zip": zipped,
    "zip with bzip2": partial(zipped, method=zipfile.ZIP_BZIP2),
    "zip with lzma": partial(zipped, method=zipfile.ZIP_LZMA),
    "gzip in zip": lambda content: zipped(gzip.compress(content)),
    "gzip in gzip": lambda content: gzip.compress(gzip.compress(content)),
}


def read(path):
    return open_table(path, "returns", DataSettings(), ReadingLog()).read(["date"], ["ret"])["ret"].to_list()


def saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    return tmp_path / "file"


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED", 50_000)
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED_CELLS", 1000)


@pytest.mark.parametrize("packing", PACKINGS)
def test_each_packing_is_read_within_the_limit_and_refused_beyond(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    frame, pack = pl.read_csv(TEXT), PACKINGS[packing]
    for content in (TEXT, written(frame.write_parquet), written(frame.write_excel)):
        assert read(saved(tmp_path, pack(content))) == [0.5]
    for content in (TEXT + ROW * 50_000, b"PAR1" + bytes(1 << 20)):
        with pytest.raises(InputError, match="file unpacks to more than the limit"):
            read(saved(tmp_path, pack(content)))
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_layers_are_few(tmp_path):
    content = TEXT
    for _ in range(4):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="more than 3 times over"):
        read(saved(tmp_path, content))


def understated(archive):
    """With every size in the directory given as 100 bytes, as after damage."""
    head, *entries = archive.split(b"PK\x01\x02")
    return b"PK\x01\x02".join([head, *(e[:20] + struct.pack("<I", 100) + e[24:] for e in entries)])


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_wrong_size_in_the_directory_does_not_lift_the_limit(tmp_path, method):
    for name in ("returns", "xl/workbook.xml"):
        with pytest.raises(InputError, match=r"limit|damaged"):
            read(saved(tmp_path, understated(zipped(TEXT + ROW * 50_000, method, name))))


def test_runs_of_one_value_count_as_cells(tmp_path):
    frame = pl.select(date=pl.repeat(200001, 3_000_000, dtype=pl.Int32), ret=pl.lit(0, pl.Int8))
    contents = [
        written(partial(frame.write_parquet, row_group_size=len(frame))),
        written(partial(frame.write_ipc, compression="zstd", record_batch_size=len(frame))),
    ]
    for content, limit in zip(contents, ("more cells than the limit", "more than the limit"), strict=True):
        with pytest.raises(InputError, match=limit):
            read(saved(tmp_path, content))
    with duckdb.connect(tmp_path / "d.duckdb") as database:
        database.sql("CREATE VIEW returns AS SELECT 200001 AS date, 0.5 AS ret FROM range(1000000000000)")
    with pytest.raises(InputError, match="more cells than the limit"):
        read(tmp_path / "d.duckdb")


def test_one_long_text_in_parquet(tmp_path):
    content = written(
        partial(pl.DataFrame({"date": "x" * (1 << 22), "ret": 0.5}).write_parquet, statistics=False)
    )
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(saved(tmp_path, content))


@pytest.mark.parametrize("far_cell", ["a note", None])
def test_a_far_cell_of_a_sheet_counts_unless_it_is_only_formatted(tmp_path, far_cell):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "ret"])
        sheet.write_row(1, 0, [200001, 0.5])
        sheet.write(5000, 1000, far_cell, book.add_format({"bold": True}))
    if far_cell is None:
        assert read(tmp_path / "r.xlsx") == [0.5]
        return
    with pytest.raises(InputError, match="more cells than the limit"):
        read(tmp_path / "r.xlsx")


def test_members_of_an_archive(tmp_path):
    with Members(saved(tmp_path, zipped(TEXT))) as members:
        assert members.read("returns") == TEXT
        with pytest.raises(InputError, match="returns holds more than the limit"):
            members.read("returns", limit=10)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        Members(saved(tmp_path, zipped(bytes(1 << 20))))


def test_changes_in_a_write_ahead_log_change_the_fingerprint(tmp_path):
    path = tmp_path / "d.duckdb"
    with duckdb.connect(path) as database:
        database.sql("CREATE TABLE returns AS SELECT 200001 AS date, 0.5 AS ret")
    before, content = fingerprint(path), path.read_bytes()
    loader = "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]); c.sql(sys.argv[2]); os._exit(0)"
    subprocess.run(
        [sys.executable, "-c", loader, path, "INSERT INTO returns VALUES (200002, 0.2)"], check=True
    )
    assert (path.read_bytes(), read(path)) == (content, [0.5, 0.2])
    assert fingerprint(path)["digest"] != before["digest"]


@pytest.mark.parametrize("codec", ["zstd", "lz4"])
@pytest.mark.parametrize("as_dictionary", [False, True])
def test_long_texts_in_feather_count_at_their_full_size(codec, as_dictionary, tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED", 1 << 16)
    monkeypatch.setattr(unpacking, "MOST_RATIO", 20)
    path = tmp_path / "returns.feather"

    def write(length):
        note = pyarrow.array(["x" * length])
        columns = {
            "date": ["2000-01-31"],
            "ret": [0.5],
            "note": note.dictionary_encode() if as_dictionary else note,
        }
        pyarrow.feather.write_feather(pyarrow.table(columns), path, compression=codec)

    write(1 << 15)
    assert read(path) == [0.5]
    write(1 << 22)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(path)


def ods(blank_rows, blank_cells, last):
    def cell(text):
        return f'<table:table-cell office:value-type="string"><text:p>{text}</text:p></table:table-cell>'

    rows = [cell("date") + cell("ret"), cell("2000-01-31") + cell("0.5")]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    blanks = f'<table:table-cell table:number-columns-repeated="{blank_cells}"/>'
    body += f'<table:table-row table:number-rows-repeated="{blank_rows}">{blanks}</table:table-row>'
    body += f"<table:table-row>{blanks}{cell(last)}</table:table-row>" if last else ""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<document><table:table table:name="a">{body}</table:table></document>'
        )
    return file.getvalue()


def test_an_ods_sheet_spans_up_to_its_last_value(tmp_path):
    path = tmp_path / "returns.ods"
    path.write_bytes(ods(1_000_000, 1000, last=None))  # as LibreOffice pads a formatted sheet
    assert read(path) == [0.5]
    path.write_bytes(ods(1_000_000, 1000, last="stray"))
    with pytest.raises(InputError, match="spans more cells"):
        read(path)


@pytest.mark.parametrize(("kind", "is_refused"), [(5, True), (1, False)], ids=["a number", "a blank"])
def test_an_xlsb_sheet_spans_up_to_its_last_value(kind, is_refused, tmp_path):
    begin, row, cell = (
        b"\x91\x01\x00",
        struct.pack("<BBI", 0, 4, 999_999),
        struct.pack("<BBI12x", kind, 16, 9999),
    )
    path = tmp_path / "returns.xlsb"
    path.write_bytes(zipped(begin + row + cell, name="xl/worksheets/sheet1.bin"))
    with pytest.raises(InputError, match="spans more cells") if is_refused else contextlib.nullcontext():
        check_workbook(path, path.name, path.stat().st_size)
