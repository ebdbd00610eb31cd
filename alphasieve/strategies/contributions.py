"""Every stock-month that a strategy holds: what its return is made of."""

from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.strategies.holdings import Holdings


@dataclass(frozen=True, eq=False)
class Positions:
    """An entry for each stock and month with a weight, in months in which both legs have one."""

    stocks: Integers
    """Places in the stack's `ids`."""
    months: Integers
    """Places in the sample."""
    weights: Floats
    """In each month they sum to 1 in the long leg and to −1 in the short."""
    returns: Floats
    typical: Floats
    """The median return of the universe in that month."""

    @property
    def effects(self) -> Floats:
        """On the month's long-short return, which is their sum: the median cancels between the legs."""
        return self.weights * (self.returns - self.typical)

    def series_without(self, left_out: Integers, series: AnyFloats) -> Floats:
        """The strategy's `series` if these entries were not held, and the rest of their legs held instead."""
        kept = np.ones(len(self.months), bool)
        kept[left_out] = False
        out, changed = np.array(series, float), self.months[left_out]
        out[changed] = 0
        for leg in (kept & (self.weights > 0), kept & (self.weights < 0)):
            months, weights = self.months[leg], self.weights[leg]
            sums = np.bincount(months, weights * self.returns[leg], len(out))[changed]
            with np.errstate(invalid="ignore"):
                out[changed] += sums / np.bincount(months, np.abs(weights), len(out))[changed]
        return out


def positions(held: Holdings, months: Mask) -> Positions:
    """Those of one signal in some `months` of the sample."""
    stack, hold = held.stack, held.stack.returns.shape[2]
    places = np.flatnonzero(months)
    formations, columns = np.divmod(places + stack.start, hold)
    weights, returns = stack.weights[formations, :, columns], stack.returns[formations, :, columns]
    with np.errstate(invalid="ignore"):
        long, short = (
            leg / leg.sum(axis=1, keepdims=True) for leg in weights * np.array(held.legs)[:, formations]
        )
    rows, stocks = np.nonzero(np.abs(signed := long - short) > 0)
    return Positions(
        stack.stocks[formations[rows], stocks],
        places[rows],
        signed[rows, stocks],
        returns[rows, stocks],
        stack.median_returns[places[rows]],
    )
