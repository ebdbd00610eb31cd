"""A formula written out in full, so that two can be told apart whatever their names and spacing."""

from collections.abc import Mapping
from contextlib import suppress

import xxhash

from alphasieve.strategies.formulas.parser import parse
from alphasieve.strategies.formulas.printing import Printer
from alphasieve.strategies.formulas.tree import FormulaError, FormulaText, Name

_LONGEST = 2000


class Definitions(Printer):
    def __init__(self, formulas: Mapping[str, str]) -> None:
        self._texts = {name.lower(): text for name, text in formulas.items()}
        self._known: dict[str, str] = {}

    def of(self, text: str) -> str:
        """With every formula that it names written out too. A very long one becomes a digest."""
        if text not in self._known:
            full = text
            # A signal of the grid may have a variable called `and`, and formulas may nest very deep.
            with suppress(FormulaError):
                full = self.text(parse(FormulaText("", text)))
                full = Printer().text(parse(FormulaText("", full)))  # drops the brackets that are not needed
            if len(full) > _LONGEST:
                full = f"digest_{xxhash.xxh3_64_hexdigest(full.encode())}"
            self._known[text] = full
        return self._known[text]

    def name(self, node: Name) -> str:
        return f"({self.of(self._texts[node.name])})" if node.name in self._texts else super().name(node)
