"""From files to t-statistics, through the whole product."""

import re
from pathlib import Path

import pandas as pd
import pytest

import alphasieve
from alphasieve.data_schema import DataSettings
from alphasieve.settings import read_study

ROOT = Path(__file__).resolve().parents[3]
MARKET = alphasieve.simulate_market(firms=150, years=6, variables=9, seed=4)


def statistics(folder, layout, container):
    paths, _ = read_study(MARKET.write(folder, layout, container)["study"])
    run = alphasieve.run(**paths, null="theoretical", draws=0, jobs=1)
    return run.strategies[["signal", "status", "months", "alpha", "t"]]


@pytest.fixture(scope="module")
def tidy(tmp_path_factory):
    return statistics(tmp_path_factory.mktemp("tidy"), "tidy", "parquet")


@pytest.mark.parametrize(
    ("layout", "container"), [("legacy", "csv.gz"), ("ciz", "dta"), ("merged", "duckdb")]
)
def test_each_layout_gives_the_same_statistics(tidy, tmp_path, layout, container):
    assert tidy["t"].notna().sum() > 300
    pd.testing.assert_frame_equal(statistics(tmp_path, layout, container), tidy, check_exact=True)


def test_the_example_study_runs_on_simulated_exports(tmp_path):
    study = tmp_path / "study.toml"
    study.write_bytes((ROOT / "examples" / "study_1972_2015.toml").read_bytes())
    paths, settings = read_study(study)
    for role, frame in MARKET.tables("legacy").items():
        for path in paths[role] if role == "factors" else [paths[role]]:
            path.parent.mkdir(exist_ok=True)
            path.write_text(frame.write_csv())
    assert alphasieve.run(**paths, **settings | {"draws": 0, "jobs": 1}).summary["tested"] > 200


def test_the_manual_names_every_setting():
    manual = "".join(
        (ROOT / "docs" / page).read_text(encoding="utf-8")
        for page in ("inputs.md", "checks.md", "signals.md", "accounts.md")
    )
    assert [name for name in DataSettings.model_fields if not re.search(f"`{name}(`| =)", manual)] == []
