"""A study's formulas: read together, since they may name each other."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.formulas.functions import FUNCTIONS, YEAR
from alphasieve.strategies.formulas.hints import bounds_like_windows
from alphasieve.strategies.formulas.parser import parse
from alphasieve.strategies.formulas.program import (
    RETURN,
    FormationData,
    LookBack,
    Program,
    Schedule,
    Translation,
    is_group,
)
from alphasieve.strategies.formulas.tree import Call, FormulaError, FormulaText, Node, names_in, walk
from alphasieve.strategies.formulas.vocabulary import Vocabulary

_LONGEST_NAME = 100
# No formula of a study can have this name, nor can any text refer to it.
_UNNAMED = ""


@dataclass(frozen=True)
class Needs:
    """What some formulas will ask of the data."""

    lags: Mapping[str, tuple[int, ...]]
    """By variable, in lower case: the months back at which it is read, in rising order."""
    groups: frozenset[str]

    @property
    def months_back(self) -> int:
        return max((lags[-1] for lags in self.lags.values()), default=0)


class FormulaSet:
    """Formulas by name. Making one checks all that can be checked without data, or raises `FormulaError`.

    >>> formulas = FormulaSet({"book": "at - lt", "book_growth": "growth(book)"})
    >>> formulas.needs(["book_growth"]).lags
    {'at': (0, 12), 'lt': (0, 12)}
    """

    def __init__(self, texts: Mapping[str, str], *, _unnamed: str | None = None) -> None:
        _check_names(texts)
        self.texts = dict(texts) if _unnamed is None else {**texts, _UNNAMED: _unnamed}
        self.names = tuple(self.texts)
        self._formulas = {name.lower(): FormulaText(name, text) for name, text in self.texts.items()}
        self._trees = {key: parse(formula) for key, formula in self._formulas.items()}
        self._program = Program()
        self._results: dict[str, int] = {}
        self._look_backs: dict[str, list[LookBack]] = {}
        for key in self._in_order_of_use():
            translation = Translation(self._program, self._results, self._formulas[key], self._trees[key])
            self._results[key], self._look_backs[key] = translation.result, translation.look_backs
        self._schedules: dict[tuple[str, ...], Schedule] = {}

    def __len__(self) -> int:
        return len(self.names)

    def with_formula(self, text: str) -> tuple["FormulaSet", str]:
        """These formulas and one more, which may name them, and the name by which to ask for it."""
        named = {name: text for name, text in self.texts.items() if name != _UNNAMED}
        return FormulaSet(named, _unnamed=text), _UNNAMED

    def needs(self, names: Iterable[str] | None = None, months_back: int = 0) -> Needs:
        """What `evaluate` will ask for, given the same arguments."""
        results = self._results_of(names)
        lags: dict[str, set[int]] = {}
        for leaf in self._program.leaves(results, "variable"):
            lags.setdefault(leaf.name, set()).add(leaf.months_back + months_back)
        groups = frozenset(leaf.name for leaf in self._program.leaves(results, "group"))
        return Needs({name: tuple(sorted(lags[name])) for name in sorted(lags)}, groups)

    def only_groups(self, grouping: Collection[str] = ()) -> frozenset[str]:
        """The variables that serve as groups and never as numbers. The `grouping` formulas are groups."""
        instructions = self._program.instructions
        numbers = set(self._results_of(name for name in self.names if name not in grouping))
        for instruction in instructions:
            grouped = instruction.operation in FUNCTIONS and FUNCTIONS[instruction.operation].grouped
            numbers.update(instruction.inputs[:1] if grouped else instruction.inputs)
        return frozenset(self.needs().lags) - {instructions[number].name for number in numbers}

    def check(self, vocabulary: Vocabulary) -> None:
        """Raise `FormulaError` at the first place that the study's data cannot serve."""
        for key, formula in self._formulas.items():
            if key in vocabulary.variables:
                raise FormulaError(
                    f"Formula {formula.name!r} has the name of a column in the files. Rename the formula, "
                    f"for instance to my_{formula.name}."
                )
            self._check_names_in(formula, self._trees[key], vocabulary)
            for look_back in self._look_backs[key]:
                items = look_back.variables & vocabulary.only_items
                if items and look_back.months % vocabulary.item_step:
                    spacing = "a year" if vocabulary.item_step == YEAR else f"{vocabulary.item_step} months"
                    raise formula.error(
                        look_back.place,
                        f"{min(items)} is an accounting item, and its records are {spacing} apart. Look back "
                        f"at it with lag, change or growth, by a multiple of {vocabulary.item_step} months.",
                    )

    def doubts(self, vocabulary: Vocabulary) -> list[str]:
        """A warning for each place that is valid, but was probably meant as something else."""
        return [
            f"Formula {formula.name!r}: {doubt}" if formula.name else doubt
            for key, formula in self._formulas.items()
            for doubt in bounds_like_windows(formula.text, self._trees[key], vocabulary.only_items)
        ]

    def evaluate(
        self,
        data: FormationData,
        names: Iterable[str] | None = None,
        months_back: int = 0,
        denominators: str = "nonzero",
    ) -> Floats:
        """Formulas × stocks at one formation, NaN where missing. `months_back` lags every formula."""
        if months_back < 0:
            raise ValueError("A formula cannot be evaluated after its formation.")
        chosen = self.names if names is None else tuple(names)
        if chosen not in self._schedules:
            self._schedules[chosen] = Schedule(self._program, self._results_of(chosen))
        return self._schedules[chosen].run(data, months_back, denominators == "positive")

    def _results_of(self, names: Iterable[str] | None) -> list[int]:
        return [self._results[name.lower()] for name in (self.names if names is None else names)]

    def _check_names_in(self, formula: FormulaText, tree: Node, vocabulary: Vocabulary) -> None:
        for name in names_in(tree):
            if name.name in self._formulas:
                continue
            if is_group(name):
                if not vocabulary.has_group(name.name):
                    raise formula.error(name.place, vocabulary.why_no_group(name.name))
            elif not vocabulary.has_variable(name.name):
                others = self._formulas.keys() - {formula.name.lower(), _UNNAMED}
                raise formula.error(name.place, vocabulary.why_no_variable(name.name, formula.text, others))
        if RETURN not in vocabulary.variables:
            for call in walk(tree):
                if isinstance(call, Call) and not call.operands:
                    raise formula.error(call.place, "this needs past returns, which are not at hand.")

    def _in_order_of_use(self) -> list[str]:
        uses = {
            key: {name.name: name for name in names_in(tree) if name.name in self._trees}
            for key, tree in self._trees.items()
        }
        try:
            return list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
        user, used = next(pairwise(circle))
        shown = [self._formulas[key].name for key in circle]
        route = " → ".join(shown if len(shown) < 9 else [*shown[:4], "…", *shown[-2:]])
        advice = (
            "To transform a variable, give the formula another name." if user == used else "Break the circle."
        )
        raise self._formulas[user].error(uses[user][used].place, f"it depends on itself ({route}). {advice}")


def _check_names(texts: Mapping[str, str]) -> None:
    seen: dict[str, str] = {}
    for name, text in texts.items():
        if not (isinstance(name, str) and name.isprintable() and 0 < len(name.strip()) == len(name)):
            raise FormulaError(f"{name!r} cannot name a formula. Give a name such as gross_profit.")
        if len(name) > _LONGEST_NAME:
            raise FormulaError(f"The name of formula {name[:20]!r}… is over {_LONGEST_NAME} characters long.")
        if not isinstance(text, str):
            raise FormulaError(f'Formula {name!r} must be text in quotes, such as "(sale - cogs) / at".')
        if seen.setdefault(name.lower(), name) != name:
            raise FormulaError(
                f"Formulas {seen[name.lower()]!r} and {name!r} differ only in case. Rename one."
            )
