"""The track record, read every month for 20 years: false calls of decay, and how soon it notices a death.

    python -m benchmarks.track_record [RETURNS --factors FILE ...] [--worlds 4000] [--seed 1]

A world draws 240 months that list an anomaly, if its t beats 4, and 240 more. The noise is a t distribution
with 4 degrees of freedom or, given strategy returns, one series' residuals in runs of 12 months on average.
"""

import argparse
import warnings

import numpy as np

import alphasieve
from alphasieve.run_folder import stored_run
from alphasieve.run_folder.track_record import Listing
from alphasieve.testing.sequential import radius
from alphasieve.tracking.verdicts import FEWEST_MONTHS, LEVEL, benchmark, judge

MONTHS, CRITICAL_VALUE, MEAN_RUN = 240, 4.0, 12


def residuals(returns: str, factors: list[str]) -> list[np.ndarray]:
    """Of each series with 40 years or more, under ff6, with a standard deviation of 1."""
    run = stored_run(alphasieve.screen(returns, kind="returns", factors=factors, draws=0))
    design, found = np.c_[np.ones(len(run.sample.months)), run.sample.regressors("ff6")], []
    for series in run.series(np.arange(run.summary.signals)):
        if (used := np.isfinite(series + design.sum(axis=1))).sum() >= 2 * MONTHS:
            left = series[used] - design[used] @ np.linalg.lstsq(design[used], series[used])[0]
            found.append(left / left.std())
    return found


def noise(pool: list[np.ndarray], rng: np.random.Generator, mean_run: int) -> np.ndarray:
    if not pool:
        return rng.standard_t(4, 2 * MONTHS) / np.sqrt(2)
    series, steps = pool[rng.integers(len(pool))], np.arange(2 * MONTHS)
    starts = np.maximum.accumulate(np.where(rng.random(steps.size) < 1 / mean_run, steps, 0))
    return series[(rng.integers(series.size, size=steps.size)[starts] + steps - starts) % series.size]


def first_decay(before: np.ndarray, after: np.ndarray) -> float:
    """The first month with that verdict. All are worked out at once, and `judge` must agree on that one."""
    alpha, volatility, counts = before.mean(), before.std(ddof=1), np.arange(1, MONTHS + 1)
    se, means = volatility / np.sqrt(MONTHS), after.cumsum() / counts
    errors = np.sqrt(np.maximum((after**2).cumsum() / counts - means**2, 1e-12) / np.maximum(counts - 1, 1))
    bar = benchmark(alpha, se)
    called = counts[
        (means + radius(counts, bar / volatility, LEVEL) * errors < bar) & (counts >= FEWEST_MONTHS)
    ]
    names = {"signal": "", "definition": "", "construction": {}, "first_listed": "", "loadings": {}}
    hedged = after[: called[0] if called.size else MONTHS].tolist()
    listing = Listing(**names, direction=1, alpha=alpha, se=se, volatility=volatility, hedged=hedged)
    assert (judge(listing).verdict == "decayed") == bool(called.size)
    return called[0] if called.size else np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("returns", nargs="?")
    parser.add_argument("--factors", action="append", default=[])
    parser.add_argument("--worlds", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=1)
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", alphasieve.AlphasieveWarning)
    pool = residuals(chosen.returns, chosen.factors) if chosen.returns else []
    for mean_run in (1, MEAN_RUN) if pool else (1,):
        for t in (3, 4, 6, 10):
            rng, alpha, steady, dead = np.random.default_rng([chosen.seed, t]), t / np.sqrt(MONTHS), [], []
            while len(steady) < chosen.worlds:
                before, after = np.split(noise(pool, rng, mean_run), 2)
                if (alpha + before.mean()) / before.std(ddof=1) * np.sqrt(MONTHS) > CRITICAL_VALUE:
                    steady.append(first_decay(alpha + before, alpha + after))
                    dead.append(first_decay(alpha + before, after))
            print(
                f"runs of {mean_run}, true t = {t}: a steady alpha is called decayed in "
                f"{np.isfinite(steady).mean():.1%}; a dead one in {np.isfinite(dead).mean():.0%}, after a "
                f"median of {np.quantile(dead, 0.5, method='higher'):.0f} months",
                flush=True,
            )


if __name__ == "__main__":
    main()
