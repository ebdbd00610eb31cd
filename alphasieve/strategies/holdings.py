"""Inside the portfolios of one signal: every quantile, and who is in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.strategies.legs import Legs, weighted_means
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.stack import FormationStack, stacked

_VALUES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Holdings:
    """One signal at every formation. The arrays are formations × stocks, as in the `stack`."""

    sorter: Sorter
    values: Floats
    named: bool

    @classmethod
    def each(cls, sorter: Sorter, signals: Integers) -> Iterator["Holdings"]:
        """Several signals are read together, since they share their variables."""
        at_once = max(_VALUES_AT_ONCE // sorter.stack.stocks.size, 1)
        for start in range(0, len(signals), at_once):
            some = signals[start : start + at_once]
            values = [sorter.values(position, some) for position in range(len(sorter.panel.formations))]
            for place, named in enumerate(sorter.grid.is_named(some).tolist()):
                yield cls(sorter, stacked([rows[place] for rows in values], np.nan), named)

    @classmethod
    def of(cls, sorter: Sorter, signal: int) -> "Holdings":
        return next(cls.each(sorter, np.array([signal])))

    @property
    def stack(self) -> FormationStack:
        return self.sorter.stack

    @cached_property
    def legs(self) -> Legs:
        return self.stack.legs(self.values, self.named)

    @cached_property
    def quantiles(self) -> Integers:
        """1 is the short leg, the last the long leg, and 0 none."""
        last, quantiles = self.stack.settings.quantiles, np.ones(self.values.shape, np.int64)
        for top in self.stack.tops(self.values):
            quantiles += self.values > top
        quantiles[(quantiles == 1) | (quantiles == last) | ~self.legs.formed[:, None]] = 0
        quantiles[self.legs.short], quantiles[self.legs.long] = 1, last
        return quantiles

    def returns(self) -> Floats:
        return self.stack.spread(self.legs)

    def quantile_returns(self) -> Floats:
        """Quantiles × months."""
        stack, labels = self.stack, range(1, self.stack.settings.quantiles + 1)
        means = (weighted_means(self.quantiles == label, stack.returns, stack.weights) for label in labels)
        return np.array([stack.by_month(mean) for mean in means])

    def leg_sizes(self) -> pl.DataFrame:
        """A row a formation. `formed` is its month, and `june` its year."""
        months = np.array([formation.month for formation in self.sorter.panel.formations])
        return pl.DataFrame(
            {
                "june": months // 12 + 1970,
                "with_value": (~np.isnan(self.values)).sum(axis=1),
                "long": self.legs.long.sum(axis=1),
                "short": self.legs.short.sum(axis=1),
                "formed": months.astype("datetime64[M]").astype(str),
            }
        )

    def at(self, position: int) -> pl.DataFrame:
        """Both legs at one formation, with each stock's weight in the next month that is in the sample."""
        stack, (long, short) = self.stack, self.legs
        first_month = min(self.sorter.columns(position)[1].start, stack.returns.shape[2] - 1)
        held = long[position] | short[position]
        stocks = {
            "leg": np.where(long[position, held], "long", "short"),
            "id": stack.ids[stack.stocks[position, held]],
            "value": self.values[position, held],
            "weight": stack.weights[position, held, first_month],
        }
        return (
            pl.DataFrame(stocks)
            .with_columns(pl.col("weight") / pl.col("weight").sum().over("leg"))
            .sort("leg", "weight", "id", descending=[False, True, False])
        )

    def size_halves(self) -> Floats:
        """The returns if only the smaller, or only the larger, half of each universe is sorted.

        The halves meet at the median cap at formation. Without caps both are missing.
        """
        halves = (np.where(half, self.values, np.nan) for half in self.sorter.size_halves)
        return np.array([self.stack.spread(self.stack.legs(values, self.named)) for values in halves])
