"""The finished screens of an interrupted walk."""

import io
import zipfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphasieve.execution.checkpoints import WALK_PREFIX
from alphasieve.run_folder import layout
from alphasieve.run_folder.summary import RULES
from alphasieve.tracking.walk.screens import Hurdles, Screen
from alphasieve.tracking.walk.walking import Held


class SavedScreens:
    """`request` is a digest of the inputs, settings and code. Another request's screens are removed."""

    def __init__(self, folder: Path, request: str) -> None:
        self._folder, self._stem = folder, f"{WALK_PREFIX}{request}-"
        for path in folder.glob(f"{WALK_PREFIX}*"):
            if not path.name.startswith(self._stem):
                path.unlink()

    def _path(self, number: int) -> Path:
        return self._folder / f"{self._stem}{number:06d}.npz"

    def save(self, number: int, held: Held) -> None:
        screen, months = held.screen, io.BytesIO()
        held.months.write_ipc(months)
        parts: dict[str, Any] = {"tested": screen.tested, "hurdles": screen.hurdles or (), **screen.members}
        parts["name"] = self._path(number).name
        parts["months"] = np.frombuffer(months.getvalue(), np.uint8)
        with layout.replacing(self._path(number)) as partial, partial.open("wb") as file:
            np.savez(file, **parts)

    def load(self) -> Iterator[Held]:
        """From the first, up to one that is missing or damaged."""
        for path in map(self._path, count()):
            try:
                with path.open("rb") as file, np.load(file) as archive:  # it checks its own CRC
                    saved = dict(archive)
                months, bars = pl.read_ipc(saved["months"].tobytes()), saved["hurdles"].tolist()
                if saved["name"] != path.name:
                    return
            except (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, zipfile.BadZipFile):
                return
            members = {rule: saved[rule] for rule in RULES if rule in saved}
            hurdles = Hurdles(bars[0], bars[1], int(bars[2])) if bars else None
            yield Held(Screen(int(saved["tested"]), members, hurdles), months)
