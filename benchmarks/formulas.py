"""Formulas beside pandas, and decay beside alphalens, on one thread and a synthetic monthly market.

python -m benchmarks.formulas            3,500 stocks and 60 formations
python -m benchmarks.formulas --full     528 formations
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable

os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
import pandas as pd
from alphalens.performance import factor_information_coefficient

import alphasieve
from alphasieve.data_schema import load_panel
from alphasieve.pipeline.demands import demands_of
from alphasieve.settings import Settings
from alphasieve.strategies.decay import HORIZONS, decay
from alphasieve.strategies.sorts import Sorter

FIRMS, ANOMALIES = 3500, 30
OWN = {
    "momentum": "past_return(12, 2)",
    "value": "seq / me",
    "value_in_industry": "rank(value, industry)",
    "growth_in_industry": "demean(growth(at), industry)",
    "margin": "ni / sale",
    "leverage": "dltt / at",
}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def synthetic_sorter(years: int) -> Sorter:
    market = alphasieve.simulate_market(FIRMS, years, 40, filing_dates=True)
    settings = Settings(**market.settings, formulas=OWN, classics=True, families=(), start="1972-07")
    demands = demands_of(settings, None)
    return Sorter(
        load_panel(market.returns, market.fundamentals, settings=settings, demands=demands)[0], settings
    )


def values(sorter: Sorter, signals: np.ndarray) -> list[np.ndarray]:
    return [sorter.values(position, signals) for position in range(len(sorter.panel.formations))]


def long_frame(sorter: Sorter, signal: int) -> pd.DataFrame:
    """One signal, each stock's industry and its later returns, with a day standing for each formation."""
    parts = {}
    for position, formation in enumerate(sorter.panel.formations):
        later = pd.DataFrame(
            sorter.later(position, HORIZONS)[0], columns=[f"{h + 1}D" for h in range(HORIZONS)]
        )
        parts[pd.Timestamp("2000") + pd.Timedelta(days=position)] = later.assign(
            factor=sorter.values(position, np.array([signal]))[0], group=formation.known.sic // 100
        )
    return pd.concat(parts, names=["date", "asset"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--full", action="store_true")
    warnings.simplefilter("ignore")
    sorter = synthetic_sorter(44 if parser.parse_args().full else 5)
    names = sorter.grid.names(np.arange(len(sorter.grid))).to_list()
    signals, frame = np.arange(ANOMALIES), long_frame(sorter, names.index("value"))
    formations = len(sorter.panel.formations)
    print(f"{len(frame) // formations:,} stocks, {formations} formations; CPU seconds")

    print(f"{ANOMALIES} formulas, most of them classics: {seconds(lambda: values(sorter, signals)):.2f}")
    ours = seconds(lambda: values(sorter, np.array([names.index("value_in_industry")])))
    theirs = seconds(lambda: frame.groupby(["date", "group"])["factor"].rank(pct=True))
    print(
        f"rank(seq / me, industry): {ours:.2f}; pandas, given the ratio: {theirs:.2f}; {theirs / ours:.1f}x"
    )

    decay(sorter, signals[:1])  # compiles
    ours = seconds(lambda: decay(sorter, signals))
    clean = frame.dropna()
    theirs = seconds(lambda: factor_information_coefficient(clean))
    print(
        f"Decay of {ANOMALIES} signals over {HORIZONS} months, with their values and spreads: {ours:.2f}; "
        f"alphalens, the coefficients of one: {theirs:.2f}; {ANOMALIES * theirs / ours:.0f}x a signal"
    )


if __name__ == "__main__":
    main()
