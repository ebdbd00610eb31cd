"""Which signals a panel gives, and the numbers that they are made of at each formation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise

import numpy as np

from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.formulas import FormulaSet, Vocabulary, available_classics
from alphasieve.strategies.formulas.industries import FAMA_FRENCH, fama_french_industry
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.families import Index
from alphasieve.strategies.signals.grid import SignalGrid

YEAR = 12
MOST_REMEMBERED = 128 << 20
"""Bytes of formulas' values that are kept. A run asks for each several times."""


def counts_as_denominator(values: Floats, settings: SortSettings) -> Mask:
    return (values if settings.denominators == "positive" else np.abs(values)) > 0


def vocabulary_of(panel: Panel) -> Vocabulary:
    """What formulas can name."""
    if (history := panel.history) is None:
        return Vocabulary(items=panel.variables)
    groups = [
        group
        for group, known in (("sic", history.has_industries), ("exchange", history.has_exchanges))
        if known
    ]
    monthly = (*history.market, *history.signal_numbers)
    given = history.signal_numbers.keys() - history.market.keys()
    if history.accounts is None:
        return Vocabulary((), monthly, groups, given=given)
    return Vocabulary(tuple(history.accounts.columns), monthly, groups, history.accounts.step, given=given)


def plan_grid(panel: Panel, settings: SortSettings) -> SignalGrid:
    """All that the settings ask for. Raises `FormulaError` for a formula that the data cannot serve."""
    formulas: Mapping[str, str] = settings.formulas
    if settings.classics:
        taken = {name.lower() for name in (*formulas, *panel.given)}
        classics = available_classics(vocabulary_of(panel)).formulas
        formulas = {name: text for name, text in classics.items() if name not in taken} | settings.formulas
    FormulaSet(formulas).check(vocabulary_of(panel))
    variables = sorted([*panel.variables, *panel.formula_variables])
    return SignalGrid(variables, settings.families, panel.given, formulas)


@dataclass(frozen=True)
class CrossSection:
    """A formation as a formula sees it. It has no way to ask for a later month."""

    formation: Formation
    windows: Mapping[tuple[str, int], Floats] = field(default_factory=dict)
    """Values that have been read ahead of need, by name and months back."""

    @classmethod
    def serving(cls, formation: Formation, lags: Mapping[str, tuple[int, ...]]) -> "CrossSection":
        """A window of returns is read at once in the time of two or three of its months."""
        months = lags.get("ret", ())
        rows = formation.known.market("ret", formation.month - np.array(months)) if len(months) > 1 else ()
        return cls(formation, {("ret", back): row for back, row in zip(months, rows, strict=False)})

    @property
    def stocks(self) -> int:
        return len(self.formation.ids)

    def values(self, name: str, months_back: int) -> Floats:
        if name in FAMA_FRENCH and not self.formation.known.has(name):
            return fama_french_industry(name, self.sic())
        ready = self.windows.get((name, months_back))
        return self.formation.known.read([name], months_back)[0] if ready is None else ready

    def sic(self) -> Floats:
        return self.formation.known.sic.astype(float)

    def exchange(self) -> Floats:
        return self.formation.known.exchange.astype(float)


class Operands:
    """Reads rows of a grid's operand table, from the files' own values or through formulas."""

    def __init__(self, grid: SignalGrid, formulas: FormulaSet, settings: SortSettings) -> None:
        self._grid, self._settings, self.formulas = grid, settings, formulas
        self._derived = {name.lower() for name in grid.formulas}
        self._remembered: dict[tuple[int, str, int], Floats] = {}
        self._needs = cache(formulas.needs)
        self._room = MOST_REMEMBERED
        self._given = {name: number for number, name in enumerate(grid.given)}

    def read(self, formation: Formation, rows: Index) -> Floats:
        """Rows × stocks, for distinct `rows` in rising order."""
        grid, starts = self._grid, self._grid.rows
        bounds = rows.searchsorted([0, starts.values, starts.lagged, starts.growth, starts.named]).tolist()
        constants, values, lagged, growth, named = (rows[a:b] for a, b in pairwise([*bounds, rows.size]))

        def variables(places: Index, months_back: int) -> Floats:
            return self.variables(formation, [grid.variables[place] for place in places], months_back)

        if named.size == rows.size:
            return self.named(formation, [grid.named[place] for place in named - starts.named])
        parts = [np.repeat((constants == starts.one)[:, None] * 1.0, len(formation.ids), axis=1)]
        parts += [variables(values - starts.values, 0), variables(lagged - starts.lagged, YEAR)]
        if growth.size:
            parts.append(self._growth(*(variables(growth - starts.growth, back) for back in (0, YEAR))))
        parts.append(self.named(formation, [grid.named[place] for place in named - starts.named]))
        parts = [part for part in parts if len(part)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts or [np.empty((0, len(formation.ids)))])

    def variables(self, formation: Formation, names: Sequence[str], months_back: int) -> Floats:
        derived = [name for name in names if name in self._derived]
        plain = [name for name in names if name not in self._derived]
        read = formation.known.read(plain, months_back) if plain else np.empty((0, len(formation.ids)))
        if not derived:
            return read
        both = np.concatenate([read, self.evaluate(formation, derived, months_back)])
        return both[np.argsort(np.argsort([name in self._derived for name in names], kind="stable"))]

    def named(self, formation: Formation, names: Sequence[str]) -> Floats:
        """In the grid's order, which has the given signals first."""
        given = [self._given[name] for name in names if name in self._given]
        read = formation.known.given(given) if given else np.empty((0, len(formation.ids)))
        formulas = names[len(given) :]
        return np.concatenate([read, self.evaluate(formation, formulas)]) if formulas else read

    def evaluate(self, formation: Formation, names: Sequence[str], months_back: int = 0) -> Floats:
        keys = [(formation.month, name.lower(), months_back) for name in names]
        if all(key in self._remembered for key in keys):
            return np.array([self._remembered[key] for key in keys])
        data = CrossSection.serving(formation, self._needs(tuple(names), months_back).lags)
        values = self.formulas.evaluate(data, names, months_back, self._settings.denominators)
        if values.nbytes <= self._room:
            self._room -= values.nbytes
            self._remembered |= dict(zip(keys, values.copy(), strict=True))
        return values

    def _growth(self, values: Floats, lagged: Floats) -> Floats:
        with np.errstate(all="ignore"):
            growth = values / lagged - 1.0
        return np.where(counts_as_denominator(lagged, self._settings) & np.isfinite(growth), growth, np.nan)
