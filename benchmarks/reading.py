"""Preparing synthetic CRSP and Compustat exports of real size, against polars' time just to read them.

    python -m benchmarks.reading [--scale 1] [--folder DIR] [--repeats 1] [--only exports|signals]

Scale 1 is 5 million stock-months with 60 columns and 500,000 firm-years with 900, as CSV; a tenth of it is
measured too. Each measurement runs in a fresh process, so that its peak memory is its own. The files take
about 4 GB of disk, and polars alone needs about 6 GB of memory to read them.

Then synthetic signals as a long CSV: 9 million rows at scale 1, for 30 signals, 1,250 stocks and 240 months,
in the order of the signals and in random order. Both sides also read the 300,000 returns, from Parquet.
"""

import argparse
import importlib
import inspect
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.readers import series, stocks, strategy_returns
from alphasieve.data_schema.readers.checks.profile import profile
from alphasieve.synthetic import simulate_market

RETURN_COLUMNS = 60
FIRM_YEARS, ACCOUNT_COLUMNS = 500_000, 900
ROLES = ("returns", "fundamentals", "links", "delistings")
# 3,500 firms pass the filters each June, as in the United States; 55 years of them make 5 million rows.
FIRMS, YEARS = 3500, 55
SIGNALS, SIGNAL_STOCKS = 30, 1250


def write_exports(folder: Path, scale: float) -> None:
    """The legacy layout, padded with columns that we do not use and firms that have no listed stock."""
    tables = simulate_market(round(FIRMS * scale), YEARS, 44, seed=0, first_year=1963).tables("legacy")
    rng = np.random.default_rng(0)
    accounts = tables["fundamentals"]
    unlisted = accounts.head(max(round(FIRM_YEARS * scale) - accounts.height, 0))
    accounts = pl.concat([accounts, unlisted.with_columns(gvkey="9" + pl.col("gvkey"))])

    def return_filler(number: int, rows: int) -> pl.Series:
        if number % 5 == 0:
            return pl.Series(["ACME HOLDINGS INC", "68391610", "N", "ACME"]).gather(
                rng.integers(4, size=rows)
            )
        return sparse_numbers(rows, 0.05 if number % 5 < 3 else 1.0)

    def account_filler(number: int, rows: int) -> pl.Series:
        return sparse_numbers(rows, (0.9, 0.5, 0.1, 0.02)[number % 4])

    def sparse_numbers(rows: int, share: float) -> pl.Series:
        values = np.round(rng.exponential(200, rows), 3)
        return pl.Series(np.where(rng.random(rows) < share, values, np.nan), nan_to_null=True)

    folder.mkdir(parents=True, exist_ok=True)
    write_padded(tables["returns"], folder / "returns.csv", RETURN_COLUMNS, return_filler)
    write_padded(accounts, folder / "fundamentals.csv", ACCOUNT_COLUMNS, account_filler)
    tables["links"].write_csv(folder / "links.csv")
    tables["delistings"].write_csv(folder / "delistings.csv")


def write_padded(
    frame: pl.DataFrame, path: Path, width: int, filler: Callable[[int, int], pl.Series]
) -> None:
    rows = 20_000_000 // width
    padding = pl.DataFrame({f"extra{n}": filler(n, rows) for n in range(width - frame.width)})
    with path.open("wb") as file:
        for number, part in enumerate(frame.iter_slices(rows)):
            part.hstack(padding.head(part.height)).write_csv(file, include_header=number == 0)


def read_with_polars(folder: Path) -> str:
    # The least that polars needs to be told: these columns hold letter codes among their numbers.
    text = dict.fromkeys(("RET", "DLRET", "LINKENDDT"), pl.String)
    shapes = []
    for role in ROLES:
        path = folder / f"{role}.csv"
        header = pl.scan_csv(path).collect_schema()
        numbers = {name: pl.Float64 for name in header if name.startswith("extra") and role == "fundamentals"}
        overrides = numbers | {name: dtype for name, dtype in text.items() if name in header}
        shapes.append(pl.read_csv(path, schema_overrides=overrides).shape)
    return ", ".join(f"{rows:,} × {columns}" for rows, columns in shapes[:2])


def prepare(folder: Path) -> str:
    panel, _ = load_panel(*(folder / f"{role}.csv" for role in ROLES), settings=DataSettings())
    stocks = np.mean([len(formation.ids) for formation in panel.formations])
    size = sum(formation.values.nbytes + formation.lagged.nbytes for formation in panel.formations)
    shape = f"{len(panel.variables)} variables × {stocks:,.0f} stocks × {len(panel.formations)} years"
    return f"{shape}, {size / 1e9:.2f} GB"


