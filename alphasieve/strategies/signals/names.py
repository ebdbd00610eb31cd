"""Read a signal's name as a person would type it."""

import difflib
import itertools
import re
from typing import NamedTuple

import numpy as np

from alphasieve.errors import InputError
from alphasieve.strategies.signals.grid import SignalGrid, quote_variable

_TOKEN = re.compile(r"`((?:[^`]|``)*)`|([^\s()/`-]+)|(\S)")
_TYPOGRAPHY = str.maketrans("−–÷", "--/")
_MOST_COMPARED = 50_000


class FoundSignal(NamedTuple):
    signal: int
    mirrored: bool
    """True if the name asked for is the negative of the grid's signal."""


def find_signal(grid: SignalGrid, text: str) -> FoundSignal:
    """Find a signal whatever its spaces and capitals, and with its difference in either order."""
    alike = [name for name in grid.named if name.casefold() == text.strip().casefold()]
    if text in alike or len(alike) == 1:
        return FoundSignal(grid.mined + grid.named.index(text if text in alike else alike[0]), False)
    template, typed = _split(text, grid)
    if grid.named and (not grid.mined or (template == "{}" and typed[0] not in grid.variables)):
        labels = alike or [*grid.named, *grid.variables]
        raise InputError(f"This run has no signal {text!r}. {nearest_labels(text, labels)}")
    family = next((family for family in grid.chosen if family.template == template), None)
    if family is None:
        forms = ", ".join(family.template.format(*"xyz") for family in grid.chosen)
        raise InputError(f"{text!r} is not a signal. A signal has one of the forms {forms}.")
    unknown = [name for name in typed if name not in grid.variables]
    if unknown:
        raise InputError(f"This run has no variable {unknown[0]!r}. {_suggest(family.template, typed, grid)}")
    if len(set(typed)) < len(typed) and not family.repeats:
        raise InputError(f"{text!r} is not a signal: its variables must all differ.")
    positions = [grid.variables.index(name) for name in typed]
    mirrored = family.name == "difference" and positions[0] > positions[1]
    if mirrored:
        positions[:2] = positions[1::-1]
    return FoundSignal(int(grid.index(family, *np.array(positions))), mirrored)


def has_grid_form(grid: SignalGrid, text: str) -> bool:
    """Whether `text` reads as a name in the grid, be its variables known or not."""
    template = _split(text, grid)[0]
    return template == "{}" or any(family.template == template for family in grid.chosen if grid.n)


def _split(text: str, grid: SignalGrid) -> tuple[str, list[str]]:
    """The template that `text` follows, and the variables that fill it."""
    whole = text.strip().lower()
    if whole in grid.variables and whole.isidentifier():
        return "{}", [whole]
    # Backticks protect what stands between them, typographic dashes included.
    pieces = text.lower().split("`")
    pieces[::2] = [piece.translate(_TYPOGRAPHY) for piece in pieces[::2]]
    tokens = _TOKEN.findall("`".join(pieces))
    template, typed = "", []
    for i, (quoted, word, mark) in enumerate(tokens):
        is_function = bool(word) and i + 1 < len(tokens) and tokens[i + 1][2] == "("
        if mark or is_function:
            template += mark or word
        else:
            template += "{}"
            typed.append(word or quoted.replace("``", "`"))
    return template, typed


def _suggest(template: str, typed: list[str], grid: SignalGrid) -> str:
    nearest = [
        [name] if name in grid.variables else difflib.get_close_matches(name, grid.variables, cutoff=0.55)
        for name in typed
    ]
    choices = (choice for choice in itertools.product(*nearest) if len(set(choice)) == len(choice))
    if names := [template.format(*map(quote_variable, choice)) for choice in itertools.islice(choices, 3)]:
        return f"Did you mean {' or '.join(names)}?"
    shown = ", ".join(grid.variables[:30])
    return f"Its variables are {shown}{', …' if grid.n > 30 else '.'}"


def nearest_labels(typed: str, labels: list[str]) -> str:
    """A sentence that offers the user's own labels nearest to a mistyped one."""
    by_folded = {label.casefold(): label for label in labels[:_MOST_COMPARED]}
    near = [by_folded[key] for key in difflib.get_close_matches(typed.casefold(), by_folded, n=3, cutoff=0.5)]
    return f"Did you mean {' or '.join(near)}?" if near else f"Its strategies begin {', '.join(labels[:5])}."
