import doctest
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from alphasieve import testing
from alphasieve.errors import InputError, SettingsError
from alphasieve.testing import fdp_posterior, fdx, min_gamma, poisson_binomial
from alphasieve.testing.ranking import tolerated
from alphasieve.testing.warnings import MissingValuesWarning
from tests.testing import plain

PROCEDURES = [
    fdx,
    testing.sun_cai,
    testing.benjamini_hochberg,
    testing.benjamini_yekutieli,
    testing.holm,
    testing.lehmann_romano,
    testing.guo_romano,
]
chances = st.lists(
    st.sampled_from([0.0, 1e-300, 0.001, 0.02, 0.07, 1.0]) | st.floats(0, 0.2) | st.floats(0, 1), max_size=120
).map(np.array)
gammas = st.sampled_from([0.01, 0.1, 0.29, 0.5, 0.9])
alphas = st.sampled_from([1.1e-9, 0.0123, 0.0517, 0.517, 0.93])


@given(chances, gammas, alphas)
def test_fdx_equals_the_plain_search(lfdr, gamma, alpha):
    ascending = np.sort(lfdr)
    tails = plain.tails(ascending, gamma)
    ends = np.append(np.diff(ascending) > 0, True)[: lfdr.size]
    cut = fdx(lfdr, gamma, alpha)
    assert cut.k == plain.last(tails <= alpha) <= cut.k2 <= cut.k1
    assert cut.count == plain.last((tails <= alpha) & ends)
    assert cut.tail == pytest.approx(tails[cut.count - 1] if cut.count else 0, abs=1e-12)
    assert np.array_equal(np.sort(lfdr[cut.rejected]), ascending[: cut.count])


@pytest.mark.parametrize("power", [1, 3, 8])
@pytest.mark.parametrize("gamma", [0.1, 0.29])
def test_long_lists_equal_the_plain_search(power, gamma):
    lfdr = np.sort(np.random.default_rng(power).random(5000) ** power)
    tails = plain.tails(lfdr, gamma)
    for alpha in (1e-12, 0.05, 0.8):
        assert fdx(lfdr, gamma, alpha).k == plain.last(tails <= alpha)


def test_a_flat_ranking_at_gamma_is_walked_to_its_end():
    lfdr = np.linspace(0.0920, 0.0921, 4000)
    assert fdx(lfdr).k == plain.last(plain.tails(lfdr, 0.1) <= 0.05) > 3000


def test_gamma_times_k_is_floored_exactly():
    assert [tolerated(*pair) for pair in ((0.29, 100), (0.35, 180), (0.7, 90), (1 / 3, 3))] == [29, 63, 63, 1]


@pytest.mark.parametrize("procedure", PROCEDURES)
@given(values=chances, seed=st.integers(0, 9))
def test_row_order_never_matters(procedure, values, seed):
    order = np.random.default_rng(seed).permutation(values.size)
    assert np.array_equal(procedure(values).rejected[order], procedure(values[order]).rejected)


def test_a_tie_at_the_cut_is_kept_whole_unless_strength_orders_it():
    lfdr = np.array([0.02, 0.001, 0.02, 0.02, 0.9])
    cut = fdx(lfdr)
    assert (cut.k, cut.rejected.tolist()) == (3, [False, True, False, False, False])
    assert fdx(lfdr, strength=[3, 9, 1, 2, 0]).rejected.tolist() == [True, True, False, True, False]
    with pytest.raises(InputError, match="one for each"):
        fdx(lfdr, strength=[1, 2])


def test_the_randomised_step_spends_exactly_alpha():
    cuts = [fdx([0.01, 0.2, 0.9], randomised=True, seed=seed) for seed in range(1000)]
    assert {cut.count for cut in cuts} == {1, 2}
    assert not any(fdx([1, 1, 1], randomised=True, seed=seed).count for seed in range(100))
    assert np.mean([cut.tail for cut in cuts]) == pytest.approx(0.05, abs=0.008)
    assert [fdx([0.01, 0.2, 0.9], randomised=True, seed=seed).k for seed in range(30)] == [
        c.k for c in cuts[:30]
    ]


@given(chances, gammas, alphas)
def test_min_gamma_says_what_fdx_lists(lfdr, gamma, alpha):
    assert np.array_equal(min_gamma(lfdr, alpha) <= gamma, fdx(lfdr, gamma, alpha).rejected)


