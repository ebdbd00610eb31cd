"""What only the holdings can tell of a strategy: leg sizes, trading, and Fama-MacBeth slopes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled
from alphasieve.strategies.holdings import quantile_cuts
from alphasieve.strategies.kernel.layout import holding_weights
from alphasieve.strategies.signals.families import Index
from alphasieve.strategies.sorts import Sorter

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class TradingRecord:
    """Signals × months, NaN where a month has no portfolio."""

    long_stocks: Floats
    short_stocks: Floats
    traded: Floats
    """Purchases plus sales in both legs, per unit of one leg; NaN too in a portfolio's first month."""
    slopes: Floats
    """Of the cross-sectional regression of all stocks' returns on the signal's percentile rank (0 to 1)."""


def record_trading(sorter: Sorter, signals: Index) -> TradingRecord:
    long_stocks, short_stocks, traded, slopes = np.full((4, len(signals), len(sorter.months)), np.nan)
    ids = np.array([], str)
    drifted: Floats = np.zeros((2, len(signals), 0))
    invested = np.zeros((2, len(signals)), bool)
    for position, formation in enumerate(sorter.panel.formations):
        sample, held = sorter.columns(position)
        returns = np.ascontiguousarray(formation.returns[:, held])
        weights = np.ascontiguousarray(holding_weights(formation, sorter.settings)[:, held])
        values = sorter.values(position, signals)
        cuts = quantile_cuts(sorter, position, values)
        legs = np.stack([values >= cuts[:, -1:], values <= cuts[:, :1]])

        _, before, now = np.intersect1d(ids, formation.ids, assume_unique=True, return_indices=True)
        carried = np.zeros(legs.shape)
        carried[:, :, now] = drifted[:, :, before] * legs[:, :, now]
        ids, drifted = formation.ids, carried
        traded[:, sample] = sum(_trade(legs[i], weights, returns, drifted[i], invested[i]) for i in (0, 1))

        formed = ~np.isnan(cuts[:, :1])
        long_stocks[:, sample], short_stocks[:, sample] = np.where(
            formed, legs.sum(axis=2)[..., None], np.nan
        )
        slopes[:, sample] = np.where(formed, _rank_slopes(_percentile_ranks(values), returns), np.nan)
    return TradingRecord(long_stocks, short_stocks, traded, slopes)


@compiled(error_model="numpy")
def _trade(
    leg: NDArray[np.bool_], weights: Floats, returns: Floats, drifted: Floats, invested: NDArray[np.bool_]
) -> Floats:
    """Σ|new weight − drifted weight| of one leg in each month. Updates `drifted` and `invested`."""
    traded = np.full((len(leg), returns.shape[1]), np.nan)
    for s in range(len(leg)):
        members = [i for i in range(leg.shape[1]) if leg[s, i]]
        held = drifted[s]
        for month in range(returns.shape[1]):
            total, kept, grown = 0.0, 0.0, 0.0
            for i in members:
                total += weights[i, month]
            for i in members:
                weight = weights[i, month] / total if total > 0 else 0.0
                kept += min(weight, held[i])
                held[i] = weight * (1 + returns[i, month]) if weight > 0 else 0.0
                grown += held[i]
            # Both sets of weights sum to one, so whatever is not kept is sold once and bought once.
            if invested[s] and total > 0:
                traded[s, month] = 2 * (1 - kept)
            invested[s] = grown > 0
            for i in members:
                held[i] = held[i] / grown if grown > 0 else 0.0
    return traded


def _percentile_ranks(values: Floats) -> Floats:
    # NumPy's vector argsort falls back to a slow one at the first NaN.
    return _average_ranks(values, np.argsort(np.where(np.isnan(values), np.inf, values), axis=1))


@compiled
def _average_ranks(values: Floats, order: Index) -> Floats:
    ranks = np.full(values.shape, np.nan)
    for s in range(len(values)):
        row, ascending = values[s], order[s]
        present = 0
        for value in row:
            present += value == value
        start = 0
        while start < present:
            stop = start + 1
            while stop < present and row[ascending[stop]] == row[ascending[start]]:
                stop += 1
            for place in range(start, stop):
                ranks[s, ascending[place]] = (start + stop) / (2 * present)
            start = stop
    return ranks


def _rank_slopes(ranks: Floats, returns: Floats) -> Floats:
    """Signals × months, each over the stocks that have both a rank and that month's return."""
    ranked = ~np.isnan(ranks)
    x = np.where(ranked, ranks, 0.0)
    columns = np.hstack([~np.isnan(returns), np.nan_to_num(returns)])
    (n, sum_y), (sum_x, sum_xy) = (np.hsplit(rows @ columns, 2) for rows in (ranked.astype(float), x))
    spread = n * (x**2 @ np.hsplit(columns, 2)[0]) - sum_x**2
    return (n * sum_xy - sum_x * sum_y) / np.where(spread > 1e-9 * n**2, spread, np.nan)
