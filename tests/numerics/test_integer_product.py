import numpy as np
import pytest

from alphasieve.numerics.integer_product import IntegerFactor, is_supported
from alphasieve.testing.resampling import bootstrap, confirm, find_anomalies

pytestmark = pytest.mark.skipif(not is_supported(), reason="this CPU lacks AVX-512 VNNI, so BLAS is used")


@pytest.mark.parametrize("seed", range(20))
def test_it_is_the_product_of_integers_at_any_shape(seed):
    rng = np.random.default_rng(seed)
    rows, depth, columns = rng.integers(1, [20, 14, 100])
    left = rng.integers(-256, 257, (rows, depth), np.int16)
    right = rng.integers(-4097, 4098, (depth, columns))
    np.testing.assert_array_equal(IntegerFactor(right).times(left), left @ right)


def test_the_lists_are_those_that_blas_gives(monkeypatch):
    series = np.random.default_rng(0).standard_t(5, (700, 121))
    series[:80] += 0.5

    def lists(least_rows):
        monkeypatch.setattr(bootstrap, "WORTH_COMPILING", least_rows)
        return confirm(series, draws=199).summary(), find_anomalies(
            series, draws=199
        ).critical_values.tolist()

    assert lists(1) == lists(10**6)
