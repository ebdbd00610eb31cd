"""The classic anomalies of `classics.toml`, fitted to the variables that a study has."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.resources import files

from alphasieve.strategies.formulas.parser import parse
from alphasieve.strategies.formulas.printing import Printer
from alphasieve.strategies.formulas.tree import Chain, FormulaText, Name, Negative, Node, Number, names_in
from alphasieve.strategies.formulas.vocabulary import Vocabulary

# Keeps a classic's name clear of the user's own `momentum` or `accruals`.
PREFIX = "classic_"
# Only the returns can supply these: a signal or an item called `spread` may well be a credit spread.
_FROM_DAILY_PRICES = frozenset(
    {"daily_volatility", "dollar_volume", "illiquidity", "max_return", "spread", "to_high"}
)


@dataclass(frozen=True)
class Fallback:
    """A classic's second definition, for data that do not allow the first."""

    formula: str
    description: str


@dataclass(frozen=True)
class Classic:
    name: str
    title: str
    formula: str
    sign: int
    """1 if the source finds that high values earn more, and −1 if they earn less."""
    source: str
    description: str
    """What it measures. It says nothing of returns, since a run may find the opposite of the source."""
    finding: str
    """What the source found."""
    fallback: Fallback | None = None

    def describe(self, formula: str) -> str:
        """What it measures in a run that built it from `formula`."""
        if self.fallback and formula == self.fallback.formula:
            return self.fallback.description
        return self.description

    def beside_source(self, direction: int) -> str:
        """A sentence on whether a run agrees with the source. `direction` is the sign of its alpha."""
        verdict = "agrees with" if direction == self.sign else "is the opposite of"
        finding = self.finding[0].lower() + self.finding[1:]
        return f"This direction {verdict} what {self.source} found: {finding}"


@dataclass(frozen=True)
class ClassicChoice:
    """Which classics a study's variables allow. Each field is keyed by the classic's name."""

    formulas: Mapping[str, str]
    simplified: Mapping[str, tuple[str, ...]]
    """The variables that a formula does without, by leaving out a term or by its fallback."""
    left_out: Mapping[str, str]
    """The reason, such as "needs cogs"."""


def _read() -> dict[str, Classic]:
    table = tomllib.loads(files(__package__).joinpath("classics.toml").read_text(encoding="utf-8"))
    parts = table.pop("parts")
    for entry in table.values():
        entry["formula"] = entry["formula"].format_map(parts)
        if "fallback" in entry:
            entry["fallback"] = Fallback(**entry["fallback"])
    return {PREFIX + name: Classic(PREFIX + name, **entry) for name, entry in table.items()}


CLASSICS = _read()
_TREES = {name: parse(FormulaText(name, classic.formula)) for name, classic in CLASSICS.items()}
CLASSIC_ITEMS = tuple(
    sorted({part.name for tree in _TREES.values() for part in names_in(tree)} - {"me", "shrout", "vol"})
)
"""Every accounting item, and every further column of the returns, that some classic may use."""


def available_classics(vocabulary: Vocabulary) -> ClassicChoice:
    """A choice in a `coalesce` that names an absent variable is dropped, as if that were always missing."""
    formulas, simplified, left_out = {}, {}, {}
    for name, tree in _TREES.items():
        fitted = _fitted(tree, vocabulary)
        if (fallback := CLASSICS[name].fallback) and _lacking(fitted, vocabulary):
            fitted = parse(FormulaText(name, fallback.formula))
        if lacking := _lacking(fitted, vocabulary):
            left_out[name] = f"needs {', '.join(lacking)}"
            continue
        formulas[name] = Printer().text(fitted)
        if without := _lacking(tree, vocabulary):
            simplified[name] = without
    return ClassicChoice(formulas, simplified, left_out)


def _lacking(node: Node, vocabulary: Vocabulary) -> tuple[str, ...]:
    usable = vocabulary.variables - (_FROM_DAILY_PRICES - vocabulary.of_returns)
    return tuple(sorted({part.name for part in names_in(node)} - usable))


def _fitted(node: Node, vocabulary: Vocabulary) -> Node:
    if isinstance(node, Number | Name):
        return node
    if isinstance(node, Negative):
        return replace(node, operand=_fitted(node.operand, vocabulary))
    operands = tuple(_fitted(operand, vocabulary) for operand in node.operands)
    if isinstance(node, Chain):
        return _without_zero_terms(replace(node, operands=operands))
    if node.function == "coalesce":
        # If no choice is available, keep the first, so that its variables are reported as lacking.
        operands = tuple(choice for choice in operands if not _lacking(choice, vocabulary)) or operands[:1]
        if len(operands) == 1:
            return operands[0]
    elif node.function == "change" and _is_zero(operands[0]):
        return operands[0]
    return replace(node, operands=operands)


def _without_zero_terms(chain: Chain) -> Node:
    terms = [
        (operator, operand)
        for operator, operand in zip(chain.operators, chain.operands[1:], strict=True)
        if not (operator in "+-" and _is_zero(operand))
    ]
    if not terms:
        return chain.operands[0]
    operators, operands = zip(*terms, strict=True)
    return Chain(chain.place, (chain.operands[0], *operands), operators)


def _is_zero(node: Node) -> bool:
    return isinstance(node, Number) and node.value == 0
