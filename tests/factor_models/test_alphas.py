import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

from alphasieve.errors import InputError
from alphasieve.factor_models.duplicates import find_originals, series_digests
from alphasieve.factor_models.loadings import coefficients
from alphasieve.factor_models.regression import Status, estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.numerics.zscores import t_to_z, z_to_t

COVARIANCES = {
    "ols": {},
    "hc1": {"cov_type": "HC1"},
    "hc3": {"cov_type": "HC3"},
    "nw:6": {"cov_type": "HAC", "cov_kwds": {"maxlags": 6, "use_correction": True}},
}


def simulated(factors, gaps, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(0.005, 0.04, (150, factors))
    y = 0.002 + rng.normal(size=(12, factors)) @ x.T + 0.03 * rng.standard_t(4, (12, 150))
    y[3:][rng.random((9, 150)) < gaps] = np.nan
    y[5] = np.where(np.isnan(y[4]), np.nan, y[0] ** 2)  # neighbours with the same gaps share a basis
    return y, x


@pytest.mark.parametrize("factors", [0, 1, 6])
@pytest.mark.parametrize("se", COVARIANCES)
def test_batched_alphas_equal_statsmodels(se, factors):
    y, x = simulated(factors, gaps=0 if se == "nw:6" else 0.3)
    x[0] = np.nan
    found = estimate_alphas(y, x, se=se, min_months=60)
    for i, series in enumerate(y):
        fit = sm.OLS(series, np.c_[np.ones(150), x], missing="drop").fit(**COVARIANCES[se])
        assert found.months[i] == fit.nobs
        expected = [
            fit.model.endog.mean(),
            fit.params[0],
            fit.bse[0],
            np.sign(fit.tvalues[0]) * stats.norm.isf(stats.t.sf(abs(fit.tvalues[0]), fit.df_resid)),
        ]
        np.testing.assert_allclose(
            [found.mean_return[i], found.alpha[i], found.se[i], found.z[i]], expected, rtol=1e-7
        )


@pytest.mark.parametrize("se", COVARIANCES)
def test_one_strategys_coefficients_equal_statsmodels(se):
    y, x = simulated(3, gaps=0 if se == "nw:6" else 0.3)
    fit, ours = (
        sm.OLS(y[7], sm.add_constant(x), missing="drop").fit(**COVARIANCES[se]),
        coefficients(y[7], x, se),
    )
    np.testing.assert_allclose(
        [*ours.values, *ours.t, ours.r_squared], [*fit.params, *fit.tvalues, fit.rsquared]
    )


def test_newey_west_counts_lags_in_calendar_months():
    y, x = simulated(2, gaps=0.3)
    months = np.flatnonzero(~np.isnan(y[7]))
    design = sm.add_constant(x[months])
    scores = np.linalg.pinv(design)[0] * sm.OLS(y[7, months], design).fit().resid
    bartlett = np.clip(1 - np.abs(months[:, None] - months) / 5, 0, None)
    expected = np.sqrt(scores @ bartlett @ scores * months.size / (months.size - 3))
    assert estimate_alphas(y, x, se="nw:4", min_months=60).se[7] == pytest.approx(expected, rel=1e-10)


def test_a_series_alone_gives_the_same_bits_as_in_a_block():
    y, x = simulated(6, gaps=0.3)
    alone = [estimate_alphas(row[None], x, se="hc1", min_months=60).t[0] for row in y]
    assert np.array_equal(alone, estimate_alphas(y, x, se="hc1", min_months=60).t)
    assert np.array_equal(alone, -estimate_alphas(-y, x, se="hc1", min_months=60).t)


def test_what_cannot_be_tested_says_why():
    y, x = simulated(2, gaps=0)
    x[:80, 1] = 0.01
    y[1], y[2, 59:], y[3, 80:], y[4], y[5] = np.nan, np.nan, np.nan, 0.01, 0.01 + 2 * x[:, 0]
    found = estimate_alphas(y[:6].astype(np.float32), x, se="hc1", min_months=60)
    why = ["TESTED", "NO_PORTFOLIO", "TOO_FEW_MONTHS", "COLLINEAR_FACTORS", "NO_VARIATION", "NO_VARIATION"]
    assert [Status(code).name for code in found.status] == why
    assert np.isnan(found.z[1:]).all()
    assert found.months.tolist() == [150, 0, 59, 80, 150, 150]


def test_z_is_finite_and_right_in_both_tails():
    assert t_to_z([12, -12], 500) == pytest.approx([11.24, -11.24], abs=0.005)
    assert z_to_t(t_to_z(-3.5, 40)[0], 40) == pytest.approx(-3.5)
    for t, dof in [(60, 500), (60, 1e6), (200, 500), (1e9, 60)]:
        peak = stats.t.logpdf(t, dof)
        step = (1 + t * t / dof) / t
        area, _ = integrate.quad(
            lambda u, t=t, dof=dof, peak=peak, step=step: np.exp(stats.t.logpdf(t + u * step, dof) - peak),
            0,
            np.inf,
        )
        assert t_to_z(t, dof)[0] == pytest.approx(-special.ndtri_exp(peak + np.log(area * step)), rel=1e-6)
    z = t_to_z(np.geomspace(1e-3, 1e300, 3000), 500)
    assert np.isfinite(z).all()
    assert (np.diff(z) > 0).all()


def test_identical_and_mirrored_series_are_one():
    a = np.array([0.0, np.nan, 0.1, -0.2, 0.0], np.float32)
    nearly = a.copy()
    nearly[3] = np.nextafter(a[3], np.float32(0))
    series = np.array([a, -a, nearly, np.abs(a), np.nan_to_num(a), a + 0.0, a[[0, 1, 3, 2, 4]]])
    digests = series_digests(series, np.ones(5, bool))
    assert find_originals(digests, np.arange(7)).tolist() == [0, 0, 2, 3, 4, 0, 6]
    assert find_originals(digests, np.arange(7)[::-1].copy()).tolist() == [5, 5, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("factor_start", "model", "message"),
    [
        ("1980-01", "capm", "do not cover the sample. No month"),
        ("2001-01", "capm", "only from 2001-01 .* add --start 2001-01"),
        ("1999-01", "capm", "add --end 2008-12"),
        ("2000-01", "ff3", "needs the factor smb, hml.* from raw, capm"),
        ("2000-01", ("Mkt-RF", "twice"), "a combination of the others"),
    ],
)
def test_factors_that_cannot_serve_are_refused(factor_start, model, message):
    market = np.random.default_rng(0).normal(size=120)
    months, factor_months = (
        np.datetime64(start) + np.arange(120).astype("timedelta64[M]") for start in ("2000-01", factor_start)
    )
    sample = Sample.aligned(months, factor_months, {"mkt": market, "twice": 2 * market})
    with pytest.raises(InputError, match=message):
        sample.check(model, 60, "f.csv", whole=True)
