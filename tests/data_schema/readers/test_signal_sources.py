"""Signals as matrices, in several files, and with other spellings of the stocks."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import alphasieve
from alphasieve.cli import app
from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.readers.signals.sources import signal_sources
from alphasieve.errors import InputError
from tests.data_schema.helpers import stock_months, table, warned
from tests.data_schema.readers.test_signal_timing import RETURNS, assert_stands, load, long, noise, rows


@pytest.mark.parametrize("turned", [False, True], ids=["dates down", "dates across"])
@pytest.mark.parametrize("form", ["frame", "csv", "bare csv", "parquet"])
def test_a_matrix_is_one_signal_named_after_its_file(form, turned, tmp_path):
    signal = noise(2).mask(noise(3) > 1).round(6)
    given = signal.T if turned else signal
    if form != "frame":
        frame, given = given, tmp_path / f"carry.{form.split()[-1]}"
        frame = frame.rename_axis(index=None, columns=None) if form == "bare csv" else frame
        frame.rename(columns=str).to_parquet(given) if form == "parquet" else frame.to_csv(given)
    panel, log = load(given)
    assert (panel.given, log.warnings) == (("signal" if form == "frame" else "carry",), [])
    assert_stands(panel, panel.given[0], signal)


def test_frames_in_any_layout_stand_side_by_side():
    two_rows = pd.concat({"a": noise(2), "b": noise(3)}, axis=1)
    panel, _ = load([noise(4), rows(value=noise(5)), long(rows(c=noise(6))), two_rows])
    assert panel.given == ("a", "b", "c", "signal1", "signal2")
    for name, seed in zip(panel.given, (2, 3, 6, 4, 5), strict=True):
        assert_stands(panel, name, noise(seed))
    assert load({"mine": rows(x=noise(2)), "v2": two_rows})[0].given == ("mine", "v2_a", "v2_b")
    assert load({"x": noise(2), "y": noise(3)}, signal_names="y")[0].given == ("y",)
    with pytest.raises(InputError, match="both have a signal 'a'"):
        load([two_rows, rows(a=noise(2))])


def test_a_path_with_an_equals_sign_is_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lag=1.csv").touch()
    found = signal_sources(["lag=1.csv", "mom=data/a.csv.gz", "data/k=2/b.parquet"])
    assert [(one.name, one.file_name()) for one in found] == [(None, "lag=1"), ("mom", "a"), (None, "b")]


def test_several_files_from_python_a_study_file_and_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv", index=False)
    noise(2).to_csv("carry.csv")
    noise(3).T.to_csv("other.csv")
    settings = {"rebalance": "monthly", "model": "raw", "draws": 0, "min_leg": 3, "min_months": 24}
    quick = "\n".join(f"{key} = {value!r}" for key, value in settings.items())
    (tmp_path / "study.toml").write_text(
        f"returns = 'returns.csv'\n{quick}\n[signals]\ncarry = 'carry.csv'\nmom = 'other.csv'"
    )
    expected = alphasieve.run(returns=RETURNS, signals=rows(carry=noise(2), mom=noise(3)), jobs=1, **settings)
    flags = "run study.toml --signals carry.csv --signals mom=other.csv --jobs 1 --out flags"
    assert CliRunner().invoke(app, flags).exit_code == 0
    for run in (alphasieve.run("study.toml", jobs=1), alphasieve.open_run("flags")):
        assert run.strategies.signal.tolist() == expected.strategies.signal.tolist()
        np.testing.assert_allclose(run.strategies.t, expected.strategies.t)


def test_forward_labels_are_left_out_in_every_layout():
    labels = {"1D": noise(2), "LABEL0": noise(3), "factor": noise(4)}
    for given in (rows(**labels), long(rows(**labels)), labels):
        panel, log = load(given)
        assert panel.given == ("factor",)
        assert all(warned(log, name) for name in ("1D", "LABEL0"))
    assert load(rows(**labels), signal_names="label0")[0].given == ("LABEL0",)


def with_classes(frame, mark):
    return frame.rename(columns=lambda name: name + (f"{mark}B" if name.endswith(("0", "5")) else ""))


@pytest.mark.parametrize("spell", [str, str.lower, lambda name: f" {name.replace('.', '/')}"])
def test_signals_meet_the_returns_whatever_the_spelling(spell):
    returns = rows(ret=with_classes(0.05 * noise(0), "-"), me=with_classes(noise(1) + 100, "-"))
    signal = with_classes(noise(2), ".").rename(columns=spell).rename(columns={spell("S01"): "ZZZ"})
    panel, log = load(
        rows(x=signal).iloc[::-1].reset_index(drop=True).rename(columns={"ticker": "symbol"}), returns
    )
    expected = noise(2).iloc[0].to_numpy(copy=True)
    expected[1] = np.nan
    np.testing.assert_array_equal(panel.formations[0].known.read(["x"])[0], expected)
    assert [(entry.count, entry.example) for entry in log.suspect[:2]] == [(1, "ZZZ"), (1, "S01")]


@pytest.mark.parametrize("linked", [False, True])
def test_accounts_and_links_meet_the_returns_whatever_the_spelling(linked):
    returns = stock_months(("BRK-B", "BF-B", "IBM"), identifier="ticker")
    names, links = ("brk.b", "BF/B", "XOM"), None
    accounts = "ticker,datadate,at\n" + "\n".join(f"{name},2000-12-31,{n}" for n, name in enumerate(names))
    if linked:
        accounts = "gvkey,datadate,at\nf-0,2000-12-31,0\nf-1,2000-12-31,1\nf-2,2000-12-31,2"
        links = table("gvkey,lpermno\n" + "\n".join(f"F.{n},{name}" for n, name in enumerate(names)))
    panel, log = load_panel(returns, table(accounts), links, settings=DataSettings(identifier="ticker"))
    np.testing.assert_array_equal(panel.formations[0].known.read(["at"])[0], [1, 0, np.nan])
    assert {"XOM", "IBM"} <= {entry.example for entry in log.suspect}
