"""An alpha as the sum of each stock-month's part, or of each month's where the stocks are unknown."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.factor_models.influence import month_weights
from alphasieve.factor_models.sample import Model, Sample
from alphasieve.numerics.arrays import AnyFloats
from alphasieve.strategies.contributions import positions
from alphasieve.strategies.holdings import Holdings


@dataclass(frozen=True, eq=False)
class Attribution:
    parts: pl.DataFrame
    """`month`, `return`, `contribution` and `share`; with holdings also `id` and `weight`."""

    def largest(self, count: int) -> pl.DataFrame:
        """Those that move the alpha most, in either direction."""
        return _largest(self.parts, count)

    def stocks(self, count: int | None = None) -> pl.DataFrame | None:
        if "id" not in self.parts:
            return None
        # A sum by groups adds in any order, and so differs in its last bits from run to run.
        totals = pl.col("contribution", "share").cum_sum().last()
        sums = self.parts.group_by("id").agg(pl.len().alias("months"), totals)
        return _largest(sums, count or len(sums))


def attribute(
    series: AnyFloats, held: Holdings | None, sample: Sample, model: Model, direction: float = 1
) -> Attribution:
    """For the strategy traded in `direction`. `series` has all the sample's months."""
    weights = month_weights(sample.in_regression(series, model), sample.regressors(model))
    if held is None:
        months = np.flatnonzero(weights)
        columns = {"return": direction * series[months].astype(float)}
        parts, ids = weights[months] * columns["return"], {}
    else:
        found = positions(held, weights != 0)
        months, ids = found.months, {"id": pl.Series(held.stack.ids).gather(found.stocks)}
        columns = {"weight": direction * found.weights, "return": found.returns}
        parts = direction * weights[months] * found.effects
    names = {**ids, "month": pl.Series(sample.months.astype(str)).gather(months)}
    shares = {"contribution": parts, "share": parts / (parts.sum() or np.nan)}
    return Attribution(pl.DataFrame(names | columns | shares, nan_to_null=True))


def _largest(table: pl.DataFrame, count: int) -> pl.DataFrame:
    size = pl.col("contribution").abs()
    ties = [name for name in ("id", "month") if name in table]
    return table.filter(size >= size.top_k(count).min()).sort(-size, *ties).head(count)
