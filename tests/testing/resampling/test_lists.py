import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import StepM
from scipy import stats
from scipy.signal import lfilter

from alphasieve.errors import InputError, SettingsError
from alphasieve.testing import guo_romano
from alphasieve.testing.resampling import confirm, fdp_stepm, stepm
from alphasieve.testing.resampling.luck import luck_index, sample_keys
from alphasieve.testing.resampling.scores import compute_scores
from alphasieve.testing.warnings import AutocorrelationWarning, MissingValuesWarning
from tests.testing.resampling import plain


def with_t(t, months, seed):
    """Independent normal series whose means have exactly these t-statistics."""
    noise = stats.zscore(np.random.default_rng(seed).standard_normal((len(t), months)), axis=1, ddof=1)
    return noise + np.asarray(t)[:, None] / np.sqrt(months)


@pytest.mark.parametrize(("bootstrap", "seed"), [("stationary", 0), ("stationary", 1), ("wild", 2)])
def test_stepm_agrees_with_arch(bootstrap, seed):
    # The first hurdle is near 2.9 and the later ones lower, so agreement takes stepping down. The scales
    # differ a thousandfold, so it takes studentising too.
    t = [*np.linspace(4, 6, 10), 2.7, 1.9, 1.0, 0.3]
    series = with_t(t, 600, seed) * np.geomspace(0.01, 10, len(t))[:, None]
    # arch tests one side of loss differences: a series and its mirror make the test two-sided.
    theirs = StepM(np.zeros(600), -np.vstack([series, -series]).T, block_size=1, reps=2000, seed=seed)
    theirs.compute()
    ours = stepm(series, draws=2000, bootstrap=bootstrap, block_months=1)
    assert np.flatnonzero(ours.rejected).tolist() == list(theirs.superior_models) == list(range(11))


def test_stepm_can_reject_every_series_over_several_rounds():
    # Each t is just past Šidák's hurdle for the series that remain, and the last ones short of the first.
    hurdles = stats.t.isf((1 - 0.95 ** (1 / np.arange(1, 41))) / 2, 499)
    series = with_t(hurdles + 0.15, 500, 0)
    found = stepm(series, draws=4000)
    assert found.rejected.all()
    assert found.threshold == pytest.approx(hurdles[0] + 0.15, abs=1e-4)
    assert confirm(series).rejected.all()


def test_on_independent_series_fdp_stepm_is_close_to_guo_romano():
    ratios = []
    for seed in range(3):
        series = np.random.default_rng(seed).standard_normal((2000, 400))
        series[:300] += 0.16
        ratios.append(fdp_stepm(series).k / guo_romano(stats.ttest_1samp(series, 0, axis=1).pvalue).k)
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_each_list_holds_the_stricter_one():
    gains = []
    for seed in range(8):
        series, regressors = plain.correlated(seed, effect=3, gaps=True)
        first, second, third = (
            test(series, regressors=regressors, draws=499) for test in (stepm, fdp_stepm, confirm)
        )
        assert (first.rejected <= second.rejected).all()
        assert (second.rejected <= third.rejected).all()
        assert (third.details["stepm"], third.details["rsw"]) == (first.k, second.k)
        gains.append(third.k - second.k)
    assert sum(gains) > 0


def test_the_luck_index_matches_a_plain_version():
    for rows in (90, 300):  # fewer series than months, and more
        series, regressors = plain.correlated(1, rows)
        imposed, usual = (
            compute_scores(series, np.ones(rows), regressors, 1, kind).values
            for kind in ("wild", "stationary")
        )
        doubtful = np.arange(rows) >= 5
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (120, 30))
        observed, drawn = luck_index(np.stack([imposed, usual], axis=1), doubtful, signs)

        _, singular, vectors = np.linalg.svd(imposed[doubtful] / 256, full_matrices=False)
        components = vectors[singular**2 > 2 * np.mean(singular**2)][:20].T
        loadings = np.vstack([usual[:5], imposed[5:]]) / 256 @ components
        fitted = np.linalg.pinv(loadings) @ imposed.sum(axis=1) / 256
        means = loadings[5:] @ np.column_stack([components.sum(axis=0), fitted, components.T @ signs])
        spread = np.sqrt(1 - (loadings[5:] ** 2).sum(axis=1, keepdims=True)) + 0.15
        expected = stats.logistic.cdf(1.7 * (np.abs(means) - 3) / spread).mean(axis=0)
        np.testing.assert_allclose([observed, *drawn], [expected[:2].max(), *expected[2:]], rtol=1e-4)


def familywise_error(draw, worlds=300, **options):
    """The share of worlds with a false discovery. Each has one plain effect, which must usually be found.

    Bounds on it lie over three standard errors from the true rate, so that they hold for any seed.
    """
    rng, lists = np.random.default_rng(0), []
    for world in range(worlds):
        series = draw(rng)
        series[1] += 10 * series[1].std() / np.sqrt(series.shape[1])
        lists.append(stepm(series, 0.1, draws=99, seed=world, **options).rejected)
    assert np.mean(lists, axis=0)[1] > 0.8
    return np.delete(lists, 1, axis=1).any(axis=1).mean()


