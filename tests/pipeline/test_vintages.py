import shutil

import numpy as np
import polars as pl
import pytest

import alphasieve
from alphasieve.errors import SettingsError
from tests.pipeline.compare import assert_same_results, snapshot, work_done

pytestmark = pytest.mark.usefixtures("no_report")


def restated(study):
    in_1975 = pl.col("datadate").dt.year() == 1975
    wrong = pl.when(in_1975).then(pl.col("txp").reverse()).otherwise("txp")
    return {"fundamentals": study["fundamentals"].with_columns(txp=wrong)}


def revised_return(study):
    month = pl.col("date").dt.strftime("%Y-%m") == "1976-03"
    return {
        "returns": study["returns"].with_columns(ret=pl.when(month).then(pl.col("ret") / 2).otherwise("ret"))
    }


# How the old vintage differed, the share of sorts to do again, and what the comparison must say.
WITH_TXP = 1 - (2 * 14 + 14 * 13 + 14 * 13 * 12 // 2) / 1605
VINTAGES = {
    "a new year": (lambda study: {"end": "1979-06"}, 1 / 8, "1972-07 to 1979-06, and is 1972-07 to 1980-06"),
    "new months": (lambda study: {"end": "1979-02"}, 2 / 8, "formed in June 1978"),
    "an earlier start": (lambda study: {"start": "1974-01"}, 2 / 8, "The sample was 1974-01"),
    "restated accounts": (restated, WITH_TXP / 8 + 1 / 1605 / 8, "Restated: txp, as used in June 1976, 1977"),
    "a revised return": (revised_return, 1 / 8, "formed in June 1975"),
    "an added variable": (
        lambda study: {"fundamentals": study["fundamentals"].drop("txp")},
        WITH_TXP,
        "added: txp",
    ),
    "a removed variable": (
        lambda study: {"fundamentals": study["fundamentals"].with_columns(extra=pl.col("at").sqrt())},
        0,
        "removed: extra",
    ),
    "revised factors": (
        lambda study: {"factors": study["factors"].with_columns(pl.col("hml") + 0.001)},
        0,
        "by up to 0.10% in a month: hml",
    ),
    "another model": (lambda study: {"model": "capm"}, 0, 'model went from "capm" to "ff6"'),
    "other sorts": (lambda study: {"quantiles": 5}, 1, "quantiles went from 5 to 10"),
    "no returns kept": (lambda study: {"keep_returns": False}, 1, "The data are unchanged"),
}


@pytest.mark.parametrize("kind", VINTAGES)
def test_a_new_vintage_equals_a_cold_run_and_sorts_only_what_changed(finished, study, tmp_path, kind):
    before, share, sentence = VINTAGES[kind]
    old = alphasieve.run(**study | before(study), out=tmp_path / "old")
    untouched = snapshot(old.path)
    new = alphasieve.run(**study, previous=old.path, out=tmp_path / "new")
    assert snapshot(old.path) == untouched
    assert sentence in repr(alphasieve.diff(old, new))
    assert alphasieve.diff(old, new).summary == new.summary["changes"]
    shutil.rmtree(old.path)
    assert_same_results(new, finished)
    assert work_done(new)["sorted"] == pytest.approx(share)


def test_a_damaged_block_of_the_old_run_is_sorted_again(finished, study, tmp_path):
    old = alphasieve.run(**study, model="capm", out=tmp_path / "old")
    block = old.path / "returns/block-000001.npy"
    block.write_bytes(block.read_bytes()[:-8] + bytes(8))
    new = alphasieve.run(**study, previous=old.path)
    assert_same_results(new, finished)
    assert work_done(new)["sorted"] == pytest.approx(512 / 1605)


def test_when_nothing_changed_nothing_is_read_or_computed(finished, study, tmp_path, monkeypatch):
    monkeypatch.setattr("alphasieve.pipeline.study.read_inputs", None)
    shutil.copytree(finished.path, tmp_path / "old")
    new = alphasieve.run(**study, previous=tmp_path / "old", out=tmp_path / "new")
    assert not new.summary["changes"]["list_changed"]
    written = snapshot(new.path)
    alphasieve.run(**study, previous=tmp_path / "old", out=tmp_path / "new")
    assert snapshot(new.path) == written
    with pytest.raises(SettingsError, match="never modified"):
        alphasieve.run(**study, previous=tmp_path / "old", out=tmp_path / "old")
    shutil.rmtree(tmp_path / "old")
    assert_same_results(new, finished)


def test_the_comparison_lists_who_came_and_went_and_how_the_old_did_since(finished, study):
    old = alphasieve.run(**study, end="1977-06")
    changes = alphasieve.diff(old, finished)
    table = changes.strategies.set_index("signal")
    was, now = (set(run.discoveries.query("discovery")["signal"]) for run in (old, finished))
    assert was & now
    assert was != now
    for change, expected in {"gained": now - was, "lost": was - now, "kept": was & now}.items():
        assert set(table.index[table["discovery"] == change]) == expected
    listed = old.discoveries.query("discovery").set_index("signal")
    since = finished.returns(listed.index).loc["1977-07":]
    np.testing.assert_array_equal(table.loc[listed.index, "t_old"], listed["t"])
    np.testing.assert_allclose(table.loc[listed.index, "later_mean_return"], since.mean())
    together = (since * np.sign(listed["alpha"])).mean(axis=1).mean()
    assert changes.summary["new_months"]["discovery"]["mean_return"] == pytest.approx(together)


def test_a_discovery_that_becomes_a_duplicate_is_not_lost(finished, study):
    twin = study["fundamentals"].with_columns(aaa=pl.col("txp"))
    new = alphasieve.run(**study | {"fundamentals": twin})
    row = alphasieve.diff(finished, new).strategies.set_index("signal").loc["txp/txt"]
    assert row[["discovery", "status_new"]].tolist() == ["kept", "duplicate"]


def test_screens_of_bare_statistics_compare_too():
    z = np.random.default_rng(0).normal(size=1000) + np.repeat([8, 0], [30, 970])
    old, new = (alphasieve.screen(values, kind="z", draws=0) for values in (z, np.r_[0.0, z[1:]]))
    moves = alphasieve.diff(old, new).summary["lists"]["discovery"]
    assert moves["lost"] >= 1
    assert moves["kept"] >= 29


def test_a_renamed_file_is_recorded_under_its_new_name_and_nothing_is_sorted_again(study, tmp_path):
    for name in ("january", "february"):
        study["returns"].write_parquet(tmp_path / f"{name}.parquet")
    settings = {"formulas": {"size": "me"}, "model": "raw", "draws": 0}
    old = alphasieve.run(returns=tmp_path / "january.parquet", **settings)
    new, cold = (
        alphasieve.run(returns=tmp_path / "february.parquet", previous=previous, **settings)
        for previous in (old, None)
    )
    assert new.summary["inputs"]["returns"][0]["name"] == "february.parquet"
    assert new.summary | {"changes": None} == cold.summary
    assert (new.summary["changes"]["data"], work_done(new)["reused"]) == ([], 1)
