"""Which ticker is which filer's common stock, from the SEC's ticker maps and submissions, or your table."""

import json
import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

import msgspec

from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.data_schema.reading_log import FileEntry, ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source, require_file, source_path
from alphasieve.data_schema.tables import open_table
from alphasieve.data_schema.tables.decoding import DAMAGE
from alphasieve.data_schema.tables.frames import UNNAMED
from alphasieve.data_schema.tables.labels import identifiers
from alphasieve.data_schema.tables.unpacking import MB, read_whole
from alphasieve.errors import InputError
from alphasieve.sources.members import Members

_LARGEST_MAP = 32 * MB
"""Of a ticker map or one filer's submissions. The SEC's have about 1 MB. Parsing needs many times as much."""

Listings = list[tuple[str, int]]
"""Tickers and their filers, in the order of their source."""


class _Submission(msgspec.Struct):
    cik: int | str
    sic: str | int | None = None
    tickers: list[str | None] = []


@dataclass
class Submissions:
    """As of the day of the download: the SEC keeps no history of these."""

    listings: Listings = field(default_factory=list)
    industries: dict[int, int] = field(default_factory=dict)


def cik_of_file(name: str) -> int | None:
    found = re.fullmatch(r"CIK(\d{1,10})\.json", PurePosixPath(name).name, re.IGNORECASE)
    return int(found[1]) if found else None


def read_submissions(path: Path, filers: Collection[int | None], log: ReadingLog) -> Submissions:
    """Of these filers only, since the full archive has every person and fund that ever filed."""
    found, damaged = Submissions(), []
    with Members(path) as members:
        names = [name for name in members.sizes if (cik := cik_of_file(name)) and cik in filers]
        for name in names:
            try:
                filer = msgspec.json.decode(members.read(name, _LARGEST_MAP), type=_Submission)
                found.listings += [(ticker, int(filer.cik)) for ticker in filer.tickers if ticker]
                if int(filer.sic or 0):
                    found.industries[int(filer.cik)] = int(filer.sic or 0)
            except (*DAMAGE, msgspec.DecodeError, ValueError):
                damaged.append(name)
    if len(damaged) == len(names):
        raise InputError(
            f"{path.name} has the submissions of none of the filers in --sec. Give the SEC's "
            "submissions.zip, whose files are named like CIK0000320193.json, or leave out --submissions."
        )
    log.drop("files of the submissions", len(damaged), f"damaged: {listing(damaged, 5)}")
    log.files.append(FileEntry("submissions", path.name, "SEC submissions", len(names), "", []))
    return found


def read_ticker_map(path: Path) -> Listings:
    """Either of the SEC's two layouts. Raises `ValueError` on anything else."""
    with path.open("rb") as file:
        content = read_whole(file, path.name, _LARGEST_MAP)
    try:
        data = json.loads(content)
        if "fields" in data:
            rows = [dict(zip(data["fields"], row, strict=True)) for row in data["data"]]
        else:
            rows = list(data.values()) if isinstance(data, dict) else data
        return [(str(row["ticker"]), int(row.get("cik") or row["cik_str"])) for row in rows if row["ticker"]]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError("not a map of tickers") from error


def read_listings(source: Source, settings: DataSettings, log: ReadingLog) -> Listings:
    if path := source_path(source):
        require_file(path)
        with path.open("rb") as file:
            is_json = re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*[{\[]", file.read(64))
        if is_json:
            try:
                listings = read_ticker_map(path)
            except InputError:
                raise
            except ValueError:
                raise InputError(
                    f"{path.name} is cut short, or is not the SEC's company_tickers.json. Download it again."
                ) from None
            log.files.append(FileEntry("tickers", path.name, "SEC ticker map", len(listings), "", []))
            return listings
    table = open_table(source, "tickers", settings, log)
    ticker, cik = table.named("ticker", "symbol", "tic"), table.named("cik", "cik_str")
    if len(table.columns) == 2 and table.columns[0].startswith(UNNAMED):  # the SEC's ticker.txt
        ticker, cik = table.columns
    if not ticker or not cik:
        name = table.name if isinstance(source, str | os.PathLike) else "The tickers frame"
        raise InputError(f"{name} needs the columns ticker and cik. Its columns are {table.headers}.")
    raw = table.read([ticker, cik])
    raw = raw.with_columns(identifiers(raw[ticker]), identifiers(raw[cik]).str.replace(r"(?i)^cik", ""))
    usable = raw[ticker].is_not_null() & raw[cik].str.contains(r"^[0-9]{1,10}$")
    raw = table.keep(raw, usable, "no ticker, or no number as cik")
    table.report("tickers and filers", "")
    return [(name, int(number)) for name, number in zip(raw[ticker], raw[cik], strict=True)]


def common_stocks(maps: Sequence[Listings], priced: Iterable[str], log: ReadingLog) -> dict[int, str]:
    """The priced ticker of each filer. Where maps disagree, the earlier wins.

    A filer's first ticker is its common stock. Others may be warrants or preferred stock, so they never
    stand in for it.
    """
    spelling = {identifier_key(ticker): ticker for ticker in priced}
    owners: dict[str, int] = {}
    stocks: dict[int, str] = {}
    reused = set()
    for listings in maps:
        first: dict[int, str] = {}
        for ticker, cik in listings:
            first.setdefault(cik, key := identifier_key(ticker))
            if key not in spelling:
                continue
            if owners.setdefault(key, cik) != cik:
                reused.add(spelling[key])
            elif first[cik] == key:
                stocks.setdefault(cik, spelling[key])
    unknown = [ticker for key, ticker in spelling.items() if key not in owners]
    further = sorted({spelling[key] for key in owners} - set(stocks.values()))
    for tickers, why in ((unknown, "in no ticker map"), (further, "not their filer's first ticker")):
        log.drop("tickers' accounts and caps", len(tickers), f"{why}: {listing(tickers, 8)}")
    if reused:
        log.warn(
            f"{listing(sorted(reused))}: the ticker maps name two filers, and the first was taken. Tickers "
            "are reused, so give first the map that is nearest in date to the download of the prices."
        )
    return stocks
