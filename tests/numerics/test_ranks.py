import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from alphasieve.numerics.ranks import average_ranks, rank_correlations


@pytest.mark.parametrize("size", [0, 1, 2, 500])
def test_ranks_are_scipys(size):
    values = np.random.default_rng(size).normal(size=size).round(1)
    assert_array_equal(average_ranks(values), stats.rankdata(values))


def test_each_row_is_ranked_among_its_finite_values():
    rows = np.array([[2, np.nan, -1, 2, np.inf], [np.nan] * 5])
    assert_array_equal(average_ranks(rows), [[2.5, np.nan, 1, 2.5, np.nan], [np.nan] * 5])


@pytest.mark.parametrize("size", [0, 1, 3, 400])
def test_correlations_are_those_of_pandas_with_ties_and_holes(size):
    rng = np.random.default_rng(size)
    rows = np.array([(rng.normal(size=size) * scale).round() for scale in (0, 1, 3, 1e6, 1, 5, 1e6)])
    rows[rng.random(rows.shape) < 0.2] = np.nan
    rows[4] = np.nan
    expected = pd.DataFrame(rows.T).corr("spearman").to_numpy()[:5, 2:]
    assert_allclose(rank_correlations(rows[:5], rows[2:]), expected, atol=1e-14)


def test_values_that_differ_only_in_their_last_bits_keep_their_order():
    steps = np.random.default_rng(0).integers(-40, 40, (4, 300))
    rows = (
        np.array([1, -1, 0, 1e300])[:, None] + steps * np.array([2.0**-52, 2.0**-52, 5e-324, 1e285])[:, None]
    )
    assert_allclose(rank_correlations(rows, rows), stats.spearmanr(rows, axis=1).statistic, atol=1e-14)
