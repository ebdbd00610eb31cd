"""Inside the portfolios of a few signals: every quantile, and who is in it."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.readers.stocks import month_name
from alphasieve.strategies.kernel.layout import holding_weights, sets_breakpoints
from alphasieve.strategies.sorts import Sorter


def quantile_cuts(sorter: Sorter, position: int, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Signals × (quantiles − 1): the top of each quantile but the last two, then the bottom of the last.

    With two quantiles, the top of the first is added. A row is NaN where there is no portfolio.
    """
    settings = sorter.settings
    ordered = np.sort(values[:, sets_breakpoints(sorter.panel.formations[position], settings)], axis=1)
    present = (~np.isnan(ordered)).sum(axis=1)
    k = present // settings.quantiles
    tops = np.outer(present, np.arange(1, max(settings.quantiles - 1, 2))) // settings.quantiles - 1
    positions = np.column_stack([tops, present - k])
    cuts = np.full(positions.shape, np.nan)
    formed = k >= settings.min_leg
    cuts[formed] = np.take_along_axis(ordered[formed], positions[formed], axis=1)
    cuts[cuts[:, 0] == cuts[:, -1]] = np.nan
    return cuts


def assign_quantiles(
    sorter: Sorter, position: int, signal: int
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Each stock's value and quantile: 1 is the short leg, the last the long leg, 0 none."""
    values = sorter.values(position, np.array([signal]))
    cuts, last = quantile_cuts(sorter, position, values)[0], sorter.settings.quantiles
    quantile = 1 + np.searchsorted(cuts[:-1], values[0], side="left")
    quantile[(quantile == last) | np.isnan(values[0]) | np.isnan(cuts[0])] = 0
    quantile[values[0] >= cuts[-1]] = last
    return values[0], quantile


def quantile_returns(sorter: Sorter, signal: int) -> NDArray[np.float64]:
    """Quantiles × months."""
    labels = np.arange(1, sorter.settings.quantiles + 1)
    out = np.empty((labels.size, len(sorter.months)))
    for position, formation in enumerate(sorter.panel.formations):
        members = (assign_quantiles(sorter, position, signal)[1] == labels[:, None]).astype(float)
        weights = holding_weights(formation, sorter.settings)
        with np.errstate(invalid="ignore"):
            means = members @ (weights * np.nan_to_num(formation.returns)) / (members @ weights)
        sample, held = sorter.columns(position)
        out[:, sample] = means[:, held]
    return out


def leg_sizes(sorter: Sorter, signal: int) -> pl.DataFrame:
    """A row a formation. `formed` is its month, and `june` its year."""
    rows = []
    for position, formation in enumerate(sorter.panel.formations):
        values, quantile = assign_quantiles(sorter, position, signal)
        counts = np.bincount(quantile, minlength=sorter.settings.quantiles + 1)
        sizes = (int((~np.isnan(values)).sum()), int(counts[-1]), int(counts[1]))
        rows.append((formation.year, *sizes, month_name(formation.month)))
    return pl.DataFrame(rows, schema=["june", "with_value", "long", "short", "formed"], orient="row")


def holdings(sorter: Sorter, position: int, signal: int) -> pl.DataFrame:
    """Both legs at one formation, with each stock's weight in the first month of the sample that follows."""
    formation = sorter.panel.formations[position]
    values, quantile = assign_quantiles(sorter, position, signal)
    first_month = min(sorter.columns(position)[1].start, sorter.panel.calendar.hold - 1)
    weights = holding_weights(formation, sorter.settings)[:, first_month]
    stocks = pl.DataFrame({"id": formation.ids, "value": values, "weight": weights, "quantile": quantile})
    legs = {sorter.settings.quantiles: "long", 1: "short"}
    return (
        stocks.filter(pl.col("quantile").is_in(list(legs)))
        .select(
            pl.col("quantile").replace_strict(legs, return_dtype=pl.String).alias("leg"),
            "id",
            "value",
            "weight",
        )
        .with_columns(pl.col("weight") / pl.col("weight").sum().over("leg"))
        .sort("leg", "weight", "id", descending=[False, True, False])
    )
