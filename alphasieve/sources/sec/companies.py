"""Reading every company of an archive, on all cores, with few of them in memory at a time."""

import re
import zipfile
import zlib
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import TypeVar

import msgspec

from alphasieve.errors import ResourceError
from alphasieve.sources.members import Members
from alphasieve.sources.sec.accounts import Versions, annual_accounts, quarterly_accounts
from alphasieve.sources.sec.facts import Document, parse, read_filings
from alphasieve.sources.sec.items import ItemTable
from alphasieve.sources.sec.shares import ShareReport, share_reports

DAMAGED = "damaged, or not company facts"
_DAMAGE = (msgspec.DecodeError, UnicodeError, RuntimeError, zipfile.BadZipFile, zlib.error, EOFError)
_LARGEST_FILE = 1 << 28
_BATCH_BYTES = 1 << 25

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Company:
    cik: int
    annual: Versions
    quarterly: Versions
    shares: list[ShareReport]
    skipped: Counter[str]
    """Facts that were not used, by reason."""


@dataclass(frozen=True)
class Unread:
    name: str
    why: str


def read_company(name: str, document: Document, table: ItemTable) -> Company | Unread:
    cik = re.fullmatch(r"(?:CIK)?(\d{1,10})", str(document.cik or PurePosixPath(name).stem), re.IGNORECASE)
    if not document.facts:
        return Unread(name, "no facts")
    if not cik:
        return Unread(name, DAMAGED)
    skipped: Counter[str] = Counter()
    filings = read_filings(document, table, skipped)
    annual = annual_accounts(filings, table, skipped)
    quarterly = quarterly_accounts(filings, table, skipped)
    if not len(annual.ends) and not len(quarterly.ends):
        ifrs = "ifrs-full" in document.facts
        return Unread(name, "accounts under IFRS" if ifrs else "no US GAAP statements in dollars")
    return Company(int(cik[1]), annual, quarterly, share_reports(filings, table), skipped)


def each_company(
    members: Members, names: list[str], read: Callable[[str, Document], _Result], jobs: int
) -> Iterator[_Result | Unread]:
    """`read` applied to each of these files, in their order whatever the number of jobs."""
    batches = list(_batches(members, names))
    if min(jobs, len(batches)) == 1:
        yield from (_read_member(members, name, read) for name in names)
        return

    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    import loky

    with loky.ProcessPoolExecutor(min(jobs, len(batches))) as pool:
        pending: deque = deque()
        try:
            for batch in batches:
                pending.append(pool.submit(_read_batch, members.path.resolve(), batch, read))
                if len(pending) > 2 * jobs:
                    yield from pending.popleft().result()
            while pending:
                yield from pending.popleft().result()
        except loky.BrokenProcessPool:
            raise ResourceError(
                "A worker was killed, perhaps for lack of memory. Use fewer --jobs."
            ) from None


def _batches(members: Members, names: list[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    size = 0
    for name in names:
        if size >= _BATCH_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(name)
        size += members.sizes[name]
    yield batch


_opened_by_worker = cache(Members)


def _read_batch(
    path: Path, names: list[str], read: Callable[[str, Document], _Result]
) -> list[_Result | Unread]:
    return [_read_member(_opened_by_worker(path), name, read) for name in names]


def _read_member(members: Members, name: str, read: Callable[[str, Document], _Result]) -> _Result | Unread:
    if members.sizes[name] > _LARGEST_FILE:
        return Unread(name, "larger than 256 MB")
    try:
        return read(name, parse(members.read(name)))
    except _DAMAGE:
        return Unread(name, DAMAGED)