def write_long_signals(folder: Path, scale: float, shuffled: bool) -> None:
    rng, stocks = np.random.default_rng(0), round(SIGNAL_STOCKS * scale)
    ends = pl.date_range(date(2000, 1, 1), date(2019, 12, 1), "1mo", eager=True).dt.month_end()
    keys = pl.DataFrame({"permno": 10_000 + np.arange(stocks)}).join(ends.to_frame("date"), how="cross")
    folder.mkdir(parents=True, exist_ok=True)
    returns = keys.with_columns(ret=rng.normal(0.01, 0.1, keys.height), me=rng.lognormal(6, 1, keys.height))
    returns.write_parquet(folder / "returns.parquet")
    rows = pl.concat(
        keys.with_columns(signal=pl.lit(f"signal{number:02}"), value=rng.normal(size=keys.height))
        for number in range(SIGNALS)
    )
    rows.sample(fraction=1, shuffle=shuffled, seed=0).write_csv(folder / "signals.csv")


def read_signals_with_polars(folder: Path) -> str:
    pl.read_parquet(folder / "returns.parquet")
    return f"{pl.read_csv(folder / 'signals.csv').height:,} rows"


def prepare_signals(folder: Path) -> str:
    settings = DataSettings(rebalance="monthly")
    panel, _ = load_panel(folder / "returns.parquet", signals=folder / "signals.csv", settings=settings)
    return f"{len(panel.given)} signals × {len(panel.formations)} months"


@contextmanager
def timing_checks() -> Iterator[list[float]]:
    """Collects the seconds of each call that a reader makes to a check on meaning."""
    spent: list[float] = []

    def timing(check: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            start = time.perf_counter()
            result = check(*arguments, **keywords)
            spent.append(time.perf_counter() - start)
            return result

        return call

    with ExitStack() as patches:
        for reader in (series, stocks, strategy_returns):
            for name, value in list(vars(reader).items()):
                # Units were inferred before there were any checks, and no file can be read without them.
                if inspect.isfunction(value) and ".checks." in value.__module__ and name != "infer_units":
                    patches.enter_context(patch.object(reader, name, timing(value)))
        yield spent


def timed(task: Callable[[Path], str], folder: Path) -> dict[str, Any]:
    if task in (prepare, prepare_signals):
        # A run loads numba and scipy in any case, for its sorts and its tests.
        profile(np.zeros((1, 1)))
        importlib.import_module("scipy.special")
    wall, cpu = time.perf_counter(), time.process_time()
    with timing_checks() as spent:
        result = task(folder)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "wall": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "peak": peak,
        "checks": sum(spent),
        "result": result,
    }


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(label: str, folder: Path, repeats: int, **tasks: Callable[[Path], str]) -> dict[str, Any]:
    """Runs the tasks `polars` and `alphasieve`, and returns the figures of the second."""
    best = {}
    for name, task in tasks.items():
        best[name] = run = min(
            (in_fresh_process(timed, task, folder) for _ in range(repeats)), key=lambda r: r["wall"]
        )
        print(
            f"{label:<17}{name:<11}{run['wall']:6.2f} s wall {run['cpu']:6.2f} s CPU "
            f"{run['peak'] / 1e9:5.2f} GB peak   {run['result']}",
            flush=True,
        )
    print(f"  alphasieve ÷ polars: {ratios(best['alphasieve'], best['polars'])}")
    return best["alphasieve"]


def measure_signals(folder: Path, scale: float, repeats: int) -> None:
    for order in ("ordered", "shuffled"):
        place = folder / f"signals-{order}-{scale:g}"
        if not (place / "signals.csv").exists():
            in_fresh_process(write_long_signals, place, scale, order == "shuffled")
        in_fresh_process(prepare_signals, place)  # so that no kernel is compiled while the clock runs
        compare(
            f"signals {order}", place, repeats, polars=read_signals_with_polars, alphasieve=prepare_signals
        )


def measure(folder: Path, scale: float, repeats: int) -> dict[str, Any]:
    if not (folder / "delistings.csv").exists():
        in_fresh_process(write_exports, folder, scale)
    ours = compare(f"scale {scale:g}", folder, repeats, polars=read_with_polars, alphasieve=prepare)
    print(f"  the checks on meaning add {ours['checks'] / (ours['wall'] - ours['checks']):.1%} to reading")
    return ours


def ratios(one: dict[str, Any], other: dict[str, Any]) -> str:
    return f"{one['wall'] / other['wall']:.2f} wall, {one['cpu'] / other['cpu']:.2f} CPU"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--folder", type=Path, help="keep the files here, and use them again next time")
    parser.add_argument("--repeats", type=int, default=1, help="report the fastest of this many runs")
    parser.add_argument("--only", choices=("exports", "signals"))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        if options.only != "signals":
            small, large = (
                measure(folder / f"{s:g}", s, options.repeats) for s in (options.scale / 10, options.scale)
            )
            print(f"ten times the rows: {ratios(large, small)}")
        if options.only != "exports":
            measure_signals(folder, options.scale, options.repeats)


if __name__ == "__main__":
    main()
