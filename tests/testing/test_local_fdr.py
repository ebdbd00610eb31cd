import warnings

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from alphasieve.errors import AlphasieveWarning, EstimationError, InputError, SettingsError
from alphasieve.testing import fdx, local_fdr, oracle_lfdr
from alphasieve.testing.lfdr import poisson
from alphasieve.testing.lfdr.fit import ESTIMATORS, Recipe
from alphasieve.testing.lfdr.mixture import Mixture, null_components
from alphasieve.testing.lfdr.null import _fit_window
from alphasieve.testing.lfdr.sample import WeightedValues
from alphasieve.testing.warnings import MissingValuesWarning, UnsignedInputWarning
from tests.testing import plain

pytestmark = pytest.mark.filterwarnings("error", "ignore::alphasieve.errors.AlphasieveWarning")

# locfdr's eight knots keep a bias at any sample size; it is held to R's numbers instead.
CONSISTENT = ["spline", "kernel", "mixture"]
NULL = plain.pure_null()
ALTERNATING = np.resize([-1, 1], NULL.size)


def named(fit):
    return {type(warning).__name__.removesuffix("Warning") for warning in fit.warnings}


def shared_column(shared, path, column):
    return pl.read_csv(shared / path, infer_schema_length=None)[column].to_numpy()


@pytest.mark.parametrize("outlier", [10, 20, 50, 100, 1000, -1e90])
def test_an_outlier_is_found_and_moves_nothing_in_real_data(shared, outlier):
    z = shared_column(shared, "reference/prostate.csv", "z")
    fit = local_fdr(np.append(z, outlier))
    assert fdx(fit.lfdr).rejected[-1]
    assert np.abs(fit.lfdr[:-1] - local_fdr(z).lfdr).max() < 0.02


@pytest.mark.parametrize("method", ["spline", "kernel"])
@pytest.mark.parametrize("outlier", [8, 12, 15, 30, 1e6])
def test_an_outlier_among_nulls_is_the_only_discovery(method, outlier):
    fit = local_fdr(np.append(NULL, outlier), method)
    assert np.flatnonzero(fdx(fit.lfdr).rejected).tolist() == [NULL.size]
    assert np.abs(fit.lfdr[:-1] - local_fdr(NULL, method).lfdr).max() < 0.02


# The mixture keeps mclust's stopping rule, which is relative to the log likelihood and so depends on scale.
@pytest.mark.parametrize("method", ["spline", "kernel", "locfdr"])
@pytest.mark.parametrize(("shift", "scale"), [(3, 1), (10, 1), (0, 10), (0, 0.1), (-1e4, 250)])
def test_location_and_scale_do_not_matter(method, shift, scale):
    z = plain.wide_null()
    fit, moved = local_fdr(z, method), local_fdr(shift + scale * z, method)
    np.testing.assert_allclose(moved.lfdr, fit.lfdr, atol=1e-6)
    assert (moved.mean, moved.sd) == pytest.approx((shift + scale * fit.mean, scale * fit.sd))


@pytest.mark.parametrize("null", ["empirical", "theoretical"])
@pytest.mark.parametrize("method", ["spline", "kernel"])
def test_tails_are_monotone_and_the_null_share_is_at_most_one(method, null):
    samples = [plain.two_groups(5000, 0.2, -2, 45)[0], np.random.default_rng(20).standard_normal(5000), NULL]
    for z in [*samples, plain.student(), 0.7 * NULL]:
        fit = local_fdr(z, method, null)
        assert 0 < fit.p0 <= 1 and fit.lfdr.min() >= 0 and fit.lfdr.max() <= 1
        for side in (-1, 1):
            assert np.diff(fit.lfdr_at(fit.mean + side * np.linspace(0, 40, 4000))).max() <= 1e-15


@pytest.mark.parametrize(("size", "reps"), [(100, 400), (200, 400), (1000, 200), (5000, 150), (20_000, 100)])
def test_pure_nulls_give_discoveries_no_more_often_than_alpha(size, reps):
    rng, spline = np.random.default_rng(size), Recipe("spline", "empirical")
    samples = (rng.standard_normal(size) for _ in range(reps))
    assert np.mean([fdx(spline(WeightedValues.of(z, False)).lfdr_at(z)).k > 0 for z in samples]) <= 0.05


@pytest.mark.parametrize("method", CONSISTENT)
@pytest.mark.parametrize("null", ["empirical", "theoretical"])
def test_estimates_approach_the_true_local_fdr_and_density(method, null):
    z, _ = plain.two_groups(100_000, 0.05, 4, 7)
    fit, x = local_fdr(z, method, null), np.linspace(-3, 6, 50)
    assert np.abs(fit.lfdr_at(x) - oracle_lfdr(x, [0.95, 0.05], [0, 4]))[x > 0].max() < 0.06
    assert np.abs(fit.density(x) - 0.95 * stats.norm.pdf(x) - 0.05 * stats.norm.pdf(x, 4)).max() < 0.01
    assert (fit.mean, fit.sd, fit.p0) == pytest.approx((0, 1, 0.95), abs=0.025)
    assert not fit.warnings


