"""The log of a reading: what each file was taken for, and all that was dropped, converted or doubted."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from alphasieve.data_schema.findings import CHECKS, Finding
from alphasieve.errors import DataWarning, InputError

if TYPE_CHECKING:
    from alphasieve.data_schema.settings import DataSettings

_Warning = TypeVar("_Warning", bound=Warning)
_STORED = ("files", "universe", "filters_not_applied", "dropped", "suspect", "coverage")


class LogEntry:
    """An entry also answers to the keys under which a summary stores it."""

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]


@dataclass(frozen=True)
class FileEntry(LogEntry):
    role: str
    name: str
    layout: str
    rows: int
    units: str
    notes: list[str]


@dataclass(frozen=True)
class DroppedEntry(LogEntry):
    what: str
    count: int
    why: str


@dataclass(frozen=True)
class SuspectEntry(LogEntry):
    what: str
    count: int
    example: str


@dataclass
class ReadingLog:
    """Filled in as the inputs are read. `alphasieve check` prints it and a run's summary stores it.

    What a check finds ends in one of three ways: `mend`, `flag` or `refuse`.
    """

    files: list[FileEntry] = field(default_factory=list)
    universe: list[dict[str, int]] = field(default_factory=list)
    filters_not_applied: list[str] = field(default_factory=list)
    dropped: list[DroppedEntry] = field(default_factory=list)
    suspect: list[SuspectEntry] = field(default_factory=list)
    coverage: dict[str, float] = field(default_factory=dict)
    warnings: list[DataWarning] = field(default_factory=list)
    strict: bool = False
    overruled: tuple[str, ...] = ()
    readings: set[tuple[str, str]] = field(default_factory=set)
    """How files were read, as pairs of a setting and the value that would say so."""

    @classmethod
    def under(cls, settings: "DataSettings") -> "ReadingLog":
        """An empty log that obeys `strict` and `overrule`."""
        return cls(strict=settings.strict, overruled=settings.overrule)

    def drop(self, what: str, count: Any, why: str) -> None:
        if count:
            self.dropped.append(DroppedEntry(what, int(count), why))

    def doubt(self, what: str, count: Any, example: str) -> None:
        if count:
            self.suspect.append(SuspectEntry(what, int(count), example))

    def warn(self, message: str) -> None:
        """Say what was done with the input. A doubt about its meaning is for `flag`."""
        self._add(DataWarning(message))

    def mend(self, what: str, count: Any, how: str) -> None:
        """The input has one reading: it was put right, and is counted among what was dropped or changed."""
        self.drop(what, count, how)

    def flag(self, kind: type[Finding], message: str) -> None:
        """The run goes on with a named warning, unless it is strict. The message ends with a remedy."""
        if not self.heeds(kind):
            self.doubt(f"the check {kind.check}, overruled", 1, message)
        elif self.strict:
            raise InputError(f"{message} With strict = true this stops the run. {_overruling(kind)}")
        else:
            self._add(kind(message))

    def refuse(self, kind: type[Finding], message: str) -> None:
        """The result would be nonsense. This returns only if the user has overruled the check."""
        if self.heeds(kind):
            raise InputError(f"{message} {_overruling(kind)}")
        self.flag(kind, message)

    def heeds(self, kind: type[Finding]) -> bool:
        return kind.check not in self.overruled

    def _add(self, warning: DataWarning) -> None:
        if all(str(other) != str(warning) for other in self.warnings):
            self.warnings[:] = gravest_first([*self.warnings, warning])

    def joined(self, other: "ReadingLog") -> "ReadingLog":
        """This log, followed by that of files which were read apart, such as the factors."""
        return replace(
            self,
            files=self.files + other.files,
            dropped=self.dropped + other.dropped,
            suspect=self.suspect + other.suspect,
            warnings=gravest_first(self.warnings + other.warnings),
            readings=self.readings | other.readings,
        )

    def read_as(self, setting: str, value: str | None) -> None:
        if value:
            self.readings.add((setting, value))

    def check_settings(self, settings: "DataSettings") -> None:
        """Once every file is read: no setting of the user's passes without effect and without a word.

        One setting serves all files, so a single file may do without it. One that names what no file has is
        refused, since something else was read in its place. One that is only needless draws a warning.
        """
        if unused := [name for name in settings.keep_rows if ("keep_rows", name) not in self.readings]:
            raise InputError(
                f"keep_rows names the column {unused[0]!r}, which no file has. Check its spelling."
            )
        consulted = {setting for setting, _ in self.readings}
        for ours, theirs in settings.columns.items():
            if f"columns.{ours}" in consulted and (f"columns.{ours}", theirs) not in self.readings:
                raise InputError(
                    f"The columns setting maps {ours} to {theirs!r}, but no file that can give {ours} has "
                    "such a column. Check its spelling, or leave it out."
                )
        for name in sorted(consulted & {"date_order", "decimal"}):
            if (value := getattr(settings, name)) != "auto" and (name, value) not in self.readings:
                shown = listing(sorted(how for setting, how in self.readings if setting == name))
                self.warn(f"{name}={value} is not followed: the files can only be read as {shown}.")
        if idle := settings.without_effect({entry.role for entry in self.files}):
            self.warn(
                f"These settings have no effect, as no file that they apply to is given: {listing(idle)}."
            )

    def to_dict(self) -> dict[str, Any]:
        """Everything but the warnings, ready for JSON."""
        stored = asdict(replace(self, warnings=[]))
        return {key: stored[key] for key in _STORED}


class Logged:
    """What a reader returns carries the log of its reading."""

    log: ReadingLog

    @property
    def files(self) -> list[dict[str, Any]]:
        """As a summary stores them."""
        return [asdict(entry) for entry in self.log.files]

    @property
    def warnings(self) -> list[DataWarning]:
        return self.log.warnings


def _overruling(kind: type[Finding]) -> str:
    return f"If the data are right as they stand, use --set overrule={kind.check}."


def gravest_first(warnings: Iterable[_Warning]) -> list[_Warning]:
    """Named findings in the order of `CHECKS`, and then the others as they came."""
    ranks = {kind.check: rank for rank, kind in enumerate(CHECKS.values())}
    return sorted(warnings, key=lambda warning: ranks.get(getattr(warning, "check", ""), len(ranks)))


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Names for a message, cut short where they are many or long."""
    texts = [str(name)[:40] for name in names]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more
