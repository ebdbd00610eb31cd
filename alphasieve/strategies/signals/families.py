"""The signal families. Every signal is (first − second) ÷ denominator on rows of one operand table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

Index = NDArray[np.int64]


@dataclass(frozen=True)
class OperandRows:
    """The first row of each part of the operand table of n variables. `lagged` has last year's values."""

    n: int
    one: ClassVar[int] = 0
    zero: ClassVar[int] = 1
    values: ClassVar[int] = 2

    @property
    def lagged(self) -> int:
        return self.values + self.n

    @property
    def growth(self) -> int:
        return self.lagged + self.n

    @property
    def named(self) -> int:
        return self.growth + self.n


@dataclass(frozen=True)
class Family:
    """A family numbers its signals from 0, and maps between those numbers and variables, in bulk."""

    name: str
    template: str
    count: Callable[[int], int]
    variables: Callable[[Index, int], tuple[Index, ...]]
    """Signal numbers and n → the variables, in the template's order."""
    number: Callable[..., Index]
    """n and the variables → signal numbers."""
    operands: Callable[..., tuple[Index | int, Index | int, Index | int]]
    """`OperandRows` and the variables → the rows of first, second and denominator."""
    repeats: bool = False
    """Whether a signal may use one variable twice."""

    @property
    def arity(self) -> int:
        return self.template.count("{}")


def _ratio_variables(number: Index, n: int) -> tuple[Index, ...]:
    top, rest = np.divmod(number, max(n - 1, 1))
    return top, rest + (rest >= top)


def _difference_variables(number: Index, n: int) -> tuple[Index, ...]:
    pair, third = np.divmod(number, max(n - 2, 1))
    firsts, seconds = np.triu_indices(n, 1)
    first, second = firsts[pair], seconds[pair]
    third = third + (third >= first)
    return first, second, third + (third >= second)


def _difference_number(n: int, first: Index, second: Index, third: Index) -> Index:
    pair = first * (2 * n - first - 1) // 2 + second - first - 1
    return pair * (n - 2) + third - (third > first) - (third > second)


# Subtracting zero and dividing by one are exact, so one formula serves them all without changing a bit.
FAMILIES = (
    Family(
        name="level",
        template="{}",
        count=lambda n: n,
        variables=lambda number, n: (number,),
        number=lambda n, x: x,
        operands=lambda rows, x: (rows.values + x, rows.zero, rows.one),
    ),
    Family(
        name="growth",
        template="growth({})",
        count=lambda n: n,
        variables=lambda number, n: (number,),
        number=lambda n, x: x,
        operands=lambda rows, x: (rows.growth + x, rows.zero, rows.one),
    ),
    Family(
        name="ratio",
        template="{}/{}",
        count=lambda n: n * (n - 1),
        variables=_ratio_variables,
        number=lambda n, top, bottom: top * (n - 1) + bottom - (bottom > top),
        operands=lambda rows, top, bottom: (rows.values + top, rows.zero, rows.values + bottom),
    ),
    Family(
        name="difference",
        template="({}-{})/{}",
        count=lambda n: n * (n - 1) * (n - 2) // 2,
        variables=_difference_variables,
        number=_difference_number,
        operands=lambda rows, x, y, z: (rows.values + x, rows.values + y, rows.values + z),
    ),
    Family(
        name="change",
        template="change({})/lag({})",
        count=lambda n: n * n,
        variables=lambda number, n: tuple(np.divmod(number, max(n, 1))),
        number=lambda n, x, y: x * n + y,
        operands=lambda rows, x, y: (rows.values + x, rows.lagged + x, rows.lagged + y),
        repeats=True,
    ),
)