@pytest.mark.parametrize("step", [0.01, 0.1, 0.5, 1])
def test_rounding_changes_little(step):
    z = plain.wide_null()
    fit, exact = local_fdr(np.round(z / step) * step), local_fdr(z)
    assert fit.sd == pytest.approx(np.sqrt(exact.sd**2 + step**2 / 6), rel=0.02)
    assert fdx(fit.lfdr).k == pytest.approx(fdx(exact.lfdr).k, rel=0.15)
    assert ("TiedValues" in named(fit)) == (step >= 0.5)
    for null in ("empirical", "theoretical"):
        assert fdx(local_fdr(np.round(NULL / step) * step, null=null).lfdr).k == 0


@pytest.mark.parametrize(
    ("z", "warning"),
    [
        (np.append(np.zeros(500), NULL[500:]), "TiedValues"),
        (np.append(np.zeros(3000), NULL[3000:]), "TiedValues"),
        (NULL.clip(-2.5, 2.5), "TiedValues"),
        (np.abs(NULL), "UnsignedInput"),
        (-np.abs(NULL), "UnsignedInput"),
        (stats.norm.sf(NULL), "UnsignedInput"),
        (NULL + 2 * ALTERNATING, "NonNormalCentre"),
        (0.8 * NULL + ALTERNATING, "NonNormalCentre"),
        (NULL + 5, "MostlyNonNull"),
        (NULL + 5 * ALTERNATING, "MostlyNonNull"),
        (NULL[:200], "SmallSample"),
        (np.repeat(NULL[:60], 100) + NULL.repeat(2)[:6000] / 100, "PoorFit"),
    ],
)
@pytest.mark.parametrize("method", ["spline", "kernel"])
def test_awkward_input_gets_a_named_warning_and_no_discovery(method, z, warning):
    fit = local_fdr(z, method)
    assert warning in named(fit)
    assert fdx(fit.lfdr).k == 0 or warning == "PoorFit"  # a cluster in the tail is listed, hence the warning
    if warning in ("NonNormalCentre", "MostlyNonNull"):
        assert all(
            "cannot be trusted" in str(w) and "--null theoretical" in str(w) for w in fit.warnings[-1:]
        )


def test_spikes_and_lost_signs_leave_the_null_alone():
    for z in (np.append(np.zeros(3000), NULL[3000:]), np.abs(NULL)):
        assert local_fdr(z).sd == pytest.approx(1, abs=0.04)


def test_heavy_tails_and_an_absorbed_signal_are_named():
    assert named(local_fdr(plain.student())) == {"HeavyTails"}
    z, _ = plain.two_groups(5000, 0.2, -2, 101)
    assert named(local_fdr(z)) == {"AbsorbedSignal"}
    known = fdx(oracle_lfdr(z, [0.8, 0.2], [0, -2])).k
    assert fdx(local_fdr(z, null="theoretical").lfdr).k == pytest.approx(known, rel=0.3)
    assert named(local_fdr(NULL + 4, null="theoretical")) == {"MostlyNonNull"}


def test_sound_samples_get_no_warning(shared):
    for name in ("hivdata", "lfdrsim", "prostate", "sim_purenull", "sim_widenull"):
        fit = local_fdr(shared_column(shared, f"reference/{name}.csv", "z"))
        assert not fit.warnings and fit.p0 <= 1
    assert local_fdr(shared_column(shared, "reference/hivdata.csv", "z"), null="theoretical").p0 == 1


def test_warnings_are_issued_at_the_callers_line():
    with pytest.warns(UnsignedInputWarning) as caught:
        local_fdr(np.abs(NULL))
    assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error", AlphasieveWarning)
        local_fdr(NULL)


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.parametrize("null", ["empirical", "theoretical"])
def test_signs_and_row_order_change_nothing(method, null):
    z, rng = plain.wide_null()[:4000].round(2), np.random.default_rng(0)
    order, signs = rng.permutation(z.size), rng.choice([-1, 1], z.size)
    fit = local_fdr(z, method, null, symmetric=True)
    assert fit.mean == 0
    assert np.array_equal(local_fdr((signs * z)[order], method, null, symmetric=True).lfdr, fit.lfdr[order])
    assert np.array_equal(local_fdr(z[order], method, null).lfdr, local_fdr(z, method, null).lfdr[order])


def test_a_split_null_is_one_null():
    fit = local_fdr(plain.wide_null(), "mixture")
    assert (fit.mean, fit.sd, fit.p0) == pytest.approx((-0.2, 1.4, 0.99), abs=0.02)
    halves_and_effects = Mixture(np.array([0.5, 0.45, 0.05]), np.array([-0.4, 0.4, 4]), np.ones(3))
    assert null_components(halves_and_effects).tolist() == [True, True, False]
    no_majority = Mixture(np.array([0.3, 0.4, 0.25, 0.05]), np.array([-1, 0, 1.1, 4]), np.full(4, 0.5))
    assert null_components(no_majority).tolist() == [True, True, False, False]


