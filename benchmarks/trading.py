"""Sorts within groups, and trading costs, each as a ratio to the plain sorts. One thread, synthetic data.

python -m benchmarks.trading                     100,000 strategies, formed each year and each month
python -m benchmarks.trading --strategies 8192   a quick look
"""

import argparse
import os
import time
from collections.abc import Callable

os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np

import alphasieve
from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading.bulk_costs import monthly_costs
from alphasieve.trading.settings import TradingSettings
from alphasieve.trading.stock_costs import stock_costs

FIRMS, VARIABLES, BATCH = 3500, 90, 2048
YEARS = {"annual": 10, "monthly": 2}
TEN_GROUPS = "min(floor(10 * rank(me)), 9)"
COST = TradingSettings(cost="0.02 / sqrt(me)")

Work = Callable[[np.ndarray], object]


def seconds(works: dict[str, Work], signals: np.ndarray) -> dict[str, float]:
    """Of CPU. They take turns batch by batch, so that a change in the machine's speed falls on all."""
    for work in works.values():
        work(signals[:BATCH])  # compiles, and lays the tables out
    spent = dict.fromkeys(works, 0.0)
    for start in range(0, signals.size, BATCH):
        for name, work in works.items():
            began = time.process_time()
            work(signals[start : start + BATCH])
            spent[name] += time.process_time() - began
    return spent


def compare(rebalance: str, strategies: int) -> None:
    market = alphasieve.simulate_market(FIRMS, YEARS[rebalance], VARIABLES)
    panel = load_panel(market.returns, market.fundamentals, settings=DataSettings(rebalance=rebalance))[0]
    plain, ten, industries = (
        Sorter(panel, SortSettings(sort_within=groups)) for groups in (None, TEN_GROUPS, "industry")
    )
    costs = stock_costs(panel, plain.settings, COST)
    works: dict[str, Work] = {
        "none": plain.returns,
        "ten": ten.returns,
        "industries": industries.returns,
        "costs": lambda signals: monthly_costs(plain, costs, signals),
        "costs in ten": lambda signals: monthly_costs(ten, costs, signals),
    }
    first = plain.grid.n * (plain.grid.n + 1)
    spent = seconds(works, np.arange(first, min(first + strategies, len(plain.grid))))
    stocks = [formation.ids.size for formation in panel.formations]
    count = industries.groups(len(stocks) // 2).codes.max() + 1
    print(
        f"{rebalance}: {strategies:,} strategies, {len(stocks)} formations of {np.mean(stocks):,.0f} stocks, "
        f"sorted in {spent['none']:.2f} s\n"
        f"  ten groups / none: {spent['ten'] / spent['none']:.2f}\n"
        f"  {count} industries / none: {spent['industries'] / spent['none']:.2f}\n"
        f"  costs / sorts: {spent['costs'] / spent['none']:.2f}\n"
        f"  costs / sorts, both in ten groups: {spent['costs in ten'] / spent['ten']:.2f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--strategies", type=int, default=100_000)
    strategies = parser.parse_args().strategies
    for rebalance in YEARS:
        compare(rebalance, strategies)


if __name__ == "__main__":
    main()
