import numpy as np
import pytest

import alphasieve
from alphasieve.errors import SettingsError
from alphasieve.strategies.formulas.industries import fama_french_industry, sic_ranges
from tests.strategies.test_within import RULES, market

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize(("name", "listed"), [("ff12", 11), ("ff49", 49)])
def test_no_code_is_in_two_industries(name, listed):
    ranges = sic_ranges(name)
    codes = [code for _, first, last in ranges for code in range(first, last + 1)]
    assert len(codes) == len(set(codes)) and all(first <= last for _, first, last in ranges)
    assert {number for number, _, _ in ranges} == set(range(1, listed + 1))


def test_familiar_codes():
    nan = np.nan
    sic, twelve, forty_nine = np.array(
        [
            (100, 1, 1),  # crops
            (1311, 4, 30),  # crude oil
            (2834, 10, 13),  # drugs
            (3674, 6, 37),  # semiconductors
            (3693, 10, 12),  # X-ray apparatus, amid electrical equipment
            (3711, 2, 23),  # cars
            (4512, 12, 41),  # airlines
            (4953, 12, 49),  # refuse
            (6798, 11, 48),  # REITs
            (7372, 6, 36),  # software
            (9995, 12, nan),  # shells
            *((unknown, nan, nan) for unknown in (nan, 0, 99, -1, 10_000)),
        ]
    ).T
    np.testing.assert_array_equal(fama_french_industry("ff12", sic), twelve)
    np.testing.assert_array_equal(fama_french_industry("ff49", sic), forty_nine)


def test_a_column_or_formula_of_that_name_comes_first():
    stocks = market(months=24)

    def returns(table, **formulas):
        result = alphasieve.run(returns=table, **RULES | {"formulas": formulas, "min_months": 12})
        return result.returns(["x"])

    # The four codes of this market are in four industries.
    assert returns(stocks, x="demean(a, ff49)").equals(returns(stocks, x="demean(a, sic)"))
    expected = returns(stocks, x="lag(b, months=1)")
    assert returns(stocks.assign(ff49=stocks["b"]), x="lag(ff49, months=1)").equals(expected)
    assert returns(stocks, ff12="b", x="lag(ff12, months=1)").equals(expected)
    with pytest.raises(SettingsError, match="ff12 needs SIC codes"):
        alphasieve.check(returns=stocks.drop(columns="siccd"), sort_within="ff12", **RULES)
