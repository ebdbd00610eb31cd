"""Signals in words, for readers who do not know Compustat's abbreviations by heart."""

import tomllib
from collections.abc import Collection
from importlib.resources import files

from alphasieve.strategies.formulas.functions import FUNCTIONS, YEAR
from alphasieve.strategies.formulas.parser import parse
from alphasieve.strategies.formulas.printing import Printer
from alphasieve.strategies.formulas.tree import Call, FormulaError, FormulaText, Name, Node, Number, names_in

ITEM_NAMES: dict[str, str] = tomllib.loads(
    files(__package__).joinpath("items.toml").read_text(encoding="utf-8")
)
_SYMBOLS = {"-": "−", "*": "×", "/": "÷", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_NOT_COMPUSTATS = frozenset({"me", "prc", "shrout", "vol", "ret", "sic", "industry", "sector", "exchange"})
_OPEN_ENDED = -1


def item_name(item: str) -> str | None:
    """The plain name of a Compustat item or market variable. `atq` and `capxy` read as `at` and `capx`."""
    item = item.lower()
    if item in ITEM_NAMES or not item.endswith(("q", "y")):
        return ITEM_NAMES.get(item)
    # A quarterly item is Compustat's: `retq` is real estate, and has nothing to do with the stock's return.
    annual = item[:-1]
    return ITEM_NAMES.get(f"accounts_{annual}" if annual in _NOT_COMPUSTATS else annual)


def in_words(text: str, own_names: Collection[str] = ()) -> str | None:
    """A grid signal or a formula in words; None if it is neither, or if none of its variables is known.

    `own_names` are the user's signals and formulas, which stay as they are even if an item has that name.

    >>> in_words("(act-lct)/at")
    '(current assets − current liabilities) ÷ total assets'
    """
    try:
        tree = parse(FormulaText("", text))
    except FormulaError:
        return None
    wording, names = _Wording({name.lower() for name in own_names}), names_in(tree)
    if isinstance(tree, Number) or (names and not any(map(wording.known, names))):
        return None
    return wording.text(tree)


class _Wording(Printer):
    def __init__(self, own_names: set[str]) -> None:
        self._own_names = own_names

    def known(self, node: Name) -> str | None:
        return None if node.name in self._own_names else item_name(node.name)

    def name(self, node: Name) -> str:
        return self.known(node) or node.name

    def operator(self, operator: str) -> str:
        return _SYMBOLS.get(operator, operator)

    def binding(self, node: Node) -> float:
        # "log of sales ÷ assets" could be read either way, so a phrase is bracketed like a sum.
        return _OPEN_ENDED if isinstance(node, Call) else super().binding(node)

    def call(self, node: Call) -> str:
        function = FUNCTIONS[node.function]
        separator = " or else " if node.function == "coalesce" else ", "
        parts = [self.text(o) if isinstance(o, Name | Number) else f"({self.text(o)})" for o in node.operands]
        first, last = (*node.months, 1, 1)[:2]
        words = function.words.format(
            *parts, all=separator.join(parts), period=_period(first), window=_window(first, last)
        )
        if function.grouped and len(parts) == 2:
            return f"{words} within {parts[1]}"
        return f"{words}, else {parts[2]}" if node.function == "where" and len(parts) == 3 else words


def _period(months: int) -> str:
    count, unit = (months, "month") if months % YEAR else (months // YEAR, "year")
    return f"a {unit}" if count == 1 else f"{count} {unit}s"


def _window(first: int, last: int) -> str:
    if last == 1:
        return "the last month" if first == 1 else f"the last {first} months"
    return f"month t−{first}" if first == last else f"months t−{first} to t−{last}"
