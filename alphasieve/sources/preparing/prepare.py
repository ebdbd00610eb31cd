"""`prepare`, from its arguments to a finished folder."""

import os
import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from alphasieve import data_schema
from alphasieve._cores import available_cores
from alphasieve._version import __version__
from alphasieve.data_schema import ReadingLog, Source, source_path
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.source import require_file
from alphasieve.data_schema.timing import month_name
from alphasieve.errors import InputError, SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.reports.tables import csv_text
from alphasieve.sources.arguments import checked
from alphasieve.sources.fetching.manifest import FACTS, SUBMISSIONS, TICKER_MAP, fetched_factors
from alphasieve.sources.folder import (
    DataFolder,
    locked,
    put_in_place,
    read_record,
    refuse_to_replace,
    write_record,
)
from alphasieve.sources.members import Members
from alphasieve.sources.preparing.corrections import CORRECTIONS, Corrections
from alphasieve.sources.preparing.settings import READING, PrepareSettings
from alphasieve.sources.preparing.stocks import StockMonths, count_unpriced, stock_months
from alphasieve.sources.preparing.studies import RETURNS, copy_factors, studies
from alphasieve.sources.preparing.universe import choose_universe
from alphasieve.sources.prices.actions import Actions, read_actions
from alphasieve.sources.prices.adjustment import adjust
from alphasieve.sources.prices.files import read_histories
from alphasieve.sources.prices.monthly import dated_at_month_ends, refuse_weekly
from alphasieve.sources.sec.archive import Filers, fact_files, with_extra_tags, write_accounts
from alphasieve.sources.sec.filers import (
    Submissions,
    cik_of_file,
    common_stocks,
    read_listings,
    read_submissions,
)
from alphasieve.sources.sec.items import ItemTable, standard_items
from alphasieve.sources.study_file import STUDY

RECORD = "prepared.json"
_DRAFTS = ".preparing"
_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class _Downloads:
    prices: Source
    actions: Source | None
    sec: Path | None
    tickers: list[Source]
    submissions: Path | None
    factors: list[Source]


def prepare(
    prices: Source,
    *,
    out: _Path,
    actions: Source | None = None,
    sec: _Path | None = None,
    tickers: Source | Sequence[Source] | None = None,
    submissions: _Path | None = None,
    factors: Source | Sequence[Source] | None = None,
    close_is: str | None = None,
    prices_as_of: str | date | None = None,
    mend: bool = True,
    keep: str | Sequence[str] | None = None,
    all_tickers: bool = False,
    extra_tags: float | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **reading: Any,
) -> DataFolder:
    """Turn price files and the SEC's company facts into monthly returns, caps, accounts and a study file.

    Parameters
    ----------
    prices
        Daily or monthly prices: a table (long or wide, as a file or frame), or a folder or zip with a file
        for each ticker.
    out
        The folder to write.
    actions
        Splits and dividends, if the prices do not hold them.
    sec
        ``companyfacts.zip``, a folder of its files, or the folder of ``fetch("sec")``.
    tickers
        The SEC's ``company_tickers.json``, or a table of `ticker` and `cik`. Of several, the first wins.
    submissions
        ``submissions.zip``, for industries and further tickers.
    factors
        Factor files or frames, or folders that `fetch` wrote.
    close_is
        What the close is, where the file cannot show it: as ``traded``, adjusted for ``splits``, or adjusted
        for dividends too (``total``).
    prices_as_of
        The day on which the prices were downloaded, if they end before it.
    mend
        Whether to mend or blank prices that are very likely false. ``corrections.csv`` names them either way.
    keep
        Tickers, or months such as ``"CHRD:2020-11"``, to take as they are given.
    all_tickers
        Let the study hold the tickers that look like warrants, rights, units or preferred shares.
    extra_tags
        Also keep each dollar tag that this share of annual reports have, such as 0.5.
    jobs, progress
        Cores to use (all), and whether to show progress (where a person is watching).
    **reading
        How files are read, as in a study: `columns`, `date_order`, `time_zone`, `decimal` and the like.

    Examples
    --------
    >>> import tempfile, polars as pl
    >>> days = ["2024-01-31", "2024-02-29", "2024-03-12"]
    >>> prices = pl.DataFrame({"ticker": "ABC", "date": days, "adj_close": [8.0, 10.0, 11.0]})
    >>> with tempfile.TemporaryDirectory() as out:
    ...     pl.read_parquet(prepare(prices, out=out).files["returns.parquet"])["ret"].to_list()
    [None, 0.25]
    """
    if unknown := sorted(reading.keys() - set(READING)):
        raise SettingsError(f"prepare has no setting {unknown[0]!r}. It takes {', '.join(READING)}.")
    own = {"close_is": close_is, "prices_as_of": prices_as_of, "extra_tags": extra_tags, "jobs": jobs}
    undoing = {"mend": mend, "keep": keep, "all_tickers": all_tickers}
    settings = checked(PrepareSettings, own | undoing | reading)
    given = _downloads(prices, actions, sec, _listed(tickers), submissions, _listed(factors))
    if extra_tags and not given.sec:
        raise SettingsError("--extra-tags is about company facts. Give them as --sec, or leave it out.")
    log = ReadingLog.under(settings)
    shown = Progress(progress)
    with locked(out, shown) as folder:
        drafts = folder / _DRAFTS
        shutil.rmtree(drafts, ignore_errors=True)
        drafts.mkdir()
        try:
            prepared = _prepare(given, settings, folder, log, shown)
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    return prepared


