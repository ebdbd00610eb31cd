"""Wide tables are read as one array. The path for narrow ones is the slow twin."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, fingerprint, load_strategy_returns
from alphasieve.errors import InputError
from tests.data_schema.simulated import dated

FRAME = dated(np.random.default_rng(0).normal(0, 0.03, (30, 12)).round(4))
FRAME.iloc[3:6, 2] = np.nan
TEXT = FRAME.to_csv()
LINES = TEXT.splitlines()


def with_cell(text):
    cells = LINES[4].split(",")
    return "\n".join([*LINES[:4], ",".join([*cells[:5], text, *cells[6:]]), *LINES[5:], ""])


SOURCES = {
    "pandas": FRAME,
    "dates last, and a gap": FRAME.drop(FRAME.index[9]).reset_index().iloc[::-1, ::-1].reset_index(drop=True),
    "single precision": FRAME.astype("float32"),
    "other types": FRAME.assign(s3=1, s4="remark", s5=np.inf, s6=FRAME["s6"].astype("Float64")),
    "polars": pl.from_pandas(FRAME.reset_index()),
    "plain text": TEXT,
    "no last line end": TEXT.rstrip(),
    "Windows": TEXT.replace("\n", "\r\n"),
    "quoted": FRAME.to_csv(quoting=1),
    "padded": TEXT.replace(",", ", "),
    "decimal commas": FRAME.to_csv(sep=";", decimal=",", na_rep="NA"),
    "percent signs": (100 * FRAME).to_csv(float_format="%.2f%%"),
    "a word": with_cell("oops"),
    "infinity": with_cell("inf"),
    "a separator in quotes": with_cell('"a, b"'),
    "clutter": "\n".join([*LINES[:9], "", LINES[0], "," * 12, *LINES[9:], "Source: none", ""]),
    "a bad date": TEXT.replace("2000-03-31", "2000-13-31"),
}


def outcome(source):
    try:
        returns = load_strategy_returns(source, settings=DataSettings())
    except InputError as error:
        return str(error)
    values = np.nan_to_num(returns.values, nan=9).tolist()
    return (
        returns.labels,
        values,
        list(returns.months),
        returns.log.to_dict(),
        list(map(str, returns.warnings)),
    )


@pytest.fixture
def widen(monkeypatch):
    def from_five_columns():
        for module in ("table", "wide", "containers"):
            monkeypatch.setattr(f"alphasieve.data_schema.tables.{module}.WIDE", 5)
        monkeypatch.setattr("alphasieve.data_schema.tables.text.BLOCK_BYTES", 1000)

    return from_five_columns


@pytest.mark.parametrize("name", [*SOURCES, "parquet"])
def test_one_array_gives_what_column_by_column_does(tmp_path, widen, name):
    source = SOURCES.get(name, tmp_path / "r")
    if name == "parquet":
        FRAME.to_parquet(source)
    elif isinstance(source, str):
        (tmp_path / "r").write_bytes(source.encode())
        source = tmp_path / "r"
    slow = outcome(source)
    widen()
    assert outcome(source) == slow
    assert isinstance(slow, str) == (name == "a bad date")


def test_the_users_frame_is_left_alone_and_its_fingerprint_follows_its_content(widen):
    widen()
    frame = (100 * FRAME).assign(s0=-99.0)
    before = frame.copy()
    outcome(frame)
    pd.testing.assert_frame_equal(frame, before)
    by_rows = pd.DataFrame(np.ascontiguousarray(frame), frame.index, frame.columns, copy=False)
    assert fingerprint(by_rows) == fingerprint(frame)
    others = [frame.assign(s7=0.5), frame.rename(columns={"s7": "x"}), frame.shift(freq="ME")]
    assert len({fingerprint(other)["digest"] for other in [frame, *others]}) == 4
