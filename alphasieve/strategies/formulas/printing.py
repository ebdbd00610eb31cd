"""From a tree back to text, with no more brackets than it needs."""

from alphasieve.strategies.formulas.functions import FUNCTIONS, YEAR
from alphasieve.strategies.formulas.operations import GROUPS
from alphasieve.strategies.formulas.program import is_group
from alphasieve.strategies.formulas.tree import COMPARISONS, LEVELS, Call, Chain, Name, Negative, Node, Number
from alphasieve.strategies.signals.grid import quote_variable

_LEVEL_OF = {operator: level for level, operators in enumerate(LEVELS) for operator in operators}
# A sign binds more tightly than a product, and less tightly than a power.
_SIGN = _LEVEL_OF["^"] - 0.5


class Printer:
    """Writes what `parse` reads back as the same formula."""

    def text(self, node: Node) -> str:
        match node:
            case Number():
                return repr(node.value).removesuffix(".0")
            case Name():
                return self.name(node)
            case Negative():
                return self.operator("-") + self.operand(node.operand, _SIGN)
            case Chain():
                level = _LEVEL_OF[node.operators[0]]
                # Arithmetic runs from the left, so (a - b) + c needs no brackets.
                from_left = node.operators[0] not in (*COMPARISONS, "^")
                text = self.operand(node.operands[0], level - 0.25 if from_left else level)
                for operator, operand in zip(node.operators, node.operands[1:], strict=True):
                    text += f" {self.operator(operator)} {self.operand(operand, level)}"
                return text
            case Call():
                return self.call(node)

    def operand(self, node: Node, level: float) -> str:
        """In brackets, unless it binds more tightly than `level`."""
        return self.text(node) if self.binding(node) > level else f"({self.text(node)})"

    def binding(self, node: Node) -> float:
        if isinstance(node, Chain):
            return _LEVEL_OF[node.operators[0]]
        return _SIGN if isinstance(node, Negative) else len(LEVELS)

    def operator(self, operator: str) -> str:
        return operator

    def name(self, node: Name) -> str:
        return f"`{node.name}`" if node.name in GROUPS and not is_group(node) else quote_variable(node.name)

    def call(self, node: Call) -> str:
        months = [str(count) for count in node.months]
        if FUNCTIONS[node.function].looks_back:
            months = [] if node.months == (YEAR,) else [f"months={node.months[0]}"]
        return f"{node.function}({', '.join([*map(self.text, node.operands), *months])})"
