"""The reference page, written from the docstrings of the public names."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

MODULES = {
    "alphasieve": "Studies, screens and their results",
    "alphasieve.reports": "Figures",
    "alphasieve.testing": "Multiple testing on arrays",
    "alphasieve.testing.resampling": "Tests that allow for dependence",
    "alphasieve.errors": "Errors and warnings",
    "alphasieve.testing.warnings": "The warnings of the statistics",
}
# Classes that public functions return, but that no module exports.
RETURNED = {
    "alphasieve.reports.explanation": "Explanation",
    "alphasieve.reports.vintages.comparison": "Diff",
    "alphasieve.synthetic": "Market",
    "alphasieve.sources.folder": "DataFolder",
}
HEADING = re.compile(r"^(\w+)\n-+$", re.MULTILINE)


def page() -> str:
    parts = ["# Python reference", "Generated from the docstrings, which `help()` shows too."]
    seen: set[Any] = set()
    for name, title in MODULES.items():
        module = importlib.import_module(name)
        values = [getattr(module, each) for each in module.__all__]
        fresh = sorted(filter(callable, set(values) - seen), key=lambda v: (inspect.isclass(v), v.__name__))
        parts += [f"## {title}", f"Import these from `{name}`."]
        if again := sorted(f"`{value.__name__}`" for value in seen.intersection(values)):
            parts[-1] += f" It also has {' and '.join(again)}, described above."
        seen.update(fresh)
        for value in fresh:
            parts += entry(value)
    parts.append("## Other results")
    for name, result in RETURNED.items():
        parts += entry(getattr(importlib.import_module(name), result))
    return "\n\n".join(parts) + "\n"


def entry(value: Any, level: int = 3) -> Iterator[str]:
    yield f"{'#' * level} `{value.__qualname__}`"
    if not inspect.isclass(value):
        yield f"```python\n{signature(value)}\n```"
    yield from markdown(inspect.getdoc(value) or "")
    if inspect.isclass(value):
        yield from members(value)


def signature(function: Callable[..., Any]) -> str:
    """Without annotations: spelled out, those of arrays and frames run to hundreds of characters."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return textwrap.fill(f"{function.__name__}{inspect.Signature(bare)}", 80, subsequent_indent="    ")


def members(kind: type) -> Iterator[str]:
    public = {name: member for name, member in vars(kind).items() if not name.startswith("_")}
    described = entries(sections(inspect.getdoc(kind) or "").get("Attributes", ""))
    listed = {name for names, _ in described for name in names.split(", ")}
    notes = {name: note for name, note in field_notes(kind).items() if name not in listed}
    for name, member in public.items():
        if isinstance(member, property | cached_property) and name not in listed:
            notes[name] = inspect.getdoc(member) or ""
    if notes:
        yield "**Further attributes**" if listed else "**Attributes**"
        yield bullets(list(notes.items()))
    for member in filter(inspect.isfunction, public.values()):
        yield from entry(member, 4)


def field_notes(kind: type) -> dict[str, str]:
    """A dataclass's own fields, each with the string that follows it in the source."""
    if not dataclasses.is_dataclass(kind):
        return {}
    notes = {}
    definition: Any = ast.parse(inspect.getsource(kind)).body[0]
    for line, following in pairwise([*definition.body, None]):
        if isinstance(line, ast.AnnAssign) and not (name := ast.unparse(line.target)).startswith("_"):
            notes[name] = ast.literal_eval(following.value) if isinstance(following, ast.Expr) else ""
    return notes


def sections(docstring: str) -> dict[str, str]:
    """The body under each underlined title. The text before the first has an empty title."""
    pieces = ["", *HEADING.split(docstring)]
    return {title: body.strip() for title, body in zip(pieces[::2], pieces[1::2], strict=True)}


def markdown(docstring: str) -> Iterator[str]:
    for title, body in sections(docstring).items():
        if title:
            yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{body}\n```"
        else:
            yield bullets(entries(body)) if title in ("Parameters", "Attributes", "Returns") else body


def entries(body: str) -> list[tuple[str, str]]:
    """The names and the text of `a, b : text`, or of names with their text indented beneath."""
    parts = (re.split(r" : |\n|$", text, maxsplit=1) for text in re.split(r"\n+(?=\S)", body) if text)
    return [(names, description) for names, description in parts]


def bullets(pairs: list[tuple[str, str]]) -> str:
    lines = []
    for names, text in pairs:
        code = ", ".join(f"`{name}`" for name in names.split(", "))
        lines.append(f"- {code}: {' '.join(text.split())}" if text else f"- {code}")
    return "\n".join(lines)
