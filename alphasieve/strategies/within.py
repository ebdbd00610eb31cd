"""Sorts within groups of stocks, for a few signals at a time. `kernel/within.py` is the tuned form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.strategies.legs import FLAG_VALUES, Legs, cuts_of_any_size, is_flag
from alphasieve.strategies.rules import grouping_rule
from alphasieve.strategies.settings import SortSettings

NO_GROUP = -1


def group_labels(formations: Sequence[Formation], settings: SortSettings) -> list[Floats]:
    """The value of `sort_within` for each formation's stocks; NaN where a stock has no group."""
    rule = grouping_rule(settings, formations[0])
    return [rule(formation) for formation in formations]


def group_codes(labels: Floats) -> Integers:
    """One formation's groups, numbered from 0 in the order of their labels."""
    known = ~np.isnan(labels)
    return np.where(known, np.searchsorted(np.unique(labels[known]), labels), NO_GROUP)


@dataclass(frozen=True, eq=False)
class Groups:
    """The values that it sorts are rows × stocks, where a row is a signal or a formation."""

    codes: Integers
    """Rows × stocks, or a single row that serves all."""
    sets_cuts: Mask
    """The same shape."""

    @cached_property
    def _count(self) -> int:
        """One more than there are: the last, which `NO_GROUP` indexes, never has a cut."""
        return int(self.codes.max(initial=NO_GROUP)) + 2

    @cached_property
    def _batches(self) -> list[tuple[Integers, Integers, Mask]]:
        """Groups of like size, sorted in one call: their flat places, those of their stocks, and padding."""
        places = np.flatnonzero(self.sets_cuts & (self.codes != NO_GROUP))
        cells = self._cells(len(self.codes)).ravel()[places]
        places, sizes = places[np.argsort(cells, kind="stable")], np.bincount(cells)
        starts, octaves, batches = np.cumsum(sizes) - sizes, np.frexp(sizes)[1], []
        for octave in np.unique(octaves[sizes > 0]):
            chosen = np.flatnonzero(octaves == octave)
            steps = np.arange(sizes[chosen].max())
            members = places.take(starts[chosen, None] + steps, mode="clip")
            batches.append((chosen, members, steps >= sizes[chosen, None]))
        return batches

    def _cells(self, rows: int) -> Integers:
        """Rows × stocks: each stock's flat place in an array of rows × groups."""
        return self.codes % self._count + self._count * np.arange(rows)[:, None]

    def _cuts(self, values: Floats, quantiles: int) -> tuple[Floats, Integers]:
        """Rows × groups × cuts, and each group's k."""
        flat = values.reshape(len(values) // len(self.codes), self.codes.size)
        shape = len(flat), len(self.codes) * self._count
        cuts, k = np.full((*shape, max(quantiles - 1, 2)), np.nan), np.zeros(shape, np.int64)
        for cells, members, padding in self._batches:
            own = np.where(padding, np.nan, flat[:, members]).reshape(-1, members.shape[1])
            found, sizes = cuts_of_any_size(own, quantiles)
            cuts[:, cells] = found.reshape(len(flat), cells.size, cuts.shape[2])
            k[:, cells] = sizes.reshape(len(flat), cells.size)
        return cuts.reshape(len(values), self._count, cuts.shape[2]), k.reshape(len(values), self._count)

    def tops(self, values: Floats, settings: SortSettings) -> Iterator[Floats]:
        """For each quantile but the last two, its top in each stock's group; NaN in a group left out."""
        cuts, cells = self._cuts(values, settings.quantiles)[0], self._cells(len(values))
        cuts[cuts[..., 0] == cuts[..., -1]] = np.nan
        return (cuts[..., quantile].take(cells) for quantile in range(cuts.shape[2] - 1))

    def legs(self, values: Floats, named: Mask | bool, settings: SortSettings) -> Legs:
        """The union over groups. One with equal cuts is left out, unless a `named` signal is a flag."""
        cuts, k = self._cuts(values, settings.quantiles)
        low, high, cells = cuts[..., 0], cuts[..., -1], self._cells(len(values))
        kept = low < high
        legs = Legs(
            values >= np.where(kept, high, np.nan).take(cells),
            values <= np.where(kept, low, np.nan).take(cells),
        )
        for row in np.flatnonzero(named & (low == high).any(axis=1)):
            codes = self.codes[row % len(self.codes)]
            signal = np.where(codes == NO_GROUP, np.nan, values[row])
            if is_flag(signal):
                usual = np.where(low[row] == high[row], low[row], np.nan)[codes]
                fewest = settings.min_leg - k[row, kept[row]].sum()
                long, short = _flag_legs(signal, usual, codes, fewest)
                legs.long[row] |= long
                legs.short[row] |= short
                kept[row, codes[long | short]] = True
        enough = (k * kept).sum(axis=1, keepdims=True) >= settings.min_leg
        return Legs(legs.long & enough, legs.short & enough)

    def rare_flags(self, values: Floats, named: Mask, settings: SortSettings) -> Mask:
        """Which `named` signals of one formation are flags, and have equal cuts in some group."""
        grouped = np.flatnonzero(self.codes[0] != NO_GROUP)
        # A few stocks rule out most signals.
        sample = np.sort(values[:, grouped[:: grouped.size // 32 + 1]], axis=1)
        found = named & ((sample[:, 1:] > sample[:, :-1]).sum(axis=1) < FLAG_VALUES)
        found[found] = [is_flag(signal[grouped]) for signal in values[found]]
        if found.any():
            cuts = self._cuts(values[found], settings.quantiles)[0]
            found[found] = (cuts[..., 0] == cuts[..., -1]).any(axis=1)
        return np.asarray(found)


def _flag_legs(signal: Floats, usual: Floats, codes: Integers, fewest: int) -> tuple[Mask, Mask]:
    """In the groups that have a `usual` value, the stocks that differ from it against the rest.

    The stocks on one side of it count if all those groups together have the `fewest` that a leg needs.
    """
    above, below = (side & (side.sum() >= fewest) for side in (signal > usual, signal < usual))
    has_above, has_below = np.isin(codes, codes[above]), np.isin(codes, codes[below])
    return (
        np.where(has_above, above, has_below & (signal >= usual)),
        np.where(has_below, below, has_above & (signal <= usual)),
    )
