"""Formulas as one list of instructions, in which lags apply to variables only.

lag(a / b) becomes lag(a) / lag(b). Every instruction is then arithmetic on the stocks of one formation, and
the data are only ever asked what a variable was some months ago. Equal instructions are computed once.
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


class Instruction(NamedTuple):
    operation: str
    """A key of `OPERATIONS`, or "variable", "group" or "number"."""
    inputs: tuple[int, ...] = ()
    """Earlier instructions."""
    name: str = ""
    months_back: int = 0
    number: float = 0.0


@dataclass(frozen=True)
class LookBack:
    """A call that lags variables by multiples of `months`, which an item's records may not allow."""

    place: Place
    months: int
    variables: frozenset[str]


class Program:
    def __init__(self) -> None:
        self.instructions: list[Instruction] = []
        self._numbers: dict[Instruction, int] = {}

    def add(self, instruction: Instruction) -> int:
        if instruction not in self._numbers:
            self._numbers[instruction] = len(self.instructions)
            self.instructions.append(instruction)
        return self._numbers[instruction]

    def needed_for(self, results: Iterable[int]) -> list[int]:
        """The instructions that these results need, in an order in which they can be computed."""
        found = set(results)
        pending = list(found)
        while pending:
            fresh = set(self.instructions[pending.pop()].inputs) - found
            found |= fresh
            pending += fresh
        return sorted(found)

    def leaves(self, results: Iterable[int], operation: str) -> list[Instruction]:
        return [
            self.instructions[n]
            for n in self.needed_for(results)
            if self.instructions[n].operation == operation
        ]

    def lagged(self, result: int, months: int) -> int:
        moved: dict[int, int] = {}
        for number in self.needed_for([result]):
            instruction = self.instructions[number]
            if instruction.operation == "variable":
                instruction = instruction._replace(months_back=instruction.months_back + months)
            moved[number] = self.add(instruction._replace(inputs=tuple(moved[n] for n in instruction.inputs)))
        return moved[result]


class Translation:
    """Adds one formula to a program. `results` has the last instruction of each formula that it may name."""

    def __init__(
        self, program: Program, results: Mapping[str, int], formula: FormulaText, tree: Node
    ) -> None:
        self._program, self._results, self._error = program, results, formula.error
        self.look_backs: list[LookBack] = []
        self.result = self._translate(tree)
        self._limit_work(self.result, 1, tree.place)
        if not any(program.leaves([self.result], kind) for kind in ("variable", "group")):
            raise self._error(tree.place, "it names no variable, so it is the same for every stock.")

    def _add(self, operation: str, *inputs: int) -> int:
        return self._program.add(Instruction(operation, inputs))

    def _translate(self, node: Node) -> int:
        match node:
            case Number():
                return self._program.add(Instruction("number", number=node.value))
            case Name() if node.name in self._results:
                return self._results[node.name]
            case Name():
                return self._program.add(
                    Instruction("group" if is_group(node) else "variable", name=node.name)
                )
            case Negative():
                return self._add("negative", self._translate(node.operand))
            case Chain():
                result = self._translate(node.operands[0])
                for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                    result = self._add(operator, result, self._translate(operand))
                return result
            case Call():
                return self._call(node, [self._translate(operand) for operand in node.operands])

    def _call(self, call: Call, operands: list[int]) -> int:
        if not call.months:
            return self._add(call.function, *operands)
        now = operands[0] if operands else self._program.add(Instruction("variable", name=RETURN))
        if not FUNCTIONS[call.function].looks_back:
            # Month t is the first held, so t − 1 is the formation month: 0 months back.
            first, last = (*call.months, 1)[:2]
            return self._add(call.function, *self._lagged(call, now, range(first - 1, last - 2, -1), 1))
        (before,) = self._lagged(call, now, range(call.months[0], call.months[0] + 1), call.months[0])
        if call.function == "change":
            return self._add("-", now, before)
        if call.function == "growth":
            return self._add(
                "-", self._add("/", now, before), self._program.add(Instruction("number", number=1.0))
            )
        return before

    def _lagged(self, call: Call, now: int, lags: range, stride: int) -> list[int]:
        variables = self._program.leaves([now], "variable")
        if not variables:
            raise self._error(
                call.place, "there is no variable here to look back at. Groups are known at formation only."
            )
        if (
            reach := max(instruction.months_back for instruction in variables) + max(lags)
        ) > MOST_MONTHS_BACK:
            raise self._error(
                call.place, f"this looks back {reach} months in all, and the limit is {MOST_MONTHS_BACK}."
            )
        self._limit_work(now, len(lags), call.place)
        self.look_backs.append(
            LookBack(call.place, stride, frozenset(instruction.name for instruction in variables))
        )
        return [self._program.lagged(now, months) for months in lags]

    def _limit_work(self, result: int, times: int, place: Place) -> None:
        instructions = (self._program.instructions[number] for number in self._program.needed_for([result]))
        if times * sum(max(len(instruction.inputs) - 1, 1) for instruction in instructions) > MOST_OPERATIONS:
            raise self._error(
                place,
                f"with its windows and the formulas that it names, this takes over {MOST_OPERATIONS:,} "
                "operations. Simplify it, or compute it yourself and give it with --signals.",
            )


def is_group(name: Name) -> bool:
    """In backticks, `industry` is the user's own column."""
    return name.name in GROUPS and not name.quoted


class Schedule:
    """The instructions that some results need. Each value is freed after its last use, to save memory."""

    def __init__(self, program: Program, results: list[int]) -> None:
        self._count = len(results)
        self._instructions = {number: program.instructions[number] for number in program.needed_for(results)}
        self._rows: dict[int, list[int]] = {}
        for row, number in enumerate(results):
            self._rows.setdefault(number, []).append(row)
        last_use = {
            used: number
            for number, instruction in self._instructions.items()
            for used in (number, *instruction.inputs)
        }
        self._last_used_by: dict[int, list[int]] = {}
        for used, number in last_use.items():
            self._last_used_by.setdefault(number, []).append(used)

    def run(self, data: FormationData, months_back: int, positive_denominators: bool) -> Floats:
        out = np.empty((self._count, data.stocks))
        values: dict[int, Floats] = {}
        with np.errstate(all="ignore"):
            for number, instruction in self._instructions.items() if data.stocks else ():
                inputs = [values[used] for used in instruction.inputs]
                if positive_denominators and instruction.operation == "/":
                    inputs[1] = np.where(inputs[1] > 0, inputs[1], np.nan)
                value = (
                    OPERATIONS[instruction.operation](*inputs)
                    if inputs
                    else _leaf(instruction, data, months_back)
                )
                if (infinite := np.isinf(value)).any():
                    value = np.where(infinite, np.nan, value)
                values[number] = value
                for row in self._rows.get(number, ()):
                    out[row] = value
                for used in self._last_used_by.get(number, ()):
                    del values[used]
        return out


def _leaf(instruction: Instruction, data: FormationData, months_back: int) -> Floats:
    if instruction.operation == "number":
        return np.full(data.stocks, instruction.number)
    if instruction.operation == "variable":
        return np.asarray(data.values(instruction.name, instruction.months_back + months_back), np.float64)
    code, make = GROUPS[instruction.name]
    return make(np.asarray(data.sic() if code == "sic" else data.exchange(), np.float64))
