"""What only the holdings can tell of a strategy: leg sizes, trading, and Fama-MacBeth slopes."""

from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.numerics.ranks import average_ranks
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.turnover import amounts_traded


@dataclass(frozen=True)
class TradingRecord:
    """Signals × months, NaN where a month has no portfolio."""

    long_stocks: Floats
    short_stocks: Floats
    traded: Floats
    """Purchases plus sales in both legs, per unit of one leg; NaN too in a portfolio's first month."""
    slopes: Floats
    """Of the cross-sectional regression of all stocks' returns on the signal's percentile rank (0 to 1)."""


def record_trading(sorter: Sorter, signals: Integers) -> TradingRecord:
    stack, figures = sorter.stack, np.empty((4, len(signals), len(sorter.months)))
    for row, held in enumerate(Holdings.each(sorter, signals)):
        sizes = (leg.sum(axis=1, keepdims=True) for leg in held.legs)
        traded = sum(amounts_traded(leg, stack.stocks, stack.weights, stack.returns) for leg in held.legs)
        slopes = _rank_slopes(average_ranks(held.values), stack.returns)
        for out, figure in zip(figures, (*sizes, traded, slopes), strict=True):
            out[row] = stack.by_month(np.where(held.legs.formed[:, None], figure, np.nan))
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
