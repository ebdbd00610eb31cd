"""Sorts beside a run's own: within each half of the market, and of formulas that it did not screen."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.strategies.formulas import available_classics
from alphasieve.strategies.signals.families import Index
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.sorts import Series, Sorter


def size_halves(sorter: Sorter, signals: Index) -> tuple[Series, Series]:
    """Signals × months when only the smaller, or only the larger, half of each universe is sorted.

    The halves meet at the median cap at formation. Without caps both are missing.
    """

    def half(formation: Formation, large: bool) -> NDArray[np.bool_]:
        caps = formation.known.market("me", np.array([formation.month]))[0]
        known = ~np.isnan(caps)
        return known & ((caps > np.median(caps[known])) == large) if known.any() else known

    small = sorter.returns(signals, among=lambda formation: half(formation, False))
    return small, sorter.returns(signals, among=lambda formation: half(formation, True))


def with_formulas(sorter: Sorter, formulas: Mapping[str, str]) -> Sorter:
    """The same panel and rules, with these formulas as its only signals, in the order of their names."""
    return Sorter(sorter.panel, sorter.settings, SignalGrid((), (), formulas=formulas))


def with_typed_formula(sorter: Sorter, text: str) -> Sorter:
    """One whose first signal is `text`, which may name the run's formulas. Raises `FormulaError`."""
    formulas, name = sorter.operands.formulas.with_formula(text)
    formulas.check(vocabulary_of(sorter.panel))
    grid = SignalGrid((), (), formulas={name: text})
    return Sorter(sorter.panel, sorter.settings, grid, formulas)


def classic_returns(sorter: Sorter) -> tuple[tuple[str, ...], Series]:
    """The classic anomalies that the panel's items allow, screened or not, and their returns."""
    classics = with_formulas(sorter, available_classics(vocabulary_of(sorter.panel)).formulas)
    return classics.grid.named, classics.returns(np.arange(len(classics.grid)))
