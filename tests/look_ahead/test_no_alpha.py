"""A market with no alpha lists nothing, in any vendor's layout and with that vendor's traps."""

import pytest

import alphasieve
from tests.look_ahead.vendors import VENDORS, Market

# Chance passes the first bound once in 50,000 signals. No trap is weaker than the second.
CHANCE, LEAK = 4.5, 8
SETTINGS = {"rebalance": "monthly", "model": "raw", "weighting": "equal", "quantiles": 5, "min_leg": 5}
# At the usual level of 5%, one seed in twenty would list something.
STRICT_LISTS = {"alpha": 0.001, "draws": 999, "null": "theoretical"}


def t_of_leak(delivery):
    ranks = delivery.leak.rank(axis=1, pct=True).shift()
    spread = delivery.returns[ranks > 0.8].mean(axis=1) - delivery.returns[ranks <= 0.2].mean(axis=1)
    return spread.mean() / spread.sem()


@pytest.mark.parametrize("vendor", VENDORS)
def test_nothing_is_listed(vendor, tmp_path, seed=0):
    delivery = VENDORS[vendor](Market(seed, tmp_path))
    assert abs(t_of_leak(delivery)) > LEAK, "the trap is too weak to show"

    run = alphasieve.run(**delivery.arguments, **SETTINGS, **STRICT_LISTS, families=[], min_months=36, jobs=1)
    strategies = run.strategies.set_index(run.strategies["signal"].str.lower())
    t = strategies["t"].dropna()
    assert t[t.abs() > CHANCE].round(1).to_dict() == {}
    assert not strategies[["anomaly", "confirmed", "discovery"]].any(axis=None)
    assert delivery.tested <= set(strategies.index[strategies["months"] >= 60])
    assert not delivery.absent & set(strategies.index)
