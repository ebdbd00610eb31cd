import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm

from alphasieve.errors import InputError, SettingsError
from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.ranking import tolerated
from alphasieve.testing.resampling.bootstrap import Draws, draw_weights
from alphasieve.testing.resampling.counting import BINS, EDGES, bin_of
from alphasieve.testing.resampling.luck import SAMPLE
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.resampling.stepdown import LAYERS
from tests.testing.resampling import plain

KINDS = [("adaptive", 1), ("adaptive", 5), ("wild", 1), ("stationary", 4), ("wild", 5), ("stationary", 1)]


def by_month(kind, se):
    return kind == "adaptive" and se == "hc1"


def resampled_bins(series, t, regressors, kind, block, draws, se="hc1"):
    weights = draw_weights(kind, series.shape[1], block, draws, 0)
    bootstrap = Draws(kind, block, weights, by_month(kind, se))
    return bootstrap.resample(bootstrap.scores(series, t, regressors), bootstrap.matrix()), weights


@pytest.mark.parametrize("factors", [0, 3])
def test_t_matches_statsmodels(factors):
    series, regressors = plain.correlated(0, 20, factors=factors, planted=5, gaps=True)
    design = np.column_stack([np.ones(len(regressors)), regressors])
    fits = [sm.OLS(y.astype(float), design, missing="drop").fit(cov_type="HC1") for y in series]
    t, dof = intercept_t(series, regressors)
    np.testing.assert_allclose(t, [fit.tvalues[0] for fit in fits], rtol=1e-9)
    assert dof.tolist() == [fit.df_resid for fit in fits]


def test_a_repeated_regressor_changes_nothing():
    series, regressors = plain.correlated(0, 20, planted=5)
    twice = np.column_stack([regressors, 2 * regressors[:, 0]])
    np.testing.assert_allclose(intercept_t(series, twice), intercept_t(series, regressors))


@pytest.mark.parametrize(("kind", "block"), KINDS)
@pytest.mark.parametrize(("factors", "se"), [(0, "hc1"), (3, "hc1"), (3, "nw:4")])
def test_draws_match_the_plain_formulas(kind, block, factors, se):
    series, regressors = plain.correlated(1, 40, factors=factors, planted=10, gaps=True)
    t = 1.2 * intercept_t(series, regressors)[0]  # as if under another standard error
    bins, weights = resampled_bins(series, t, regressors, kind, block, 101, se)
    exact = np.array(
        [
            plain.resampled_t(*row, regressors, weights, kind, block, by_month(kind, se))
            for row in zip(series, t, strict=True)
        ]
    )
    # Rounding the scores moves a statistic by about 0.015.
    near = (exact > EDGES[bins] * 0.98 - 0.07) & (exact < EDGES[bins + 1] * 1.02 + 0.07)
    assert np.count_nonzero(~near) <= 3  # of 4,040
    assert abs(np.mean(bin_of(exact) - bins.astype(float))) < 0.1


def test_without_regressors_a_wild_draw_is_the_t_of_the_flipped_series():
    series, regressors = plain.correlated(2, 30, 24, factors=0, planted=10)
    bins, signs = resampled_bins(series, intercept_t(series, regressors)[0], regressors, "wild", 1, 50)
    flipped = np.column_stack([intercept_t(series * column, regressors)[0] for column in signs.T])
    assert np.abs(bin_of(flipped) - bins.astype(int)).max() <= 2


def test_stationary_weights_have_the_covariance_of_geometric_runs():
    counts = draw_weights("stationary", 200, 5, 4000, 0) - 1.0
    assert not counts.sum(axis=0).any()
    for lag in (0, 1, 4):
        covariance = np.mean(counts * np.roll(counts, lag, axis=0))
        assert covariance == pytest.approx(0.8**lag - 9 / 200, abs=0.015)


@pytest.mark.parametrize(("kind", "block"), KINDS)
def test_the_counts_are_of_the_series_that_each_step_counts(kind, block):
    series, regressors = plain.correlated(3, 300, gaps=True)
    plan, t = plain.planned(series, regressors, draws=21, bootstrap=kind, block_months=block)
    bins = resampled_bins(series, t, regressors, kind, block, 21)[0][np.argsort(-np.abs(t))]
    counts = plan.count(series, t).counts
    for layer, gamma in enumerate(LAYERS):
        for j in range(BINS):
            listed = int((bin_of(t) > j).sum())
            first = max(listed - tolerated(gamma, listed + 1), 0)
            assert (counts[layer, j] == (bins[first:] >= j).sum(axis=0)).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("gamma", [0.05, 0.1, 0.2])
