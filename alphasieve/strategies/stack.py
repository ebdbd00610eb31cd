"""All formations in one set of arrays, so that a signal's whole history is followed without a loop."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.data_schema.panel.history import AsOf
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.strategies.kernel.layout import sets_breakpoints
from alphasieve.strategies.legs import Legs, find_legs, quantile_cuts
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.weights import weigh
from alphasieve.strategies.winsorising import winsorised
from alphasieve.strategies.within import NO_GROUP, Groups, group_codes, group_labels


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
    """Formations × stocks, and for returns, caps and weights × months held."""

    panel: Panel
    settings: SortSettings
    ids: NDArray[np.str_]
    stocks: Integers
    """Places in `ids`; −1 past a formation's last stock."""
    true_returns: Floats
    """Before any winsorising."""
    caps: Floats
    """At the end of the month before each return."""
    delay: int = 0
    """Months from each formation until its legs are bought."""

    @classmethod
    def of(cls, panel: Panel, settings: SortSettings, delay: int = 0) -> Self:
        formations = panel.formations
        stocks: list[NDArray]
        if panel.history:
            ids, stocks = panel.history.ids, [cast(AsOf, formation.known).stocks for formation in formations]
        else:
            ids = np.unique(np.concatenate([formation.ids for formation in formations]))
            stocks = [np.searchsorted(ids, formation.ids) for formation in formations]
        months = _months_held(panel, delay)
        views = [(formation.known, held) for formation, held in zip(formations, months, strict=True)]
        returns = stacked([known.market("ret", held).T for known, held in views], np.nan)
        caps = stacked([known.caps(held - 1).T for known, held in views], np.nan)
        np.copyto(returns, np.nan, where=~np.isin(months, panel.months.astype(int))[:, None])
        return cls(panel, settings, ids, stacked(stocks, -1), returns, caps, delay)

    def varied(self, **settings: Any) -> Self:
        """The same formations under other rules."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    @cached_property
    def returns(self) -> Floats:
        return winsorised(self.true_returns, self.settings.winsorise)

    @cached_property
    def weights(self) -> Floats:
        def limits() -> Floats:
            months = _months_held(self.panel, self.delay) - 1
            return self.panel.formations[0].known.cap_limits(months.ravel()).reshape(len(months), 1, -1)

        return weigh(np.isfinite(self.true_returns), self.caps, limits, self.settings)

    @cached_property
    def sets_cuts(self) -> Mask:
        if self.settings.breakpoints == "all":
            return self.stocks >= 0
        return stacked(
            [sets_breakpoints(formation, self.settings) for formation in self.panel.formations], False
        )

    @cached_property
    def start(self) -> int:
        """Of the sample, among all the months in which a formation is held, or would be without a delay."""
        return int(self.panel.months[0].astype(int)) - self.panel.formations[0].month - 1

    def by_month(self, figures: NDArray) -> NDArray:
        """From formations × months held to the sample's months."""
        in_order = np.broadcast_to(figures, self.caps.shape[::2]).reshape(-1)
        return np.r_[np.full(self.delay, np.nan), in_order][self.start :][: len(self.panel.months)]

    @cached_property
    def median_returns(self) -> Floats:
        """Of the universe, in each month of the sample."""
        return self.by_month(medians(self.returns, axis=1))

    @cached_property
    def groups(self) -> Groups | None:
        if not self.settings.sort_within:
            return None
        codes = [group_codes(labels) for labels in group_labels(self.panel.formations, self.settings)]
        return Groups(stacked(codes, NO_GROUP), self.sets_cuts)

    def tops(self, values: Floats) -> Iterable[Floats]:
        """For each quantile but the last two, its top: formations × stocks, or × 1 without groups."""
        if self.groups:
            return self.groups.tops(values, self.settings)
        return self._cuts(values).T[:-1, :, None]

    def legs(self, values: Floats, named: bool) -> Legs:
        if self.groups:
            return self.groups.legs(values, named, self.settings)
        return find_legs(values, self._cuts(values), named, self.settings)

    def _cuts(self, values: Floats) -> Floats:
        return quantile_cuts(np.where(self.sets_cuts, values, np.nan), self.settings)

    def spread(self, legs: Legs) -> Floats:
        """The long-short return in each month of the sample."""
        return self.by_month(legs.spread(self.returns, self.weights))


def _months_held(panel: Panel, delay: int) -> Integers:
    """Formations × months held, counted from January 1970."""
    firsts = np.array([formation.month + 1 + delay for formation in panel.formations])
    return firsts[:, None] + np.arange(panel.calendar.hold)
