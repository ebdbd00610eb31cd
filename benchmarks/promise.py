"""Does each list keep its promise? Realised exceedance and power, in worlds where the truth is known.

    python -m benchmarks.promise [skewed] [planted] [serial] --data FOLDER

FOLDER holds us_panel/, us_wide/, strategies/ and factors/. Without it only the synthetic cells run.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import stats

import alphasieve
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings
from alphasieve.testing.stress.experiment import stress
from alphasieve.testing.stress.worlds import Cell, Noise

GAMMA, ALPHA = 0.1, 0.05
SEED = 91224
FACTORS = ["mkt", "smb", "hml", "rmw", "cma", "mom"]
FACTOR_FILES = ["F-F_Research_Data_5_Factors_2x3.csv", "F-F_Momentum_Factor.csv"]

Series = tuple[np.ndarray, np.ndarray]  # strategies × months, and months × factors


def tested_series(**inputs: Any) -> Series:
    with warnings.catch_warnings(action="ignore", category=alphasieve.AlphasieveWarning):
        return series_of(alphasieve.run(**inputs, draws=0, jobs=1, progress=False))


def series_of(run: alphasieve.Run) -> Series:
    returns = run.returns(sorted(run.strategies.query("status == 'tested'")["signal"]))
    factors = run.query("select * from factors order by month")
    return returns.to_numpy().T, factors[FACTORS].to_numpy()


def real_series(data: Path, panel: str, **settings: Any) -> Series:
    return tested_series(
        returns=data / panel / "returns.csv.gz",
        fundamentals=data / panel / "fundamentals.csv.gz",
        factors=[data / "factors" / name for name in FACTOR_FILES],
        **settings,
    )


def us_panel(data: Path) -> Series:
    return real_series(data, "us_panel")


def us_wide(data: Path) -> Series:
    """Every third of the 60 best-covered items: neighbours in that order are often near copies."""
    accounts = pd.read_csv(data / "us_wide" / "fundamentals.csv.gz").iloc[:, 4:]
    covered = accounts.count().sort_values(ascending=False, kind="stable").index
    return real_series(
        data, "us_wide", variables=[name.lower() for name in covered[:60:3]], start="2012-07", end="2018-06"
    )


def synthetic_market(_: Path | None) -> Series:
    """150 years, so that a world of 20 years is close to a fresh sample, with its tails and skewness."""
    market = alphasieve.simulate_market(
        300, 150, 17, first_year=1900, strength=0, heavy_tails=True, changing_volatility=True
    )
    return tested_series(returns=market.returns, fundamentals=market.fundamentals, factors=market.factors)


def independent(_: Path | None) -> Series:
    """Only the shape and the factors matter: each world draws its own noise."""
    rng = np.random.default_rng(0)
    return rng.standard_normal((2000, 120)), rng.standard_normal((120, len(FACTORS)))


def screened_series(data: Path, name: str, **sample: str) -> Series:
    """The series of a file of strategy returns that have every month of the sample."""
    factors = [data / "factors" / name for name in FACTOR_FILES]
    with warnings.catch_warnings(action="ignore", category=alphasieve.AlphasieveWarning):
        run = alphasieve.screen(
            data / "strategies" / name, factors=factors, draws=0, progress=False, **sample
        )
    returns, factors = series_of(run)
    return returns[~np.isnan(returns).any(axis=1)], factors


def jkp(data: Path) -> Series:
    return screened_series(data, "jkp_us_factors.parquet", start="1971-11", end="2021-12")


def osap(data: Path) -> Series:
    return screened_series(data, "PredictorLSretWide.csv.gz", start="1975-01")


def osap_skewed(data: Path) -> Series:
    """The 50 with the most skewed residuals."""
    series, factors = osap(data)
    design = np.column_stack([np.ones(len(factors)), factors])
    residuals = series.T - design @ np.linalg.lstsq(design, series.T)[0]
    return series[np.argsort(-np.abs(stats.skew(residuals)))[:50]], factors


def skewed(_: Path | None) -> Series:
    return np.random.default_rng(0).standard_normal((300, 120)), np.empty((120, 0))


def few(noise: Noise, label: str, months: int | None = None) -> list[Cell]:
    return [
        Cell(f"no alphas, {label}", noise=noise, months=months),
        Cell(f"three at t = 6, {label}", count=3, effect=6, noise=noise, months=months),
    ]


SYNTHETIC = (synthetic_market, independent, skewed)
RESAMPLED, BLOCKS = few("resampled", "months resampled", 240), few("blocks", "blocks of 12 months", 240)
RUNS = few("runs", "runs of random length", 240)
LARGE = (us_panel, us_wide, synthetic_market, independent)
WORLDS, WORLDS_IF_LARGE = 2000, 400
# Each table has its cells, by the series that they are drawn from.
TABLES: dict[str, dict[Callable[..., Series], list[Cell]]] = {
    "serial": {
        jkp: [*BLOCKS, *RUNS, Cell("10% at t = 5, runs of random length", 0.1, 5, noise="runs", months=240)],
        osap: BLOCKS + RUNS,
        us_panel: BLOCKS,
    },
    "skewed": dict.fromkeys((jkp, osap, osap_skewed), RESAMPLED)
    | {skewed: few("skewed", "skewed noise"), us_panel: RESAMPLED},
    "planted": {
        us_panel: [
            Cell("10% at t = 3", 0.1, 3),
            Cell("10% at t = 4", 0.1, 4),
            Cell("2% at t = 4", 0.02, 4),
            Cell("no alphas"),
            Cell("10% at t = 4, in 3 clusters", 0.1, 4, clusters=3),
            Cell("10% at t = 3, half of one cluster", 0.1, 3, clusters=1, purity=0.5),
            Cell("30% at t = 3", 0.3, 3),
            Cell("10% at t = 3, months resampled", 0.1, 3, noise="resampled"),
        ],
        us_wide: [Cell("10% at t = 4", 0.1, 4), Cell("no alphas")],
        synthetic_market: [
            Cell("10% at t = 3", 0.1, 3, noise="resampled", months=240),
            Cell("no alphas", noise="resampled", months=240),
        ],
        independent: [Cell("10% at t = 3", 0.1, 3, noise="independent")],
    },
}


def error_rate(share: float, worlds: int) -> str:
    """In bold if over two standard errors above α."""
    broken = share > ALPHA + 2 * math.sqrt(ALPHA * (1 - ALPHA) / worlds)
    return f"**{share:.3f}**" if broken else f"{share:.3f}"


def table_row(source: str, rows: list[dict[str, Any]]) -> str:
    """The error rate and then power, for each procedure."""
    entries = []
    for row in rows:
        if not row["worlds"]:
            entries.append("could not be fitted")
            continue
        entry = error_rate(row["fdx"], row["worlds"])
        entry += "" if row["power"] is None else f", {row['power']:.1%}"
        entries.append(entry + (f" ({row['worlds']} worlds)" if row["worlds"] < rows[-1]["worlds"] else ""))
    return f"| {' | '.join([source, rows[0]['cell'], *entries, ''][:6])} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--series", help="only these, as in jkp,osap")
    parser.add_argument("--worlds", type=int, help="worlds in each cell")
    parser.add_argument("--seed", type=int, default=SEED, help="the method was chosen on other seeds")
    parser.add_argument("--bootstrap", choices=get_args(Bootstrap), default="adaptive")
    parser.add_argument("--block-months", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    loaded: dict[str, Series] = {}
    for studies in map(TABLES.__getitem__, options.tables):
        print("\n| Series | Planted | Procedure 2 | RSW | Confirmed | Anomalies |\n|---|---|---|---|---|---|")
        for load, cells in studies.items():
            source = load.__name__
            if not (options.data or load in SYNTHETIC) or source not in (options.series or source).split(","):
                continue
            loaded[source] = loaded.get(source) or load(options.data)
            for cell in cells:
                rows = stress(
                    *loaded[source],
                    gamma=GAMMA,
                    alpha=ALPHA,
                    seed=options.seed,
                    worlds=options.worlds or (WORLDS_IF_LARGE if load in LARGE else WORLDS),
                    settings=ResamplingSettings(
                        bootstrap=options.bootstrap, block_months=options.block_months
                    ),
                    symmetric=True,
                    cells=[cell],
                    jobs=options.jobs,
                )
                print(table_row(source, rows), flush=True)
    for source, (series, _) in loaded.items():
        print(f"{source}: {series.shape[0]:,} series, {series.shape[1]:,} months.")


if __name__ == "__main__":
    main()
