import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import RunFolderError, SettingsError
from alphasieve.replication import NAMES, replicate
from alphasieve.replication.experiments import shortcuts, stocks
from alphasieve.replication.runner import EXPERIMENTS

QUICK = ["counterexample", "table2"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    z = np.random.default_rng(0).normal(0, 1.3, 3000) + 6 * (np.arange(3000) < 100)
    out = tmp_path_factory.mktemp("runs") / "r&d"
    return alphasieve.screen(pd.DataFrame({"z": z}), kind="z", out=out, draws=0)


def test_every_table_and_figure_is_written(tmp_path, monkeypatch, run):
    monkeypatch.setattr(shortcuts, "TESTS", 1000)
    monkeypatch.setattr(stocks, "CHECKED_STRATEGIES", 2)
    calls = []
    tables = replicate(
        None, tmp_path, reps=1, run=run.path, jobs=1, progress=lambda *call: calls.append(call)
    )
    assert tuple(tables) == NAMES
    page = (tmp_path / "replication.html").read_text(encoding="utf-8")
    for name, table in tables.items():
        written = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(written) == ["scenario", "procedure", "measure", "value", "se", "paper"]
        pd.testing.assert_frame_equal(written, table, check_dtype=False)
        assert not table.duplicated(["scenario", "procedure", "measure"]).any()
        assert f'id="{name}"' in page
    assert page.count("<img") == len(list((tmp_path / "figures").glob("*.png"))) == 4
    assert "r&amp;d" in page
    assert [call[1:] for call in calls if call[0] == "table1"] == [(done, 10) for done in range(11)]
    for name in ("table1", "table2", "stocks"):
        published = sum(len(scenario.paper) for scenario in EXPERIMENTS[name].scenarios)
        assert tables[name]["paper"].count() == published

    cells = tables["strategies"].set_index(["scenario", "procedure"]).loc["γ = 0.1, α = 0.05"]
    assert cells.loc["A: Procedure 2, empirical null", "value"] == run.summary["discoveries"] > 50
    assert cells.loc["B: Procedure 2, theoretical null", "value"] == run.summary["theoretical_discoveries"]
    assert np.isnan(cells.loc["C: RSW", "value"]) and cells.loc["C: RSW", "paper"] == 90_722


def test_results_depend_on_the_seed_alone(tmp_path):
    first = replicate(QUICK, tmp_path, reps=4, jobs=1)
    second = replicate(QUICK[::-1], tmp_path, reps=4, jobs=3)
    for name in QUICK:
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)
    assert not first["table2"].equals(replicate("table2", tmp_path, reps=4, seed=1)["table2"])


def test_a_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    expected = replicate("counterexample", tmp_path, reps=8)["counterexample"]
    with distributed.Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as client:
        found = replicate("counterexample", tmp_path, reps=8, client=client)["counterexample"]
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


def test_full_uses_the_papers_repetitions(tmp_path):
    totals = set()
    replicate("counterexample", tmp_path, full=True, progress=lambda name, done, total: totals.add(total))
    assert totals == {6 * 200}


def test_an_unguarded_script_works_and_the_names_are_light(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys\nimport alphasieve.replication as r\nassert r.NAMES and 'numpy' not in sys.modules\n"
        "print(*r.replicate('counterexample', 'out', reps=3, jobs=2))\n"
    )
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "counterexample\n"


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        ("table3", {}, "Choose from fdp"),
        ("strategies", {}, "alphasieve replicate strategies --run"),
        ("fdp", {"reps": 0}, "reps must be"),
        ("fdp", {"jobs": 0}, "jobs must be"),
        ("fdp", {"seed": -1}, "seed must be"),
        ("fdp", {"reps": 5, "full": True}, "not both"),
    ],
)
def test_bad_requests_write_nothing(tmp_path, names, options, cause):
    with pytest.raises(SettingsError, match=cause):
        replicate(names, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_other_peoples_files_are_not_overwritten(tmp_path):
    (tmp_path / "table1.csv").write_text("my,own\n")
    with pytest.raises(RunFolderError, match="not from a replication"):
        replicate("table1", tmp_path)
    with pytest.raises(RunFolderError, match="cannot be used as a folder"):
        replicate("fdp", tmp_path / "table1.csv")
    assert (tmp_path / "table1.csv").read_text() == "my,own\n"
