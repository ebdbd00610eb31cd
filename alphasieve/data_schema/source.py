"""What can be given as an input, and how it is named and recognised again."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import xxhash

from alphasieve.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Source: TypeAlias = Union[str, Path, "pd.DataFrame", "pl.DataFrame", "pl.LazyFrame"]
"""A frame, or a path. ``FILE#PART`` names a DuckDB table, an Excel sheet or a zip member."""


def split_source(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the part of it. A `#` that belongs to the name of an existing file is left alone."""
    text = os.path.expanduser(source)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    cuts = [place for place, letter in enumerate(text) if letter == "#"]
    if not os.path.exists(text):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        for cut in reversed(cuts):
            if os.path.isfile(text[:cut]):  # noqa: PTH113
                return Path(text[:cut]), text[cut + 1 :] or None
    return Path(text), None


def source_path(source: object) -> Path | None:
    """The file that holds a source, or None for data in memory."""
    return split_source(source)[0] if isinstance(source, str | os.PathLike) else None


def require_file(path: Path) -> None:
    """Refuse a path that cannot be read as a file."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or device, which can be read only once. Save it as a file.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path; it is relative to {Path.cwd()}.") from None
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path} cannot be opened ({error}). Check the path and its permissions.") from None


def write_ahead_log(path: Path) -> Path | None:
    """The file in which a DuckDB database keeps the changes that were committed since it was last closed."""
    log = Path(f"{path.resolve()}.wal")
    return log if os.path.isfile(log) else None  # noqa: PTH113 (Path.is_file raises on a name that is too long)


def fingerprint(source: Any) -> dict[str, Any]:
    """A name, a size and a quick digest of the content of a file, frame or array. Files are not parsed."""
    digest = xxhash.xxh3_128()
    if isinstance(source, str | os.PathLike):
        path, part = split_source(source)
        require_file(path)
        for stored in filter(None, (path, write_ahead_log(path))):
            with stored.open("rb") as file:
                while block := file.read(1 << 22):
                    digest.update(block)
        suffix = f"#{part}" if part else ""
        digest.update(suffix.encode())
        return {"name": path.name + suffix, "bytes": path.stat().st_size, "digest": digest.hexdigest()}

    from alphasieve.data_schema.tables.frames import column_bytes, to_polars
    from alphasieve.data_schema.tables.wide import split_wide

    wide = split_wide(source)
    frame = wide.others if wide else to_polars(source)
    if wide:
        digest.update("\x00".join(wide.names).encode())
        for numbers in wide.pieces():
            digest.update(numbers.data)
    for column in frame:
        for piece in column_bytes(column):
            digest.update(piece)
    return {
        "name": type(source).__name__,
        "rows": len(source) if wide else frame.height,
        "digest": digest.hexdigest(),
    }
