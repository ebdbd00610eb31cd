import numpy as np
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, load_panel
from alphasieve.data_schema.findings import SurvivorshipWarning
from alphasieve.data_schema.panel.survivorship import too_few_exits, warn_of_survivors


def panel(stocks, months, yearly_rate, seed=0, spared_until=0):
    lives = spared_until + np.random.default_rng(seed).geometric(max(yearly_rate / 12, 1e-12), stocks)
    rows = [(stock, month) for stock, life in enumerate(lives) for month in range(min(life, months))]
    return pl.DataFrame(rows, schema=["stock", "month"], orient="row").with_columns(ret=0.01)


def test_survivors_are_the_first_warning_and_it_says_which_way_results_bend():
    log = ReadingLog()
    log.warn("Something else.")
    warn_of_survivors(panel(100, 120, 0), 0, 119, log)
    assert "0 left the panel, or 0.0% a year" in str(log.warnings[0])
    assert "look better than they were" in str(log.warnings[0])


@pytest.mark.parametrize("stocks", [5, 30, 300])
def test_markets_that_lose_stocks_are_left_in_peace(stocks):
    assert not any(too_few_exits(panel(stocks, 120, 0.06, seed), 0, 119) for seed in range(20))


def test_too_small_a_panel_proves_nothing():
    assert too_few_exits(panel(10, 60, 0), 0, 59) is None


def test_exits_after_the_list_was_drawn_up_do_not_hide_it():
    found = too_few_exits(panel(300, 240, 0.3, spared_until=180), 0, 239)
    assert 180 <= found.last < 200


def test_rows_without_returns_do_not_keep_a_stock_alive():
    live = panel(300, 120, 0.06)
    padded = panel(300, 120, 0).drop("ret").join(live, on=["stock", "month"], how="left")
    assert too_few_exits(padded, 0, 119) is None


def survivors_in(**tables):
    tables.pop("factors", None)
    _, log = load_panel(**tables, settings=DataSettings())
    return [isinstance(warning, SurvivorshipWarning) for warning in log.warnings][:1] == [True]


@pytest.mark.parametrize("layout", ["tidy", "legacy", "ciz", "merged"])
def test_the_synthetic_market_is_no_panel_of_survivors(small_market, layout):
    assert not survivors_in(**small_market.tables(layout))


def test_a_real_panel_of_survivors(shared):
    folder = shared / "data/us_panel"
    assert survivors_in(returns=folder / "returns.csv.gz", fundamentals=folder / "fundamentals.csv.gz")