def test_expansions_take_over_within_their_stated_error():
    p = np.sort(np.random.default_rng(0).uniform(0.05, 0.5, 12_000))
    survival = [np.cumsum(mass[:0:-1])[::-1] for k, mass in enumerate(plain.masses(p)) if k % 10 == 9]
    exact = np.array([np.count_nonzero(tail > 0.05) for tail in survival])
    cumulants = poisson_binomial.Cumulants.along(p).at(slice(9, None, 10))
    approximate = cumulants.variance > poisson_binomial.NEARLY_NORMAL
    error = np.abs(poisson_binomial.quantiles(p, 0.05)[9::10] - exact)
    assert approximate.sum() > 100 and not error[~approximate].any() and error.max() <= 1
    tails = np.array([tail[bound] for tail, bound in zip(survival, exact, strict=True)])
    assert np.abs(cumulants.tails(exact) - tails)[approximate].max() < 1e-4


def test_fdp_posterior_equals_scipy():
    lfdr = np.random.default_rng(1).random(2500) ** 6
    posterior, scipy = fdp_posterior(lfdr), stats.poisson_binom(lfdr)
    assert posterior.mean == pytest.approx(lfdr.mean())
    assert posterior.exceedance(0.15) == pytest.approx(scipy.sf(375))
    count = round(posterior.quantile(0.95) * 2500)
    assert scipy.cdf(count - 1) < 0.95 <= scipy.cdf(count)
    assert fdp_posterior([]).quantile(0.95) == 0


@pytest.mark.parametrize("seed", range(6))
def test_rivals_equal_statsmodels_and_the_plain_step_down(seed):
    p = testing.p_values(plain.two_groups(400, 0.15 * (seed + 1), 3, seed)[0])
    for procedure, method in zip(PROCEDURES[2:5], ("fdr_bh", "fdr_by", "holm"), strict=True):
        assert np.array_equal(procedure(p).rejected, multipletests(p, 0.05, method)[0])
    for adaptive in (True, False):
        assert testing.lehmann_romano(p, adaptive=adaptive).k == plain.step_down(
            p, 0.1, 0.05, adaptive, False
        )
        assert testing.guo_romano(p, adaptive=adaptive).k == plain.step_down(p, 0.1, 0.05, adaptive, True)


def test_p_values_take_a_side_and_a_null():
    z = np.array([-40.0, -2, 0.5, 9])
    np.testing.assert_allclose(testing.p_values(z, "less", mean=1, sd=2), stats.norm.cdf(z, 1, 2))
    np.testing.assert_allclose(testing.p_values(z, "greater"), stats.norm.sf(z))
    with pytest.raises(SettingsError, match="two-sided, less, greater"):
        testing.p_values(z, "left")
    with pytest.raises(SettingsError, match="positive sd"):
        testing.p_values(z, sd=0)


def test_oracle_lfdr_survives_far_values_and_checks_its_mixture():
    assert testing.oracle_lfdr([-500, 500], [0.9, 0.1], [0, -2]).tolist() == [0, 1]
    assert testing.oracle_lfdr([-5], [1, 0], [0, -2]).tolist() == [1]
    for weights, means, sds in (([0.9, 0.2], [0, 1], 1), ([0.9, 0.1], [0], 1), ([0.9, 0.1], [0, 1], [1, 0])):
        with pytest.raises(InputError):
            testing.oracle_lfdr([0], weights, means, sds)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_nan_leaves_the_family_and_is_never_rejected(procedure):
    with pytest.warns(MissingValuesWarning, match="family is the other 2"):
        cut = procedure([0.001, 0.02, np.nan])
    assert (cut.family, cut.rejected.tolist()) == (2, [True, True, False])


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_empty_and_constant_input_have_defined_results(procedure):
    assert (procedure([]).k, procedure([]).rejected.size) == (0, 0)
    assert (procedure(np.zeros(50)).count, procedure(np.ones(50)).count) == (50, 0)


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_bad_input_is_named(procedure):
    for values, cause in (
        ([0.1, np.inf], "position 1"),
        ([-0.1], "between 0"),
        ([[0.1]], "shape"),
        (["a"], "real"),
    ):
        with pytest.raises(InputError, match=cause):
            procedure(values)
    for level in (0, 1, 5, np.nan, "0.05"):
        with pytest.raises(SettingsError, match="alpha must lie"):
            procedure([0.1], alpha=level)


@pytest.mark.parametrize("procedure", [fdx, testing.lehmann_romano, testing.guo_romano])
def test_gamma_is_checked(procedure):
    with pytest.raises(SettingsError, match="gamma must lie"):
        procedure([0.1], gamma=1)


@pytest.mark.parametrize("name", [name for name in testing.__all__ if name.islower()])
def test_docstring_examples(name):
    (example,) = doctest.DocTestFinder().find(getattr(testing, name))
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_settings_import_nothing_heavy():
    code = "import sys, alphasieve.testing.settings; sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
