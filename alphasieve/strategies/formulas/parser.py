"""From a formula's text to its tree, by recursive descent. Nothing is ever run as code."""

from alphasieve.strategies.formulas.functions import FUNCTIONS, MOST_MONTHS_BACK, YEAR
from alphasieve.strategies.formulas.hints import PAST_ONLY, hint_for_function, how_to_write
from alphasieve.strategies.formulas.tokens import BACKTICKS, Token, tokenize
from alphasieve.strategies.formulas.tree import (
    COMPARISONS,
    LEVELS,
    Call,
    Chain,
    FormulaError,
    FormulaText,
    Name,
    Negative,
    Node,
    Number,
    Place,
    names_in,
)

MOST_CHARACTERS = 2000
MOST_NESTING = 30
_POWERS = len(LEVELS) - 1
_MONTHS_IN = {"years": YEAR, "year": YEAR, "months": 1, "month": 1}


def parse(formula: FormulaText) -> Node:
    if len(formula.text) > MOST_CHARACTERS:
        raise formula.error(
            Place(MOST_CHARACTERS, len(formula.text)),
            f"a formula may have {MOST_CHARACTERS:,} characters. Make its parts formulas of their own.",
        )
    return _Parser(formula).whole()


def _spanning(first: Node | Token, last: Node | Token) -> Place:
    return Place(first.place.start, last.place.stop)


