"""Formulas as one list of steps, in which all looking back has moved to the variables.

lag(a / b) becomes lag(a) / lag(b). Every step is then arithmetic on the stocks of one formation, and the only
question ever put to the data is what a variable was some months ago. Equal steps are shared.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.formulas.functions import FUNCTIONS, MOST_MONTHS_BACK
from alphasieve.strategies.formulas.operations import GROUPS, OPERATIONS
from alphasieve.strategies.formulas.tree import Call, Chain, FormulaText, Name, Negative, Node, Number, Place

MOST_OPERATIONS = 5000
RETURN = "ret"


class FormationData(Protocol):
    """All that a formula can ask about the universe of one formation. Missing is NaN."""

    @property
    def stocks(self) -> int: ...

    def values(self, name: str, months_back: int) -> Floats:
        """A variable, by its lower-case name, 0 or more months ago.

        For an item, that is the firm's record whose period ended so long before that of the record in use.
        """

    def sic(self) -> Floats: ...

    def exchange(self) -> Floats: ...


class Step(NamedTuple):
    operation: str
    """A key of `OPERATIONS`, or "variable", "group" or "number"."""
    inputs: tuple[int, ...] = ()
    """Earlier steps."""
    name: str = ""
    months_back: int = 0
    number: float = 0.0


@dataclass(frozen=True)
class LookBack:
    """A call that moves variables back in strides of `months`, which an item's records may not allow."""

    place: Place
    months: int
    variables: frozenset[str]


class Program:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._numbers: dict[Step, int] = {}

    def add(self, step: Step) -> int:
        if step not in self._numbers:
            self._numbers[step] = len(self.steps)
            self.steps.append(step)
        return self._numbers[step]

    def leading_to(self, results: Iterable[int]) -> list[int]:
        """The steps that these results take, in an order in which they can be computed."""
        found = set(results)
        pending = list(found)
        while pending:
            fresh = set(self.steps[pending.pop()].inputs) - found
            found |= fresh
            pending += fresh
        return sorted(found)

    def leaves(self, results: Iterable[int], operation: str) -> list[Step]:
        return [self.steps[n] for n in self.leading_to(results) if self.steps[n].operation == operation]

    def moved_back(self, result: int, months: int) -> int:
        moved: dict[int, int] = {}
        for number in self.leading_to([result]):
            step = self.steps[number]
            if step.operation == "variable":
                step = step._replace(months_back=step.months_back + months)
            moved[number] = self.add(step._replace(inputs=tuple(moved[n] for n in step.inputs)))
        return moved[result]


class Translation:
    """Adds one formula to a program that holds the `results` of the formulas that it names."""

    def __init__(
        self, program: Program, results: Mapping[str, int], formula: FormulaText, tree: Node
    ) -> None:
        self._program, self._results, self._error = program, results, formula.error
        self.look_backs: list[LookBack] = []
        self.result = self._translate(tree)
        self._limit_work(self.result, 1, tree.place)
        if not any(program.leaves([self.result], kind) for kind in ("variable", "group")):
            raise self._error(tree.place, "it names no variable, so it is the same for every stock.")

    def _step(self, operation: str, *inputs: int) -> int:
        return self._program.add(Step(operation, inputs))

    def _translate(self, node: Node) -> int:
        match node:
            case Number():
                return self._program.add(Step("number", number=node.value))
            case Name() if node.name in self._results:
                return self._results[node.name]
            case Name():
                return self._program.add(Step("group" if is_group(node) else "variable", name=node.name))
            case Negative():
                return self._step("negative", self._translate(node.operand))
            case Chain():
                result = self._translate(node.operands[0])
                for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                    result = self._step(operator, result, self._translate(operand))
                return result
            case Call():
                return self._call(node, [self._translate(operand) for operand in node.operands])

    def _call(self, call: Call, operands: list[int]) -> int:
        if not call.months:
            return self._step(call.function, *operands)
        now = operands[0] if operands else self._program.add(Step("variable", name=RETURN))
        if not FUNCTIONS[call.function].looks_back:
            # Month t is the first held, so t − 1 is the formation month: 0 months back.
            first, last = (*call.months, 1)[:2]
            return self._step(call.function, *self._earlier(call, now, range(first - 1, last - 2, -1), 1))
        (before,) = self._earlier(call, now, range(call.months[0], call.months[0] + 1), call.months[0])
        if call.function == "change":
            return self._step("-", now, before)
        if call.function == "growth":
            return self._step(
                "-", self._step("/", now, before), self._program.add(Step("number", number=1.0))
            )
        return before

    def _earlier(self, call: Call, now: int, lags: range, stride: int) -> list[int]:
        variables = self._program.leaves([now], "variable")
        if not variables:
            raise self._error(
                call.place, "there is no variable here to look back at. Groups are known at formation only."
            )
        if (reach := max(step.months_back for step in variables) + max(lags)) > MOST_MONTHS_BACK:
            raise self._error(
                call.place, f"this looks back {reach} months in all, and the limit is {MOST_MONTHS_BACK}."
            )
        self._limit_work(now, len(lags), call.place)
        self.look_backs.append(LookBack(call.place, stride, frozenset(step.name for step in variables)))
        return [self._program.moved_back(now, months) for months in lags]

    def _limit_work(self, result: int, times: int, place: Place) -> None:
        steps = (self._program.steps[number] for number in self._program.leading_to([result]))
        if times * sum(max(len(step.inputs) - 1, 1) for step in steps) > MOST_OPERATIONS:
            raise self._error(
                place,
                f"with its windows and the formulas that it names, this takes over {MOST_OPERATIONS:,} "
                "operations. Simplify it, or compute it yourself and give it with --signals.",
            )


def is_group(name: Name) -> bool:
    """In backticks, `industry` is the user's own column."""
    return name.name in GROUPS and not name.quoted


class Schedule:
    """The steps behind some results, and after which step each value can be forgotten."""

    def __init__(self, program: Program, results: list[int]) -> None:
        self._count = len(results)
        self._steps = {number: program.steps[number] for number in program.leading_to(results)}
        self._rows: dict[int, list[int]] = {}
        for row, number in enumerate(results):
            self._rows.setdefault(number, []).append(row)
        last_use = {used: number for number, step in self._steps.items() for used in (number, *step.inputs)}
        self._spent: dict[int, list[int]] = {}
        for used, number in last_use.items():
            self._spent.setdefault(number, []).append(used)

    def run(self, data: FormationData, months_back: int, positive_denominators: bool) -> Floats:
        out = np.empty((self._count, data.stocks))
        values: dict[int, Floats] = {}
        with np.errstate(all="ignore"):
            for number, step in self._steps.items() if data.stocks else ():
                inputs = [values[used] for used in step.inputs]
                if positive_denominators and step.operation == "/":
                    inputs[1] = np.where(inputs[1] > 0, inputs[1], np.nan)
                value = OPERATIONS[step.operation](*inputs) if inputs else _leaf(step, data, months_back)
                if (infinite := np.isinf(value)).any():
                    value = np.where(infinite, np.nan, value)
                values[number] = value
                for row in self._rows.get(number, ()):
                    out[row] = value
                for used in self._spent.get(number, ()):
                    del values[used]
        return out


def _leaf(step: Step, data: FormationData, months_back: int) -> Floats:
    if step.operation == "number":
        return np.full(data.stocks, step.number)
    if step.operation == "variable":
        return np.asarray(data.values(step.name, step.months_back + months_back), np.float64)
    code, make = GROUPS[step.name]
    return make(np.asarray(data.sic() if code == "sic" else data.exchange(), np.float64))
