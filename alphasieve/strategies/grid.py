"""The signal grid: a signal is an index, and names are made in bulk, only when asked for."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from alphasieve.strategies.families import FAMILIES, Family, Index, OperandRows

NO_VARIABLE = -1
MAX_ARITY = max(family.arity for family in FAMILIES)


def quote_variable(variable: str) -> str:
    """A variable as it is written in a signal: in backticks unless it is a plain identifier."""
    return variable if variable.isidentifier() else "`" + variable.replace("`", "``") + "`"


class SignalGrid:
    """Every signal on some variables, family by family. The variables must be in code-point order."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.variables = tuple(variables)
        self.n = len(self.variables)
        self._starts = np.cumsum([0, *(family.count(self.n) for family in FAMILIES)])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def _family_codes(self, signals: Index) -> Index:
        return np.searchsorted(self._starts, signals, side="right") - 1

    def _by_family(self, signals: Index) -> Iterator[tuple[Family, Index, tuple[Index, ...]]]:
        """Each family among `signals`, with its positions there and its variables."""
        codes = self._family_codes(signals)
        for code, family in enumerate(FAMILIES):
            where = np.flatnonzero(codes == code)
            if where.size:
                yield family, where, family.variables(signals[where] - self._starts[code], self.n)

    def index(self, family: Family, *variables: Index) -> Index:
        return self._starts[FAMILIES.index(family)] + family.number(self.n, *variables)

    def operands(self, signals: Index) -> Index:
        """Signals × 3: the operand rows of (first − second) ÷ denominator."""
        operands = np.empty((len(signals), 3), np.int64)
        for family, where, variables in self._by_family(signals):
            for column, row in enumerate(family.operands(OperandRows(self.n), *variables)):
                operands[where, column] = row
        return operands

    def variables_of(self, signals: Index) -> Index:
        """Signals × 3: positions in `variables`, padded with `NO_VARIABLE`."""
        used = np.full((len(signals), MAX_ARITY), NO_VARIABLE)
        for family, where, variables in self._by_family(signals):
            used[where, : family.arity] = np.column_stack(variables)
        return used

    def families(self, signals: Index) -> pl.Series:
        return pl.Series("family", [family.name for family in FAMILIES]).gather(self._family_codes(signals))

    def names(self, signals: Index) -> pl.Series:
        quoted = pl.Series([quote_variable(variable) for variable in self.variables], dtype=pl.String)
        names, positions = [pl.Series(dtype=pl.String)], [np.empty(0, np.int64)]
        for family, where, variables in self._by_family(signals):
            parts = [pl.lit(quoted.gather(column)) for column in variables]
            names.append(pl.select(pl.format(family.template, *parts)).to_series())
            positions.append(where)
        return pl.concat(names).gather(np.argsort(np.concatenate(positions), kind="stable")).alias("signal")

    def mirrored_name(self, signal: int) -> str:
        """The name of a difference with its two terms swapped."""
        ((family, _, (first, second, third)),) = self._by_family(np.array([signal]))
        return family.template.format(*(quote_variable(self.variables[i[0]]) for i in (second, first, third)))

    def locate_in(self, other: "SignalGrid", signals: Index) -> Index:
        """The index of each of our `signals` in another grid, or −1 where that grid lacks a variable."""
        position = {variable: i for i, variable in enumerate(other.variables)}
        moved = np.array([position.get(variable, NO_VARIABLE) for variable in self.variables])
        located = np.empty(len(signals), np.int64)
        for family, where, variables in self._by_family(signals):
            theirs = moved[np.stack(variables)]
            located[where] = np.where((theirs >= 0).all(axis=0), other.index(family, *theirs), -1)
        return located
