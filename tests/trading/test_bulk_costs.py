from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.demands import Demands
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading import bulk_costs
from alphasieve.trading.bulk_costs import monthly_costs
from alphasieve.trading.record import record_trading
from alphasieve.trading.settings import TradingSettings
from alphasieve.trading.stock_costs import stock_costs
from tests.trading.plain import HOLD, keep_books, market, monthly_mean

FLOAT32_COSTS = 1e-8
"""With stocks that cost up to 1% to trade, and legs that are sold whole."""
COSTS = TradingSettings(cost="spread / 2", cost_bps=7)
FORMULAS = {"x": "score", "rare": "score > 1.2", "never": "log(-me)"}


@pytest.fixture(scope="module")
def stocks():
    return market(1, firms=200)


def panel_of(stocks, rebalance, **settings):
    chosen = DataSettings(rebalance=rebalance, min_size_percentile=0, variables="me,score,spread", **settings)
    return load_panel(stocks, settings=chosen, demands=Demands())[0]


def sorter_of(panel, **settings):
    return Sorter(panel, SortSettings(quantiles=4, min_leg=3, formulas=FORMULAS, **settings))


@pytest.mark.parametrize("rebalance", HOLD)
def test_costs_equal_the_plain_ledger(stocks, rebalance):
    ruined = stocks.assign(ret=stocks["ret"].mask(stocks.index % 211 == 0, -1.0))
    whole, part = panel_of(ruined, rebalance), panel_of(ruined, rebalance, start="2002-03", end="2005-08")
    for panel, trading, settings in [
        (whole, COSTS, {"weighting": "value"}),
        (part, COSTS, {"weighting": "equal", "winsorise": 0.05}),
        (part, TradingSettings(cost_bps=30), {"weighting": "capped", "breakpoints": "nyse"}),
        (whole, COSTS, {"sort_within": "where(sic < 6000, floor(3 * rank(spread)))"}),
    ]:
        sorter = sorter_of(panel, **settings)
        signals, costs = np.arange(len(sorter.grid)), stock_costs(panel, sorter.settings, trading)
        expected = record_trading(sorter, signals, costs).costs
        assert 0.3 < np.isfinite(expected).mean() < 1
        found = monthly_costs(sorter, costs, signals)
        np.testing.assert_allclose(found, expected, atol=FLOAT32_COSTS, rtol=0)


def test_costs_equal_a_book_of_shares():
    stocks = market(2)
    sorter = sorter_of(panel_of(stocks, "quarterly"))
    signal = sorter.grid.mined + sorter.grid.named.index("x")
    found = monthly_costs(sorter, stock_costs(sorter.panel, sorter.settings, COSTS), np.array([signal]))
    books = keep_books(stocks, "quarterly", "value", bps=7)
    assert np.nanmean(found) == pytest.approx(monthly_mean(books, "paid"), abs=1e-9)


@pytest.mark.parametrize("sort_within", [None, "sector"])
def test_a_cost_does_not_depend_on_its_batch_or_thread(stocks, sort_within, monkeypatch):
    panel = panel_of(stocks, "quarterly")
    sorter, other = (sorter_of(panel, sort_within=sort_within) for _ in range(2))
    signals, costs = np.arange(len(sorter.grid)), stock_costs(panel, sorter.settings, COSTS)
    expected = monthly_costs(sorter, costs, signals)
    with ThreadPoolExecutor(3) as pool:
        alone = list(pool.map(lambda signal: monthly_costs(other, costs, signal), signals[:, None]))
    np.testing.assert_array_equal(np.vstack(alone), expected)
    monkeypatch.setattr(bulk_costs, "SIGNALS_AT_ONCE", 4)
    np.testing.assert_array_equal(monthly_costs(other, costs, signals[::-1]), expected[::-1])
    assert monthly_costs(sorter, costs, signals[:0]).shape == (0, len(panel.months))
