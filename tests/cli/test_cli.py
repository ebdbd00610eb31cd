import io
import json
import shutil
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

import alphasieve
from alphasieve.settings import Settings
from tests.pipeline.compare import snapshot

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def market(study_file, tmp_path, monkeypatch):
    """A working folder that holds the study's files under data/."""
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(study_file.parent, tmp_path / "data")


def test_importing_and_help_load_no_heavy_library():
    script = (
        "import sys, alphasieve.cli\n"
        "try: alphasieve.cli.main(['run', '--help'])\n"
        "finally: print({'numpy', 'polars', 'pandas', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "--fundamentals FILE" in printed
    assert printed.endswith("set()\n")


def test_a_study_file_is_read_relative_to_itself_and_flags_override_it(cli, market):
    study = market / "study.toml"
    study.write_text(
        study.read_text() + 'out = "../result"\ngamma = 0.2\nmin_leg = 5\ndraws = 0\n', encoding="utf-16"
    )
    code, out, err = cli(
        "run",
        "data/study.toml",
        "--gamma",
        0.3,
        "--set",
        'model=["mkt", "mom"]',
        "--set",
        "min-price=1",
        "--json",
    )
    summary = json.loads(out)
    assert (code, summary) == (0, alphasieve.open_run("result").summary)
    assert [summary["settings"][key] for key in ("gamma", "min_leg", "model", "min_price")] == [
        0.3,
        5,
        ["mkt", "mom"],
        1,
    ]
    assert "Sorting and regressing: done in" in err
    assert "\x1b" not in err


def edit(role, change):
    def apply(market):
        change(pl.read_parquet(market / f"{role}.parquet")).write_parquet(market / f"{role}.parquet")

    return apply


BAD = {
    "missing file": (None, ["--returns", "nowhere.csv"], ["nowhere.csv"]),
    "missing column": (edit("returns", lambda frame: frame.drop("ret")), [], ["returns.parquet", "ret"]),
    "short factors": (
        edit("factors", lambda frame: frame.head(70)),
        [],
        ["factors.parquet", "do not cover", "--end"],
    ),
    "few stocks": (None, ["--set", "min_leg=90"], ["returns.parquet", "too few stocks", "min_leg"]),
    "short sample": (None, ["--end", "1974-01"], ["19 months", "min_months"]),
    "absent factor": (None, ["--model", "q4"], ["factors.parquet", "q_mkt", "--factors"]),
    "gamma": (None, ["--gamma", "1.5"], ["gamma cannot be 1.5"]),
    "se": (None, ["--se", "hac"], ["nw:6"]),
    "few draws": (None, ["--draws", "5"], ["draws"]),
    "mistyped setting": (None, ["--set", "min_prize=5"], ["Did you mean min_price?"]),
    "not an assignment": (None, ["--set", "gamma"], ["KEY=VALUE"]),
    "set twice": (None, ["--set", "gamma=0.2", "--gamma", "0.3"], ["both as a flag"]),
    "jobs": (None, ["--jobs", "0"], ["--jobs"]),
    "holdout": (None, ["--holdout-from", "1999-01"], ["1999-01", "1972-07 to 1980-06", "inside it"]),
    "no previous": (None, ["--previous", "gone"], ["gone does not exist"]),
    "broken study": (
        lambda market: (market / "study.toml").write_text("gamma = = 1"),
        [],
        ["study.toml", "line 1"],
    ),
    "study section": (
        lambda market: (market / "study.toml").write_text("[screen]\ngamma = 0.2"),
        [],
        ["top level"],
    ),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_input_gets_one_message_and_leaves_no_folder(cli, market, case):
    damage, flags, expected = BAD[case]
    if damage:
        damage(market)
    code, out, err = cli("run", "data/study.toml", "--out", "result", *flags)
    assert (code, out) == (2, "")
    assert len(err.splitlines()) == 1
    assert all(part in err for part in expected), err
    assert not (market.parent / "result").exists()


def test_a_scheduler_can_tell_whether_the_list_changed(cli, market):
    run = ("run", "data/study.toml", "--draws", 0)
    assert cli(*run, "--out", "old", "--end", "1977-06")[0] == 0
    code, out, _ = cli(*run, "--out", "new", "--previous", "old", "--exit-on-change")
    assert code == 3
    assert "From 1977-07 to 1980-06, the old discoveries together earned" in out
    code, _, err = cli(*run, "--out", "again", "--previous", "new", "--exit-on-change")
    assert code == 0
    assert "Nothing has changed" in err
    code, out, _ = cli("diff", "old", "new", "--exit-on-change")
    assert code == 3
    assert "t before" in out
    assert json.loads(cli("diff", "new", "again", "--json")[1])["list_changed"] is False


def test_check_gives_the_account_and_writes_nothing(cli, market):
    before = snapshot(market.parent)
    code, out, _ = cli("check", "data/study.toml", "--out", "result", "--gamma", 0.2)
    assert code == 0
    assert all(
        part in out for part in ("Stocks through each filter", "Coverage", "Signals: 1,605", "Disk: about")
    )
    assert snapshot(market.parent) == before


def test_query_prints_three_formats(cli, finished):
    sql = "select signal, t from strategies where discovery order by abs(t) desc limit 3"
    expected = finished.strategies.query("discovery").sort_values("t", key=abs, ascending=False).head(3)
    rows = json.loads(cli("query", finished.path, sql, "--format", "json")[1])
    assert rows == expected[["signal", "t"]].to_dict("records")
    assert (
        pd.read_csv(io.StringIO(cli("query", finished.path, sql, "--format", "csv")[1]))["signal"].tolist()
        == expected["signal"].tolist()
    )
    assert all(name in cli("query", finished.path, sql)[1] for name in expected["signal"])


def test_query_gives_numbers_as_numbers_and_other_types_as_text(cli, finished):
    sql = """select sum(discovery::int) n, 1.5 "a""b", [1, 2] l, interval 1 day i from strategies"""
    expected = {"n": finished.summary["discoveries"], 'a"b': 1.5, "l": "[1, 2]", "i": "1 day"}
    assert json.loads(cli("query", finished.path, sql, "--json")[1]) == [expected]
    assert pd.read_csv(io.StringIO(cli("query", finished.path, sql, "--format", "csv")[1])).to_dict(
        "records"
    ) == [expected]


@pytest.mark.parametrize(
    "sql",
    [
        "copy strategies to 'stolen.csv'",
        "select 1; drop view strategies",
        "delete from strategies",
        "select * from read_text('data/study.toml')",
        "select nothing from nowhere",
        "",
    ],
)
def test_query_can_only_read_the_run(cli, finished, market, sql):
    before = snapshot(market.parent)
    assert cli("query", finished.path, sql)[:2] == (2, "")
    assert snapshot(market.parent) == before


def test_explain_prints_and_saves(cli, finished, tmp_path):
    code, out, _ = cli("explain", finished.path, "TXP / txt", "--june", 1975, "--out", tmp_path)
    assert code == 0
    assert all(part in out for part in ("Each quantile", "formed in June 1975", "Sum of monthly"))
    fit = alphasieve.explain(finished, "txp/txt").regression
    for name, value, se in zip(fit.params.index, fit.params, fit.bse, strict=True):
        assert [name, f"{value:z.4f}", f"{se:.4f}", f"{value / se:z.2f}"] in map(str.split, out.splitlines())
    assert {"explain_chart.png", "explain_holdings.csv", "explain_returns.csv"} <= {
        path.name for path in tmp_path.iterdir()
    }
    assert " txp/txt" in cli("explain", finished.path, "txpp/txt")[2]


def test_stress_reports_each_procedure_with_intervals(cli, finished):
    arguments = ("stress", finished.path, "--worlds", 3, "--strategies", 300)
    rows = json.loads(cli(*arguments, "--json")[1])
    assert {row["procedure"] for row in rows} == {"procedure2", "rsw", "confirmed", "anomaly"}
    assert all(row["fdx_low"] <= row["fdx"] <= row["fdx_high"] for row in rows)
    assert "300 of the run's strategies" in cli(*arguments)[1]


def test_settings_lists_every_setting(cli):
    listed = {line.split()[0] for line in cli("settings")[1].splitlines() if line.strip()}
    assert set(Settings.model_fields) <= listed
