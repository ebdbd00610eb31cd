"""A formula's text as numbers, names and marks."""

import math
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from alphasieve.strategies.formulas.hints import hint_for_dot
from alphasieve.strategies.formulas.tree import FormulaText, Place

BACKTICKS = "A name with spaces or signs in it goes between backticks, as in `r&d`."

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_QUOTED = re.compile(r"`((?:[^`]|``)*+)`")
_MARK = re.compile(r"\*\*|&&|\|\||[<>=!]=|[-+*/^<>=(),&|−–÷×≤≥≠]")
_SPELLINGS = {
    **{"−": "-", "–": "-", "÷": "/", "×": "*", "**": "^", "≤": "<=", "≥": ">=", "≠": "!="},
    **{"&": "and", "&&": "and", "|": "or", "||": "or"},
}
_ADVICE = {
    **dict.fromkeys("[]{}", "Name a column as it is, group with round brackets, and look back with lag(x)."),
    **dict.fromkeys("'\"‘’“”", f"A formula holds no text. {BACKTICKS}"),
    **dict.fromkeys("!~", "Write not(x), or x != y."),
    **dict.fromkeys("?:", "Write where(condition, x, y)."),
    "$": "Write a variable without it, as in prc or vol.",
    "%": "Write 5% as 0.05.",
    ";": "Separate arguments with commas.",
}


class Token(NamedTuple):
    kind: Literal["number", "word", "quoted", "mark", "end"]
    text: str
    """Names are in lower case, and marks in their plain spelling."""
    place: Place


def tokenize(formula: FormulaText) -> Iterator[Token]:
    text, start = formula.text, 0
    while start < len(text):
        if text[start].isspace():
            start += 1
        else:
            yield (token := _token_at(formula, start))
            start = token.place.stop
    yield Token("end", "", Place(start, start))


def _token_at(formula: FormulaText, start: int) -> Token:
    text, letter = formula.text, formula.text[start]
    if letter.isidentifier():
        stop = _end_of_word(text, start)
        return Token("word", text[start:stop].lower(), Place(start, stop))
    if number := _NUMBER.match(text, start):
        place = Place(start, _end_of_word(text, number.end()))
        if place.stop > number.end():
            typed = text[start : place.stop]
            raise formula.error(
                place, f"{typed!r} is no number. Multiply with *, or write a name like this as `{typed}`."
            )
        if math.isinf(float(number[0])):
            raise formula.error(place, "this number is too large. Keep numbers below 1e308.")
        return Token("number", number[0], place)
    if letter == "`":
        if not (quoted := _QUOTED.match(text, start)):
            raise formula.error(Place(start, start + 1), "this backtick is never closed. Add the other one.")
        if not quoted[1]:
            raise formula.error(Place(*quoted.span()), "there is no name between the backticks.")
        return Token("quoted", quoted[1].replace("``", "`").lower(), Place(*quoted.span()))
    if mark := _MARK.match(text, start):
        return Token("mark", _SPELLINGS.get(mark[0], mark[0]), Place(*mark.span()))
    advice = hint_for_dot(text[:start], text[start + 1 :]) if letter == "." else _ADVICE.get(letter)
    raise formula.error(
        Place(start, start + 1), f"{letter!r} has no meaning in a formula. {advice or BACKTICKS}"
    )


def _end_of_word(text: str, position: int) -> int:
    while position < len(text) and f"_{text[position]}".isidentifier():
        position += 1
    return position
