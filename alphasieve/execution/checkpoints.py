"""Finished blocks of an unfinished run. One counts only if it is whole and answers the same question."""

import zipfile
from pathlib import Path

import numpy as np

from alphasieve.numerics.arrays import AnyFloats
from alphasieve.run_folder import layout
from alphasieve.run_folder.blocks import save_block
from alphasieve.run_folder.writer import RunWriter
from alphasieve.selection.measures import Measures

WALK_PREFIX = "walk-"
"""Of the finished screens of a walk, which share the folder."""


class Checkpoints:
    """`key` is a digest of all that a block's content depends on."""

    def __init__(self, writer: RunWriter, key: str) -> None:
        self._writer, self._key = writer, key

    def _path(self, number: int) -> Path:
        return self._writer.checkpoints / f"{self._key}-{number:06d}.npz"

    def discard_others(self, blocks: int) -> int:
        """Remove what another question, or a later stage, left behind. Returns the bytes that remain."""
        ours = {self._path(number): layout.block_name(number) for number in range(blocks)}
        found = {path for path in self._writer.checkpoints.glob("*") if not path.name.startswith(WALK_PREFIX)}
        for path in found - set(ours):
            path.unlink()
        self._writer.clear_stage(keep=frozenset(ours[path] for path in found & set(ours)))
        return sum(path.stat().st_size for path in self._writer.stage.rglob("*.npy"))

    def save(self, number: int, measures: Measures, series: AnyFloats | None) -> None:
        """The returns go first, so a checkpoint never speaks for a block that is not there."""
        digest = "" if series is None else save_block(self._writer.stage, number, series)
        with layout.replacing(self._path(number)) as partial, partial.open("wb") as file:
            np.savez(file, measures=measures, digest=digest, name=self._path(number).name)
        self._note(number, digest)

    def load(self, number: int) -> Measures | None:
        path = self._path(number)
        try:
            with path.open("rb") as file, np.load(file) as saved:  # the archive checks its own CRC
                measures, digest, name = saved["measures"], str(saved["digest"]), str(saved["name"])
            block = self._writer.stage / layout.block_name(number)
            if name != path.name or (digest and layout.digest_file(block) != digest):
                return None
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError, zipfile.BadZipFile):
            return None
        self._note(number, digest)
        return measures

    def _note(self, number: int, digest: str) -> None:
        if digest:
            self._writer.digests[layout.block_name(number)] = digest