def test_the_lists_match_the_published_algorithms(seed, gamma):
    series, regressors = plain.correlated(seed, 200, planted=70, effect=4, gaps=True)
    plan, t = plain.planned(series, regressors)
    bins = resampled_bins(series, t, regressors, "adaptive", 1, 199)[0].astype(float)
    found = plan.decide(plan.count(series, t), gamma, 0.05).summary()
    for name, level in (("rsw", gamma), ("stepm", 0)):
        exact = plain.fdp_stepm(bin_of(t).astype(float), bins, level, 0.05)
        assert 0 <= exact - found[name] <= 2  # a bin is tested at its first rank


@pytest.mark.parametrize(("kind", "block"), KINDS[::3])
def test_blocks_order_threads_and_signs_change_nothing(kind, block):
    series, regressors = plain.correlated(7, SAMPLE + 500, planted=250, effect=3.5, gaps=True)
    plan, t = plain.planned(series, regressors, draws=499, bootstrap=kind, block_months=block)
    whole = plan.count(series, t)
    expected = plan.decide(whole, 0.1, 0.05)
    assert expected.k > expected.details["rsw"]
    assert len(whole.sample_abs_t) == SAMPLE

    rng = np.random.default_rng(0)
    order = rng.permutation(len(t))
    mixed = series[order] * rng.choice(np.float32([-1, 1]), (len(t), 1))
    other, u = plain.planned(mixed, regressors, draws=499, bootstrap=kind, block_months=block)
    worker = pickle.loads(pickle.dumps(other))  # as a cluster would send it
    with ThreadPoolExecutor(3) as pool:
        blocks = np.split(np.arange(len(t)), [0, 1, 8, 700, 1999])
        total = sum(pool.map(lambda rows: worker.count(mixed[rows], u[rows]), blocks))
    found = other.decide(total, 0.1, 0.05)
    np.testing.assert_array_equal(total.counts, whole.counts)
    np.testing.assert_array_equal(found.rejected, expected.rejected[order])
    assert found.summary() == expected.summary()


def test_totals_outgrow_sixteen_bits():
    series, regressors = plain.correlated(5, 40_000, 12, factors=0)
    plan, t = plain.planned(np.vstack([series, series]), regressors, draws=19)
    half = plan.count(series, t[:40_000])
    assert (half + half).counts[-1, 0].tolist() == [80_000] * 19


@pytest.mark.parametrize(("bootstrap", "seed"), [("wild", 6), ("adaptive", 7), ("adaptive", 8)])
def test_a_smaller_standard_error_earns_nothing(bootstrap, seed):
    series, regressors = plain.correlated(seed)
    t, dof = intercept_t(series, regressors)
    counts = []
    for scaled in (t, 1.5 * t):
        plan = plan_resampling(
            scaled,
            dof,
            regressors,
            draws=499,
            seed=0,
            settings=ResamplingSettings(bootstrap=bootstrap),
            se="ols",
        )
        counts.append(plan.decide(plan.count(series, scaled), 0.1, 0.05).k)
    assert counts[0] > 10
    assert abs(counts[0] - counts[1]) <= 2


def test_the_result_and_the_grid_agree():
    series, regressors = plain.correlated(7)
    plan, t = plain.planned(series, regressors, draws=50, se="nw:2")
    total = plan.count(series, t)
    found = plan.decide(total, 0.2, 0.1)
    summary = json.loads(json.dumps(found.summary(), allow_nan=False))
    np.testing.assert_array_equal(found.rejected, np.abs(t) >= found.threshold)
    assert 0 < summary["stepm"] < summary["rsw"] <= summary["rejected"] == found.count
    assert summary["block_months"] == 3
    rows = plan.grid(total, [0.05, 0.2], [0.01, 0.1])  # 50 draws say nothing of α = 0.01
    counts = {(row["procedure"], row["gamma"], row["alpha"]): row["discoveries"] for row in rows}
    assert len(counts) == 4
    assert (counts["rsw", 0.2, 0.1], counts["confirmed", 0.2, 0.1]) == (summary["rsw"], found.k)
    assert counts["rsw", 0.05, 0.1] < summary["rsw"]


def test_misuse_of_a_plan_is_refused():
    series, regressors = plain.correlated(8, 100)
    plan, t = plain.planned(series, regressors)
    with pytest.raises(InputError, match="exactly once"):
        plan.decide(plan.count(series[:50], t[:50]), 0.1, 0.05)
    with pytest.raises(InputError, match="100 × 120, not 100 × 60"):
        plan.count(series[:, :60], t)
    with pytest.raises(InputError, match="position 0"):
        plan.count(series, t * np.nan)
    with pytest.raises(SettingsError, match="199 draws are too few"):
        plan.decide(plan.count(series, t), 0.1, 0.001)
    with pytest.raises(SettingsError, match="Unknown standard error"):
        plain.planned(series, regressors, se="hac")
    with pytest.raises(SettingsError, match="block_months to 30 or less"):
        plain.planned(series, regressors, block_months=41)


def test_the_settings_load_no_heavy_library():
    code = "import sys, alphasieve.testing.resampling.settings\n"
    code += "sys.exit('scipy' in sys.modules or 'numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
