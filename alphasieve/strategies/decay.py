"""How well a signal orders the returns of each month after formation, and how fast that fades."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.ranks import rank_correlations
from alphasieve.strategies.signals.families import Index
from alphasieve.strategies.sorts import Sorter

HORIZONS = 12


@dataclass(frozen=True, eq=False)
class MeanOverMonths:
    """The mean of a monthly figure, NaN if no month has one. No month enters twice, so t needs no lags."""

    mean: Floats
    t: Floats
    months: NDArray[np.int64]

    @classmethod
    def of(cls, figures: Floats) -> Self:
        """Along the first axis."""
        months = np.count_nonzero(~np.isnan(figures), axis=0)
        with np.errstate(all="ignore"):
            mean = np.nansum(figures, axis=0) / months
            t = mean / np.sqrt(np.nansum((figures - mean) ** 2, axis=0) / (months - 1) / months)
        return cls(mean, np.where(np.isfinite(t), t, np.nan), months)

    def __neg__(self) -> Self:
        return replace(self, mean=-self.mean, t=-self.t)


@dataclass(frozen=True, eq=False)
class Decay:
    """Its negative is that of the negated signals."""

    ic: MeanOverMonths
    """For each signal: the rank information coefficient, over all the months in which it is held."""
    ic_by_month: MeanOverMonths
    """Signals × months after formation. Each is that month alone, not the months up to it."""
    spread_by_month: MeanOverMonths
    """The same for the long-short return of the legs, kept as they were formed."""

    def __neg__(self) -> "Decay":
        return Decay(-self.ic, -self.ic_by_month, -self.spread_by_month)

    def table(self, row: int = 0) -> pl.DataFrame:
        """One signal's figures, with a row for each month after formation."""
        ic, spread = self.ic_by_month, self.spread_by_month
        columns = {
            "month": np.arange(1, ic.mean.shape[1] + 1),
            "ic": ic.mean[row],
            "ic_t": ic.t[row],
            "spread": spread.mean[row],
            "spread_t": spread.t[row],
            "formations": spread.months[row],
        }
        return pl.DataFrame(columns, nan_to_null=True)


def decay(sorter: Sorter, signals: Index, selecting: int | None = None, horizons: int = HORIZONS) -> Decay:
    """Follow each formation's stocks for `horizons` months, whether or not they stay in the universe.

    Only the sample's first `selecting` months count, and only formations at which a signal has a portfolio.
    """
    formations, hold = sorter.panel.formations, sorter.panel.calendar.hold
    reach = max(horizons, hold)
    first_month = int(sorter.months[0].astype(int))
    selecting = len(sorter.months) if selecting is None else selecting
    ics, spreads = np.full((2, len(formations), len(signals), reach), np.nan)
    for position, formation in enumerate(formations):
        places = formation.month + 1 + np.arange(reach) - first_month
        counted = (places >= 0) & (places < selecting)
        if not (counted.any() and formation.ids.size):
            continue
        returns, weights = (array[:, counted] for array in sorter.later(position, reach))
        values = sorter.values(position, signals)
        legs = sorter.legs(position, signals, values)
        if legs.formed.any():
            correlations = rank_correlations(values, returns.T)
            ics[position][:, counted] = np.where(legs.formed[:, None], correlations, np.nan)
            spreads[position][:, counted] = legs.spread(returns, weights)
    while_held = ics[:, :, :hold].transpose(0, 2, 1).reshape(len(formations) * hold, len(signals))
    return Decay(
        MeanOverMonths.of(while_held),
        MeanOverMonths.of(ics[:, :, :horizons]),
        MeanOverMonths.of(spreads[:, :, :horizons]),
    )


def late_returns(sorter: Sorter, signals: Index, delays: Sequence[int]) -> Floats:
    """Delays × signals × months, if the legs were bought so many months late, and held as long."""
    hold, start = sorter.panel.calendar.hold, sorter.stack.start
    out = np.full((len(delays), len(signals), hold * len(sorter.panel.formations) + max(delays)), np.nan)
    for position in range(len(sorter.panel.formations)):
        legs = sorter.legs(position, signals, sorter.values(position, signals))
        spreads = legs.spread(*sorter.later(position, max(delays) + hold))
        for series, delay in zip(out, delays, strict=True):
            series[:, hold * position + delay :][:, :hold] = spreads[:, delay : delay + hold]
    return out[:, :, start : start + len(sorter.months)]
