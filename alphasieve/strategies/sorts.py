"""Long-short returns of any signals of a run: drives the kernel over the formations."""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.formulas import FormulaSet
from alphasieve.strategies.kernel.cuts import Bits
from alphasieve.strategies.kernel.layout import (
    HINT_SLOTS,
    Arrangement,
    lay_out,
    require_exchanges,
    sets_breakpoints,
)
from alphasieve.strategies.kernel.spreads import SortTable, allocate, sort_formation
from alphasieve.strategies.kernel.within import allocate_for_groups, sort_within_groups
from alphasieve.strategies.legs import Legs, find_legs, quantile_cuts
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.families import Index, OperandRows
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.operands import Operands, counts_as_denominator, plan_grid
from alphasieve.strategies.stack import FormationStack, medians, stacked
from alphasieve.strategies.weights import holding_weights, later_weights
from alphasieve.strategies.winsorising import winsorised, winsorised_panel
from alphasieve.strategies.within import Groups, group_codes, group_labels

DENOMINATOR_TILE = 32
"""Denominators taken together: few enough that their rows stay in the second-level cache."""
VALUES_AT_ONCE = 256
"""Signals whose values are held together, where they are sorted without the shared table."""

Series = NDArray[np.float32]
_NO_MASKS = np.zeros((0, 2, 0), np.uint64)


class Sorter:
    """A panel made ready for sorting. A `position` is a formation's place in it. Threads may share one.

    The grid's signals share one table of operands a formation, which is laid out once and kept. Signals that
    share nothing (growth rates, given signals, formulas) are read when they are sorted, and never kept.
    """

    def __init__(
        self,
        panel: Panel,
        settings: SortSettings,
        grid: SignalGrid | None = None,
        formulas: FormulaSet | None = None,
    ) -> None:
        """By default the grid is what the settings ask for, and its formulas name only each other."""
        self.grid = plan_grid(panel, settings) if grid is None else grid
        self.panel = winsorised_panel(panel, settings.winsorise)
        self.settings, self.months = settings, panel.months
        self.operands = Operands(self.grid, formulas or FormulaSet(self.grid.formulas), settings)
        require_exchanges(panel.formations[0], settings)
        rows = self.grid.rows
        self.shared_rows = rows.growth if any(f.name == "change" for f in self.grid.chosen) else rows.lagged
        self._tables: dict[int, SortTable] = {}
        self._lock = threading.Lock()
        self._first_month = int(self.months[0].astype(int))
        self._operands_of = lru_cache(maxsize=4)(lambda signals: self.grid.operands(np.array(signals, int)))

    def columns(self, position: int) -> tuple[slice, slice]:
        """Where the sample holds a formation's months, and which of its months those are."""
        start = self.panel.formations[position].month + 1 - self._first_month
        first, last = max(start, 0), max(min(start + self.panel.calendar.hold, len(self.months)), start, 0)
        return slice(first, last), slice(first - start, last - start)

    def table(self, position: int) -> SortTable:
        with self._lock:
            if position not in self._tables:
                formation = self.panel.formations[position]
                values = self.operands.read(formation, np.arange(OperandRows.values, self.shared_rows))
                self._tables[position] = lay_out(
                    formation, self.arrangement(position), values, self.settings, divisors=True
                )
            return self._tables[position]

    def values(self, position: int, signals: Index) -> Floats:
        """Signals × stocks at a formation; NaN where missing."""
        return self._values(position, self._operands_of(tuple(signals.tolist())))

    def groups(self, position: int) -> Groups:
        """Only under `sort_within`."""
        return self._groups[position]

    @cached_property
    def _groups(self) -> list[Groups]:
        formations = self.panel.formations
        return [
            Groups(group_codes(labels)[None], sets_breakpoints(formation, self.settings)[None])
            for formation, labels in zip(formations, group_labels(formations, self.settings), strict=True)
        ]

    def arrangement(self, position: int) -> Arrangement:
        return self._arrangements[position]

    @cached_property
    def _arrangements(self) -> list[Arrangement]:
        if not self.settings.sort_within:
            return [
                Arrangement(formation.ids.size, slice(formation.ids.size))
                for formation in self.panel.formations
            ]
        return [
            Arrangement.by_group(g.codes[0], g.sets_cuts[0], self.settings.quantiles) for g in self._groups
        ]

    def legs(self, position: int, signals: Index, values: Floats) -> Legs:
        if self.settings.sort_within:
            return self.groups(position).legs(values, self.grid.is_named(signals), self.settings)
        eligible = sets_breakpoints(self.panel.formations[position], self.settings)
        cuts = quantile_cuts(values[:, eligible], self.settings)
        return find_legs(values, cuts, self.grid.is_named(signals), self.settings)

    @cached_property
    def stack(self) -> FormationStack:
        return FormationStack.of(self.panel, self.settings)

    @cached_property
    def size_halves(self) -> tuple[Mask, Mask]:
        """As in the `stack`: the stocks up to the median cap at formation, and those above it."""
        at_formation = (f.known.market("me", np.array([f.month]))[0] for f in self.panel.formations)
        caps = stacked(list(at_formation), np.nan)
        median = medians(caps, axis=1)[:, None]
        return caps <= median, caps > median

    def _values(self, position: int, operands: Index) -> Floats:
        formation, first = self.panel.formations[position], operands[:, 0]
        if (operands[:, 1:] == (OperandRows.zero, OperandRows.one)).all() and (first[1:] > first[:-1]).all():
            return self.operands.read(formation, first)
        if position in self._tables and operands.max() < self.shared_rows:
            table, arrangement = self._tables[position].operands, self.arrangement(position)
            minuend, subtrahend, denominator = (arrangement.in_stock_order(table[r]) for r in operands.T)
        else:
            rows = np.unique(operands)
            table = self.operands.read(formation, rows)
            minuend, subtrahend, denominator = (table[r] for r in np.searchsorted(rows, operands).T)
        with np.errstate(all="ignore"):
            values = (minuend - subtrahend) / denominator
        values[~(np.isfinite(values) & counts_as_denominator(denominator, self.settings))] = np.nan
        return values

    def later(self, position: int, horizons: int) -> tuple[Floats, Floats]:
        """Returns and weights, stocks × the months after a formation, also past its holding period."""
        formation = self.panel.formations[position]
        months = formation.month + 1 + np.arange(horizons)
        inside = (months >= self._first_month) & (months < self._first_month + len(self.months))
        returns = np.where(inside, formation.known.market("ret", months).T, np.nan)
        returns = winsorised(returns, self.settings.winsorise)
        caps = formation.known.caps(months - 1).T
        return returns, later_weights(formation, returns, caps, self.settings)

    def returns(
        self,
        signals: Index,
        *,
        out: Series | None = None,
        needed: Mask | None = None,
        between_years: Callable[[], None] = lambda: None,
    ) -> Series:
        """Signals × months. Given `needed` (formations × signals), only those parts of `out` are written."""
        if out is None:
            out = np.empty((len(signals), len(self.months)), np.float32)
        batch = _Batch(self, signals)
        for position in range(len(self.panel.formations)):
            between_years()
            rows = batch.sort(position, None if needed is None else needed[position], _NO_MASKS)
            sample, months = self.columns(position)
            out[rows, sample] = batch.held[rows, months]
        return out

    def masks(self, signals: Index) -> Iterator[Bits]:
        """For each formation, signals × (short, long) in its `arrangement`; empty without a portfolio."""
        batch = _Batch(self, signals)
        for position in range(len(self.panel.formations)):
            masks = np.zeros((len(signals), 2, self.arrangement(position).words), np.uint64)
            batch.sort(position, None, masks)
            yield masks


