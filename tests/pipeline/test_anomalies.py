from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import alphasieve
from alphasieve.errors import AlphasieveWarning
from alphasieve.factor_models.spanning import alpha_parts
from alphasieve.reports import verdict
from alphasieve.run_folder import stored_run
from alphasieve.testing.resampling import find_anomalies
from tests.pipeline.compare import assert_same_results

pytestmark = pytest.mark.usefixtures("no_report")
MONTHS = pd.date_range("1990-01-31", periods=360, freq="ME")


def ols(y, x):
    return sm.OLS(np.asarray(y), sm.add_constant(np.asarray(x)), missing="drop").fit(cov_type="HC1")


def factors_of(run):
    return stored_run(run).sample.selection_regressors(stored_run(run).settings.model)


def own_returns(seed=0, third=0.0):
    """Two effects with a near twin and five relatives each, a third that may be absent, and noise."""
    rng = np.random.default_rng(seed)
    columns = {f"noise {i}": rng.normal(0, 0.02, 360) for i in range(40)}
    for name, mean in (("a", 0.016), ("b", -0.013), ("c", third)):
        columns[name] = rng.normal(mean, 0.02, 360)
        columns[f"{name} twin"] = columns[name] + rng.normal(0, 0.004, 360)
        columns |= {f"{name} relative {i}": 0.6 * columns[name] + rng.normal(0, 0.02, 360) for i in range(5)}
    frame = pd.DataFrame(columns, MONTHS)
    frame.loc[:"1991", ["a relative 0", "b relative 1"]] = np.nan
    return frame


def screened(frame, **settings):
    return alphasieve.screen(frame, kind="returns", model="raw", **{"draws": 199} | settings)


@pytest.fixture(scope="module")
def finished(finished, tmp_path_factory):
    """In eight years the second anomaly is found only if the months are taken to be independent."""
    return alphasieve.screen(finished, block_months=1, out=tmp_path_factory.mktemp("independent") / "run")


def test_the_anomalies_are_planted_ones_and_the_same_in_every_table(finished, small_market):
    # In 96 months, two such strong factors may leave the third alpha too imprecise to be found.
    anomalies, strategies = finished.anomalies, finished.strategies.set_index("signal")
    tested_as = strategies["duplicate_of"].fillna(strategies.index.to_series())
    assert set(anomalies["signal"]) <= {tested_as[planted["signal"]] for planted in small_market.planted}
    assert set(strategies.index[strategies["anomaly"]]) == set(anomalies["signal"])
    assert finished.summary["anomalies"] == len(anomalies) >= 2
    written = pd.read_csv(finished.path / "anomalies.csv", dtype={"expected_from": str})  # blank with no walk
    pd.testing.assert_frame_equal(written, anomalies)
    assert finished.query("select signal from anomalies order by entry")["signal"].tolist() == list(
        anomalies["signal"]
    )
    assert (anomalies["t_entry"].abs() >= anomalies["critical_value"]).all()
    assert strategies["t_after"].abs().max() < finished.summary["anomaly_search"]["critical_values"][-1]


def test_the_columns_are_what_they_say(finished):
    anomalies, listed, factors = (
        finished.anomalies,
        finished.discoveries.set_index("signal"),
        factors_of(finished),
    )
    returns = finished.returns(anomalies["signal"]).fillna(0)
    for k, anomaly in enumerate(anomalies.itertuples()):
        before = np.column_stack([factors, returns.iloc[:, :k]])
        assert anomaly.t_entry == pytest.approx(ols(finished.returns(anomaly.signal), before).tvalues[0])
        model = np.column_stack([before, returns.iloc[:, k]])
        best = model @ np.linalg.solve(np.cov(model.T), model.mean(axis=0))
        assert anomaly.model_sharpe == pytest.approx(np.sqrt(12) * best.mean() / best.std(ddof=1))
        assert anomaly.explains == (listed["explained_by"] == anomaly.signal).sum()
        assert listed.loc[anomaly.signal, "explained_by"] == anomaly.signal
    for signal, row in listed[~listed["anomaly"]].head(10).iterrows():
        fit = ols(finished.returns(signal), np.column_stack([factors, returns]))
        assert row["t_after"] == pytest.approx(fit.tvalues[0])
        assert row["explained_share"] == pytest.approx(1 - fit.params[0] / row["alpha"])
        main = anomalies["signal"][
            np.argmax(fit.params[-len(anomalies) :] * anomalies["alpha"] / row["alpha"])
        ]
        assert row["explained_by"] == main if row["explained_share"] >= 0.2 else pd.isna(row["explained_by"])


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
def test_the_parts_of_an_alpha_add_up_in_a_series_own_months():
    rng = np.random.default_rng(0)
    factors, anomalies, series = (
        rng.normal(0.2, 1, (90, 2)),
        rng.normal(0.5, 1, (3, 90)),
        rng.normal(size=(8, 90)),
    )
    series[rng.random(series.shape) < 0.2], anomalies[1, :20], factors[3] = np.nan, np.nan, np.nan
    series[0, 20:] = np.nan  # in its months, the second anomaly is all zero
    filled = np.nan_to_num(anomalies)
    for y, parts in zip(series, alpha_parts(series, factors, anomalies), strict=True):
        loadings = ols(y, np.column_stack([factors, filled.T])).params[3:]
        alphas = [ols(anomaly + 0 * y, factors).params[0] for anomaly in filled]
        np.testing.assert_allclose(parts, loadings * alphas, atol=1e-7)


