"""Every kind of packing is read, and refused once it is out of all proportion."""

import bz2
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
import pytest
import xlsxwriter

from alphasieve.data_schema import DataSettings, ReadingLog, fingerprint
from alphasieve.data_schema.tables import open_table, unpacking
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
    for content in contents:
        with pytest.raises(InputError, match="more cells than the limit"):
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
