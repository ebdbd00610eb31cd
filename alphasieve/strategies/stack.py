"""All formations in one set of arrays, so that a signal's whole history is followed without a loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.data_schema.panel.history import AsOf
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.strategies.kernel.layout import holding_weights, sets_breakpoints
from alphasieve.strategies.legs import Legs, find_legs, quantile_cuts
from alphasieve.strategies.settings import SortSettings


def stacked(parts: Sequence[NDArray], fill: Any) -> NDArray:
    """Each formation's array, with its first axis filled out to the most stocks of any."""
    out = np.full((len(parts), max(1, *map(len, parts)), *parts[0].shape[1:]), fill)
    for row, part in zip(out, parts, strict=True):
        row[: len(part)] = part
    return out


def medians(values: Floats, axis: int) -> Floats:
    """`np.nanmedian`, which would take the rows one by one and warn of the empty ones."""
    ordered, last = np.sort(values, axis), np.count_nonzero(values == values, axis, keepdims=True) - 1
    middle = np.take_along_axis(ordered, last // 2, axis) + np.take_along_axis(ordered, (last + 1) // 2, axis)
    return middle.squeeze(axis) / 2


@dataclass(frozen=True, eq=False)
class FormationStack:
    """Formations × stocks, and for returns and weights × months held."""

    settings: SortSettings
    ids: NDArray[np.str_]
    stocks: Integers
    """Places in `ids`; −1 past a formation's last stock."""
    sets_cuts: Mask
    returns: Floats
    weights: Floats
    sample: slice
    """The sample's months, among all those in which a formation is held."""

    @classmethod
    def of(cls, panel: Panel, settings: SortSettings) -> Self:
        formations = panel.formations
        stocks: list[NDArray]
        if panel.history:
            ids, stocks = panel.history.ids, [cast(AsOf, formation.known).stocks for formation in formations]
        else:
            ids = np.unique(np.concatenate([formation.ids for formation in formations]))
            stocks = [np.searchsorted(ids, formation.ids) for formation in formations]
        start = int(panel.months[0].astype(int)) - formations[0].month - 1
        return cls(
            settings,
            ids,
            stacked(stocks, -1),
            stacked([sets_breakpoints(formation, settings) for formation in formations], False),
            stacked([formation.returns for formation in formations], np.nan),
            stacked([holding_weights(formation, settings) for formation in formations], 0.0),
            slice(start, start + len(panel.months)),
        )

    def by_month(self, figures: NDArray) -> NDArray:
        """From formations × months held to the sample's months."""
        return np.broadcast_to(figures, self.returns.shape[::2]).reshape(-1)[self.sample]

    @cached_property
    def median_returns(self) -> Floats:
        """Of the universe, in each month of the sample."""
        return self.by_month(medians(self.returns, axis=1))

    def cuts(self, values: Floats) -> Floats:
        return quantile_cuts(np.where(self.sets_cuts, values, np.nan), self.settings)

    def legs(self, values: Floats, named: bool) -> Legs:
        return find_legs(values, self.cuts(values), named, self.settings)

    def spread(self, legs: Legs) -> Floats:
        """The long-short return in each month of the sample."""
        return self.by_month(legs.spread(self.returns, self.weights))