@pytest.mark.parametrize(("bootstrap", "least"), [("adaptive", 0), ("wild", 0.03), ("stationary", 0)])
def test_the_level_holds_with_heavy_tails_leverage_and_gaps(bootstrap, least):
    # Outliers look like skewness, which makes all but the wild bootstrap stricter than they need be.
    regressors = np.random.default_rng(1).standard_t(4, (72, 6)) + 0.3

    def draw(rng):
        series = rng.standard_t(4, (50, 72)) * (1 + np.abs(regressors[:, 0]))
        series[::2, 12:24] = np.nan
        return series

    assert least <= familywise_error(draw, regressors=regressors, bootstrap=bootstrap) < 0.17


@pytest.mark.parametrize("bootstrap", ["wild", "stationary"])
def test_blocks_allow_for_serial_dependence(bootstrap):
    def draw(rng):
        return lfilter([1], [1, -0.3], rng.standard_normal((30, 240)))

    assert familywise_error(draw, 60, bootstrap=bootstrap, block_months=1) > 0.35
    assert familywise_error(draw, 200, bootstrap=bootstrap, block_months=12) < 0.2


@pytest.mark.parametrize("true", [0, 3])
def test_the_default_keeps_the_promise_under_skewness(true):
    def broken(**options):
        rng, worlds = np.random.default_rng(0), []
        for world in range(150):
            series = 1.3 - rng.gamma(1.3, size=(100, 120))
            series[:true] += 1
            worlds.append(confirm(series, draws=99, seed=world, **options).rejected)
        assert np.sum(worlds, axis=0)[:true].sum() >= 0.9 * 150 * true
        return np.array(worlds)[:, true:].any(axis=1).mean()

    default = broken()
    assert default < 0.11  # 150 worlds at a rate of 5% exceed that once in 500 seeds
    assert broken(bootstrap="wild") > default + 0.05


def autocorrelated(rho, rows, seed=0):
    series = np.random.default_rng(seed).standard_normal((100, 240))
    series[:rows] = lfilter([1], [1, -rho], series[:rows])
    return series


def test_autocorrelation_that_the_blocks_miss_is_warned_of():
    with pytest.warns(AutocorrelationWarning, match="bootstrap = 'adaptive'"):
        assert confirm(autocorrelated(0.3, 100), draws=19, bootstrap="wild").details["block_months"] == 1


@pytest.mark.parametrize(
    "option",
    [
        {"gamma": 0.2},
        {"alpha": 0.2},
        {"draws": 99},
        {"seed": 1},
        {"bootstrap": "stationary"},
        {"block_months": 12},
        {"regressors": None},
    ],
    ids=str,
)
def test_each_option_changes_the_answer(option):
    def differs(seed):
        series, regressors = plain.correlated(seed, 1500, planted=400, effect=3)
        usual = {"regressors": regressors, "draws": 199}
        found = [confirm(series, **options) for options in (usual | option, usual)]
        return len({(cut.k, cut.details["rsw"]) for cut in found}) == 2

    assert any(map(differs, range(8)))  # on one sample, two lists can tie by chance


def test_series_without_a_statistic_are_left_out_and_counted():
    series, regressors = plain.correlated(3, 200)
    useless = np.array([np.full(120, np.nan), np.zeros(120), np.full(120, 0.1), 1 + regressors[:, 0]])
    with pytest.warns(MissingValuesWarning, match="4 of 204"):
        found = confirm(np.vstack([useless, series]), regressors=regressors)
    assert found.family == 200
    assert found.rejected.tolist() == [False] * 4 + confirm(series, regressors=regressors).rejected.tolist()


def test_extremes():
    assert confirm(with_t([0.1, -0.5], 60, 0)).threshold is None
    assert confirm(with_t([5000.0], 60, 0)).rejected.tolist() == [True]
    copies = np.repeat(with_t([8.0, 0.5], 60, 0), [100, 2900], axis=0)
    assert confirm(copies, draws=199).k == 100


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"series": np.ones(5)}, InputError, "series × months"),
        ({"series": [["a", "b"]]}, InputError, "real numbers"),
        ({"series": [[1.0, np.inf]]}, InputError, "row 0, column 1"),
        ({"series": np.ones((3, 1))}, InputError, "No series"),
        ({"series": pd.DataFrame(np.eye(3))}, InputError, r"to_numpy\(\).T"),
        ({"regressors": np.eye(7)}, InputError, "60 columns but regressors has 7 rows"),
        ({"regressors": np.ones(60)}, InputError, "constant"),
        ({"gamma": 10}, SettingsError, "gamma"),
        ({"alpha": 0}, SettingsError, "alpha"),
        ({"draws": 18}, SettingsError, "fewer than 19"),
        ({"draws": 10**7}, SettingsError, "to 20,000"),
        ({"seed": -1}, SettingsError, "seed"),
        ({"bootstrap": "pairs"}, SettingsError, "adaptive, wild, stationary"),
        ({"block_months": 0}, SettingsError, "block_months"),
    ],
)
def test_bad_input_is_refused(change, error, message):
    with pytest.raises(error, match=message):
        confirm(**{"series": with_t([1.0, 2.0], 60, 0)} | change)


def test_the_last_bits_of_t_do_not_choose_the_sampled_series():
    size = np.abs(np.random.default_rng(0).standard_normal(5000))
    keys = sample_keys(size)
    assert np.array_equal(sample_keys(np.nextafter(size, np.inf)), keys)
    assert abs(size[np.argsort(keys)[:500]].mean() - size.mean()) < 0.1
