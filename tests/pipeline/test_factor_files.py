"""Which of the given factors a model uses, and factors that stand among the strategies."""

import numpy as np

import alphasieve
from tests.data_schema.simulated import FACTORS, FUNDS, LONG_SHORT, RF


def alphas(factors, model):
    run = alphasieve.screen(FUNDS, factors=factors, model=model, returns_are="excess", draws=0)
    return run.strategies["alpha"].to_numpy()


def test_each_model_takes_the_size_factor_of_its_own_file():
    five = FACTORS.assign(SMB=LONG_SHORT["s0"], RMW=LONG_SHORT["s1"], CMA=LONG_SHORT["s2"])
    for model, own, files in (("ff3", FACTORS, [five, FACTORS]), ("ff5", five, [FACTORS, five])):
        design = np.column_stack([np.ones(len(own)), own.drop(columns="RF")])
        np.testing.assert_allclose(alphas(files, model), np.linalg.lstsq(design, FUNDS)[0][0], atol=1e-12)


def test_factors_beside_total_returns_are_not_tested():
    both = (FUNDS + RF).join(FACTORS)
    found = alphasieve.screen(both, factors=both, model="ff3", returns_are="total", draws=0).strategies
    assert sorted(found.query("status == 'tested'")["signal"]) == list(FUNDS)
