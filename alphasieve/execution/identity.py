"""Digests that say whether stored work answers the same question."""

import json
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any

import xxhash

from alphasieve._version import __version__

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "numba", "polars", "statsmodels")


def digest_of(*parts: Any) -> str:
    return xxhash.xxh3_128_hexdigest(json.dumps(parts, sort_keys=True).encode())


@cache
def code_digest(subpackage: str = "") -> str:
    """Of the source itself: a correction must not be masked by work that the faulty code stored."""
    files = sorted((_PACKAGE / subpackage).rglob("*.py"), key=Path.as_posix)
    return digest_of([path.read_text(encoding="utf-8") for path in files])


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"alphasieve": __version__, "python": python_version(), **libraries}
