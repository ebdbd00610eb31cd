"""How many planted faults `prepare` catches in sound daily prices, and how many sound months it touches.

    python -m benchmarks.preparing_faults PRICES.zip [--seed 0]

PRICES has a CSV file with Yahoo's columns for each ticker. For each kind of fault, every ticker gets one on a
random day. No splits are listed. A fault is caught if each month that it spoils is blank, or within 5 points
of the truth. (A spike on a month's last day gives way to the day before, which may be further off.)
"""

import argparse
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

import alphasieve

# The factor on the prices, whether it lasts, and whether the volume changes by its inverse.
FAULTS: dict[str, tuple[Callable[[np.random.Generator], float], bool, bool]] = {
    "lost split, 3 for 2": (lambda rng: 1 / 1.5, True, True),
    "lost split, 2 for 1": (lambda rng: 1 / 2, True, True),
    "lost split, 3 to 20 either way": (
        lambda rng: rng.choice([3.0, 4, 5, 10, 20]) ** rng.choice([-1, 1]),
        True,
        True,
    ),
    "pence and pounds": (lambda rng: 100.0 ** rng.choice([-1, 1]), True, False),
    "spike of 2 to 10 times": (lambda rng: rng.uniform(2, 10) ** rng.choice([-1, 1]), False, False),
    "joined history, 3 to 50 times": (lambda rng: np.exp(rng.uniform(np.log(3), np.log(50))), True, False),
}
TOLERANCE, MARGIN = 0.05, 60


def with_fault(prices: pl.DataFrame, kind: str, rng: np.random.Generator) -> pl.DataFrame:
    draw, lasts, moves_volume = FAULTS[kind]
    rows = np.arange(MARGIN, prices.height - MARGIN)
    if not lasts:  # only a spike at a month's end spoils a return
        months = prices["Date"].dt.month().to_numpy()
        rows = rows[months[rows] != months[rows + 1]]
    row, factors = rng.choice(rows), np.ones(prices.height)
    factors[row : None if lasts else row + 1] = draw(rng)
    volume = pl.col("Volume") / (pl.Series(factors) if moves_volume else 1)
    return prices.with_columns(pl.col("Close", "Adj Close") * pl.Series(factors), volume)


def plain_returns(prices: pl.DataFrame) -> pl.DataFrame:
    ends = prices.group_by("Ticker", month=pl.col("Date").dt.month_end(), maintain_order=True).last()
    return ends.select("Ticker", date="month", ret=pl.col("Adj Close").pct_change().over("Ticker"))


def prepared_returns(prices: pl.DataFrame) -> pl.DataFrame:
    with tempfile.TemporaryDirectory() as out:
        folder = alphasieve.prepare(prices, out=out, progress=False)
        return pl.read_parquet(folder.files["returns.parquet"]).select("date", Ticker="ticker", used="ret")


def score(sound: pl.DataFrame, faulty: pl.DataFrame) -> str:
    keys = ["Ticker", "date"]
    months = plain_returns(sound).join(plain_returns(faulty).rename({"ret": "given"}), keys)
    months = months.join(prepared_returns(faulty), keys).drop_nulls("ret")
    is_spoilt = (pl.col("given") - pl.col("ret")).abs() > 1e-6
    error = (pl.col("used") - pl.col("ret")).abs()
    faults = (
        months.filter(is_spoilt)
        .group_by("Ticker")
        .agg(caught=(error < TOLERANCE).all(), blank=pl.col("used").has_nulls())
    )
    caught, others = faults.filter("caught"), months.filter(~is_spoilt)
    touched = others.filter((error > 1e-6).fill_null(True))
    return (
        f"{caught.height:4} of {faults.height} caught ({caught['blank'].sum():3} as blanks); "
        f"{touched.height} of {others.height:,} sound months touched"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("prices", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(arguments.prices) as archive:
        stocks = [
            pl.read_csv(archive.read(name), null_values="null", infer_schema=False)
            .select(pl.col("Date").str.to_date(), pl.col("Close", "Adj Close", "Volume").cast(pl.Float64))
            .drop_nulls()
            .with_columns(Ticker=pl.lit(Path(name).stem))
            for name in sorted(archive.namelist())
        ]
    stocks = [stock for stock in stocks if stock.height > 4 * MARGIN]
    sound, rng = pl.concat(stocks), np.random.default_rng(arguments.seed)
    for kind in FAULTS:
        faulty = pl.concat(with_fault(stock, kind, rng) for stock in stocks)
        print(f"{kind:32} with volumes {score(sound, faulty)}")
        print(f"{'':32} without      {score(sound, faulty.drop('Volume'))}", flush=True)


if __name__ == "__main__":
    main()
