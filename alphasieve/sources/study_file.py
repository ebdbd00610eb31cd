"""The study file that ends a fetch or a preparation. Once its user has edited it, it is theirs."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash

from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.factor_models.settings import MODELS
from alphasieve.sources.folder import write_text

if TYPE_CHECKING:
    from alphasieve.data_schema import Factors

STUDY, QUARTERLY_STUDY = "study.toml", "study_quarterly.toml"
_HEADING = "# Written by `alphasieve {}` ({}), which keeps it up to date until you edit it.\n"
_SIGNATURE = re.compile(r"# Written by `alphasieve (\w+)` \((\w+)\).*\n")
_BEST_MODELS = ("ff6", "q5", "ff5", "q4", "carhart", "ff3", "capm", "raw")


@dataclass
class StudyText:
    lines: list[str] = field(default_factory=list)

    def set(self, key: str, value: Any, why: str = "") -> None:
        # JSON's strings, numbers and lists are TOML's too.
        self.lines.append(f"{key} = {json.dumps(value, ensure_ascii=False)}" + (f"  # {why}" if why else ""))

    def comment(self, *lines: str) -> None:
        self.lines += [f"# {line}" for line in lines]

    def table(self, name: str, values: Mapping[str, Any]) -> None:
        self.lines += ["", f"[{name}]"]
        for key, value in values.items():
            self.set(key, value)

    def set_factors(
        self, names: Sequence[str], factors: "Factors | None", span: tuple[int, int] | None
    ) -> None:
        """The files, the fullest model that they allow, and the months of `span` that they cover."""
        if factors is None:
            self.set("model", "raw", "no factors were given, so an alpha is a mean return")
            return
        model = next(name for name in _BEST_MODELS if set(MODELS[name]) <= set(factors.names))
        self.set("factors", list(names))
        self.set("model", model)
        columns = [factors.names.index(name) for name in MODELS[model]]
        covered = factors.months[~np.isnan(factors.values[:, columns]).any(axis=1)]
        if span and columns and len(covered):
            if covered[0].astype(int) > span[0]:
                self.set("start", str(covered[0]), "the factors begin here")
            if covered[-1].astype(int) < span[1]:
                self.set("end", str(covered[-1]), "the factors end here")

    def set_walk(self) -> None:
        self.set("walk_from", "auto", "shows what each year's lists earned afterwards; 'none' saves the time")

    def write(self, path: Path, command: str, log: ReadingLog) -> None:
        """The heading signs the text under it, so any release can tell an edit from an older template."""
        body = "\n".join(self.lines) + "\n"
        text, old = _HEADING.format(command, _digest(body)) + body, _read(path)
        signed, beside = _SIGNATURE.match(old or ""), path.with_suffix(".new.toml")
        if signed and (signed[1], command) == ("prepare", "fetch"):
            return
        if old is None or _is_unedited(old):
            if old != text:
                write_text(path, text)
            if old and (changes := _differences(old, text)):
                log.doubt(
                    f"settings of {path.name} that were brought up to date", len(changes), listing(changes)
                )
            if _is_unedited(_read(beside) or ""):
                beside.unlink()
        elif not signed or signed[2] != _digest(body):
            advice = f"{path.name} is yours, and was left as it is."
            if changes := _differences(old, text):
                advice += f" A new one would have {'; '.join(changes[:8])}."
            if (other := _read(beside)) is None or _is_unedited(other):
                write_text(beside, text)
                advice += f" Compare it with {beside.name}."
            log.warn(advice)


def _read(path: Path) -> str | None:
    return path.read_text(encoding="utf-8-sig", errors="replace") if path.exists() else None


def _is_unedited(text: str) -> bool:
    signed = _SIGNATURE.match(text)
    return signed is not None and signed[2] == _digest(text[signed.end() :].rstrip("\n") + "\n")


def _differences(old: str, new: str) -> list[str]:
    """The settings of the new study that the old lacks or has otherwise."""
    try:
        before = tomllib.loads(old)
    except tomllib.TOMLDecodeError:
        return []
    return [
        f"other {key}" if isinstance(value, dict | list) else f"{key} = {json.dumps(value)}"
        for key, value in tomllib.loads(new).items()
        if before.get(key) != value
    ]


def _digest(body: str) -> str:
    return xxhash.xxh32_hexdigest(body.encode())
