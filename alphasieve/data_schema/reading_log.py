"""The log of a reading: what each file was taken for, and all that was dropped, converted or doubted."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any

from alphasieve.errors import DataWarning


@dataclass
class ReadingLog:
    """Filled in as the inputs are read. `alphasieve check` prints it and a run's summary stores it."""

    files: list[dict[str, Any]] = field(default_factory=list)
    universe: list[dict[str, int]] = field(default_factory=list)
    filters_not_applied: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    suspect: list[dict[str, Any]] = field(default_factory=list)
    coverage: dict[str, float] = field(default_factory=dict)
    warnings: list[DataWarning] = field(default_factory=list)

    def drop(self, what: str, count: Any, why: str) -> None:
        if count:
            self.dropped.append({"what": what, "count": int(count), "why": why})

    def doubt(self, what: str, count: Any, example: str) -> None:
        if count:
            self.suspect.append({"what": what, "count": int(count), "example": example})

    def warn(self, message: str) -> None:
        if all(str(warning) != message for warning in self.warnings):
            self.warnings.append(DataWarning(message))

    def to_dict(self) -> dict[str, Any]:
        """Everything but the warnings, ready for JSON."""
        return {f.name: deepcopy(getattr(self, f.name)) for f in fields(self) if f.name != "warnings"}


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Names for a message, cut short where they are many or long."""
    texts = [str(name)[:40] for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more