@pytest.mark.parametrize("method", ESTIMATORS)
def test_cautious_raises_the_null_share_to_one(method):
    z, _ = plain.two_groups(5000, 0.2, -3, 1)
    fit, cautious = local_fdr(z, method), local_fdr(z, method, cautious=True)
    small = fit.lfdr < 0.5
    assert cautious.p0 == 1 > fit.p0
    np.testing.assert_allclose(cautious.lfdr[small], fit.lfdr[small] / fit.p0)


@pytest.mark.parametrize("method", CONSISTENT)
@pytest.mark.parametrize("symmetric", [False, True])
def test_shrinking_approaches_the_true_posterior_mean(method, symmetric):
    z, _ = plain.two_groups(200_000, 0.1, 3, 3)
    z *= np.resize([-1, 1], z.size)
    fit, x = local_fdr(z, method, "theoretical", symmetric=symmetric), np.linspace(-4.5, 4.5, 91)
    heights = np.array([0.05, 0.9, 0.05]) * stats.norm.pdf(x[:, None], [-3, 0, 3])
    truth = heights @ [-3, 0, 3] / heights.sum(axis=1)
    assert np.abs(fit.shrink(x) - truth).mean() < 0.17
    assert np.diff(fit.shrink(np.linspace(-60, 60, 5000))).min() > -1e-9


def test_luck_shrinks_to_nearly_nothing_and_an_outlier_not_at_all():
    shrunk = local_fdr(np.append(1.5 * NULL, 40)).shrink([1, -3, 40, np.nan])
    np.testing.assert_allclose(shrunk, [0, 0, 40, np.nan], atol=0.3)


def test_nan_is_left_out():
    with pytest.warns(MissingValuesWarning, match="1 of 5,001"):
        fit = local_fdr(np.append(NULL, np.nan))
    np.testing.assert_array_equal(fit.lfdr, np.append(local_fdr(NULL).lfdr, np.nan))


@pytest.mark.parametrize("method", ESTIMATORS)
@pytest.mark.parametrize(
    ("z", "error", "cause"),
    [
        ([], InputError, "empty"),
        ([np.nan] * 500, InputError, "all NaN"),
        (np.append(NULL, np.inf), InputError, "position 5000 holds inf"),
        (np.append(NULL, 1e300), InputError, "placeholders"),
        (np.zeros(1000), EstimationError, "All 1,000 statistics equal 0"),
        (NULL * 1e-200, EstimationError, "are equal"),
        (NULL[:10], EstimationError, "at least 100.*--null theoretical"),
        (NULL[:50], EstimationError, "there are 50"),
        (NULL.reshape(50, 100), InputError, "one-dimensional"),
    ],
)
def test_unusable_input_is_refused_with_its_cause(method, z, error, cause):
    with pytest.raises(error, match=cause):
        local_fdr(z, method)


def test_locfdr_refuses_what_breaks_it_and_options_are_checked():
    with pytest.raises(EstimationError, match="--lfdr spline"):
        local_fdr(np.append(NULL, 1000), "locfdr")
    with pytest.raises(EstimationError, match="Central matching failed"):
        local_fdr(NULL + 2 * ALTERNATING, "locfdr", central_matching=True)
    for options in ({"method": "splines"}, {"null": "mle"}, {"central_matching": True}):
        with pytest.raises(SettingsError):
            local_fdr(NULL, **options)


def test_the_theoretical_null_works_on_a_handful():
    assert fdx(local_fdr([0.3, -1.2, 6.0, 0.9, 1.7], null="theoretical").lfdr).rejected.nonzero()[
        0
    ].tolist() == [2]
    assert fdx(local_fdr([1.5], null="theoretical").lfdr).k == 0


def test_poisson_fit_equals_statsmodels_and_a_general_optimiser():
    x = np.linspace(-2, 2, 60)
    basis, offset = np.vander(x, 5), -x * x / 2
    counts = np.random.default_rng(0).poisson(50 * np.exp(offset + np.abs(x) / 2)).astype(float)
    glm = sm.GLM(counts, basis, sm.families.Poisson(), offset=offset).fit()
    np.testing.assert_allclose(poisson.fit_log_counts(counts, basis, offset), glm.params, atol=1e-6)

    bends = np.diff(np.eye(5), 2, axis=0)

    def loss(b):
        log_mean = offset + basis @ b
        return (
            np.exp(log_mean).sum() - counts @ log_mean + 30 * np.hypot(bends @ b, poisson.SLIGHT_BEND).sum()
        )

    best = optimize.minimize(loss, glm.params, jac="3-point").x
    np.testing.assert_allclose(poisson.fit_log_counts(counts, basis, offset, bends, 30), best, atol=1e-4)


def test_the_capped_null_is_the_censored_normal_fit():
    z = 0.8 * NULL + ALTERNATING + 0.2
    inside = z[np.abs(z) <= 2]

    def loss(guess):
        normal = stats.norm(*guess)
        outside = normal.cdf(-2) + normal.sf(2)
        return -normal.logpdf(inside).sum() - (z.size - inside.size) * np.log(outside)

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", options={"xatol": 1e-7}).x
    assert _fit_window(WeightedValues.of(z, False), 0, 2, capped=True)[:3] == pytest.approx(
        (*best, 1), abs=1e-5
    )
