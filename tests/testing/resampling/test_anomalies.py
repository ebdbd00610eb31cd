import numpy as np
import pytest
import statsmodels.api as sm

from alphasieve.errors import SettingsError
from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.resampling import confirm, find_anomalies, stepm
from alphasieve.testing.resampling.bootstrap import Draws, draw_weights
from alphasieve.testing.resampling.stepdown import critical_value
from alphasieve.testing.resampling.stepwise import HeldFamily, Hurdle, Search
from alphasieve.testing.warnings import MissingValuesWarning
from tests.testing.resampling import plain


def hedged(seed, rows=150, months=240, effects=5, gaps=True):
    """Effects of falling strength, and relatives. A series' alpha often shows only once another is hedged."""
    rng = np.random.default_rng(seed)
    regressors = rng.normal(0.2, 1, (months, 2))
    sources = rng.standard_normal((effects, months)) + np.linspace(0.7, 0.3, effects)[:, None]
    loadings = rng.standard_normal((rows, effects)) * (rng.random((rows, effects)) < 0.4)
    series = loadings @ sources + rng.standard_normal((rows, 2)) @ regressors.T
    series += 0.5 * rng.standard_normal((rows, months))
    if gaps:
        series[np.repeat(rng.random((rows, months // 12)) < 0.02, 12, axis=1)] = np.nan
        regressors[5] = np.nan
    return series.astype(np.float32), regressors


def statsmodels_t(series, regressors, listed):
    design = np.column_stack([np.ones(len(regressors)), regressors])
    return np.array(
        [
            np.nan if row in listed else sm.OLS(y, design, missing="drop").fit(cov_type="HC1").tvalues[0]
            for row, y in enumerate(series.astype(float))
        ]
    )


def plain_search(series, regressors, hurdle, fit=lambda *given: intercept_t(*given[:2])[0]):
    listed, entering, hurdles = [], [], []
    while True:
        t = fit(series, regressors, listed)
        best = int(np.nanargmax(np.abs(t)))
        hurdles.append(hurdle(series[~np.isnan(t)], t[~np.isnan(t)], regressors))
        if abs(t[best]) < hurdles[-1] or len(listed) == 23:
            return listed, entering, hurdles, t
        listed.append(best)
        entering.append(t[best])
        regressors = np.column_stack([regressors, np.nan_to_num(series[best])])


def test_the_list_is_that_of_a_plain_loop():
    series, regressors = hedged(2, 60)
    signs = draw_weights("adaptive", 240, 1, 199, 0)

    def resampled(series, t, regressors):
        draws = [
            plain.resampled_t(*row, regressors, signs, "adaptive", 1) for row in zip(series, t, strict=True)
        ]
        return np.sort(np.max(draws, axis=0))[-10]

    listed, entering, hurdles, after = plain_search(series, regressors, resampled, statsmodels_t)
    found = find_anomalies(series, regressors=regressors, draws=199, block_months=1)
    assert len(listed) >= 3
    assert (found.entries.tolist(), found.stopped) == (listed, "spanned")
    np.testing.assert_allclose(found.t_entry, entering, rtol=1e-8)
    np.testing.assert_allclose(found.t_after, after, rtol=1e-7)
    np.testing.assert_allclose(found.critical_values, hurdles, atol=0.06)  # they lie on a grid
    assert np.flatnonzero(found.listed).tolist() == sorted(listed)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("fixed", [None, 3.0])
def test_a_shortlist_blocks_and_row_order_change_nothing(seed, fixed):
    series, regressors = hedged(seed, 1200)
    series[-300:] = -series[:300]  # mirrors tie exactly
    draws = Draws("adaptive", 1, draw_weights("adaptive", 240, 1, 99, seed))

    def hurdle(*given):
        return fixed or critical_value(draws.largest(*given), 0.05)

    listed, entering, hurdles, after = plain_search(series, regressors, hurdle)
    first = Hurdle(fixed) if fixed else Hurdle(hurdles[0], draws, 0.05)
    results, shortlist = [], (2, 10)[seed % 2]
    for order, block in ((np.arange(1200), 1200), (np.random.default_rng(seed).permutation(1200), 97)):
        t = intercept_t(series[order], regressors)[0]
        search = Search(
            HeldFamily(series[order], block), t, regressors, first, 30, order, shortlist=shortlist
        )
        found = search.run()
        assert order[found.entries].tolist() == listed
        assert found.t_entry.tolist() == entering
        assert found.critical_values[-1] == hurdles[-1]
        assert found.significant[-1] == (np.abs(after) >= hurdles[-1]).sum()
        np.testing.assert_array_equal(found.t_after, after[order])
        assert search.passes > 1 or shortlist > 2, "two series cannot hold the whole path"
        results.append((found.critical_values.tolist(), found.significant.tolist()))
    assert results[0] == results[1]


def test_a_good_shortlist_needs_one_pass():
    rng = np.random.default_rng(0)
    series = rng.standard_normal((2000, 240)).astype(np.float32)
    series -= series.mean(axis=1, keepdims=True)  # so that no other series enters by luck
    series[[5, 50, 500]] += np.float32([[0.9], [-0.7], [0.8]])
    none, draws = np.empty((240, 0)), Draws("adaptive", 1, draw_weights("adaptive", 240, 1, 199, 0))
    t = intercept_t(series, none)[0]
    first = Hurdle(critical_value(draws.largest(series, t, none), 0.05), draws, 0.05)
    search = Search(HeldFamily(series), t, none, first, 30, np.arange(2000), shortlist=50)
    assert (sorted(search.run().entries), search.passes) == ([5, 50, 500], 1)


@pytest.mark.parametrize("seed", range(20))
def test_there_is_an_anomaly_exactly_when_something_is_confirmed(seed):
    series, regressors = plain.correlated(seed, 100, planted=2, effect=2.7)
    options = {"regressors": regressors, "draws": 99}
    found = find_anomalies(series, **options)
    assert bool(found.count) == bool(stepm(series, **options).k) == bool(confirm(series, **options).k)


def test_limits_stop_the_search_and_say_so():
    series = np.random.default_rng(0).standard_normal((300, 60)) + 0.5
    stops = [find_anomalies(series, anomaly_t=0.5, max_anomalies=most) for most in (0, 2, 30)]
    assert [(found.count, found.stopped) for found in stops] == [
        (0, "max_anomalies"),
        (2, "max_anomalies"),
        (6, "months"),
    ]
    assert stops[0].alpha is None


def test_a_family_that_is_all_anomalies_and_series_without_a_statistic():
    series = np.random.default_rng(0).standard_normal((3, 240)) + 0.8
    series[0] = np.nan
    with pytest.warns(MissingValuesWarning):
        found = find_anomalies(series, draws=99)
    assert (sorted(found.entries), found.stopped) == ([1, 2], "spanned")
    assert np.isnan(found.t_after).all()


@pytest.mark.parametrize(
    "bad", [{"anomaly_t": -1}, {"anomaly_t": "3"}, {"max_anomalies": 1.5}, {"alpha": 5}], ids=str
)
def test_bad_arguments_are_refused(bad):
    with pytest.raises(SettingsError, match=next(iter(bad))):
        find_anomalies(hedged(0)[0], **bad)