class _Parser:
    def __init__(self, formula: FormulaText) -> None:
        self._error = formula.error
        self._tokens, self._position, self._depth = list(tokenize(formula)), 0, 0

    def whole(self) -> Node:
        if self._next.kind == "end":
            raise self._error(self._next.place, "it is empty. Write one such as (sale - cogs) / at.")
        node = self._expression()
        if self._next.kind != "end":
            raise self._unexpected()
        return node

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _sees(self, *marks: str, ahead: int = 0) -> bool:
        # `and` and `or` are operators only where one is due, so variables may have those names.
        token = self._tokens[self._position + ahead]
        return token.kind in ("mark", "word") and token.text in marks

    def _expression(self, level: int = 0) -> Node:
        if level == _POWERS:
            return self._signed()
        operands = [self._expression(level + 1)]
        operators: list[str] = []
        while self._sees(*LEVELS[level]):
            if operators and LEVELS[level] is COMPARISONS:
                raise self._error(self._next.place, "comparisons cannot be chained. Write a < b and b < c.")
            operators.append(self._take().text)
            operands.append(self._expression(level + 1))
        if not operators:
            return operands[0]
        return Chain(_spanning(operands[0], operands[-1]), tuple(operands), tuple(operators))

    def _signed(self) -> Node:
        """Every way of nesting passes through here, so this is where depth is counted."""
        if self._depth > MOST_NESTING:
            raise self._error(
                self._next.place,
                f"a formula may nest {MOST_NESTING} deep. Make its parts formulas of their own.",
            )
        self._depth += 1
        if self._sees("-", "+"):
            sign, node = self._take(), self._signed()
            if sign.text == "-":
                node = Negative(_spanning(sign, node), node)
        else:
            node = self._operand()
            if self._sees("^"):
                self._take()
                exponent = self._signed()
                node = Chain(_spanning(node, exponent), (node, exponent), ("^",))
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        token = self._take()
        if token.kind == "number":
            return Number(token.place, float(token.text))
        if token.kind == "word" and self._sees("("):
            return self._call(token)
        if token.kind in ("word", "quoted"):
            return Name(token.place, token.text, token.kind == "quoted")
        if token.text == "(":
            node = self._expression()
            self._close(token)
            return node
        problem = "it ends too soon" if token.kind == "end" else f"{token.text!r} is out of place"
        raise self._error(token.place, f"{problem}. A number, a name or a bracket is due here.")

    def _close(self, opening: Token) -> Token:
        if self._next.kind == "end":
            raise self._error(opening.place, "this bracket is never closed. Add a ')'.")
        if not self._sees(")"):
            raise self._unexpected()
        return self._take()

    def _unexpected(self) -> FormulaError:
        """The error for a token that follows a complete expression."""
        problems = {
            ")": "this bracket was never opened. Remove it, or add a '('.",
            ",": "a comma belongs between a function's arguments. Write numbers as 1000.5.",
            "=": "compare with ==. The formula's own name is no part of its text.",
            "(": "an operator is missing before this bracket. Multiply with *.",
        }
        token, before = self._next, self._tokens[self._position - 1]
        if token.kind == "mark":
            problem = problems.get(token.text, f"{token.text!r} is out of place.")
        elif before.kind == "word" and before.text in FUNCTIONS:
            problem = f"a function's arguments go in brackets: {FUNCTIONS[before.text].usage}."
        else:
            problem = f"an operator is missing before this. {BACKTICKS}"
        return self._error(token.place, problem)

    def _call(self, word: Token) -> Call:
        if word.text not in FUNCTIONS:
            raise self._error(
                word.place, f"there is no function {word.text!r}. {hint_for_function(word.text)}"
            )
        name, function, opening = word.text, FUNCTIONS[word.text], self._take()
        arguments: list[Node] = []
        period = None
        while period is None and not self._sees(")") and self._next.kind != "end":
            if arguments:
                if not self._sees(","):
                    raise self._unexpected()
                self._take()
            if function.looks_back and self._sees(*_MONTHS_IN) and self._sees("=", ahead=1):
                period = self._period()
            elif self._next.kind == "word" and self._sees("=", ahead=1) and arguments:
                raise self._error(self._next.place, f"write {function.usage}, and compare with ==.")
            else:
                arguments.append(self._expression())
        if period and self._sees(","):
            raise self._error(self._next.place, f"nothing follows the period. Write {function.usage}.")
        place = _spanning(word, self._close(opening))

        operands, counts = tuple(arguments[: function.most]), arguments[function.most :]
        if function.looks_back and len(counts) == 1:
            # Users of accounts would mean years by a bare number, and users of monthly signals months.
            raise self._error(counts[0].place, f"say whether this is years or months: {function.usage}.")
        fewest_counts = 1 if function.windows else 0
        if len(operands) < function.fewest or not fewest_counts <= len(counts) <= function.windows:
            raise self._error(place, f"{name} has the wrong number of arguments. {how_to_write(name)}")
        if function.grouped and len(operands) == 2 and not names_in(operands[1]):
            raise self._error(operands[1].place, f"a constant makes no groups. {how_to_write(name)}")
        months = (period or YEAR,) if function.looks_back else self._window(name, counts, place)
        return Call(place, name, operands, months)

    def _period(self) -> int:
        unit, _ = self._take(), self._take()
        return self._count(self._expression(), _MONTHS_IN[unit.text])

    def _window(self, name: str, counts: list[Node], place: Place) -> tuple[int, ...]:
        months = tuple(self._count(count) for count in counts)
        if name in ("volatility", "past_std", "past_rank") and months[0] < 2:
            raise self._error(counts[0].place, f"{name} needs at least 2 months.")
        if name == "past_return":
            first, last = (*months, 1)[:2]
            if first < last:
                raise self._error(place, f"the earlier month comes first: past_return({last}, {first}).")
            return first, last
        return months

    def _count(self, node: Node, unit: int = 1) -> int:
        """A whole number of `unit`s, in months."""
        if isinstance(node, Negative) or (isinstance(node, Number) and node.value == 0):
            raise self._error(node.place, f"this must be 1 or more: {PAST_ONLY}")
        if not isinstance(node, Number) or not node.value.is_integer():
            raise self._error(node.place, "a whole number is due here, such as 12.")
        if node.value * unit > MOST_MONTHS_BACK:
            raise self._error(
                node.place,
                f"a formula may look back {MOST_MONTHS_BACK} months at most. It does not count days.",
            )
        return int(node.value) * unit