def _prepare(
    given: _Downloads, settings: PrepareSettings, folder: Path, log: ReadingLog, progress: Progress
) -> DataFolder:
    drafts = folder / _DRAFTS
    ours = read_record(folder / RECORD).get("written", [])
    if RETURNS not in ours:
        refuse_to_replace(folder / RETURNS, "prepare")  # now, and not after reading an archive
    for_factors = settings.model_copy(update={"columns": {}})
    # Looked up only if needed, since the checks on factors import numba.
    factors = data_schema.load_factors(given.factors, settings=for_factors) if given.factors else None
    histories = read_histories(given.prices, settings, log, progress)
    refuse_weekly(histories)
    histories = [dated_at_month_ends(history, settings.download_day) for history in histories]
    priced = [history.ticker for history in histories]
    actions = Actions() if given.actions is None else read_actions(given.actions, priced, settings, log)
    securities = adjust(histories, actions, settings.close_is, settings.download_day, log)
    corrections = Corrections(priced, settings)
    stocks, filers, items, industries = _accounts(given, priced, settings, drafts, log, progress)
    months = stock_months(securities, stocks, filers, corrections, log)
    if industries:
        codes = pl.col("cik").replace_strict(industries, default=None, return_dtype=pl.Int32)
        months = replace(months, frame=months.frame.with_columns(siccd=codes))
    months.frame.write_parquet(drafts / RETURNS)
    (drafts / CORRECTIONS).write_text(csv_text(corrections.table()), encoding="utf-8", newline="\n")
    universe = choose_universe(months.frame, log)
    texts = studies(months, universe, filers, items, copy_factors(given.factors, drafts), factors, settings)
    if factors:
        log.files += factors.log.files
        log.readings |= factors.log.readings
    log.check_settings(settings)
    summary = _counts(months, filers, items, log) | {"universe": universe.words}

    names = sorted(file.relative_to(drafts).as_posix() for file in drafts.rglob("*") if file.is_file())
    for name in set(names) - set(ours):
        if not (folder / name).is_file() or (folder / name).read_bytes() != (drafts / name).read_bytes():
            refuse_to_replace(folder / name, "prepare")
    claim = {"written": sorted({*ours, *names})}
    write_record(folder / RECORD, claim)  # first, so that an interruption leaves no file unclaimed
    for name in names:
        put_in_place(drafts / name, folder / name)
    for name, text in texts.items():
        text.write(folder / name, "prepare", log)
    summary |= {key: log.to_dict()[key] for key in ("files", "dropped", "suspect")}
    summary |= {"warnings": [warning.describe() for warning in log.warnings], "studies": list(texts)}
    write_record(folder / RECORD, summary | claim)
    return DataFolder(folder, folder / STUDY, {name: folder / name for name in names}, summary)


