"""What can be given as signals: one source, several, or several by name."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import xxhash

from alphasieve.data_schema.source import Source, fingerprint, split_source

_NAMED = re.compile(r"([^=/\\]+)=(.+)")
_SUFFIXES = re.compile(r"(\.[a-z]\w{1,7})?(\.(gz|zst|bz2|xz|zip))?$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class SignalSource:
    name: str | None
    """What the user calls its signal."""
    source: Source

    def file_name(self) -> str | None:
        """The name of the file, or of its sheet or member, without folders and endings."""
        if not isinstance(self.source, str | os.PathLike):
            return None
        path, part = split_source(self.source)
        return _SUFFIXES.sub("", (part or path.name).rpartition("/")[2], count=1) or None

    def fingerprint(self) -> dict[str, Any]:
        found = fingerprint(self.source)
        if self.name:
            found["digest"] = xxhash.xxh3_128_hexdigest(f"{self.name}={found['digest']}".encode())
        return found


Signals: TypeAlias = "Source | Sequence[Source | SignalSource] | Mapping[str, Source]"


def signal_sources(given: Any) -> list[SignalSource]:
    """A path can be written ``NAME=FILE``, unless a file has that whole name."""
    if isinstance(given, Mapping):
        return [SignalSource(str(name), source) for name, source in given.items()]
    sources = [] if given is None else given if isinstance(given, list | tuple) else [given]
    return [source if isinstance(source, SignalSource) else _with_name(source) for source in sources]


def _with_name(source: Source) -> SignalSource:
    named = _NAMED.fullmatch(str(source)) if isinstance(source, str | os.PathLike) else None
    if named and not os.path.exists(split_source(named[0])[0]):  # noqa: PTH110 (which takes any name)
        return SignalSource(named[1].strip(), named[2])
    return SignalSource(None, source)
