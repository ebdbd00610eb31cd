"""What only the holdings can tell of a strategy: leg sizes, trading and its cost, and Fama-MacBeth slopes."""

from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.numerics.ranks import average_ranks
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.legs import Legs
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.stack import FormationStack
from alphasieve.trading.ledger import charge_to_months_held, trade_leg
from alphasieve.trading.stock_costs import StockCosts


@dataclass(frozen=True)
class TradingRecord:
    """Signals × months, NaN where a month has no portfolio."""

    long_stocks: Floats
    short_stocks: Floats
    traded: Floats
    """Purchases plus sales in both legs, per unit of one leg; NaN too in the first month held."""
    costs: Floats
    """Of those trades."""
    slopes: Floats
    """Of the cross-sectional regression of all stocks' returns on the signal's percentile rank (0 to 1)."""


def trade(stack: FormationStack, legs: Legs, series: Floats, costs: StockCosts) -> tuple[Floats, Floats]:
    """The amounts traded and their cost in each month of the sample. `series` is the legs' spread."""
    table = np.ascontiguousarray(costs.table[stack.delay :])
    both = sum(trade_leg(leg, stack.stocks, stack.weights, stack.true_returns, table) for leg in legs)
    monthly = np.array([stack.by_month(amounts) for amounts in np.asarray(both)])
    traded, paid = charge_to_months_held(monthly, np.tile(~np.isnan(series), (2, 1)))
    return traded, paid + costs.flat * traded


def record_trading(sorter: Sorter, signals: Integers, costs: StockCosts) -> TradingRecord:
    stack, figures = sorter.stack, np.empty((5, len(signals), len(sorter.months)))
    for row, held in enumerate(Holdings.each(sorter, signals)):
        formed, slopes = held.legs.formed[:, None], _rank_slopes(average_ranks(held.values), stack.returns)
        long, short, slopes = (
            stack.by_month(np.where(formed, figure, np.nan))
            for figure in (*(leg.sum(axis=1, keepdims=True) for leg in held.legs), slopes)
        )
        figures[:, row] = long, short, *trade(stack, held.legs, held.returns(), costs), slopes
    return TradingRecord(*figures)


def _rank_slopes(ranks: Floats, returns: Floats) -> Floats:
    """Formations × months held, each over the stocks that have both a rank and that month's return."""
    ranked, known = ~np.isnan(ranks), ~np.isnan(returns)
    x = np.where(ranked, ranks - 0.5, 0.0) / np.maximum(ranked.sum(axis=1, keepdims=True), 1)
    powers = np.stack([ranked, x, x**2], axis=1)
    n, sum_x, sum_xx = (powers @ known).swapaxes(0, 1)
    sum_y, sum_xy = (powers[:, :2] @ np.where(known, returns, 0.0)).swapaxes(0, 1)
    spread = n * sum_xx - sum_x**2
    return (n * sum_xy - sum_x * sum_y) / np.where(spread > 1e-9 * n**2, spread, np.nan)