def _listed(sources: Any) -> list[Source]:
    if sources is None:
        return []
    return list(sources) if isinstance(sources, list | tuple) else [sources]


def _downloads(
    prices: Source,
    actions: Source | None,
    sec: _Path | None,
    tickers: list[Source],
    submissions: _Path | None,
    factors: list[Source],
) -> _Downloads:
    """A folder that `fetch` wrote stands for its files."""
    facts, filed = (Path(path).expanduser() if path is not None else None for path in (sec, submissions))
    if facts and (facts / FACTS).is_file():
        if (facts / TICKER_MAP).is_file():
            tickers = [*tickers, facts / TICKER_MAP]
        filed = filed or (facts / SUBMISSIONS if (facts / SUBMISSIONS).is_file() else None)
        facts = facts / FACTS
    if facts and not (tickers or filed):
        raise SettingsError(
            "Company facts name no tickers. Add --tickers company_tickers.json, which `alphasieve fetch sec` "
            "downloads, or a table of ticker and cik."
        )
    if not facts and (tickers or filed):
        raise SettingsError(
            "--tickers and --submissions go with company facts. Add --sec, or leave them out."
        )
    for path in (facts, filed):
        if path and not path.is_dir():
            require_file(path)
    files: list[Source] = []
    for source in factors:
        path = source_path(source)
        files += fetched_factors(path) if path and path.is_dir() else [source]
    return _Downloads(prices, actions, facts, tickers, filed, files)


def _accounts(
    given: _Downloads,
    priced: list[str],
    settings: PrepareSettings,
    drafts: Path,
    log: ReadingLog,
    progress: Progress,
) -> tuple[dict[int, str], Filers | None, ItemTable, dict[int, int]]:
    """Writes the accounts. Returns each filer's ticker, the filers, the items, and each filer's industry."""
    facts, jobs, items = given.sec, settings.jobs or available_cores(), standard_items()
    if not facts:
        return {}, None, items, {}
    maps = [read_listings(source, settings, log) for source in given.tickers]
    with Members(facts) as members:
        ciks = {*map(cik_of_file, fact_files(members))}
        ciks |= {cik for listings in maps for _, cik in listings} if None in ciks else set()
        submissions = read_submissions(given.submissions, ciks, log) if given.submissions else Submissions()
        stocks = common_stocks([*maps, submissions.listings], priced, log)
        no_match = InputError(
            f"No ticker of the prices ({listing(priced, 5)}) belongs to a filer of {facts.name}. Check "
            "--tickers, and that each price file is named after its ticker."
        )
        if not stocks:
            raise no_match
        if settings.extra_tags:
            items = with_extra_tags(members, items, settings.extra_tags, jobs, progress)
        filers = write_accounts(members, items, stocks, drafts, jobs, log, progress)
    if not filers.shares:
        raise no_match
    bare = sorted(ticker for cik, ticker in stocks.items() if cik not in filers.shares)
    log.drop("tickers' accounts and caps", len(bare), f"their filer has no accounts here: {listing(bare, 8)}")
    return stocks, filers, items, submissions.industries


def _counts(months: StockMonths, filers: Filers | None, items: ItemTable, log: ReadingLog) -> dict[str, Any]:
    frame = months.frame
    counts = {
        "version": __version__,
        "tickers": frame["ticker"].n_unique(),
        "returns": frame["ret"].count(),
        "start": month_name(months.span[0]),
        "end": month_name(months.span[1]),
        "caps": frame["me"].count() if "me" in frame else 0,
    }
    if filers is None:
        return counts
    return counts | {
        "filers": len(filers.filing_days),
        "filers_without_prices": count_unpriced(filers, months.span, log),
        "items": len(items.items),
        "fiscal_years": filers.years,
        "quarters": filers.quarters,
    }
