import gc
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm

import alphasieve
from alphasieve.errors import ResourceError
from alphasieve.run_folder import layout
from alphasieve.selection.warnings import NotScreenedWarning
from tests.pipeline.compare import assert_same_results


def test_the_folder_keeps_its_promised_names(finished):
    strategies, summary = finished.strategies, finished.summary
    promised = "signal family status months mean_return alpha se t z lfdr discovery confirmed"
    assert set(promised.split()) <= set(pd.read_parquet(finished.path / "strategies.parquet"))
    counts = [
        len(strategies),
        (strategies["status"] == "tested").sum(),
        *strategies[["discovery", "confirmed"]].sum(),
    ]
    assert [summary[key] for key in ("signals", "tested", "discoveries", "confirmed")] == counts
    listed = pd.read_csv(finished.path / "discoveries.csv")
    assert set(listed["signal"]) == set(strategies.query("discovery or confirmed")["signal"])
    assert listed["lfdr"].is_monotonic_increasing
    assert not [path for path in finished.path.iterdir() if path.name.startswith(".")]


def test_the_planted_anomalies_are_on_both_lists(finished, small_market):
    strategies = finished.strategies.set_index("signal")
    for planted in small_market.planted:
        row = strategies.loc[planted["signal"]]
        assert abs(row["alpha"] - planted["alpha"]) < 4 * row["se"]
        tested = row if row["status"] == "tested" else strategies.loc[row["duplicate_of"]]
        assert tested["discovery"]
        assert tested["confirmed"]


def test_the_discoveries_are_procedure_2_on_the_tested_z(finished):
    tested = finished.strategies.query("status == 'tested'")
    fit = alphasieve.local_fdr(tested["z"], symmetric=True)
    np.testing.assert_array_equal(fit.lfdr, tested["lfdr"])
    np.testing.assert_array_equal(alphasieve.fdx(fit.lfdr).rejected, tested["discovery"])


def test_duplicates_keep_their_statistics_and_point_to_the_tested_one(finished):
    strategies = finished.strategies.set_index("signal")
    copies = strategies.query("status == 'duplicate'")
    originals = strategies.loc[copies["duplicate_of"]]
    assert len(copies) > 10
    assert (originals["status"] == "tested").all()
    np.testing.assert_array_equal(copies["t"].abs(), originals["t"].abs())
    tested = finished.returns(strategies.query("status == 'tested'").index)
    assert not tested.abs().T.duplicated().any()


def test_row_order_threads_blocks_and_containers_change_nothing(finished, study, monkeypatch):
    monkeypatch.setattr("alphasieve.pipeline.study.block_rows", lambda signals: 97)
    shuffled = {
        role: study[role].sample(fraction=1, shuffle=True, seed=0).to_pandas()
        for role in ("returns", "fundamentals", "factors")
    }
    assert_same_results(alphasieve.run(**study | shuffled, jobs=3), finished)


def test_statistics_alone_give_the_same_results_in_less_space(finished, study):
    lean = alphasieve.run(**study, keep_returns=False, jobs=1)
    assert not (lean.path / "returns").exists()
    assert_same_results(lean, finished)
    assert_same_results(alphasieve.screen(lean, gamma=0.2), alphasieve.screen(finished, gamma=0.2))


def test_renaming_a_variable_finds_the_same_strategies(finished, study):
    renamed = alphasieve.run(**study | {"fundamentals": study["fundamentals"].rename({"txp": "aaa"})})
    for name in ("discovery", "confirmed"):
        before, after = (np.sort(run.discoveries.query(name)["t"].abs()) for run in (finished, renamed))
        assert before.size
        np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize(
    "setting",
    [
        {"denominators": "positive"},
        {"quantiles": 5},
        {"min_leg": 29},
        {"breakpoints": "nyse", "min_leg": 3},
        {"weighting": "equal"},
        {"model": "capm"},
        {"model": ["Mkt-RF", "UMD"]},
        {"se": "hc3"},
        {"se": "nw:3"},
        {"start": "1974-01"},
        {"end": "1979-12"},
    ],
    ids=str,
)
def test_each_setting_changes_the_statistics(finished, study, setting):
    changed = alphasieve.run(**study | setting | {"draws": 0, "max_traced": 0})
    assert not np.allclose(changed.strategies["t"], finished.strategies["t"], equal_nan=True)


@pytest.mark.parametrize(
    ("setting", "column"),
    [
        ({"gamma": 0.4}, "discovery"),
        ({"alpha": 0.6}, "confirmed"),
        ({"null": "theoretical"}, "lfdr"),
        ({"lfdr": "kernel"}, "lfdr"),
        ({"symmetric": False}, "lfdr"),
        ({"draws": 0}, "confirmed"),
        ({"max_traced": 2}, "turnover"),
        ({"max_groups": 1}, "group"),
        ({"group_correlation": 0.1}, "group"),
    ],
    ids=str,
)
def test_each_setting_changes_the_lists_or_their_evidence(finished, setting, column):
    assert not alphasieve.screen(finished, **setting).discoveries[column].equals(finished.discoveries[column])


