"""The rule for legs, for a few signals at a time. The kernel is its tuned form, for millions."""

from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.numerics.compiled import compiled
from alphasieve.strategies.settings import SortSettings

FLAG_VALUES = 3
"""A flag takes at most so many values, such as 0 and 1, or −1, 0 and 1."""


class Legs(NamedTuple):
    """Rows × stocks, where a row is a signal or a formation. Both are empty in a row with no portfolio."""

    long: Mask
    short: Mask

    @property
    def formed(self) -> Mask:
        return np.asarray(self.long.any(axis=1))

    def spread(self, returns: Floats, weights: Floats) -> Floats:
        """Rows × months. The arguments are stocks × months, or one such array for each row."""
        returns, weights = (np.ascontiguousarray(a if a.ndim == 3 else a[None]) for a in (returns, weights))
        return weighted_means(self.long, returns, weights) - weighted_means(self.short, returns, weights)


def cuts_of_any_size(values: Floats, quantiles: int) -> tuple[Floats, Integers]:
    """Rows × (quantiles − 1): the top of each quantile but the last two, then the bottom of the last.

    With two quantiles, the top of the first is added. It also gives each row's k, the stocks in a leg without
    ties. The cuts are NaN where that is 0.
    """
    ordered = np.sort(values, axis=1)
    present = np.count_nonzero(ordered == ordered, axis=1)
    k = present // quantiles
    tops = present[:, None] * np.arange(1, max(quantiles - 1, 2)) // quantiles - 1
    places = np.column_stack([tops, present - k])
    cuts = np.full(places.shape, np.nan)
    some = np.flatnonzero(k)
    cuts[some] = ordered[some[:, None], places[some]]
    return cuts, k


def quantile_cuts(values: Floats, settings: SortSettings) -> Floats:
    """The same cuts, NaN in a row where too few stocks have a value."""
    cuts, k = cuts_of_any_size(values, settings.quantiles)
    cuts[k < settings.min_leg] = np.nan
    return cuts


def is_flag(signal: Floats) -> bool:
    return np.unique(signal[signal == signal]).size <= FLAG_VALUES


def find_legs(values: Floats, cuts: Floats, named: Mask | bool, settings: SortSettings) -> Legs:
    """Stocks at or beyond the outer cuts. Equal cuts give no portfolio, unless a `named` signal is a flag."""
    low, high = cuts[:, :1], cuts[:, -1:]
    apart = low < high
    legs = Legs((values >= high) & apart, (values <= low) & apart)
    for row in np.flatnonzero(named & (low == high)[:, 0]):
        signal, usual = values[row], low[row]
        above, below = (
            np.count_nonzero(side) >= settings.min_leg for side in (signal > usual, signal < usual)
        )
        if (above or below) and is_flag(signal):
            legs.long[row] = signal > usual if above else signal >= usual
            legs.short[row] = signal < usual if below else signal <= usual
    return legs


@compiled(error_model="numpy")
def weighted_means(members: Mask, returns: Floats, weights: Floats) -> Floats:
    """Rows × months; NaN where no member has a weight. The others are rows, or one, × stocks × months."""
    months = returns.shape[2]
    sums, totals = np.zeros((len(members), months)), np.zeros((len(members), months))
    for row in range(len(members)):
        own = row if len(returns) > 1 else 0
        for stock in range(members.shape[1]):
            if members[row, stock]:
                for month in range(months):
                    if weights[own, stock, month] > 0:
                        sums[row, month] += weights[own, stock, month] * returns[own, stock, month]
                        totals[row, month] += weights[own, stock, month]
    for row in range(len(members)):
        for month in range(months):
            sums[row, month] /= totals[row, month]
    return sums
