"""Input that cannot be used gets one of our own errors, which names the file."""

import contextlib
import gzip
import random
import subprocess
import sys

import polars as pl
import pytest
from pydantic import ValidationError

from alphasieve.data_schema import (
    DataSettings,
    guess_kind,
    load_factors,
    load_statistics,
    load_strategy_returns,
)
from alphasieve.errors import InputError
from alphasieve.synthetic import simulate_market
from alphasieve.synthetic.writers import WRITERS
from tests.data_schema.helpers import load, stock_months, table
from tests.data_schema.readers.test_factors import FRENCH

MARKET = simulate_market(firms=3, years=1, variables=7, seed=2)
LEGACY = MARKET.tables("legacy")
CSV = MARKET.returns.write_csv().encode()
LINES = CSV.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n\r\n", "is empty"),
        (gzip.compress(b""), "is empty"),
        (LINES[0], "a header but no rows"),
        (CSV[:-25], "is cut short: its last row"),
        (CSV[: CSV.rindex(b"-06-30") + 1], "is cut short: its last row"),
        (gzip.compress(CSV)[:-40], "damaged, cut short"),
        (random.Random(0).randbytes(5000), "binary file"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(200), "binary file"),
        (b"<!DOCTYPE html>\n<html>Please log in</html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "Git LFS"),
        (b"".join([*LINES[:5], b"7," + LINES[5], *LINES[6:]]), "line 6, has 11 cells but the header has 10"),
        (b"".join([*LINES[:5], b'"' + LINES[5], *LINES[6:]]), "never closed"),
        (CSV.replace(b"1972-03-31", b"1972-03-32"), "line 10, column 'date': '1972-03-32' is not a date"),
        (CSV.replace(b",ret,", b",gain,"), "no column of returns.*--set columns=ret=NAME"),
        (CSV.replace(b",vol,", b",RET,"), "2 columns named 'ret'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files(tmp_path, content, message):
    (tmp_path / "crsp.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"crsp.csv.*{message}"):
        load(tmp_path / "crsp.csv", MARKET.fundamentals)


@pytest.mark.parametrize("container", ["csv.gz", "zip", "parquet", "feather", "xlsx", "dta", "xpt", "duckdb"])
def test_half_a_download(tmp_path, container):
    path = tmp_path / "half"
    WRITERS[container](MARKET.returns, path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    with pytest.raises(InputError, match="half is damaged"):
        load(path, MARKET.fundamentals)


def test_paths_that_are_no_files(tmp_path):
    for path, message in (
        (tmp_path / "no.csv", "does not exist"),
        (tmp_path, "is a folder"),
        ("x" * 999, "x{999}"),
    ):
        with pytest.raises(InputError, match=message):
            load(path)
    with pytest.raises(InputError, match="Cannot read a dict"):
        load({"ret": [1]})


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        (("fundamentals", "returns", "links"), "looks like company accounts. The arguments seem swapped"),
        (("returns", "links", "fundamentals"), "looks like a link table. The arguments seem swapped"),
        (("factors", "fundamentals", "links"), "looks like factor returns"),
        (("returns", "returns"), "given as the fundamentals, looks like stock returns"),
        (("returns", "fundamentals", "delistings"), "looks like a table of delistings"),
        (("returns", "fundamentals"), "Give the CRSP/Compustat link table as --links"),
    ],
)
def test_files_in_the_wrong_place(roles, message):
    with pytest.raises(InputError, match=message):
        load(*(LEGACY[role] for role in roles))


@pytest.mark.parametrize(
    ("accounts", "settings", "message"),
    [
        ("permno,datadate,at\n77,20001231,1", {}, r"No identifier of .* \(1\) matches one of .* \(77\)"),
        ("cik,datadate,at\n1,20001231,1", {}, "share no identifier column.*--set identifier=NAME"),
        ("permno,datadate,at\n1,19801231,1", {}, "cover the same years"),
        ("permno,datadate,note\n1,20001231,a", {}, "no numeric accounting column"),
        ("permno,datadate,at,AT\n1,20001231,1,2", {}, "2 columns named 'at'"),
        ("permno,datadate,at\n1,20001231,1", {"columns": "ret=gain"}, "maps ret to 'gain'"),
    ],
)
def test_accounts_that_do_not_fit(accounts, settings, message):
    with pytest.raises(InputError, match=message):
        load(stock_months(), table(accounts), **settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"start": "July 1972"},
        {"start": "2001-01", "end": "2000-01"},
        {"end": "2000-01", "holdout_from": "2001-01"},
        {"variables": " , "},
        {"columns": "gain=ret"},
        {"encoding": "rot13"},
        {"min_coverage": 50},
    ],
)
def test_bad_settings(settings):
    with pytest.raises(ValidationError):
        DataSettings(**settings)


def test_the_settings_load_no_data_library():
    code = "import sys, alphasieve.data_schema.settings; assert not {'polars', 'numpy'} & {*sys.modules}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


PIECES = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"-",
    b"1e999",
    b"NA",
    b"0",
    b"9" * 25,
    b"E",
]
PIECES += ["٣".encode(), b"^.*$", b"*", b"\n\n", b"%", b"31jan", b"date", b"2000-01-31", b"\xef\xbb\xbf"]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 2, 6])):
        place = rng.randrange(min(len(content), rng.choice([60, 300, 10**6])) + 1)
        lines = content.split(b"\n")
        column = rng.randrange(8)
        piece = rng.choice([b"", *PIECES])
        cells = [line.split(b",") for line in lines[1:]]
        content = rng.choice(
            [
                content[:place] + piece + content[place:],
                content[:place] + piece + content[place + rng.randrange(1, 12) :],
                content[:place] + rng.randbytes(2) + content[place:],
                content[:place],
                content.replace(rng.choice([b",", b".", b"-", b"1", b"\n"]), piece),
                b"\n".join(rng.sample(lines, len(lines))),
                b"\n".join([lines[0], *(b",".join([*c[:column], piece, *c[column + 1 :]]) for c in cells)]),
            ]
        )
    return content


def fuzz_targets():
    defaults = DataSettings()
    long = MARKET.factors.unpivot(index="date", variable_name="signal", value_name="ret")
    statistics = pl.DataFrame({"name": list("abcde"), "t": [1.5, -2, 0.1, 3, None], "df": 60})

    def in_role(tables, role):
        others = {name: frame for name, frame in tables.items() if name != "factors"}
        return tables[role].write_csv(), lambda path: load(**others | {role: path})

    return {
        **{role: in_role(LEGACY, role) for role in ("returns", "fundamentals", "links", "delistings")},
        "ciz": in_role(MARKET.tables("ciz"), "returns"),
        "merged": in_role(MARKET.tables("merged"), "fundamentals"),
        "french": (FRENCH, lambda path: load_factors([path], settings=defaults)),
        "long": (long.write_csv(), lambda path: load_strategy_returns(path, settings=defaults)),
        "statistics": (
            statistics.write_csv(),
            lambda path: load_statistics(path, kind="t", settings=defaults),
        ),
        "kind": (MARKET.factors.write_csv(), lambda path: guess_kind(path, settings=defaults)),
    }


@pytest.mark.parametrize("target", fuzz_targets())
def test_fuzzing_raises_only_our_errors(tmp_path, target):
    text, read = fuzz_targets()[target]
    path, survived = tmp_path / "fuzzed.csv", 0
    for seed in range(40):
        path.write_bytes(mutated(text.encode(), random.Random(seed)))
        with contextlib.suppress(InputError):
            read(path)
            survived += 1
    assert 0 < survived < 40