def test_holdout_months_cannot_change_either_list(study):
    later = pl.col("date") >= pl.date(1978, 1, 1)
    noise = np.random.default_rng(0).normal(0, 0.2, len(study["returns"])).clip(-0.9)
    scrambled = {
        "returns": study["returns"].with_columns(ret=pl.when(later).then(pl.Series(noise)).otherwise("ret")),
        "factors": study["factors"].with_columns(
            pl.when(later).then(-pl.col(name)).otherwise(name).alias(name) for name in ("smb", "hml")
        ),
    }
    real, changed = (alphasieve.run(**study | data, holdout_from="1978-01") for data in ({}, scrambled))
    cut_short = alphasieve.run(**study, end="1977-12")
    assert min(real.summary["discoveries"], real.summary["confirmed"]) > 0
    for other in (changed, cut_short):
        pd.testing.assert_frame_equal(real.strategies, other.strategies, check_exact=True)
        in_sample = cut_short.discoveries.columns
        pd.testing.assert_frame_equal(real.discoveries[in_sample], other.discoveries[in_sample])
    assert (
        real.summary["evidence"]["holdout"]["confirmed"]["t"]
        > 4
        > changed.summary["evidence"]["holdout"]["confirmed"]["t"]
    )
    best = real.discoveries.iloc[0]
    after = real.returns(best["signal"]).loc["1978-01":, best["signal"]]
    assert (best["holdout_months"], best["holdout_mean_return"]) == (30, pytest.approx(after.mean()))


def test_the_evidence_is_what_its_columns_say(finished):
    best, factors = finished.discoveries.iloc[0], finished.query("select * from factors")
    returns = finished.returns(best["signal"]).to_numpy()[:, 0]
    capm = sm.OLS(returns, sm.add_constant(factors["mkt"].to_numpy())).fit(cov_type="HC1")
    assert [best["alpha_capm"], best["t_capm"]] == pytest.approx([capm.params[0], capm.tvalues[0]])
    halves = [np.sqrt(12) * part.mean() / part.std(ddof=1) for part in (returns, returns[:48], returns[48:])]
    assert best[["sharpe", "sharpe_first_half", "sharpe_second_half"]].tolist() == pytest.approx(halves)
    assert best["beats_market"]
    assert best["break_even_cost"] == pytest.approx(abs(best["alpha"]) / (4 * best["turnover"]))
    assert 25 < best["long_stocks"] < 35
    assert np.sign(best["fama_macbeth_t"]) == np.sign(best["t"])
    weakest = finished.discoveries.iloc[-1]
    assert 0 < weakest["shrunk_alpha"] / weakest["alpha"] < 1


def test_a_grid_too_small_to_fit_still_gets_alphas_and_a_confirmed_list(study):
    with pytest.warns(NotScreenedWarning, match="theoretical"):
        alphasieve.run(**study | {"draws": 0}, variables="txp,txt")
    run = alphasieve.run(**study, variables="txp,txt")
    # The planted alpha is far beyond any real one, and nothing else is amiss.
    assert [text.partition(":")[0] for text in run.summary["warnings"]] == ["TooGoodWarning"]
    assert (run.summary["signals"], run.summary["discoveries"]) == (6, 0)
    assert "txp/txt" in set(run.discoveries["signal"])


def test_a_run_past_the_limit_or_the_disk_is_refused_with_numbers_and_a_remedy(study, tmp_path, monkeypatch):
    with pytest.raises(
        ResourceError, match=r"15 variables make 1,605 signals.* 1,000 \(12 variables\).*max_signals"
    ):
        alphasieve.run(**study, max_signals=1000, out=tmp_path / "run")
    monkeypatch.setattr("shutil.disk_usage", lambda path: type("Usage", (), {"free": 2e6}))
    with pytest.raises(
        ResourceError, match=r"need about \d+ MB, and the disk has 2 MB free.*keep_returns=false"
    ):
        alphasieve.run(**study, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_check_agrees_with_the_run(finished, study):
    found = alphasieve.check(**study)
    assert (found["signals"], found["data"]) == (finished.summary["signals"], finished.summary["data"])
    assert found["disk_bytes"] > sum(path.stat().st_size for path in finished.path.rglob("*"))


def test_results_without_a_folder_last_as_long_as_the_run():
    run = alphasieve.screen(np.random.default_rng(0).normal(size=500), kind="z", draws=0)
    path = run.path
    assert re.fullmatch(r"Run\(.*signals=500, tested=500, discoveries=0, confirmed=0\)", repr(run))
    del run
    gc.collect()
    assert not path.exists()


@pytest.mark.parametrize("rebalance", ["annual", "quarterly", "monthly"])
def test_the_log_counts_years_under_every_calendar(study, rebalance):
    formulas = {"size": "me", "reversal": "ret"}
    run = alphasieve.run(
        returns=study["returns"],
        formulas=formulas,
        rebalance=rebalance,
        model="raw",
        draws=0,
        start="1973-07",
    )
    assert run.summary["sample"]["months"] == 7 * 12
    assert layout.read_json(run.path / layout.LOG)["signal_years"]["sorted"] == 2 * 7
