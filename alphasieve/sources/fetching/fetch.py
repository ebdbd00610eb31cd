"""`fetch`, from its arguments to a folder with a manifest and a study file."""

import os
import warnings
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import polars as pl

from alphasieve.data_schema import DataSettings, ReadingLog, load_factors
from alphasieve.data_schema.timing import month_number
from alphasieve.errors import SettingsError
from alphasieve.execution.progress import Progress
from alphasieve.sources.arguments import checked
from alphasieve.sources.fetching.factors import fetch_french, fetch_q
from alphasieve.sources.fetching.manifest import FACTS, Manifest, Roles
from alphasieve.sources.fetching.sec import fetch_sec
from alphasieve.sources.fetching.settings import (
    THREE_FACTORS,
    FrenchSettings,
    QSettings,
    SecSettings,
    ServiceSettings,
    WrdsSettings,
)
from alphasieve.sources.fetching.wrds import fetch_wrds, password_file
from alphasieve.sources.fetching.wrds_tables import THREE_FACTORS_FILE
from alphasieve.sources.folder import DataFolder, locked
from alphasieve.sources.study_file import QUARTERLY_STUDY, STUDY, StudyText

_SERVICES: dict[str, tuple[type[ServiceSettings], Callable[[Any, Manifest, ReadingLog, Progress], Roles]]] = {
    "french": (FrenchSettings, fetch_french),
    "q": (QSettings, fetch_q),
    "sec": (SecSettings, fetch_sec),
    "wrds": (WrdsSettings, fetch_wrds),
}
_MANY_COLUMNS, _COVERAGE = 200, 0.7
# Half of Fong, Holden and Tobek's spread, for a month of 21 days and volume in hundreds of shares.
_CRSP_COST = "coalesce(0.86 * (volatility(12)^2 / (vol * prc))^(1/3), 0.02 / sqrt(me))"


def fetch(
    source: str, out: str | os.PathLike[str], *, progress: bool | None = None, **options: Any
) -> DataFolder:
    """Download factors, the SEC's company facts, or CRSP and Compustat. Only this uses the network.

    What has not changed is skipped, a large download resumes, and a failure leaves the last good files whole.

    Parameters
    ----------
    source
        ``french``, ``q``, ``sec`` or ``wrds``.
    out
        The folder to write. Several sources may share one.
    progress
        Whether to show progress; by default, where a person is watching.
    address, timeout, retries, pause
        The server; seconds of silence to put up with; further tries; and seconds before the first of them.
    region, datasets
        French: ``us``, ``developed``, ``developed_ex_us``, ``europe``, ``japan``, ``asia_pacific_ex_japan``,
        ``north_america`` or ``emerging``; and further files of the library, by name.
    year
        q: the vintage, by default the latest.
    contact, tickers, submissions, api_address
        SEC: your name and e-mail address; the companies, if not all; False to leave out the submissions; and
        the server of single companies.
    user, crsp, first_year, last_year, items, quarterly, links, sslmode
        WRDS: your user name; ``ciz`` or ``legacy``; the years; the Compustat items, if not all; False to
        leave out `fundq`, or the link table; and PostgreSQL's mode. The password comes from ``WRDS_PASSWORD``
        or ``~/.pgpass`` (on Windows, ``pgpass.conf``).

    Examples
    --------
    >>> fetch("french", "data", region="europe").study  # doctest: +SKIP
    PosixPath('data/study.toml')
    """
    if source not in _SERVICES:
        raise SettingsError(
            f"There is no source {source!r}. Choose from {', '.join(_SERVICES)}. Prices are not fetched: "
            "download your own, and give them to `alphasieve prepare`."
        )
    model, download = _SERVICES[source]
    if unknown := sorted(options.keys() - model.model_fields.keys()):
        hint = f" A password goes in WRDS_PASSWORD or {password_file()}." if "password" in unknown else ""
        raise SettingsError(
            f"fetch {source} has no option {unknown[0]}. It takes {', '.join(model.model_fields)}.{hint}"
        )
    settings, log = checked(model, options), ReadingLog()
    shown = Progress(progress)
    with locked(out, shown) as folder:
        manifest = Manifest(folder, source)
        manifest.assign(download(settings, manifest, log, shown))
        manifest.clear_drafts()
        studies = _studies(manifest)
        for name, text in studies.items():
            text.write(folder / name, "fetch", log)
    for warning in log.warnings:
        warnings.warn(warning, stacklevel=2)
    summary = {
        "files": [
            {"name": n, "changed": new, **asdict(manifest.files[n])} for n, new in manifest.changed.items()
        ],
        "studies": list(studies),
        "warnings": [warning.describe() for warning in log.warnings],
    }
    return DataFolder(folder, folder / STUDY, {name: folder / name for name in manifest.changed}, summary)


def _studies(manifest: Manifest) -> dict[str, StudyText]:
    """Of all that the folder holds, from whichever service."""

    def present(role: str) -> list[str]:
        return [name for name in manifest.named(role) if (manifest.folder / name).is_file()]

    # French's own files are fresher than WRDS's copy of them.
    # The three factors come last, since all but their SMB repeats the five.
    three = {THREE_FACTORS_FILE, *(f"{dataset}_CSV.zip" for dataset in THREE_FACTORS.values())}
    names = sorted(present("factors"), key=lambda name: (manifest.files[name].service, name in three))
    if any(manifest.files[name].service == "french" for name in names):
        names = [name for name in names if manifest.files[name].service != "wrds"]
    factors = (
        load_factors([manifest.folder / name for name in names], settings=DataSettings()) if names else None
    )

    if not (returns := present("returns")):
        study = StudyText()
        if FACTS in manifest.files:
            study.comment(
                "Next, with your prices: alphasieve prepare --prices PATH --sec THIS_FOLDER --out DIR"
            )
        study.comment("Name returns and fundamentals here, or give them to `alphasieve run` as flags.")
        if factors:
            study.set_factors(names, factors, None)
        return {STUDY: study}

    months = month_number(
        pl.scan_parquet(manifest.folder / returns[0], glob=False).select(pl.nth(1)).collect().to_series()
    )
    span = int(months.to_numpy().min()), int(months.to_numpy().max())
    texts = {}
    for file, accounts in ((STUDY, "fundamentals"), (QUARTERLY_STUDY, "quarters")):
        if present(accounts):
            texts[file] = study = StudyText()
            for role in ("returns", "delistings", accounts, "links"):
                for name in present(role):
                    study.set("fundamentals" if role == accounts else role, name)
            if not present("links"):
                study.comment('links = "links.csv"  # needed: your own table of gvkey and permno')
            study.set_factors(names, factors, span)
            study.set("cost", _CRSP_COST, "half an estimated spread, or else a rule of thumb from size")
            study.set_walk()
            if len(pl.read_parquet_schema(manifest.folder / present(accounts)[0])) > _MANY_COLUMNS:
                study.set("min_coverage", _COVERAGE, "all of Compustat's items would give too many signals")
    if quarterly := texts.get(QUARTERLY_STUDY):
        quarterly.set("accounts", "quarterly")
        quarterly.set("accounts_known", "filed")
        quarterly.set("rebalance", "monthly")
    return texts
