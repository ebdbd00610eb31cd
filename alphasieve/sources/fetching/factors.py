"""Kenneth French's library, and the q-factors."""

import re
from datetime import date
from pathlib import Path

from alphasieve.data_schema import DataSettings, ReadingLog, load_factors
from alphasieve.execution.progress import Progress
from alphasieve.sources.fetching.manifest import Manifest, Roles
from alphasieve.sources.fetching.retrying import KEPT, ServiceError
from alphasieve.sources.fetching.settings import REGIONS, THREE_FACTORS, FrenchSettings, QSettings
from alphasieve.sources.fetching.web import NoSuchFileError, Web, WebPageError, check_zip

_Q_FILE = "q5_factors_monthly.csv"
_YEARS_TO_TRY = 6


def _check_factors(path: Path) -> None:
    load_factors([path], settings=DataSettings())


def fetch_french(settings: FrenchSettings, manifest: Manifest, log: ReadingLog, progress: Progress) -> Roles:
    """A region's five factors, momentum and three factors, and any other data sets that are named."""
    factors = [f"{dataset}_CSV.zip" for dataset in REGIONS[settings.region]]
    with Web(settings, progress) as web:
        for name in factors:
            web.fetch(f"{settings.address}/{name}", name, manifest, _check_factors)
        if dataset := THREE_FACTORS.get(settings.region):
            name = f"{dataset}_CSV.zip"
            try:
                web.fetch(f"{settings.address}/{name}", name, manifest, _check_factors)
                factors.append(name)
            except NoSuchFileError:
                log.warn(f"{settings.address} has no {name}, so ff3 and carhart use the five-factor SMB.")
        for name in (f"{dataset}_CSV.zip" for dataset in settings.datasets):
            if name not in factors:
                web.fetch(f"{settings.address}/{name}", name, manifest, check_zip)
    return dict.fromkeys(factors, "factors")


def fetch_q(settings: QSettings, manifest: Manifest, log: ReadingLog, progress: Progress) -> Roles:
    """The file's name holds its last year, so we look for the latest. It is stored under one name."""
    newest = settings.year or date.today().year - 1
    held = re.search(r"(\d{4})\.csv$", manifest.files[_Q_FILE].source) if _Q_FILE in manifest.files else None
    oldest = settings.year or min(int(held[1]) if held else newest - _YEARS_TO_TRY + 1, newest)
    with Web(settings, progress) as web:
        for year in range(newest, oldest - 1, -1):
            try:
                web.fetch(
                    f"{settings.address}/q5_factors_monthly_{year}.csv", _Q_FILE, manifest, _check_factors
                )
            except (NoSuchFileError, WebPageError):
                if settings.year:
                    raise
            else:
                return {_Q_FILE: "factors"}
    raise ServiceError(
        f"{settings.address} has no q5_factors_monthly_YEAR.csv for {oldest} to {newest}, or sends a page "
        f"in its place. {KEPT} Find the file's link on global-q.org, and give its folder as --address."
    )
