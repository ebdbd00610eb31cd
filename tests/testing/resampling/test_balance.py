"""Each series is judged against its own noise, and the family's dependence raises the critical value."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.resampling import confirm, find_anomalies
from alphasieve.testing.resampling.bootstrap import Draws, draw_weights
from alphasieve.testing.resampling.counting import EDGES, bin_of
from alphasieve.testing.resampling.judging import Allowance, Balance, Judge
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.persistence import Dependence, measure_dependence
from alphasieve.testing.resampling.scores import compute_scores
from alphasieve.testing.resampling.stepdown import critical_value
from alphasieve.testing.warnings import AutocorrelationWarning
from tests.testing.resampling import plain


def ar1(rng, rho, rows, months):
    return lfilter([1], [1, -rho], rng.standard_normal((rows, months + 50)))[:, 50:]


def bartlett(scores, span):
    """The long-run variance from autocovariances, as Newey and West define it."""
    lags = [(1 - lag / span) * scores[lag:] @ scores[:-lag] for lag in range(1, span)]
    return scores @ scores + 2 * sum(lags)


def plain_noise(y, regressors, block):
    used = ~np.isnan(y) & ~np.isnan(regressors).any(axis=1)
    n, x, scores = used.sum(), regressors[used], np.zeros(len(y))
    inverse = np.linalg.pinv(full := np.column_stack([np.ones(n), x]))
    free = 1 - np.diag(x @ np.linalg.pinv(x))
    scores[used] = inverse[0] * (y[used] - full @ inverse @ y[used]) / np.sqrt(free)
    span, squares = max(min(12, n // 10), block), scores @ scores
    rho, error = scores[1:] @ scores[:-1] / squares, np.sqrt(4 * span / (3 * n))
    ratio = bartlett(scores, span) / squares / (1 - (span - 1) / n)
    if rho * np.sqrt(n) <= 3 and np.log(ratio) <= 3 * error:
        return 1.0
    rho += (1 + 3 * rho) / n + np.sqrt((1 - rho**2) / n)
    widest = max((1 + rho) / (1 - rho), ratio * np.exp(error))
    return np.sqrt(max(widest * squares / bartlett(scores, block), 1))


@pytest.mark.parametrize("block", [1, 5])
def test_noise_matches_a_plain_version(block):
    series, regressors = plain.correlated(0, 40, 240, planted=10, gaps=True)
    rng = np.random.default_rng(0)
    series[::2] += rng.random((20, 1)) * 2 * ar1(rng, 0.7, 20, 240)
    noise = Balance(block, block == 1, 1.0).noise(series, intercept_t(series, regressors)[0], regressors)
    assert 5 < np.count_nonzero(noise > 1) < 25
    np.testing.assert_allclose(noise, [plain_noise(y, regressors, block) for y in series], rtol=0.01)


def dependence(series):
    series, none = series.astype(np.float32), np.empty((series.shape[1], 0))
    scores = compute_scores(series, np.zeros(len(series)), none, 1, "stationary").values
    return scores, measure_dependence(scores, ~np.isnan(series), 1)


def test_dependence_matches_a_plain_version():
    rng = np.random.default_rng(0)
    series = ar1(rng, 0.15, 30, 150) + rng.standard_normal(150) / 2
    series[:10, :45], series[-1] = np.nan, ar1(rng, 0.9, 1, 150)
    scores, found = dependence(series)
    signs = np.vstack([np.ones(150), np.random.default_rng(0).choice([-1, 1], (150, 31)).T])
    present, logs = ~np.isnan(series), np.empty((30, 32))
    spans = np.minimum(12, present.sum(axis=1) // 10)
    for i, j in np.ndindex(logs.shape):
        flipped = scores[i] * signs[j]
        flipped[present[i]] -= flipped[present[i]].mean()
        logs[i, j] = np.log(bartlett(flipped, spans[i]) / (flipped @ flipped))
    logs -= logs.mean(axis=1, keepdims=True)
    noise = 4 * spans / (3 * present.sum(axis=1))
    weights = 1 / noise / (np.corrcoef(scores) ** 2).sum(axis=1)
    kept = [(column, weights * (column**2 <= 9 * noise)) for column in logs.T]
    moments = np.array([(np.average(x, weights=w), np.cov(x, aweights=w, ddof=0)) for x, w in kept])
    np.testing.assert_allclose(found, moments[0] - moments[1:].mean(axis=0), atol=5e-4)


def test_dependence_recovers_known_variance_ratios():
    rng = np.random.default_rng(0)
    independent = rng.standard_t(5, (500, 480)) * np.exp(np.sin(np.arange(480) / 20))
    assert dependence(independent)[1] == pytest.approx((0, 0), abs=0.04)
    assert abs(dependence(independent)[1].variance) < 0.012
    # Bartlett's weights see 11/12 of the first autocorrelation, so ρ = ±0.1 gives log ratios near ±0.18.
    assert dependence(ar1(rng, 0.1, 500, 480))[1].mean == pytest.approx(0.18, abs=0.04)
    mixed = dependence(np.vstack([ar1(rng, 0.1, 250, 480), ar1(rng, -0.1, 250, 480)]))[1]
    assert mixed.variance == pytest.approx(0.18**2, abs=0.014)


@pytest.mark.parametrize("months", [120, 240])
def test_smooth_series_cost_the_others_little_and_are_seldom_listed(months):
    rng, found = np.random.default_rng(months), []
    for world in range(15):
        series = np.vstack([rng.standard_normal((300, months)), ar1(rng, 0.7, 10, months)])
        series[:30] += 5 / np.sqrt(months)
        with pytest.warns(AutocorrelationWarning, match=r"most of all row 30\d \(by "):
            found.append(confirm(series, draws=199, seed=world).rejected)
    assert np.mean(found, axis=0)[:30].mean() > 0.9
    assert np.sum(found, axis=0)[300:].sum() <= 4  # their plain |t| passes 3 in a fifth of the 150 cases


def test_a_smooth_series_with_a_strong_alpha_is_still_found_and_one_without_is_no_anomaly():
    rng = np.random.default_rng(0)
    series = np.vstack([ar1(rng, 0.8, 2, 240), rng.standard_normal((50, 240))])
    series -= series.mean(axis=1, keepdims=True)
    series[:2] += series[:2].std(axis=1, keepdims=True) / np.sqrt(240) * [[25], [6]]
    with pytest.warns(AutocorrelationWarning):
        assert find_anomalies(series, draws=199).entries.tolist() == [0]
    assert confirm(series, draws=199, block_months=1).rejected[:2].all()


@pytest.mark.parametrize("rho", [0.1, 0.3])
def test_dependence_in_every_series_keeps_the_level(rho):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore", category=AutocorrelationWarning):
        listed = [confirm(ar1(rng, rho, 40, 240), alpha=0.1, draws=99, seed=w).k > 0 for w in range(150)]
    assert np.mean(listed) < 0.16  # independent flips alone err at 0.25 and 0.7


def test_a_short_list_must_reach_the_first_critical_value_and_a_long_one_need_not():
    noise = ar1(np.random.default_rng(0), 0.1, 400, 240)
    noise = (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    hurdle = confirm(noise).details["critical_value"]
    assert hurdle > 1.15 * confirm(noise, block_months=1).details["critical_value"]

    def listed(best, near):
        t = np.concatenate([[best * hurdle], np.full(near, 0.96 * hurdle), np.zeros(399 - near)])
        return confirm(noise + t[:, None] / np.sqrt(240)).k

    assert (listed(2, 5), listed(0.96, 40)) == (1, 0)
    assert listed(2, 40) > 30


@pytest.mark.parametrize(("rho", "least", "most"), [(0.15, 1.08, 1.13), (-0.15, 1, 1)])
def test_dependence_counts_for_more_once_an_anomaly_is_listed(rho, least, most):
    series, none = ar1(np.random.default_rng(0), rho, 300, 240).astype(np.float32), np.empty((240, 0))
    judge, largest = Judge.balanced(series, none, 1, True, None), bin_of(np.full(99, 4.2))
    first, later = (one.critical_value(largest, 0.05) for one in (judge.first, judge.under(none)))
    assert least <= later / first <= most  # exp(0.2 / 2), where the dependence is plain


def test_calm_and_stormy_years_are_no_dependence():
    stormy = np.exp(np.sin(np.arange(240) / 20) / 2)
    worlds = (np.random.default_rng(seed).standard_normal((100, 240)) * stormy for seed in range(20))
    with warnings.catch_warnings(action="ignore", category=AutocorrelationWarning):
        assert np.mean([confirm(world, draws=19).details["raised_for_dependence"] for world in worlds]) < 0.06


def test_one_extreme_month_of_a_regressor_does_not_set_the_critical_value():
    rng = np.random.default_rng(0)
    series, regressors = rng.standard_normal((2000, 400), np.float32), rng.normal(0.7, 1, (400, 1))
    series[:300, 7] *= 6
    regressors[7] = -7
    t, signs = intercept_t(series, regressors)[0], draw_weights("adaptive", 400, 1, 399, 0)
    balanced, unbalanced = (Draws("adaptive", 1, signs, True, shared) for shared in (1.0, None))
    values = [critical_value(draws.largest(series, t, regressors), 0.05) for draws in (balanced, unbalanced)]
    assert 4.1 < values[0] < 4.7 < 5 < values[1]  # Bonferroni's is 4.2

    # What is taken off a series' draws is taken off its |t| too.
    ours, theirs = (draws.scores(series, t, regressors) for draws in (balanced, unbalanced))
    calm = ours.evidence <= 3
    np.testing.assert_allclose((ours.gain * ours.noise**2)[calm], theirs.gain[calm], rtol=1e-5)
    assert np.count_nonzero(ours.noise[:300] > 1.1) > 100


@pytest.mark.parametrize(("first", "last", "single"), [(240, 360, 2.5), (60, 180, 2.0), (120, 126, 2.5)])
def test_looks_match_random_walks(first, last, single):
    rng = np.random.default_rng(0)
    steps = rng.standard_normal((last - first + 1, 60_000), np.float32)
    steps[0] *= np.sqrt(first)
    largest = np.abs(steps.cumsum(axis=0) / np.sqrt(np.arange(first, last + 1))[:, None]).max(axis=0)
    simulated = np.quantile(largest, {2.5: 1 - 0.01242, 2.0: 1 - 0.0455}[single])
    for today in (first, last):
        raised = Looks.monthly([today], first - today, last - today).raised(np.array(single))
        assert raised == pytest.approx(simulated, abs=0.045)


def test_one_look_raises_nothing_and_edges_ascend():
    np.testing.assert_allclose(Looks.monthly([100, 200], 0, 0).raised(EDGES), EDGES, atol=1e-6)
    young, old = (Looks.monthly([months], -12, 2400, 60) for months in (61, 600))
    assert young.raised(np.array(4.0)) > old.raised(np.array(4.0)) > 4
    assert (np.diff(Allowance(Dependence(0.3, 0.1), young).edges) > 0).all()
