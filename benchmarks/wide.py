"""Screening a very wide table of synthetic returns, and what the checks on meaning add to reading.

    python -m benchmarks.wide [--series 100000] [--months 240] [--repeats 2]

The whole of `screen` is set against `confirm` on the same array, and a file's reading against polars'.
Each figure is the fastest of the repeats, after a small run that loads the compiled code.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

import alphasieve
from alphasieve.data_schema import DataSettings, load_strategy_returns
from alphasieve.testing.resampling import confirm
from benchmarks.reading import timing_checks


def fastest(task: Callable[[], Any], repeats: int) -> tuple[float, float, float]:
    """Seconds on the clock, of CPU, and on the clock within the checks."""
    runs = []
    for _ in range(repeats):
        with timing_checks() as spent:
            wall, cpu = time.perf_counter(), time.process_time()
            task()
            runs.append((time.perf_counter() - wall, time.process_time() - cpu, sum(spent)))
    return min(runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--months", type=int, default=240)
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", alphasieve.AlphasieveWarning)
    rng, settings = np.random.default_rng(0), DataSettings()
    values = rng.normal(0, 0.03, (options.series, options.months)).round(5)
    months = pd.date_range("1970", periods=options.months, freq="ME", name="date")
    frame = pd.DataFrame(values.T, months, [f"s{number}" for number in range(options.series)])
    factors = pd.DataFrame(rng.normal(0, 0.03, (options.months, 3)), months, ["mkt", "smb", "hml"])
    polars = pl.from_numpy(values.T, list(frame.columns)).insert_column(
        0, pl.Series("date", months.date.tolist())
    )

    def screen(source: Any) -> Any:
        return alphasieve.screen(source, factors=factors, model="ff3", progress=False)

    def show(name: str, task: Callable[[], Any], against: tuple[str, float] | None = None) -> float:
        wall, cpu, checks = fastest(task, options.repeats)
        ratio = f"   {wall / against[1]:.2f} × {against[0]}" if against else ""
        share = f"   checks add {checks / (wall - checks):.1%}" if checks and name.startswith("read") else ""
        print(f"{name:<24}{wall:6.2f} s wall {cpu:6.2f} s CPU{ratio}{share}", flush=True)
        return wall

    screen(frame.iloc[:, :1000])
    confirm(values[:1000], regressors=factors.to_numpy())
    print(f"{options.series:,} synthetic series of {options.months} months")
    core = show("confirm", lambda: confirm(values, regressors=factors.to_numpy()))
    copy = show("copy the array", values.copy)
    for name, source in (("pandas", frame), ("polars", polars)):
        show(
            f"read a {name} frame",
            lambda s=source: load_strategy_returns(s, settings=settings),
            ("a copy", copy),
        )
        show(f"screen a {name} frame", lambda s=source: screen(s), ("confirm", core))
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("csv", "parquet"):
            path = Path(folder, f"wide.{kind}")
            getattr(polars, f"write_{kind}")(path)
            peer = show(f"polars, {kind}", lambda p=path, k=kind: getattr(pl, f"read_{k}")(p))
            show(f"read {kind}", lambda p=path: load_strategy_returns(p, settings=settings), ("polars", peer))
            show(f"screen {kind}", lambda p=path: screen(p), ("(2 polars + 5 confirm)", 2 * peer + 5 * core))


if __name__ == "__main__":
    main()
