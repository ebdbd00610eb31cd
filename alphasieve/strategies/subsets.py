"""Sorts of formulas that a run did not screen."""

from collections.abc import Mapping

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.formulas import available_classics
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.sorts import Sorter


def with_formulas(sorter: Sorter, formulas: Mapping[str, str]) -> Sorter:
    """The same panel and rules, with these formulas as its only signals, in the order of their names."""
    other = Sorter(sorter.panel, sorter.settings, SignalGrid((), (), formulas=formulas))
    other.stack = sorter.stack
    return other


def with_typed_formula(sorter: Sorter, text: str) -> Sorter:
    """One whose first signal is `text`, which may name the run's formulas. Raises `FormulaError`."""
    formulas, name = sorter.operands.formulas.with_formula(text)
    formulas.check(vocabulary_of(sorter.panel))
    grid = SignalGrid((), (), formulas={name: text})
    return Sorter(sorter.panel, sorter.settings, grid, formulas)


def classic_returns(sorter: Sorter) -> tuple[tuple[str, ...], Floats]:
    """The classic anomalies that the panel's items allow, screened or not, and their returns."""
    formulas = available_classics(vocabulary_of(sorter.panel)).formulas
    own = {
        name
        for name in sorter.grid.named
        if name in formulas and sorter.grid.formulas.get(name) == formulas[name]
    }
    # A run that screened them remembers their values.
    source = sorter if own == formulas.keys() else with_formulas(sorter, formulas)
    names = tuple(sorted(formulas))
    signals = source.grid.mined + np.array([source.grid.named.index(name) for name in names], int)
    spreads = [held.returns() for held in Holdings.each(source, signals)]
    return names, np.array(spreads)
