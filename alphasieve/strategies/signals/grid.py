"""The signals of a run: a signal is an index, and names are made in bulk, only when asked for."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from alphasieve.numerics.arrays import Mask
from alphasieve.strategies.settings import USUAL_FAMILIES
from alphasieve.strategies.signals.families import FAMILIES, Family, Index, OperandRows

NO_VARIABLE = -1
MAX_ARITY = max(family.arity for family in FAMILIES)
GIVEN, FORMULA = "given", "formula"


def quote_variable(variable: str) -> str:
    """A variable as it is written in a signal: in backticks unless it is a plain identifier."""
    return variable if variable.isidentifier() else "`" + variable.replace("`", "``") + "`"


class SignalGrid:
    """Every signal of some families on some variables; then the named ones: given signals, and formulas.

    The variables must be in code-point order. A named signal that is one of them is its own level.
    """

    def __init__(
        self,
        variables: Sequence[str],
        families: Sequence[str] = USUAL_FAMILIES,
        given: Sequence[str] = (),
        formulas: Mapping[str, str] | None = None,
    ) -> None:
        self.variables = tuple(variables) if families else ()
        self.n = len(self.variables)
        self.rows = OperandRows(self.n)
        self.chosen = tuple(family for family in FAMILIES if family.name in families)
        self.given, self.formulas = tuple(given), dict(sorted((formulas or {}).items()))
        self._starts = np.cumsum([0, *(family.count(self.n) for family in self.chosen)])
        self.mined = int(self._starts[-1])
        """How many signals the families hold."""

        kinds = dict.fromkeys(self.given, GIVEN) | dict.fromkeys(self.formulas, FORMULA)
        levels = {name: i for i, name in enumerate(self.variables) if "level" in families}
        self._named_levels = {
            levels[name.lower()]: kind for name, kind in kinds.items() if name.lower() in levels
        }
        self._kinds = {name: kind for name, kind in kinds.items() if name.lower() not in levels}
        self.named = tuple(self._kinds)

    def __len__(self) -> int:
        return self.mined + len(self.named)

    def _family_codes(self, signals: Index) -> Index:
        return np.searchsorted(self._starts, signals, side="right") - 1

    def _by_family(self, signals: Index) -> Iterator[tuple[Family, Index, tuple[Index, ...]]]:
        """Each family among `signals`, with its positions there and its variables."""
        codes = self._family_codes(signals)
        for code, family in enumerate(self.chosen):
            where = np.flatnonzero(codes == code)
            if where.size:
                yield family, where, family.variables(signals[where] - self._starts[code], self.n)

    def _by_name(self, signals: Index) -> tuple[Index, Index]:
        """The positions of the named signals among `signals`, and their places in `named`."""
        where = np.flatnonzero(signals >= self.mined)
        return where, signals[where] - self.mined

    def is_named(self, signals: Index) -> Mask:
        """Which are given signals or formulas, and not the grid's own."""
        named = signals >= self.mined
        return named | np.isin(signals, list(self._named_levels)) if self._named_levels else named

    def index(self, family: Family, *variables: Index) -> Index:
        return self._starts[self.chosen.index(family)] + family.number(self.n, *variables)

    def operands(self, signals: Index) -> Index:
        """Signals × 3: the operand rows of (first − second) ÷ denominator."""
        operands = np.empty((len(signals), 3), np.int64)
        for family, where, variables in self._by_family(signals):
            for column, row in enumerate(family.operands(self.rows, *variables)):
                operands[where, column] = row
        where, places = self._by_name(signals)
        operands[where] = 0, self.rows.zero, self.rows.one
        operands[where, 0] = self.rows.named + places
        return operands

    def variables_of(self, signals: Index) -> Index:
        """Signals × 3: positions in `variables`, padded with `NO_VARIABLE`. A named signal has none."""
        used = np.full((len(signals), MAX_ARITY), NO_VARIABLE)
        for family, where, variables in self._by_family(signals):
            used[where, : family.arity] = np.column_stack(variables)
        used[used[:, 0] == used[:, 1], 1] = NO_VARIABLE
        return used

    def families(self, signals: Index) -> pl.Series:
        names = [*(family.name for family in self.chosen), GIVEN, FORMULA]
        codes, (where, places) = self._family_codes(signals), self._by_name(signals)
        codes[where] = np.array([names.index(kind) for kind in self._kinds.values()], int)[places]
        for level, kind in self._named_levels.items():
            codes[signals == level] = names.index(kind)
        return pl.Series("family", names).gather(codes)

    def names(self, signals: Index) -> pl.Series:
        quoted = pl.Series([quote_variable(variable) for variable in self.variables], dtype=pl.String)
        where, places = self._by_name(signals)
        names, positions = [pl.Series(self.named, dtype=pl.String).gather(places)], [where]
        for family, where, variables in self._by_family(signals):
            parts = [pl.lit(quoted.gather(column)) for column in variables]
            names.append(pl.select(pl.format(family.template, *parts)).to_series())
            positions.append(where)
        return pl.concat(names).gather(np.argsort(np.concatenate(positions), kind="stable")).alias("signal")

    def precedence(self) -> Index:
        """Of a set of duplicates the lowest is tested: one that the user named, or else the grid's first."""
        order = np.arange(len(self))
        order[self.mined :] -= len(self)
        return order

    def mirrored_name(self, signal: int) -> str:
        """The name of a difference with its two terms swapped."""
        ((family, _, (first, second, third)),) = self._by_family(np.array([signal]))
        return family.template.format(*(quote_variable(self.variables[i[0]]) for i in (second, first, third)))

    def locate_in(self, other: "SignalGrid", signals: Index) -> Index:
        """The index of each of our `signals` in another grid, or −1 where that grid lacks it."""
        position = {variable: i for i, variable in enumerate(other.variables)}
        moved = np.array([position.get(variable, NO_VARIABLE) for variable in self.variables])
        located = np.full(len(signals), -1)
        for family, where, variables in self._by_family(signals):
            if family in other.chosen:
                theirs = moved[np.stack(variables)]
                located[where] = np.where((theirs >= 0).all(axis=0), other.index(family, *theirs), -1)
        named = {name: other.mined + place for place, name in enumerate(other.named)}
        where, places = self._by_name(signals)
        located[where] = [named.get(self.named[place], -1) for place in places]
        return located
