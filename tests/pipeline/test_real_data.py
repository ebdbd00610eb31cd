import json

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.run_folder import stored_run


@pytest.fixture(scope="module")
def french(shared):
    return [
        shared / "data/factors" / name
        for name in ("F-F_Research_Data_5_Factors_2x3.csv", "F-F_Momentum_Factor.csv")
    ]


@pytest.fixture(scope="module")
def us(shared, french):
    folder = shared / "data/us_panel"
    return alphasieve.run(
        returns=folder / "returns.csv.gz", fundamentals=folder / "fundamentals.csv.gz", factors=french
    )


@pytest.mark.parametrize("se", ["ols", "hc1", "nw:6"])
def test_every_t_of_the_us_panel_matches_a_plain_loop_and_statsmodels(us, shared, se):
    expected = pd.read_csv(shared / "data/us_panel/expected_alphas.csv", index_col="signal")
    found = alphasieve.screen(us, se=se, draws=0).strategies.set_index("signal").dropna(subset="t")
    assert set(found.index) == set(expected.index)
    found, t = found.loc[expected.index], expected["t_" + se.replace(":", "")].dropna()
    assert (found["months"] == expected["months"]).all()
    np.testing.assert_allclose(found[["mean_return", "alpha"]], expected[["mean_return", "alpha"]], atol=1e-8)
    np.testing.assert_allclose(found.loc[t.index, "t"], t, atol=1e-4, rtol=0)


def test_monthly_returns_of_the_us_panel(us, shared):
    expected = pd.read_csv(shared / "data/us_panel/expected_returns.csv", index_col="month")
    found = us.returns(expected.columns)
    assert found.index.astype(str).tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected, atol=2e-7, rtol=0)
    assert us.summary["discoveries"] <= 5 < us.summary["theoretical_discoveries"]


def test_fund_alphas_are_screened_from_their_t(shared, cli, tmp_path, no_report):
    source = shared / "data/strategies/fund_alphas.csv.gz"
    code, out, _ = cli(
        "screen", source, "--kind", "t", "--column", "tv", "--out", tmp_path, "--json", "--draws", 0
    )
    summary = json.loads(out)
    assert (code, summary["tested"]) == (0, 3085)
    assert summary["null"]["mean"] == pytest.approx(-0.65, abs=0.1)


def test_published_anomalies_are_in_percent_unsuited_to_an_empirical_null_and_revised(shared, french):
    old, new = (
        alphasieve.screen(
            shared / f"data/strategies/PredictorLSretWide{vintage}.csv.gz", kind="returns", factors=french
        )
        for vintage in ("_2021_04", "")
    )
    assert "percent" in json.dumps(new.summary["data"]["files"][0])
    assert 0.002 < new.strategies["alpha"].median() < 0.01
    assert any("--null theoretical" in warning for warning in new.summary["warnings"])
    changes = alphasieve.diff(old, new).summary
    assert changes["lists"]["confirmed"]["kept"] > 100
    assert (changes["new_months"]["start"], changes["new_months"]["end"]) == ("2021-01", "2024-12")
    assert any("Past returns were revised" in sentence for sentence in changes["data"])


@pytest.mark.parametrize("rebalance", ["monthly", "quarterly", "annual"])
def test_given_signals_match_a_plain_loop_and_a_formula_gives_the_files_momentum(shared, french, rebalance):
    folder = shared / "data/us_panel"
    files = {"returns": folder / "returns.csv.gz", "signals": folder / "signals.csv.gz", "factors": french}
    run = alphasieve.run(**files, rebalance=rebalance, formulas={"ours": "past_return(12, 2)"}, draws=0)
    expected = pd.read_csv(folder / "expected_signal_alphas.csv", index_col=["rebalance", "signal"]).loc[
        rebalance
    ]
    found = run.strategies.set_index("signal").loc[expected.index]
    assert (found["months"] == expected["months"]).all()
    np.testing.assert_allclose(found["t"], expected["t_hc1"], atol=1e-4, rtol=0)
    both = np.array([stored_run(run).find(name).signal for name in ("momentum", "ours")])
    values = np.hstack(
        [stored_run(run).sorter.values(i, both) for i in range(len(stored_run(run).sorter.panel.formations))]
    )
    np.testing.assert_allclose(*values, atol=5.1e-7, rtol=0)
