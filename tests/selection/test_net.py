"""Screening net of costs, which are worked out for few strategies."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from alphasieve.errors import SettingsError
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.least_squares import fit_intercepts, intercept_t
from alphasieve.selection.lists import Carried, select
from alphasieve.selection.series import ReturnSeries
from alphasieve.settings import Settings
from alphasieve.testing.resampling import stepwise
from alphasieve.testing.resampling.plan import plan_resampling
from tests.testing.resampling import plain
from tests.testing.resampling.test_anomalies import hedged

NET = Settings(draws=199, screen_on="net", cost_bps=1, min_months=24)


def screened(values, factors, costs, settings=NET, block_rows=150, **options):
    """The selection, and the rows whose costs were asked for."""
    asked = []

    def monthly(rows):
        asked.extend(rows.tolist())
        paid = np.repeat(costs[rows, None], values.shape[1] + 12, axis=1)
        paid[:, 0], paid[:, -12:] = np.nan, 99  # a month that does not count, and a holdout
        return paid

    later = np.hstack([values, values[:, :12]])
    series = ReturnSeries.in_memory([f"s{row:04d}" for row in range(len(values))], later, block_rows)
    window, factors = Window(0, values.shape[1]), np.vstack([factors, factors[:12]])
    return select(replace(series, costs=monthly), factors, window, settings, **options), asked


def planned(values, factors):
    t, dof = intercept_t(values, factors)
    return plan_resampling(t, dof, factors, draws=199, seed=0, settings=NET, read=values.__getitem__)


def judged(plan, values, factors, costs):
    fits = fit_intercepts(values, factors)
    noise = plan.judge.balance.noise(values, np.nan_to_num(fits.t[0]), factors)
    return (np.abs(fits.intercept[0]) - costs) / fits.se[0] / noise


@pytest.mark.filterwarnings("ignore::alphasieve.errors.AlphasieveWarning")
@pytest.mark.parametrize("seed", range(6))
def test_confirmed_is_what_everyones_cost_would_give(seed):
    values, factors = plain.correlated(seed, 800, planted=200, effect=4.5, gaps=True)
    rng = np.random.default_rng(seed)
    values[::40] += lfilter([1], [1, -0.7], rng.standard_normal((20, 120))) / 2
    costs = rng.exponential((0.02, 0.1, 0.25)[seed % 3], 800)
    selection, asked = screened(values, factors, costs, NET.model_copy(update={"max_anomalies": 0}))

    plan, t = planned(values, factors), intercept_t(values, factors)[0]
    everyone = plan.ranking(net := judged(plan, values, factors, costs), every_bin=True)
    total = everyone.count(values, t, net)
    expected = everyone.decide(total, 0.1, 0.05)
    np.testing.assert_array_equal(selection.confirmed.rejected, expected.rejected)
    assert expected.details.items() <= selection.confirmed.details.items()
    assert selection.grid == everyone.grid(total, (0.05, 0.1, 0.2), (0.01, 0.05, 0.1))
    assert 0 < expected.k < len(asked) == len(set(asked)) < 400


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("shortlist", "fixed"), [(10_000, None), (3, None), (3, 3.5)])
def test_the_anomalies_are_what_everyones_cost_would_give(seed, shortlist, fixed, monkeypatch):
    monkeypatch.setattr(stepwise, "SHORTLIST", shortlist)
    monkeypatch.setattr(stepwise, "_ADDED", 4)
    values, factors = hedged(seed, 500)
    costs = np.random.default_rng(seed).exponential(0.25, 500)
    selection, asked = screened(values, factors, costs, NET.model_copy(update={"anomaly_t": fixed}))
    found, plan, entries, model = selection.anomalies, planned(values, factors), [], factors
    while True:
        fits = fit_intercepts(values, model)
        left = ~np.isnan(t := fits.t[0])
        largest = plan.bootstrap.largest(values[left], t[left], model)
        allowance = plan.judge.under(model) if entries else plan.judge.first
        hurdle = fixed or allowance.critical_value(largest, 0.05)
        net = np.abs(t) - costs / fits.se[0] if fixed else judged(plan, values, model, costs)
        if np.nanmax(net) < hurdle:
            break
        if shortlist > 500 or fixed:  # otherwise a clear step borrows its critical value
            assert found.significant[len(entries)] == np.count_nonzero(net >= hurdle)
        entries.append(int(np.nanargmax(net)))
        model = np.column_stack([model, np.nan_to_num(values[entries[-1]])])
    assert len(entries) >= 2
    assert (found.entries.tolist(), found.critical_values[-1]) == (entries, hurdle)
    assert found.largest_left < hurdle
    assert len(asked) == len(set(asked)) < 500


def test_alphas_at_their_costs_are_not_listed_and_alphas_at_twice_their_costs_are():
    none, costs, broken = np.empty((120, 0)), np.full(60, 6 / np.sqrt(120)), []
    settings = NET.model_copy(update={"draws": 99, "model": "raw", "max_anomalies": 1})
    for seed in range(60):
        values = np.random.default_rng(seed).standard_normal((60, 120)) + costs[:, None]
        selection, _ = screened(values, none, costs, settings, brief=True)
        broken.append(selection.confirmed.k + selection.anomalies.count > 0)
    assert sum(broken) <= 7  # 60 worlds at a rate of 3% exceed that once in 3,000 seeds
    values[:10] += costs[:10, None]
    selection, _ = screened(values, none, costs, settings)
    assert selection.confirmed.rejected[:10].sum() >= 9
    assert selection.anomalies.entries[0] < 10


def test_costs_leave_the_discoveries_alone_and_carried_hurdles_give_the_same_lists():
    values, factors = plain.correlated(0, planted=100, effect=6)
    costs = np.random.default_rng(0).exponential(0.2, 600)
    net, gross = (screened(values, factors, costs, settings)[0] for settings in (NET, Settings(draws=199)))
    assert net.strategies["t", "discovery"].equals(gross.strategies["t", "discovery"])
    assert 0 < net.confirmed.k < gross.confirmed.k
    carried = Carried(net.confirmed.threshold, net.anomalies.critical_values[0])
    again = screened(values, factors, costs, carried=carried, brief=True)[0]
    assert again.strategies["confirmed", "discovery"].equals(net.strategies["confirmed", "discovery"])
    assert again.anomalies.entries[0] == net.anomalies.entries[0]


def test_series_without_costs_are_refused():
    values, factors = plain.correlated(0, 20, planted=2)
    with pytest.raises(SettingsError, match="costs"):
        select(ReturnSeries.in_memory(list("abcdefghijklmnopqrst"), values), factors, Window(0, 120), NET)