def test_a_sheet_is_for_the_anomaly_traded_in_the_direction_of_its_alpha(finished):
    factors = factors_of(finished)
    assert {sheet.direction for sheet in stored_run(finished).sheets} == {-1, 1}
    for sheet, alpha in zip(stored_run(finished).sheets, finished.anomalies["alpha"], strict=True):
        returns = np.sign(alpha) * finished.returns(sheet.signal)[sheet.signal].to_numpy()
        fit = ols(returns, factors)
        assert np.mean(sheet.abnormal_returns) == pytest.approx(abs(alpha), abs=1e-6)
        np.testing.assert_allclose(
            [(e.value, e.t) for e in sheet.loadings], np.c_[fit.params, fit.tvalues][1:]
        )
        assert sheet.periods[0].label == "1972-07 to 1976-06"
        assert sheet.periods[0].value == pytest.approx(ols(returns[:48], factors[:48]).params[0])
        spread = sheet.quantiles[-1].value - sheet.quantiles[0].value
        assert sheet.direction * spread == pytest.approx(returns.mean(), rel=1e-4)
        assert min(sheet.decay.ic, *(half.value for half in sheet.sizes)) > 0


def test_costs_take_the_alpha_to_zero_at_the_break_even_cost(finished):
    first = finished.discoveries.iloc[0]
    for share in (0.25, 1):
        net = alphasieve.screen(
            finished, cost_bps=share * 1e4 * first["break_even_cost"], draws=0
        ).discoveries.iloc[0]
        assert (net["net_alpha"], net["net_t"]) == pytest.approx(
            ((1 - share) * first["alpha"], (1 - share) * first["t"]), abs=1e-9
        )
    assert "net_alpha" not in finished.discoveries
    with pytest.warns(AlphasieveWarning, match="cost_bps is not used"):
        screened(own_returns(), cost_bps=10)


def test_own_returns_give_the_list_of_the_function_on_arrays_in_any_order():
    frame = own_returns()
    run, on_arrays = screened(frame), find_anomalies(frame.to_numpy().T, draws=199)
    assert run.anomalies["signal"].tolist() == frame.columns[on_arrays.entries].tolist()
    assert [signal[0] for signal in run.anomalies["signal"]] == ["a", "b"]
    true = run.discoveries[run.discoveries["signal"].str.match("[ab]")]
    assert len(true) == 14
    assert (true["explained_by"].str[0] == true["signal"].str[0]).all()
    assert verdict.headline(stored_run(run).summary).startswith("2 distinct anomalies explain ")
    # The planted alpha is far beyond any real one, and nothing else is amiss.
    assert [text.partition(":")[0] for text in run.summary["warnings"]] == ["TooGoodWarning"]
    pd.testing.assert_frame_equal(screened(frame.iloc[::-1, ::-1], jobs=1).anomalies, run.anomalies)


def test_a_strategy_that_owes_the_anomalies_nothing_is_not_called_explained():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        rng.normal(np.r_[np.full(40, 0.004), np.zeros(20)], 0.02, (360, 60)), MONTHS
    ).add_prefix("s")
    run = screened(frame, max_anomalies=2)
    assert run.discoveries["explained_by"].count() < run.summary["confirmed"] / 2
    assert verdict.headline(stored_run(run).summary).startswith("The first 2 distinct anomalies explain ")
    assert "stopped at its limit, max_anomalies" in verdict.cautions(stored_run(run).summary)[0]


