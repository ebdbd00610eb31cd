"""Refuse a circle of imports, and the use of another package's private members.

Usage: python .ci/boundaries.py alphasieve

Every import counts, also one inside a function or under TYPE_CHECKING. A private module, name or attribute
may be used in the folder that defines it, and in the folders below that. A line that must use a library's
private member ends in `# private: WHY`.
"""

import ast
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

DOCUMENTED = {"_asdict", "_fields", "_make", "_replace"}  # a named tuple's public members
EXCUSE = "# private: "


def is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__") and name not in DOCUMENTED


class Module:
    def __init__(self, path: Path, root: Path) -> None:
        parts = path.relative_to(root.parent).with_suffix("").parts
        self.path, self.package = path, parts[:-1]
        self.name = self.package if parts[-1] == "__init__" else parts
        text = path.read_text(encoding="utf-8")
        self.lines, self.nodes = text.splitlines(), list(ast.walk(ast.parse(text)))

    def imports(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """The line and the dotted name of each module or member. ruff refuses relative imports."""
        for node in self.nodes:
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((alias.lineno, tuple(f"{start}{alias.name}".split("."))) for alias in node.names)

    def defined(self) -> Iterator[str]:
        for node in self.nodes:
            match node:
                case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(name, ast.Store()):
                    yield name
                case ast.Attribute(ast.Name("self" | "cls"), name, ast.Store()):
                    yield name

    def attributes(self) -> Iterator[tuple[int, str]]:
        for node in self.nodes:
            match node:
                case ast.Attribute(attr=name):
                    yield node.end_lineno or node.lineno, name
                case ast.Call(ast.Name("getattr" | "setattr"), [_, ast.Constant(str(name)), *_]):
                    yield node.lineno, name


def circles(modules: dict[tuple[str, ...], Module]) -> Iterator[str]:
    graph = {
        name: {dotted if dotted in modules else dotted[:-1] for _, dotted in module.imports()} - {name}
        for name, module in modules.items()
    }
    while True:
        try:
            return TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            yield "A circle of imports: " + " -> ".join(map(".".join, circle))
            graph[circle[0]].remove(circle[1])


def private_uses(modules: dict[tuple[str, ...], Module]) -> Iterator[str]:
    homes: dict[str, set[tuple[str, ...]]] = {}
    for module in modules.values():
        for name in module.defined():
            homes.setdefault(name, set()).add(module.package)
    for module in modules.values():
        uses = [(line, name, homes.get(name, set())) for line, name in module.attributes()]
        for line, dotted in module.imports():
            for place, name in enumerate(dotted):
                owner = modules.get(dotted[:place])
                uses.append((line, name, {owner.package} if owner else set()))
        for line, name, packages in sorted(uses, key=lambda use: use[0]):
            is_ours = any(module.package[: len(package)] == package for package in packages)
            if is_private(name) and not is_ours and EXCUSE not in module.lines[line - 1]:
                yield f"{module.path}:{line}: {name} is private to another package"


def faults(root: Path) -> list[str]:
    modules = {module.name: module for module in (Module(path, root) for path in sorted(root.rglob("*.py")))}
    return [*circles(modules), *private_uses(modules)]


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or 0)