class _Batch:
    """Some signals on their way through the formations, in one thread."""

    def __init__(self, sorter: Sorter, signals: Index) -> None:
        self.sorter, self.signals, grid = sorter, signals, sorter.grid
        self.operands, self.named = grid.operands(signals), grid.is_named(signals)
        first, second, denominator = self.operands.T
        order = np.lexsort((denominator, second, first, denominator // DENOMINATOR_TILE))
        # A few signals are not worth laying out every variable for.
        worth_a_table = bool(sorter._tables) or len(signals) >= grid.n
        in_table = (first[order] < sorter.shared_rows) & ~self.named[order] & worth_a_table
        self.shared, self.apart = order[in_table], order[~in_table]
        slots = (HINT_SLOTS,) if sorter.settings.sort_within else ()
        self.hints = np.zeros((len(signals), *slots, 2, 2), np.float32)
        self.held = np.empty((len(signals), sorter.panel.calendar.hold), np.float32)

    def sort(self, position: int, needed: Mask | None, masks: Bits) -> Index | slice:
        """Write the returns to `held`, or the legs to `masks` if there are any, and say in which rows."""
        together, alone = (
            part if needed is None else part[needed[part]] for part in (self.shared, self.apart)
        )
        if together.size:
            self._run_kernel(position, self.sorter.table(position), self.operands, together, masks)
        for start in range(0, alone.size, VALUES_AT_ONCE):
            self._sort_apart(position, alone[start : start + VALUES_AT_ONCE], masks)
        return slice(None) if together.size + alone.size == len(self.signals) else np.r_[together, alone]

    def _run_kernel(
        self, position: int, table: SortTable, operands: Index, chosen: Index, masks: Bits
    ) -> None:
        arguments = table, operands, chosen, self.hints, *allocate(table), self.held, masks
        if (groups := self.sorter.arrangement(position).groups) is None:
            sort_formation(*arguments)
        else:
            sort_within_groups(*arguments, groups, allocate_for_groups(table))

    def _sort_apart(self, position: int, chosen: Index, masks: Bits) -> None:
        sorter, settings = self.sorter, self.sorter.settings
        formation, arrangement = sorter.panel.formations[position], sorter.arrangement(position)
        values = sorter._values(position, self.operands[chosen])
        operands = np.empty_like(self.operands)
        operands[chosen] = 0, OperandRows.zero, OperandRows.one
        operands[chosen, 0] = OperandRows.values + np.arange(chosen.size)
        table = lay_out(formation, arrangement, values, settings, divisors=False)
        self._run_kernel(position, table, operands, chosen, masks)
        # The kernel finds no legs for a rare flag, and leaves out the groups in which a flag is rare.
        if settings.sort_within:
            missed = sorter.groups(position).rare_flags(values, self.named[chosen], settings)
        else:
            unformed = (
                ~masks[chosen].any(axis=(1, 2)) if len(masks) else np.isnan(self.held[chosen]).all(axis=1)
            )
            missed = self.named[chosen] & unformed
        if missed.any():
            legs = sorter.legs(position, self.signals[chosen[missed]], values[missed])
            if len(masks):
                masks[chosen[missed]] = arrangement.pack(np.stack([legs.short, legs.long], axis=1))
            else:
                self.held[chosen[missed]] = legs.spread(
                    formation.returns, holding_weights(formation, settings)
                )
