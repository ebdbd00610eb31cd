"""The names in a run folder, and the few ways in which its files are written."""

import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from alphasieve.errors import RunFolderError

FORMAT_VERSION = 3

SUMMARY = "summary.json"
"""Written last: a folder with a summary is finished."""
MANIFEST = "manifest.json"
STRATEGIES = "strategies.parquet"
LISTED = "discoveries.parquet"
ANOMALIES = "anomalies.parquet"
ROBUSTNESS = "robustness.parquet"
TRACK_RECORD = "track_record.parquet"
LISTINGS = "track_record.json"
WALK = "walk.parquet"
WALK_RECORD = "walk_record.parquet"
SHEETS = "sheets.json"
FACTORS = "factors.parquet"
CURVES = "curves.json"
CHANGES = "changes.parquet"
LOG = "log.json"
REPORT = "report.html"
RETURNS = "returns"
PANEL = "panel"
UNFINISHED = ".alphasieve-unfinished"
TABLES = (STRATEGIES, ANOMALIES, ROBUSTNESS, TRACK_RECORD, WALK, WALK_RECORD, LISTED, FACTORS, CHANGES)
"""SQL knows each by its stem."""

EXPECTED_COLUMNS = {
    **dict.fromkeys(("expected_alpha", "expected_alpha_low", "expected_alpha_high"), float),
    "expected_from": str,
}
ANOMALY_COLUMNS = {
    "entry": int,
    "signal": str,
    "alpha": float,
    "t": float,
    "t_entry": float,
    "critical_value": float,
    "explains": int,
    "model_sharpe": float,
    "significant_after": int,
    "in_words": str,
    "nearest_classic": str,
    "classic_correlation": float,
    **EXPECTED_COLUMNS,
}
WALK_COLUMNS = {
    **{"rule": str, "month": str, "members": int},
    **dict.fromkeys(("return", "alpha", "promised", "cost", "net_alpha"), float),
    **{"listed": int, "held_from": str},
}
ROBUSTNESS_COLUMNS = {
    "signal": str,
    "variation": str,
    "direction": int,
    "months": int,
    **dict.fromkeys(("alpha", "se", "t", "turnover", "cost", "net_alpha", "net_t", "net_as_traded"), float),
}
TRACK_COLUMNS = {
    **dict.fromkeys(("signal", "definition", "first_listed"), str),
    **{"direction": int, "alpha_then": float, "benchmark": float, "months": int},
    **dict.fromkeys(("alpha_since", "low", "high"), float),
    **{"verdict": str, "months_if_steady": int, "months_if_dead": int, "listed_as": str, "followed": bool},
}


def block_name(number: int) -> str:
    return f"{RETURNS}/block-{number:06d}.npy"


def digest_file(path: Path) -> str:
    hasher = xxhash.xxh3_128()
    with path.open("rb") as file:
        while chunk := file.read(1 << 18):
            hasher.update(chunk)
    return hasher.hexdigest()


def is_intact(path: Path, digest: str | None) -> bool:
    return path.is_file() and (digest is None or digest_file(path) == digest)


def damaged(path: Path) -> RunFolderError:
    return RunFolderError(f"{path} is missing or damaged. Repeat the run's command to rebuild it.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name that takes `path`'s place on success, so that no file is ever half written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def share_file(source: Path, target: Path) -> None:
    """Give `target` the same content, by a hard link where the disk allows. Either may be deleted alone."""
    with replacing(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)


def as_json(value: Any) -> Any:
    """The same in JSON's own types. JSON has no NaN, so that becomes null."""
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, content: Any, *, indent: int | None = 1) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8") as file:
        json.dump(as_json(content), file, indent=indent, allow_nan=False)
        file.write("\n")
        file.flush()
        os.fsync(file.fileno())


def read_json(path: Path) -> Any:
    return json.loads(path.read_text(encoding="utf-8"))
