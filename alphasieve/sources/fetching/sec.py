"""The SEC's company facts, submissions and ticker map: in bulk, or for a list of tickers."""

import re
import shutil
import time
import zipfile
from pathlib import Path

import msgspec

from alphasieve.data_schema import DataSettings, ReadingLog
from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import open_table
from alphasieve.data_schema.tables.labels import identifiers
from alphasieve.data_schema.tables.unpacking import read_whole
from alphasieve.errors import SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.sources.fetching.manifest import FACTS, SUBMISSIONS, TICKER_MAP, Manifest, Roles
from alphasieve.sources.fetching.retrying import KEPT, ServiceError
from alphasieve.sources.fetching.settings import SecSettings
from alphasieve.sources.fetching.web import NoSuchFileError, Web, check_zip
from alphasieve.sources.members import Members, is_zip
from alphasieve.sources.prices.tickers import is_table_name, ticker_of_file
from alphasieve.sources.sec.filers import read_ticker_map

_BULK = {FACTS: "xbrl", SUBMISSIONS: "bulkdata"}
_SINGLY = {FACTS: "api/xbrl/companyfacts", SUBMISSIONS: "submissions"}
# The SEC allows ten requests a second.
_INTERVAL = 1 / 8
_REFUSAL = (
    "The SEC refuses requests without a real name and e-mail address, and shuts out anyone who makes over "
    "ten a second. Check --contact, stop your other downloads from it, and wait ten minutes."
)
_BAN_MINUTES = 10
_FRESH_SECONDS = 24 * 3600
_LONGEST_LIST = 1 << 18


def fetch_sec(settings: SecSettings, manifest: Manifest, log: ReadingLog, progress: Progress) -> Roles:
    archives = [FACTS, SUBMISSIONS] if settings.submissions else [FACTS]
    tickers = [ticker for entry in settings.tickers or () for ticker in _tickers_in(entry)]
    if tickers and FACTS in manifest.files and manifest.files[FACTS].source.endswith(".zip"):
        raise SettingsError(
            f"{manifest.folder} holds the facts of all companies. Choose another --out for a few."
        )
    agent = settings.contact.strip()
    with Web(
        settings, progress, agent=agent, interval=_INTERVAL, refusal=_REFUSAL, ban_minutes=_BAN_MINUTES
    ) as web:
        url = f"{settings.address}/files/{TICKER_MAP}"
        web.fetch(url, TICKER_MAP, manifest, read_ticker_map)
        if not settings.tickers:
            for name in archives:
                url = f"{settings.address}/Archives/edgar/daily-index/{_BULK[name]}/{name}"
                web.fetch(url, name, manifest, check_zip)
            return {}
        filers = _filers(tickers, manifest.folder / TICKER_MAP, log)
        for name in archives:
            _fetch_singly(web, f"{settings.api}/{_SINGLY[name]}", name, filers, manifest, log, progress)
    return {}


def _tickers_in(entry: str) -> list[str]:
    """A ticker; a list of them; a table with a column of them; or price files that are named after them."""
    path = Path(entry).expanduser()
    if not (is_table_name(entry) or (path.exists() and not entry.isupper())):
        return [entry]
    if not path.exists():
        raise SettingsError(
            f"{path} does not exist. Give --tickers as AAPL,MSFT or as a file that lists them."
        )
    if path.is_dir() or (is_zip(path) and path.suffix.lower() == ".zip"):
        with Members(path) as members:
            return [ticker_of_file(name) for name in members.sizes if is_table_name(name)]
    if path.stat().st_size < _LONGEST_LIST:
        text = path.read_bytes().decode("utf-8-sig", "replace").strip()
        lines = [re.findall(r"[^\s,;\"]+", line) for line in text.splitlines()]
        if re.fullmatch(r"[\w\s,;\"./-]+", text) and (len(lines) == 1 or max(map(len, lines)) == 1):
            return [word for line in lines for word in line if word.lower() not in ("ticker", "symbol")]
    table = open_table(path, "tickers", DataSettings(), ReadingLog())
    if not (column := table.named("ticker", "symbol", "tic")):
        raise SettingsError(
            f"{table.name} has no column named ticker or symbol. Its columns are {table.headers}."
        )
    return identifiers(table.read([column])[column]).drop_nulls().unique(maintain_order=True).to_list()


def _filers(tickers: list[str], ticker_map: Path, log: ReadingLog) -> dict[int, str]:
    ciks = {identifier_key(ticker): cik for ticker, cik in reversed(read_ticker_map(ticker_map))}
    unknown = [ticker for ticker in tickers if identifier_key(ticker) not in ciks]
    if len(unknown) == len(tickers):
        raise SettingsError(f"The SEC's map has none of the tickers {listing(tickers)}. Check --tickers.")
    if unknown:
        log.warn(
            f"The SEC's map lacks {listing(unknown)}. It has today's tickers only, and no delisted ones."
        )
    return dict(sorted((ciks[identifier_key(t)], t) for t in tickers if identifier_key(t) in ciks))


def _check_json(path: Path) -> None:
    try:
        with path.open("rb") as file:
            msgspec.json.decode(read_whole(file, path.name), type=dict[str, msgspec.Raw])
    except msgspec.DecodeError:
        raise ValueError("it is not whole JSON") from None


def _fetch_singly(
    web: Web,
    address: str,
    name: str,
    filers: dict[int, str],
    manifest: Manifest,
    log: ReadingLog,
    progress: Progress,
) -> None:
    """Pack a file for each filer as the bulk archive is packed, so that `prepare` reads both alike."""
    draft = manifest.draft(name)
    (pieces := draft.with_suffix("")).mkdir(exist_ok=True)
    files, absent = [], []
    with progress.stage(f"{name} (companies)", len(filers)) as advance:
        for cik, ticker in filers.items():
            piece = pieces / f"CIK{cik:010d}.json"
            try:
                if not piece.exists() or time.time() - piece.stat().st_mtime > _FRESH_SECONDS:
                    web.download(f"{address}/{piece.name}", piece, _check_json)
                files.append(piece)
            except NoSuchFileError:
                absent.append(ticker)
            advance(1)
    if not files:
        raise ServiceError(
            f"{address} has no file for {listing(absent)}. {KEPT} Check --tickers and --address."
        )
    if absent:
        log.warn(f"{name} lacks {listing(absent)}: the SEC has no such file, as is usual for funds.")
    with zipfile.ZipFile(draft, "w") as archive:
        for piece in files:
            # Without a date, the same facts give the same archive.
            archive.writestr(zipfile.ZipInfo(piece.name), piece.read_bytes(), zipfile.ZIP_DEFLATED)
    manifest.accept(name, address)
    shutil.rmtree(pieces)
