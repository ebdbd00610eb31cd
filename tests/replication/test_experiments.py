"""Quick, seeded versions of the experiments, against the paper and against their literal forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from alphasieve.replication import paper
from alphasieve.replication.experiment import FDX, POWER, Scenario, tabulate
from alphasieve.replication.experiments import counterexample, dependent, independent, shortcuts, stocks
from alphasieve.replication.experiments.stock_market import StockHistory


def table(scenario, reps):
    rng = np.random.default_rng(0)
    frame = tabulate(scenario, pd.DataFrame([scenario.repeat(rng) for _ in range(reps)]))
    return frame.set_index(["procedure", "measure"]).sort_index()


def labelled(experiment, label):
    (scenario,) = (each for each in experiment.scenarios if each.label == label)
    return scenario


def test_fdr_control_exceeds_half_the_time_and_fdx_control_rarely():
    values = table(independent.FDP.scenarios[0], 600)["value"]
    assert values[independent.FDR_CONTROL, FDX] == pytest.approx(0.48, abs=0.07)
    assert values[independent.FDX_CONTROL, FDX] == pytest.approx(0.05, abs=0.03)


@pytest.mark.parametrize("label", ["π = 0.2, μ = -2.5", "π = 0.3, μ = -2"])
def test_table_1_matches_the_paper(label):
    cells = table(labelled(independent.TABLE_1, label), 40).loc[["BH", "GR", "LR", paper.ORACLE]]
    assert cells["paper"].notna().all() and cells["differs"].sum() <= 1  # one of twelve may, by chance
    power = cells.loc[paper.ORACLE, POWER]
    assert power["value"] == pytest.approx(power["paper"], abs=1.5)


def test_table_2_matches_the_paper():
    cells = table(dependent.TABLE_2.scenarios[0], 25)
    matched = cells.drop(index="RSW, re-centred", level="procedure")
    assert matched["paper"].notna().all() and matched["differs"].sum() <= 1
    assert cells["value"]["GR, theoretical null", FDX] > 0.5 > 0.2 > cells["value"]["Procedure 2", FDX]


def test_both_kinds_of_dependence_have_the_stated_correlation():
    pairs = dependent.null_pairs(np.random.default_rng(0), 8000)
    assert [np.corrcoef(t.T)[0, 1] for t in pairs.values()] == pytest.approx([0, 0.25, 0.25], abs=0.03)


def test_the_literal_procedures_agree_with_ours(monkeypatch):
    monkeypatch.setattr(shortcuts, "TESTS", 1500)
    monkeypatch.setattr(shortcuts, "SHARE", 0.3)
    values = table(shortcuts.SHORTCUTS.scenarios[0], 3)["value"]
    assert values[shortcuts.FIRST, "K"] == values[shortcuts.OURS, "K"] > 100
    for count in ("K1", "K2", "K"):
        assert values[shortcuts.SECOND, count] == values[shortcuts.OURS, count]


def test_the_exact_posterior_equals_scipys():
    z = np.random.default_rng(0).standard_normal(10)
    shared = np.kron(np.eye(2), np.full((5, 5), 0.7) + 0.3 * np.eye(5))
    weights = np.array(
        [
            stats.multivariate_normal.pdf(z, -1.5 * state, shared + 0.01 * np.diag(state))
            * np.prod(np.where(state, 0.3, 0.7))
            for state in counterexample.STATES
        ]
    )
    np.testing.assert_allclose(counterexample.posterior(z, 0.7), weights / weights.sum(), rtol=1e-8)


def test_the_counterexample_matches_the_paper():
    cells = table(labelled(counterexample.COUNTEREXAMPLE, "ρ = 0.5"), 500)
    assert not cells["differs"].any()
    np.testing.assert_allclose(cells["value"], cells["paper"], atol=7)


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.parametrize("informative", [False, True])
def test_the_stock_shortcut_gives_the_literal_distribution_of_t(correlation, informative):
    rng = np.random.default_rng(0)
    market = StockHistory.draw(rng, 0.05, correlation, 0.15, stocks=300, months=60)
    literal = market.t_statistics(market.literal_returns(np.full(1000, informative), rng))
    shortcut = market.t_statistics(market.shortcut_returns(np.full(20_000, informative), rng))
    assert stats.ks_2samp(literal, shortcut).pvalue > 0.0005
    assert shortcut.std() == pytest.approx(literal.std(), rel=0.08)
    assert (shortcut.mean() > 4) == informative


def test_only_the_adjusted_stock_simulation_has_the_papers_power():
    stated, adjusted = (
        table(labelled(stocks.STOCKS, f"{version}: σα = 1.25%, ρ = 0"), 8).loc["BH, oracle", POWER]
        for version in stocks.NOISE
    )
    assert stated["differs"] and stated["value"] > 75
    assert not adjusted["differs"]


def test_a_difference_allows_for_both_simulations():
    outcomes = pd.DataFrame({("A", POWER): np.resize([9.0, 11.0], 100), ("A", FDX): np.zeros(100)})

    def differs(power, exceedance, paper_reps):
        published = {("A", POWER): power, ("A", FDX): exceedance}
        return tabulate(Scenario("", dict, published, paper_reps), outcomes)["differs"].tolist()

    assert differs(10.3, 0.05, 10_000) == [False, False]
    assert differs(10.5, 0.2, 10_000) == [True, True]
    assert differs(10.5, 0.05, 10) == [False, False]
