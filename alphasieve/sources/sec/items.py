"""The table of synonyms and identities in `items.toml`, and working out its items from tags."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask

ABSENT = 255
"""The grade of an item that a filing does not give."""

_UNITS = {"balances": "USD", "flows": "USD", "shares": "shares", "per_share": "USD/shares"}
_GRADES_PER_DEFINITION = 8


@dataclass(frozen=True)
class Term:
    sign: int
    synonyms: tuple[str, ...]
    optional: bool


@dataclass(frozen=True)
class Item:
    name: str
    kind: str
    """The section of the table: balances, flows, shares or per_share."""
    definitions: tuple[tuple[Term, ...], ...]
    largest: bool = False
    never_negative: bool = False


@dataclass(frozen=True)
class ItemTable:
    items: tuple[Item, ...]

    @cached_property
    def names(self) -> list[str]:
        return [item.name for item in self.items]

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit in which each tag is wanted."""
        return {
            name: _UNITS[item.kind]
            for item in self.items
            for definition in item.definitions
            for term in definition
            for name in term.synonyms
            if name[0].isupper()
        }

    @cached_property
    def is_flow(self) -> Mask:
        return np.array([item.kind == "flows" for item in self.items])

    @cached_property
    def floors(self) -> Floats:
        return np.array([0.0 if item.never_negative else -np.inf for item in self.items])

    @cached_property
    def divisors(self) -> Floats:
        return np.array([1.0 if item.kind == "per_share" else 1e6 for item in self.items])

    @cached_property
    def copies(self) -> list[str]:
        """Items that can only repeat another. Formulas may want their names, but a grid gains nothing."""
        return [
            item.name
            for item in self.items
            if len(item.definitions) == 1 and item.definitions[0] in map(_terms, self.names)
        ]

    def with_tags(self, kinds: Mapping[str, str]) -> "ItemTable":
        """The table, and each of these tags as an item under its own name in lower case."""
        added = {tag.lower(): Item(tag.lower(), kind, (_terms(tag),)) for tag, kind in sorted(kinds.items())}
        return ItemTable((*self.items, *(item for name, item in added.items() if name not in self.names)))

    def evaluate(self, tags: Mapping[str, Floats], periods: int) -> tuple[Floats, NDArray[np.uint8]]:
        """Values and grades, periods × items. A lower grade is a better definition, or a fuller sum."""
        known = dict(tags)
        values = np.full((len(self.items), periods), np.nan)
        grades = np.zeros(values.shape, np.uint8)
        for item, value, grade in zip(self.items, values, grades, strict=True):
            for rank, definition in enumerate(item.definitions):
                if (found := _add_up(definition, known)) is None:
                    continue
                total, lacking = found
                if item.largest:
                    np.fmax(value, total, out=value)
                else:
                    empty = np.isnan(value)
                    np.copyto(value, total, where=empty)
                    np.copyto(grade, lacking + rank * _GRADES_PER_DEFINITION, casting="unsafe", where=empty)
                known[item.name] = value
        grades[np.isnan(values)] = ABSENT
        return np.ascontiguousarray(values.T), np.ascontiguousarray(grades.T)


def _add_up(terms: tuple[Term, ...], known: Mapping[str, Floats]) -> tuple[Floats, Any] | None:
    """The sum, and how many of its optional terms each period lacks. None if no period has it."""
    required: list[Floats] = []
    optional: list[Floats] = []
    for term in terms:
        if columns := [known[name] for name in term.synonyms if name in known]:
            column = reduce(lambda first, other: np.where(np.isnan(first), other, first), columns)
            (optional if term.optional else required).append(column if term.sign > 0 else -column)
        elif not term.optional:
            return None
    lacking = len(terms) - len(required) - len(optional)
    if not optional or len(required + optional) == 1:
        return (reduce(np.add, required + optional), lacking) if required or optional else None
    gaps = np.isnan(optional)
    total = reduce(np.add, required, np.where(gaps, 0.0, optional).sum(axis=0))
    return total if required else np.where(gaps.all(axis=0), np.nan, total), lacking + gaps.sum(axis=0)


def _terms(definition: str) -> tuple[Term, ...]:
    found = re.findall(r"([-+]?) ?([\w|]+)(\??)", definition)
    return tuple(Term(-1 if sign == "-" else 1, tuple(names.split("|")), bool(q)) for sign, names, q in found)


@cache
def standard_items() -> ItemTable:
    table = tomllib.loads(files(__package__).joinpath("items.toml").read_text(encoding="utf-8"))
    largest, never_negative = table["largest"], table["never_negative"]
    items = (
        Item(name, kind, tuple(map(_terms, definitions)), name in largest, name in never_negative)
        for kind in _UNITS
        for name, definitions in table[kind].items()
    )
    return ItemTable(tuple(items))
