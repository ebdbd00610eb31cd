"""Digests that say whether stored work answers the same question."""

import json
import re
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import xxhash

from alphasieve._version import __version__

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "polars", "statsmodels")
SOURCE_SUFFIXES = {".py", ".toml", ".json", ".csv", ".sql", ".txt", ".html", ".css", ".js"}
_IMPORT = re.compile(r"^ *(?:from|import) alphasieve([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def digest_of(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


def _read_sources() -> dict[str, str]:
    files = (path for path in _PACKAGE.rglob("*") if path.suffix in SOURCE_SUFFIXES)
    return {
        path.relative_to(_PACKAGE).as_posix(): path.read_text(encoding="utf-8")
        for path in files
        if not any(part.startswith(".") for part in path.relative_to(_PACKAGE).parts)  # an editor's copies
    }


# Read as the code is loaded: after an upgrade on disk, a process that is still running has the old code.
_SOURCES = _read_sources()


@cache
def code_digest(part: str = "") -> str:
    """Of the source itself: a correction must not be masked by work that the faulty code stored.

    `part` is a subpackage or module, such as ``"strategies"`` or ``"execution.blocks"``. Its digest covers
    its data files, and all that it imports from the rest of the package.
    """
    return digest_of({name: _SOURCES[name] for name in source_files(part)})


def source_files(part: str) -> set[str]:
    stem = part.replace(".", "/")
    pending = [name for name in _SOURCES if not part or name.startswith((f"{stem}/", f"{stem}."))]
    if not pending:
        raise ValueError(f"alphasieve has no part {part!r}")
    found: set[str] = set()
    while pending:
        if (name := pending.pop()) in _SOURCES and name not in found:
            found.add(name)
            pending += _may_use(name) if part and name.endswith(".py") else ()
    return found


def _may_use(name: str) -> Iterator[str]:
    """The data files beside a module, and the files that its imports could mean."""
    folder = name.rpartition("/")[0]
    yield from (other for other in _SOURCES if other.rpartition("/")[0] == folder and other[-3:] != ".py")
    for module, members in _IMPORT.findall(_SOURCES[name]):
        for dotted in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", members))):
            stem = dotted.replace(".", "/").lstrip("/")
            yield from (f"{stem}.py", f"{stem}/__init__.py")


@cache
def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"alphasieve": __version__, "python": python_version(), **libraries}
