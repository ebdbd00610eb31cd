"""Writing a frame in each container that a library can write."""

import gzip
import zipfile
from collections.abc import Callable
from pathlib import Path

import polars as pl

from alphasieve.errors import SettingsError

_EXCEL_ROWS = 1_048_575


def _gzip(frame: pl.DataFrame, path: Path) -> None:
    with gzip.GzipFile(path, "wb", compresslevel=3, mtime=0) as file:
        for number, part in enumerate(frame.iter_slices(100_000)):
            file.write(part.write_csv(include_header=number == 0).encode())


def _zip(frame: pl.DataFrame, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(zipfile.ZipInfo(f"{path.stem}.csv"), frame.write_csv(), zipfile.ZIP_DEFLATED, 3)


def _excel(frame: pl.DataFrame, path: Path) -> None:
    if frame.height > _EXCEL_ROWS:
        raise SettingsError(f"{frame.height:,} rows do not fit in an Excel sheet. Choose csv or parquet.")
    try:
        with path.open("wb") as file:
            frame.write_excel(file)
    except ImportError:
        raise SettingsError("Writing Excel files needs xlsxwriter: pip install xlsxwriter.") from None


def _stata(frame: pl.DataFrame, path: Path) -> None:
    frame = frame.with_columns(pl.selectors.string().fill_null(""), pl.selectors.integer().cast(pl.Float64))
    dates = {name: "td" for name, dtype in frame.schema.items() if dtype == pl.Date}
    frame.to_pandas().to_stata(path, write_index=False, convert_dates=dates, version=118)


def _sas_transport(frame: pl.DataFrame, path: Path) -> None:
    import pyreadstat

    pyreadstat.write_xport(frame.with_columns(pl.selectors.string().fill_null("")), path)


def _duckdb(frame: pl.DataFrame, path: Path) -> None:
    import duckdb

    path.unlink(missing_ok=True)
    with duckdb.connect(path) as database:
        database.from_arrow(frame.to_arrow()).create(path.stem)


WRITERS: dict[str, Callable[[pl.DataFrame, Path], object]] = {
    "csv": pl.DataFrame.write_csv,
    "tsv": lambda frame, path: frame.write_csv(path, separator="\t"),
    "csv.gz": _gzip,
    "zip": _zip,
    "parquet": pl.DataFrame.write_parquet,
    "feather": pl.DataFrame.write_ipc,
    "xlsx": _excel,
    "dta": _stata,
    "xpt": _sas_transport,
    "duckdb": _duckdb,
}
