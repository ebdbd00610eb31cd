"""`prepare --prices` on a market's daily bars, as it grows and against another release.

    python -m benchmarks.preparing_prices PRICES.parquet [--copies 1 6] [--other PYTHON]

PRICES is a long table of Ticker, Date and Yahoo's columns. It is copied under new tickers, and prepared as
one Parquet file and as a zip of a CSV file for each ticker. PYTHON is an interpreter with the other release.
"""

import argparse
import tempfile
import zipfile
from pathlib import Path

import polars as pl

from benchmarks.preparing import measure


def write_copies(prices: pl.DataFrame, copies: int, path: Path) -> None:
    if path.suffix == ".parquet":
        renamed = (prices.lazy().with_columns(pl.col("Ticker") + str(copy)) for copy in range(copies))
        pl.concat(renamed).sink_parquet(path)
        return
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for (ticker,), rows in prices.partition_by("Ticker", as_dict=True, include_key=False).items():
            text = rows.write_csv()
            for copy in range(copies):
                archive.writestr(f"{ticker}{copy}.csv", text)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("prices", type=Path)
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 6])
    parser.add_argument("--forms", nargs="+", default=["parquet", "zip"], choices=["parquet", "zip"])
    parser.add_argument("--other")
    arguments = parser.parse_args()
    prices = pl.read_parquet(arguments.prices)
    for form in arguments.forms:
        for copies in arguments.copies:
            with tempfile.TemporaryDirectory() as scratch:
                write_copies(prices, copies, path := Path(scratch) / f"prices.{form}")
                command = ["-m", "alphasieve", "prepare", "--prices", path, "--out"]
                label = f"{form:8}{copies * prices.height:12,} rows"
                ours = measure(*command, Path(scratch) / "ours")
                print(f"{label}  this release {ours}", flush=True)
                if arguments.other:
                    other = measure(*command, Path(scratch) / "other", python=arguments.other, folder=scratch)
                    ratios = (
                        f"{ours.wall / other.wall:.2f} times the time, {ours.cpu / other.cpu:.2f} the CPU's"
                    )
                    print(f"{label}  the other    {other}   {ratios}", flush=True)


if __name__ == "__main__":
    main()
