"""One economy gives one panel, whatever its layout and container."""

import bz2
import gzip
import lzma
import zipfile

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from alphasieve.data_schema import DataSettings, fingerprint, load_factors, source_path
from alphasieve.data_schema.tables import frame_table, text
from alphasieve.errors import InputError
from alphasieve.synthetic import simulate_market
from alphasieve.synthetic.layouts import LAYOUTS
from alphasieve.synthetic.writers import WRITERS
from tests.data_schema.helpers import assert_same_panel, load

MARKET = simulate_market(firms=15, years=3, variables=30, seed=3)
PANEL, _ = load(MARKET.returns, MARKET.fundamentals)
FACTORS = load_factors([MARKET.factors], settings=DataSettings())


def load_roles(sources):
    return load(*(sources.get(role) for role in ("returns", "fundamentals", "links", "delistings")))


@pytest.mark.parametrize("container", [*WRITERS, "pandas", "polars"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_in_every_container(tmp_path, layout, container):
    if container in WRITERS:
        sources = MARKET.write(tmp_path, layout, container)
    else:
        sources = {r: t.to_pandas() if container == "pandas" else t for r, t in MARKET.tables(layout).items()}
    panel, log = load_roles(sources)
    # Excel is written with 16 digits, and a compounded delisting return has 17.
    assert_same_panel(panel, PANEL, rtol=1e-15 if container == "xlsx" else 0)
    assert log.warnings == []
    assert log.files[0]["layout"] == {"tidy": "tidy", "ciz": "CRSP CIZ"}.get(layout, "CRSP legacy")
    factors = load_factors([sources["factors"]], settings=DataSettings())
    assert factors.names == FACTORS.names
    np.testing.assert_array_equal(factors.values, FACTORS.values)


@pytest.mark.parametrize("container", ["csv", "parquet"])
def test_the_size_of_a_block_never_matters(tmp_path, monkeypatch, container):
    tables = MARKET.tables("merged")
    accounts = tables["fundamentals"].with_columns(conm=pl.col("conm") + '\n"SECOND", LINE')
    tables["fundamentals"] = pl.concat([accounts] * 9)
    for role, frame in tables.items():
        WRITERS[container](frame, tmp_path / role)
    monkeypatch.setattr(text, "BLOCK_BYTES", 9001)
    monkeypatch.setattr(frame_table.FrameTable, "_BATCH_CELLS", 1)
    assert_same_panel(load_roles({role: tmp_path / role for role in tables})[0], PANEL)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("container", ["csv", "parquet", "dta"])
def test_content_decides_and_not_the_name(tmp_path, compress, container):
    path = tmp_path / "q7[x]#1.txt"
    WRITERS[container](MARKET.returns, path)
    path.write_bytes(compress(path.read_bytes()))
    assert_same_panel(load(path, MARKET.fundamentals)[0], PANEL)


def write_two_tables(path):
    tables = {"returns": MARKET.returns, 'my "books"': MARKET.fundamentals}
    if path.suffix == ".duckdb":
        with duckdb.connect(path) as database:
            for name, frame in tables.items():
                database.register("frame", frame.to_arrow())
                database.execute('CREATE TABLE "{}" AS FROM frame'.format(name.replace('"', '""')))
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("__MACOSX/._returns.csv", b"\0\5")
            for name, frame in tables.items():
                archive.writestr(f"data/{name}.CSV", frame.write_csv())
    else:
        with xlsxwriter.Workbook(path) as book:
            book.add_worksheet("Read me").write(0, 0, "Notes")
            for name, frame in tables.items():
                frame.write_excel(book, name, position="B4")
                book.get_worksheet_by_name(name).write(0, 0, "Exported for the study")


@pytest.mark.parametrize("name", ["all.duckdb", "all.zip", "all.xlsx"])
def test_parts_of_a_file(tmp_path, name):
    path = tmp_path / name
    write_two_tables(path)
    part = f'{path}#MY "books"'
    assert_same_panel(load(path, part)[0], PANEL, rtol=1e-15)
    assert source_path(part) == path
    assert fingerprint(part)["digest"] != fingerprint(path)["digest"]
    with pytest.raises(InputError, match=f"more than one .* as in {name}#"):
        load(path, path)
    with pytest.raises(InputError, match=r"has no .* 'nothing'"):
        load(path, f"{path}#nothing")


def test_pandas_indexes_periods_and_categories():
    returns = MARKET.returns.to_pandas().astype({"permno": "category", "shrcd": "Int64"})
    returns["date"] = returns["date"].dt.to_period("M")
    accounts = MARKET.fundamentals.to_pandas().sample(frac=1, random_state=0)
    accounts["datadate"] = accounts["datadate"].dt.tz_localize("Asia/Tokyo")
    accounts["at"] = accounts["at"].astype(object)
    assert_same_panel(load(returns.set_index(["permno", "date"]), accounts)[0], PANEL)


def test_stata_months_labels_and_unformatted_days(tmp_path):
    returns = MARKET.returns.to_pandas()
    labels = {"exchcd": {1: "Big Board", 2: "Curb"}}
    returns.to_stata(tmp_path / "r.dta", write_index=False, convert_dates={"date": "tm"}, value_labels=labels)
    accounts = MARKET.fundamentals.to_pandas()
    accounts["datadate"] = (accounts["datadate"] - pd.Timestamp("1960-01-01")).dt.days
    pyreadstat.write_xport(accounts, tmp_path / "a.xpt")
    assert_same_panel(load(tmp_path / "r.dta", tmp_path / "a.xpt")[0], PANEL)


def test_fingerprints_follow_content(tmp_path):
    frame = MARKET.fundamentals
    digest = fingerprint(frame)["digest"]
    assert fingerprint(pl.concat([frame[:7], frame[7:]], rechunk=False))["digest"] == digest
    others = [frame.with_columns(pl.col("at") + 1e-9), frame.rename({"at": "ta"}), frame.reverse()]
    assert len({digest, *(fingerprint(other)["digest"] for other in others)}) == 4
    assert fingerprint(np.arange(3.0))["digest"] != fingerprint([0.0, 1.0, 2.5])["digest"]
    for name in "ab":
        (tmp_path / name).write_text("z\n1\n")
    assert fingerprint(tmp_path / "a") == fingerprint(tmp_path / "b") | {"name": "a", "bytes": 4}
