"""Folders that released versions wrote must open, whole, for good. The samples are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import InputError, RunFolderError
from alphasieve.run_folder import stored_run
from alphasieve.run_folder.layout import FORMAT_VERSION
from alphasieve.settings import make_settings, read_study

V1 = Path(__file__).parent / "v1"


@pytest.fixture
def stored():
    return alphasieve.open_run(V1 / "run")


def test_every_format_has_a_sample():
    assert all((V1.with_name(f"v{version}") / "run").is_dir() for version in range(1, FORMAT_VERSION + 1))


def test_version_1_opens_whole(stored):
    assert stored_run(stored).is_intact()
    assert (len(stored.strategies), stored.summary["tested"]) == (161, 130)
    assert stored.discoveries[["signal", "t"]].to_numpy().tolist() == [["txp/txt", pytest.approx(16.0762857)]]
    assert stored.returns("txp/txt").loc["1972-07", "txp/txt"] == pytest.approx(0.06910355)
    assert stored.query("select discovery from changes")["discovery"].tolist() == ["kept"]
    assert sum(stored.curves["counts"]) + sum(stored.curves["outside"]) == 130
    assert (
        make_settings(read_study(V1 / "study.toml")[1] | {"bootstrap": "wild"}) == stored_run(stored).settings
    )


def test_version_1_still_explains_itself_from_its_panel(stored):
    explained = alphasieve.explain(stored, "txp/txt")
    assert explained.regression.tvalues["alpha"] == pytest.approx(16.0762857)
    every = np.arange(161)
    np.testing.assert_allclose(
        stored_run(stored).sorter.returns(every), stored_run(stored).series(every), atol=1e-6
    )


def test_version_1_can_be_screened_again_and_compared_with(stored, tmp_path):
    again = alphasieve.screen(stored, se="nw:2", gamma=0.2, previous=stored, out=tmp_path)
    pd.testing.assert_series_equal(again.strategies["t"], stored.strategies["t"])
    assert again.summary["changes"]["lists"]["confirmed"]["kept"] == 1


def test_a_newer_format_is_refused_and_never_overwritten(stored, tmp_path):
    newer = Path(shutil.copytree(stored.path, tmp_path / "newer"))
    (newer / "summary.json").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(RunFolderError, match="Upgrade alphasieve"):
        alphasieve.open_run(newer)
    with pytest.raises(RunFolderError, match="Upgrade alphasieve"):
        alphasieve.screen(stored, out=newer)


def test_version_1_explains_formulas_as_far_as_its_panel_reaches(stored):
    again = alphasieve.screen(stored, gamma=0.2)  # of today's format, with the old panel
    for run in (stored, again):
        explained = alphasieve.explain(run, "2 * txp / txt")
        assert explained.statistics["t"] == pytest.approx(16.0762857)
        assert explained.decay["ic"].notna().all()
    with pytest.raises(InputError, match="stored by an earlier version"):
        alphasieve.explain(stored, "lag(txp, years=2)")
    with pytest.raises(InputError, match="past returns"):
        alphasieve.explain(stored, "past_return(12, 2)")


def test_version_1_serves_as_the_previous_vintage(stored, study):
    new = alphasieve.run(**study | {"draws": 0}, variables="txp,txt,at", previous=stored)
    assert new.summary["changes"]["in_common"] > 10
    assert "portfolios formed in June 1972" in repr(alphasieve.diff(stored, new))


def test_version_2_opens_whole_explains_itself_and_can_be_screened_again():
    folder = V1.with_name("v2")
    stored = alphasieve.open_run(folder / "run")
    assert stored_run(stored).is_intact()
    assert make_settings(read_study(folder / "study.toml")[1]) == stored_run(stored).settings
    assert (len(stored.strategies), stored.summary["tested"]) == (164, 138)
    assert stored.query("select signal, t from anomalies").iloc[0].tolist() == [
        "news",
        pytest.approx(11.5222542),
    ]
    assert alphasieve.explain(stored, "news").regression.tvalues["alpha"] == pytest.approx(11.5222542)
    assert [sheet.signal for sheet in stored_run(stored).sheets] == stored.anomalies["signal"].tolist()
    every = np.arange(len(stored.strategies))
    np.testing.assert_allclose(
        stored_run(stored).sorter.returns(every), stored_run(stored).series(every), atol=1e-6
    )
    again = alphasieve.screen(stored, gamma=0.2, previous=stored)
    assert again.summary["changes"]["new_anomalies"] == 0


def test_version_3_opens_whole_and_carries_its_record_forward():
    folder = V1.with_name("v3")
    stored = alphasieve.open_run(folder / "run")
    inside, every = stored_run(stored), np.arange(164)
    assert inside.is_intact()
    assert make_settings(read_study(folder / "study.toml")[1]) == inside.settings
    assert (len(stored.walk), len(stored.robustness), stored.summary["tested"]) == (144, 6, 136)
    assert alphasieve.explain(stored, "news").regression.tvalues["alpha"] == pytest.approx(11.9640642)
    np.testing.assert_allclose(inside.sorter.returns(every), inside.series(every), atol=1e-6)
    assert stored.portfolio().attrs["formed"] == "1978-06"
    record = alphasieve.screen(stored, gamma=0.2, walk_from="none", previous=stored).track_record
    assert record[["signal", "first_listed", "months"]].values.tolist() == [["news", "1977-09", 9]]
