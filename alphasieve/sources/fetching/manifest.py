"""`fetched.json`: where each file of a folder came from, when, and its digest."""

import hashlib
import shutil
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from alphasieve.errors import InputError, SettingsError
from alphasieve.sources.folder import put_in_place, read_record, refuse_to_replace, write_record

MANIFEST = "fetched.json"
FACTS, SUBMISSIONS, TICKER_MAP = "companyfacts.zip", "submissions.zip", "company_tickers.json"
_DRAFTS = ".fetching"

Roles = dict[str, str]
"""The part of each file in the study, by the file's name."""


@dataclass(frozen=True)
class FetchedFile:
    service: str
    source: str
    """Its address, or its server and table."""
    fetched: str
    """When this content first came, in UTC."""
    bytes: int
    sha256: str
    role: str | None = None
    """Its part in the folder's study file."""
    validators: dict[str, str] = field(default_factory=dict)
    """What the server needs to tell whether it has changed."""


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Manifest:
    """The files of one folder. A file is replaced only by one that is complete and checked."""

    def __init__(self, folder: Path, service: str = "") -> None:
        self.folder, self.service = folder, service
        try:
            stored = read_record(folder / MANIFEST).get("files", {})
            self.files = {name: FetchedFile(**entry) for name, entry in stored.items()}
        except (TypeError, AttributeError):
            raise SettingsError(
                f"{folder / MANIFEST} is damaged or from a later version. Choose another --out."
            ) from None
        self.changed: dict[str, bool] = {}
        """Each file of this fetch, and whether it is new."""

    def draft(self, name: str) -> Path:
        """Where a file is put together. What lies there outlasts a failure, so that a fetch can resume."""
        if name not in self.files:
            refuse_to_replace(self.folder / name, "fetch")
        (drafts := self.folder / _DRAFTS / self.service).mkdir(parents=True, exist_ok=True)
        return drafts / name

    def intact(self, name: str, source: str) -> FetchedFile | None:
        """The entry of a file that came from this source and is still as it came."""
        entry, path = self.files.get(name), self.folder / name
        is_intact = entry and entry.source == source and path.is_file() and sha256(path) == entry.sha256
        return entry if is_intact else None

    def accept(self, name: str, source: str, validators: dict[str, str] | None = None) -> None:
        """Put the finished draft in place, unless the file is the same already."""
        draft, path, old = self.draft(name), self.folder / name, self.files.get(name)
        digest = sha256(draft)
        same = old if old and old.sha256 == digest and self.intact(name, old.source) else None
        fetched = same.fetched if same else datetime.now(UTC).isoformat(timespec="seconds")
        size, role = draft.stat().st_size, old.role if old else None
        self.files[name] = FetchedFile(self.service, source, fetched, size, digest, role, validators or {})
        self.changed[name] = not same
        self.save()  # first: an entry without its file is only fetched again
        if same:
            draft.unlink()
        else:
            put_in_place(draft, path)

    def save(self) -> None:
        write_record(self.folder / MANIFEST, {"files": {name: asdict(e) for name, e in self.files.items()}})

    def clear_drafts(self) -> None:
        shutil.rmtree(self.folder / _DRAFTS / self.service, ignore_errors=True)
        if (drafts := self.folder / _DRAFTS).is_dir() and not any(drafts.iterdir()):
            drafts.rmdir()

    def assign(self, roles: Roles) -> None:
        """These files take the place in the study of all that this service gave before."""
        for name, entry in self.files.items():
            if entry.service == self.service:
                self.files[name] = replace(entry, role=roles.get(name))
        self.save()

    def named(self, role: str) -> list[str]:
        return [name for name, entry in self.files.items() if entry.role == role]


def fetched_factors(folder: Path) -> list[Path]:
    if names := Manifest(folder).named("factors"):
        return [folder / name for name in names]
    raise InputError(f"{folder} is a folder with no factors from `alphasieve fetch`. Name a file in it.")
