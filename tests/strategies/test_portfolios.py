from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from linearmodels import FamaMacBeth
from scipy.stats import rankdata

from alphasieve.factor_models.performance import t_of_mean
from alphasieve.strategies.groups import UNGROUPED, Grouper, correlations
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading.record import record_trading
from alphasieve.trading.stock_costs import StockCosts
from tests.strategies import reference


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    years = [
        [np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n).round(1))] for n in (230, 260, 40, 250)
    ]
    panel = reference.panel_of(years, rng)
    # Stocks come and go.
    formations = [
        replace(f, ids=np.sort(rng.choice(300, f.ids.size, replace=False).astype(str)))
        for f in panel.formations
    ]
    return replace(panel, formations=tuple(formations))


@pytest.mark.parametrize(
    "settings",
    [
        SortSettings(),
        SortSettings(quantiles=2, min_leg=30, weighting="equal"),
        SortSettings(quantiles=5, breakpoints="nyse"),
    ],
)
def test_the_outer_quantiles_are_the_kernels_legs(panel, settings):
    sorter = Sorter(panel, settings)
    quantiles = Holdings.of(sorter, 0).quantile_returns()
    np.testing.assert_allclose(quantiles[-1] - quantiles[0], sorter.returns(np.array([0]))[0], atol=3e-7)


def test_deciles_of_distinct_values_are_equal_and_in_order():
    rng = np.random.default_rng(1)
    values = rng.permutation(200).astype(float)
    sorter = Sorter(reference.panel_of([[values]], rng), SortSettings())
    assert np.array_equal(Holdings.of(sorter, 0).quantiles[0], values // 20 + 1)
    held = Holdings.of(sorter, 0).at(0)
    assert sorted(held.filter(leg="long")["value"]) == list(range(180, 200))
    assert held.filter(leg="short")["weight"].sum() == pytest.approx(1)


def test_fama_macbeth_agrees_with_linearmodels(panel):
    rows = []
    for formation in (
        panel.formations[:2] + panel.formations[3:]
    ):  # the third year is too thin for a portfolio
        ranks = rankdata(formation.values[0], nan_policy="omit") - 0.5
        ranks /= np.count_nonzero(~np.isnan(ranks))
        for month, returns in zip(formation.months, formation.returns.T, strict=True):
            rows.append(
                pd.DataFrame(
                    {"id": formation.ids, "month": pd.Timestamp(month), "rank": ranks, "ret": returns}
                )
            )
    data = pd.concat(rows).dropna().set_index(["id", "month"]).assign(const=1.0)
    theirs = FamaMacBeth(data["ret"], data[["const", "rank"]]).fit()
    slopes = record_trading(
        Sorter(panel, SortSettings()), np.array([0]), StockCosts(0, np.zeros((0, 0)))
    ).slopes
    assert np.nanmean(slopes) == pytest.approx(theirs.params["rank"], rel=1e-9)
    assert t_of_mean(slopes)[0] == pytest.approx(theirs.tstats["rank"], rel=1e-9)


def test_groups_recover_the_ideas_in_batches_of_any_size():
    rng = np.random.default_rng(2)
    idea = rng.integers(0, 4, 200)
    series = rng.normal(size=(4, 240))[idea] * rng.choice([-1, 1], (200, 1)) + 0.5 * rng.normal(
        size=(200, 240)
    )
    np.testing.assert_allclose(correlations(series[:5], series[:5]), np.corrcoef(series[:5]))
    series[::7, :60] = np.nan
    whole, _ = Grouper(0.5, 10).assign(series)
    assert np.array_equal(whole, pd.factorize(idea)[0])
    grouper = Grouper(0.5, 10)
    assert np.array_equal(
        np.concatenate([grouper.assign(part)[0] for part in np.array_split(series, 70)]), whole
    )
    assert np.array_equal(Grouper(0.5, 3).assign(series)[0], np.where(whole < 3, whole, UNGROUPED))
