"""Long-short returns of any signals of a run: drives the kernel over the formations."""

import threading
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.formulas import FormulaSet
from alphasieve.strategies.kernel.layout import lay_out, require_exchanges, sets_breakpoints
from alphasieve.strategies.kernel.spreads import SortTable, allocate, sort_formation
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
                self._tables[position] = lay_out(formation, values, self.settings, divisors=True)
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
            table = self._tables[position].operands[:, : formation.ids.size]
        else:
            rows = np.unique(operands)
            table, operands = self.operands.read(formation, rows), np.searchsorted(rows, operands)
        minuend, subtrahend, denominator = (table[rows] for rows in operands.T)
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
        needed: NDArray[np.bool_] | None = None,
        between_years: Callable[[], None] = lambda: None,
    ) -> Series:
        """Signals × months. Given `needed` (formations × signals), only those parts of `out` are written."""
        if out is None:
            out = np.empty((len(signals), len(self.months)), np.float32)
        operands = self.grid.operands(signals)
        first, second, denominator = operands.T
        order = np.lexsort((denominator, second, first, denominator // DENOMINATOR_TILE))
        # A few signals are not worth laying out every variable for.
        worth_a_table = bool(self._tables) or len(signals) >= self.grid.n
        named = self.grid.is_named(signals)
        in_table = (first[order] < self.shared_rows) & ~named[order] & worth_a_table
        in_table &= not self.settings.sort_within
        shared, apart = order[in_table], order[~in_table]
        hints = np.zeros((len(signals), 2, 2), np.float32)
        held = np.empty((len(signals), self.panel.calendar.hold), np.float32)
        for position, formation in enumerate(self.panel.formations):
            between_years()
            together, alone = (
                part if needed is None else part[needed[position, part]] for part in (shared, apart)
            )
            if together.size:
                table = self.table(position)
                sort_formation(table, operands, together, hints, *allocate(table), held)
            for start in range(0, alone.size, VALUES_AT_ONCE):
                chosen = alone[start : start + VALUES_AT_ONCE]
                values = self._values(position, operands[chosen])
                if self.settings.sort_within:
                    legs = self.legs(position, signals[chosen], values)
                    held[chosen] = legs.spread(formation.returns, holding_weights(formation, self.settings))
                    continue
                self._sort_values(formation, values, chosen, hints, held)
                # The kernel finds no legs for a rare flag.
                if (unformed := named[chosen] & np.isnan(held[chosen]).all(axis=1)).any():
                    legs = self.legs(position, signals[chosen[unformed]], values[unformed])
                    held[chosen[unformed]] = legs.spread(
                        formation.returns, holding_weights(formation, self.settings)
                    )
            sample, months = self.columns(position)
            rows = slice(None) if together.size + alone.size == len(signals) else np.r_[together, alone]
            out[rows, sample] = held[rows, months]
        return out

    def _sort_values(
        self, formation: Formation, values: Floats, chosen: Index, hints: Series, held: Series
    ) -> None:
        table = lay_out(formation, values, self.settings, divisors=False)
        operands = np.empty((len(held), 3), np.int64)
        operands[chosen] = 0, OperandRows.zero, OperandRows.one
        operands[chosen, 0] = OperandRows.values + np.arange(chosen.size)
        sort_formation(table, operands, chosen, hints, *allocate(table), held)
