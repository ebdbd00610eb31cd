"""A parsed formula, and the error that points at a place in one."""

from collections.abc import Iterator
from dataclasses import dataclass

from alphasieve.errors import SettingsError

# From the loosest binding to the tightest. A sign binds between products and powers, so -x^2 is -(x^2).
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
LEVELS = (("or",), ("and",), COMPARISONS, ("+", "-"), ("*", "/"), ("^",))
_SHOWN_AROUND = 32


@dataclass(frozen=True)
class Place:
    """Characters of a formula's text, counted from 0."""

    start: int
    stop: int


@dataclass(frozen=True)
class Number:
    place: Place
    value: float


@dataclass(frozen=True)
class Name:
    place: Place
    name: str
    """In lower case."""
    quoted: bool = False


@dataclass(frozen=True)
class Negative:
    place: Place
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operands joined from left to right by operators of one level. A long sum makes no deep tree."""

    place: Place
    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Call:
    place: Place
    function: str
    operands: tuple["Node", ...]
    months: tuple[int, ...] = ()
    """The arguments that count months, defaults filled in."""


Node = Number | Name | Negative | Chain | Call


def walk(node: Node) -> Iterator[Node]:
    """The node and all below it, in reading order."""
    yield node
    if isinstance(node, Negative):
        yield from walk(node.operand)
    elif isinstance(node, Chain | Call):
        for operand in node.operands:
            yield from walk(operand)


def names_in(node: Node) -> list[Name]:
    return [part for part in walk(node) if isinstance(part, Name)]


class FormulaError(SettingsError):
    """A formula cannot be read, or names something that the study lacks."""


@dataclass(frozen=True)
class FormulaText:
    """A formula as it was typed. One typed into `explain` has no name."""

    name: str
    text: str

    def error(self, place: Place, problem: str) -> FormulaError:
        first = max(place.start - _SHOWN_AROUND, 0)
        stop = min(place.stop, place.start + _SHOWN_AROUND)
        last = min(stop + _SHOWN_AROUND, len(self.text))
        shown = "".join(letter if letter.isprintable() else " " for letter in self.text[first:last])
        before = "…" if first > 0 else ""
        after = "…" if last < len(self.text) else ""
        pointer = " " * (len(before) + place.start - first) + "^" * max(stop - place.start, 1)
        subject = f"Formula {self.name!r}" if self.name else "The formula"
        return FormulaError(
            f"{subject}, at character {place.start + 1}: {problem}\n    {before}{shown}{after}\n    {pointer}"
        )
