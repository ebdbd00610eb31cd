"""Given signals and monthly rebalancing, on 3,500 firms and 528 months. Needs a POSIX system.

python -m benchmarks.calendars given     20 and 200 given signals, beside a pandas loop (6 GB of disk)
python -m benchmarks.calendars grid      what one more signal of the grid costs, monthly beside annual
python -m benchmarks.calendars full      100 variables rebalanced monthly
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import alphasieve
from alphasieve.run_folder import stored_run
from benchmarks.whole_run import FIRMS, USERS_ENVIRONMENT, YEARS, command, run, simulate

# Without filters, a market of this size lists 3,500 stocks a month.
LISTED_FIRMS = 1662
UNFILTERED = {"min_price": 0, "min_size_percentile": 0, "us_common_only": False}
LOOPED_SIGNALS = 5


def estimated(study: Path) -> None:
    # In a process of its own, since a child's peak memory starts from its parent's.
    words = [sys.executable, "-m", "alphasieve", "check", study, "--json"]
    found = json.loads(subprocess.run(words, capture_output=True, check=True, env=USERS_ENVIRONMENT).stdout)
    print(
        f"    check expected {found['memory_bytes'] / 1e9:.2f} GB of memory, "
        f"{found['disk_bytes'] / 1e9:.2f} GB of disk and {found['sorting_seconds']:.0f} s of sorts",
        flush=True,
    )


def pandas_loop(stocks: pd.DataFrame, signal: str) -> pd.Series:
    deciles = stocks.groupby("date")[signal].transform(lambda x: pd.qcut(x, 10, labels=False))
    legs = stocks[["next_return", "me"]].groupby([stocks["date"], deciles])
    means = legs.apply(lambda leg: np.average(leg["next_return"], weights=leg["me"])).unstack()
    return means[9] - means[0]


def tuned_pandas_loop(stocks: pd.DataFrame, signal: str) -> pd.Series:
    """The weighted means as two grouped sums."""
    deciles = stocks.groupby("date")[signal].transform(lambda x: pd.qcut(x, 10, labels=False))
    sums = stocks[["weighted", "me"]].groupby([stocks["date"], deciles]).sum()
    means = (sums["weighted"] / sums["me"]).unstack()
    return means[9] - means[0]


def stock_months(market: Path, signals: list[str]) -> pd.DataFrame:
    """What the pandas loops start from. Reading and joining it is not timed."""
    returns = pl.read_parquet(market / "returns.parquet").sort("permno", "date")
    returns = returns.select("permno", "date", "me", next_return=pl.col("ret").shift(-1).over("permno"))
    given = pl.read_parquet(market / "signals.parquet", columns=["permno", "date", *signals])
    joined = returns.drop_nulls().join(given, on=["permno", "date"])
    return joined.with_columns(weighted=pl.col("me") * pl.col("next_return")).to_pandas()


def given(folder: Path, firms: float, years: int) -> None:
    peaks = {}
    for signals in (20, 200):
        market = folder / f"market{signals}"
        study = simulate(market, round(LISTED_FIRMS * firms), years, 5, "--signals", signals)
        settings = {"rebalance": "monthly", **UNFILTERED}
        files = {role: f"{role}.parquet" for role in ("returns", "signals", "factors")}
        study.write_text("".join(f"{key} = {value!r}\n".lower() for key, value in (files | settings).items()))
        shutil.rmtree(folder / "run", ignore_errors=True)
        whole = run(f"{signals} given signals", study, folder / "run")
        peaks[signals] = whole.memory
        estimated(study)
    print(f"Ten times the signals take {peaks[200] / peaks[20]:.2f} times the memory")

    stored = alphasieve.open_run(folder / "run")
    sorter, names = stored_run(stored).sorter, stored.strategies["signal"][:LOOPED_SIGNALS].tolist()
    sorter.returns(np.arange(2))
    start = time.process_time()
    sorter.returns(np.arange(whole.signals))
    sorts = time.process_time() - start
    stocks = stock_months(market, names)
    print(f"{stocks.groupby('date').size().mean():,.0f} firms, {len(sorter.months)} months")
    for loop in (pandas_loop, tuned_pandas_loop):
        start = time.process_time()
        spreads = [loop(stocks, name) for name in names]
        theirs = (time.process_time() - start) * whole.signals / len(names)
        # qcut interpolates its edges, so a leg can differ by a stock.
        held = spreads[0].set_axis(spreads[0].index.to_period("M") + 1)
        assert held.corr(stored.returns(names[0])[names[0]]) > 0.98
        print(
            f"{loop.__name__}: {theirs:.0f} s, extrapolated from {len(names)} signals. That is "
            f"{theirs / sorts:.0f} times our sorts on one thread ({sorts:.1f} s), and "
            f"{theirs / whole.seconds:.0f} times the whole command, from files to report"
        )


def grid(folder: Path, firms: float, years: int) -> None:
    """From the difference between a small grid and a larger one, on one core: the fastest of three turns."""
    studies = [simulate(folder / f"market{n}", round(FIRMS * firms), years, n) for n in (12, 40)]
    flags = ("--jobs", 1, "--draws", 0, "--set", "max_traced=0")
    seconds, signals = {}, {}
    for _, rebalance, study in product(range(3), ("annual", "monthly"), studies):
        timing = run(
            f"{study.parent.name}, {rebalance}", study, folder / "run", "--rebalance", rebalance, *flags
        )
        shutil.rmtree(folder / "run")
        seconds.setdefault((rebalance, study), []).append(timing.stages["Sorting and regressing"])
        signals[study] = timing.signals
    small, large = studies
    costs = {
        name: 1e6
        * (min(seconds[name, large]) - min(seconds[name, small]))
        / (signals[large] - signals[small])
        for name in ("annual", "monthly")
    }
    print(
        f"Sorting, regressing and storing one more signal: {costs['annual']:.0f} µs annual and "
        f"{costs['monthly']:.0f} µs monthly, which is {costs['monthly'] / costs['annual']:.1f} times"
    )


def full(folder: Path, firms: float, years: int) -> None:
    study = simulate(folder / "market", round(FIRMS * firms), years, 100, "--filing-dates")
    assert 'rebalance = "monthly"' in study.read_text()
    run("100 variables, monthly", study, folder / "run")
    estimated(study)


def main() -> None:
    parts = {part.__name__: part for part in (given, grid, full)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--firms", type=float, default=1.0, help="a share of the firms, for a trial")
    parser.add_argument("--years", type=int, default=YEARS)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        warm_up = simulate(Path(folder) / "warm", 200, 6, 8, "--signals", 1)
        command("run", warm_up, "--out", warm_up.parent / "run")  # compiles, so that no timed run does
        parts[arguments.part](Path(folder), arguments.firms, arguments.years)


if __name__ == "__main__":
    main()
