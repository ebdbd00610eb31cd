"""An archive of company facts, streamed into two Parquet files of accounts."""

from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from alphasieve.data_schema.reading_log import FileEntry, ReadingLog, listing
from alphasieve.errors import InputError
from alphasieve.execution.progress import Progress
from alphasieve.sources.members import Members
from alphasieve.sources.sec.accounts import Versions
from alphasieve.sources.sec.companies import DAMAGED, Unread, each_company, read_company
from alphasieve.sources.sec.facts import EPOCH, annual_tags
from alphasieve.sources.sec.items import ItemTable
from alphasieve.sources.sec.shares import ShareReport

ANNUAL, QUARTERLY = "fundamentals.parquet", "fundamentals_quarterly.parquet"
_GROUP_CELLS = 1 << 22
_MOST_EXTRA_TAGS = 2000


class _AccountsFile:
    """Takes one company after another, and holds no more than a row group."""

    def __init__(self, path: Path, items: list[str]) -> None:
        keys = [("cik", pa.int64()), ("datadate", pa.date32()), ("filed", pa.date32())]
        self._schema = pa.schema([*keys, *((name, pa.float64()) for name in items)])
        self._writer = pq.ParquetWriter(path, self._schema, compression="zstd", use_dictionary=False)
        self._held: list[tuple[int, Versions]] = []
        self._cells = self.periods = self.rows = 0

    def add(self, cik: int, versions: Versions) -> None:
        self._held.append((cik, versions))
        self._cells += versions.values.size
        self.rows += len(versions.ends)
        self.periods += len(set(versions.ends.tolist()))
        if self._cells >= _GROUP_CELLS:
            self._flush()

    def _flush(self) -> None:
        if self._cells:
            keys = [
                np.concatenate([np.full(len(versions.ends), cik) for cik, versions in self._held]),
                np.concatenate([versions.ends for _, versions in self._held]) - EPOCH,
                np.concatenate([versions.filed for _, versions in self._held]) - EPOCH,
            ]
            items = np.concatenate([versions.values for _, versions in self._held]).T.copy()
            columns = [pa.array(key, kind) for key, kind in zip(keys, self._schema.types, strict=False)]
            columns += [pa.array(item, mask=np.isnan(item)) for item in items]
            self._writer.write_table(pa.Table.from_arrays(columns, schema=self._schema))
        self._held, self._cells = [], 0

    def close(self) -> None:
        self._flush()
        self._writer.close()


@dataclass
class Filers:
    """What is kept in memory of an archive."""

    years: int = 0
    quarters: int = 0
    filing_days: dict[int, tuple[int, int]] = field(default_factory=dict)
    """Each filer's first and last, counted from 1970."""
    shares: dict[int, list[ShareReport]] = field(default_factory=dict)


def fact_files(members: Members) -> list[str]:
    if names := [name for name in members.sizes if name.lower().endswith(".json")]:
        return names
    raise InputError(
        f"{members.path.name} holds no JSON files of company facts. Give the SEC's companyfacts.zip, which "
        "`alphasieve fetch sec` downloads."
    )


def with_extra_tags(
    members: Members, table: ItemTable, share: float, jobs: int, progress: Progress
) -> ItemTable:
    """The table, and every other dollar tag that at least this `share` of the annual reports have."""
    names, reports = fact_files(members), 0
    counts: Counter[tuple[str, str]] = Counter()
    with progress.stage("Counting tags", len(names)) as advance:
        for found in each_company(members, names, annual_tags, jobs):
            if not isinstance(found, Unread):
                reports += found[0]
                counts.update(found[1])
            advance(1)
    filled = {tag: kind for (tag, kind), count in counts.items() if count >= share * reports}
    extra = {tag: kind for tag, kind in filled.items() if tag not in table.units and tag[:1].isupper()}
    if len(extra) > _MOST_EXTRA_TAGS:
        raise InputError(
            f"That would add {len(extra):,} tags; the limit is {_MOST_EXTRA_TAGS:,}. Raise --extra-tags."
        )
    return table.with_tags(extra)


def write_accounts(
    members: Members,
    table: ItemTable,
    priced: Collection[int],
    folder: Path,
    jobs: int,
    log: ReadingLog,
    progress: Progress,
) -> Filers:
    """Write every filer's accounts, and keep the share counts of those that are `priced`."""
    names, filers = fact_files(members), Filers()
    skipped: Counter[str] = Counter()
    unread: defaultdict[str, list[str]] = defaultdict(list)
    with (
        closing(_AccountsFile(folder / ANNUAL, table.names)) as annual,
        closing(_AccountsFile(folder / QUARTERLY, table.names)) as quarterly,
        progress.stage("Reading company facts", len(names)) as advance,
    ):
        companies = each_company(members, names, partial(read_company, table=table), jobs)
        for name, company in zip(names, companies, strict=True):
            advance(1)
            if isinstance(company, Unread) or company.cik in filers.filing_days:
                why = company.why if isinstance(company, Unread) else "a second file of one filer"
                unread[why].append(name)
                continue
            annual.add(company.cik, company.annual)
            quarterly.add(company.cik, company.quarterly)
            skipped += company.skipped
            first, last = company.shares[0], company.shares[-1]
            filers.filing_days[company.cik] = first.filed - EPOCH, last.filed - EPOCH
            if company.cik in priced:
                filers.shares[company.cik] = company.shares
    filers.years, filers.quarters = annual.periods, quarterly.periods

    archive = members.path.name
    if not filers.filing_days:
        reasons = "; ".join(f"{len(files):,} {why}" for why, files in unread.items())
        raise InputError(f"No file of {archive} has accounts ({reasons}). Give the SEC's companyfacts.zip.")
    for why, files in unread.items():
        log.drop("files of company facts", len(files), f"{why}: {listing(files, 3)}")
    if files := unread[DAMAGED]:
        log.warn(
            f"{archive}: {len(files):,} damaged file(s) were skipped: {listing(files, 5)}. Download it again."
        )
    for why, count in sorted(skipped.items()):
        log.drop("facts", count, why)
    notes = [
        f"{kind.periods:,} {name}, and {kind.rows - kind.periods:,} later rows that add or restate items"
        for name, kind in (("fiscal years", annual), ("quarters", quarterly))
    ]
    log.files.append(
        FileEntry("sec", archive, "SEC company facts", len(names), "dollars, to millions", notes)
    )
    return filers