def test_only_the_months_before_the_holdout_are_used():
    frame = own_returns()
    other = frame.copy()
    other.loc["2010":] = own_returns(1, third=0.2).loc["2010":]
    runs = [screened(data, holdout_from="2010-01") for data in (frame, other)]
    for run in (runs[1], screened(frame.loc[:"2009"])):
        pd.testing.assert_frame_equal(run.anomalies, runs[0].anomalies)
    assert runs[0].summary["evidence"]["holdout"]["anomaly"]["profitable"] == 2


def test_a_shortlist_gives_the_same_anomalies_with_or_without_stored_returns(study, finished, monkeypatch):
    monkeypatch.setattr("alphasieve.testing.resampling.stepwise.SHORTLIST", 3)
    kept, sorted_again = (
        alphasieve.screen(finished),
        alphasieve.run(**study, block_months=1, keep_returns=False, jobs=1),
    )
    assert_same_results(kept, sorted_again)
    pd.testing.assert_frame_equal(kept.strategies, finished.strategies)


def test_a_fixed_critical_value_needs_no_draws_and_without_either_there_is_no_search():
    fixed = screened(own_returns(), draws=0, anomaly_t=4)
    assert fixed.anomalies["critical_value"].tolist() == [4, 4]
    assert "no promise" in verdict.answers(stored_run(fixed).summary)[0].promise
    for settings in ({"draws": 0}, {"max_anomalies": 0}):
        run = screened(own_returns(), **settings)
        assert (run.summary["anomalies"], verdict.answers(stored_run(run).summary)[0].length) == (0, None)
        with pytest.warns(AlphasieveWarning, match="no search for anomalies"):
            assert run.anomalies.empty


def test_a_run_of_format_1_gets_its_anomalies_when_screened_again():
    stored = alphasieve.open_run(Path(__file__).parents[1] / "formats/v1/run")
    again = alphasieve.screen(stored, previous=stored)
    assert again.anomalies["signal"].tolist() == ["txp/txt"]
    assert "bootstrap=adaptive" in verdict.cautions(stored_run(again).summary)[0]
    assert "the old run did not search" in repr(alphasieve.diff(stored, again))


def moves(changes):
    return {move["signal"]: move["change"] for move in changes["anomalies"]}


def test_a_near_twin_in_anothers_place_is_no_news_but_a_new_effect_is(cli):
    frame = own_returns()
    old = screened(frame.drop(columns=["a", "b twin"]).iloc[:300])
    twin = screened(frame.drop(columns=["a twin", "b twin"]), previous=old)
    changes = twin.summary["changes"]
    assert (changes["new_anomalies"], moves(changes)) == (
        0,
        {"a": "spanned", "b": "kept", "a twin": "replaced"},
    )
    assert changes["new_months"]["anomaly"]["strategies"] == 1
    code, out, _ = cli("diff", old.path, twin.path, "--exit-on-new-anomaly")
    assert (code, out.startswith("No new anomaly")) == (0, True)

    third = screened(own_returns(third=0.012).drop(columns=["a", "b twin", "c twin"]))
    assert moves(alphasieve.diff(old, third).summary) == {"a twin": "kept", "b": "kept", "c": "new"}
    code, out, _ = cli("diff", old.path, third.path, "--exit-on-new-anomaly")
    assert (code, out.startswith("1 new anomaly that the old ones do not span: c ")) == (3, True)
    assert moves(alphasieve.diff(third, old).summary)["c"] == "faded"


def test_the_jkp_factors_compress_as_swade_and_others_report(shared):
    options = {
        "factors": shared / "data/factors/F-F_Research_Data_5_Factors_2x3.csv",
        "model": "capm",
        "start": "1971-11",
        "end": "2021-12",
    }
    run = alphasieve.screen(shared / "data/strategies/jkp_us_factors.parquet", **options)
    theirs = alphasieve.screen(run, anomaly_t=3).anomalies["signal"]  # they judge by the plain t
    assert theirs[:3].tolist() == ["cop_at", "noa_gr1a", "saleq_gr1"]
    assert 14 <= len(theirs) <= 17
    assert run.anomalies["signal"][0] == "cop_at"
