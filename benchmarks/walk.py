"""The walk forward, on one thread. The markets are synthetic.

python -m benchmarks.walk speed     22 yearly screens, beside a NumPy loop that refits each year
python -m benchmarks.walk worlds    does the interval for `kept` cover the truth?
python -m benchmarks.walk carried   how far the lists move when most screens take an earlier one's hurdles
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

import alphasieve
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import MODELS
from alphasieve.run_folder import stored_run
from alphasieve.run_folder.summary import WalkSummary
from alphasieve.selection.series import ReturnSeries, Scanner
from alphasieve.settings import Settings
from alphasieve.tracking.walk import screens
from alphasieve.tracking.walk.schedule import Step, plan_walk
from alphasieve.tracking.walk.walking import Held, summarise_walk, walk_on

FULL_SIZE = 2_350_000
"""Strategies tested in the full-size study."""
CASES = ("stable", "autocorrelated", "dying", "none")
RULES = ("anomaly", "confirmed", "t2", "t3", "top1")


def market_series(*size: int, **design: object) -> tuple[np.ndarray, np.ndarray]:
    """The tested strategies of a synthetic market that have no gap, and the six factors."""
    market = alphasieve.simulate_market(*size, **design)
    frames = {"returns": market.returns, "fundamentals": market.fundamentals, "factors": market.factors}
    with warnings.catch_warnings(action="ignore", category=alphasieve.AlphasieveWarning):
        run = alphasieve.run(**frames, draws=0, max_traced=0, jobs=1, progress=False)
    stored = stored_run(run)
    series = stored.series(np.flatnonzero(run.strategies["status"] == "tested"))
    return series[~np.isnan(series).any(axis=1)], stored.sample.regressors("ff6")


def walk(
    series: np.ndarray, factors: np.ndarray, **given: object
) -> tuple[list[Step], list[Held], WalkSummary]:
    """Through the second half of the months."""
    months = np.datetime64("1970-01") + np.arange(len(factors))
    sample = Sample(months, dict(zip(MODELS["ff6"], factors.T, strict=True)), len(months))
    settings = Settings(walk_from=str(months[len(months) // 2]), **given)
    names = [f"{row:07}" for row in range(len(series))]
    screener = screens.Screener(ReturnSeries.in_memory(names, series, 16_384), sample, settings, Scanner())
    steps = plan_walk(sample, settings)
    walked = list(walk_on(steps, screener))
    return steps, walked, summarise_walk(steps, walked, screener)[1]


def numpy_walk(series: np.ndarray, factors: np.ndarray) -> dict[str, float]:
    """The mean alphas of the three simple rules. It allows for no gaps, and looks for no duplicates."""
    design, earned = np.column_stack([np.ones(len(factors)), factors]), {"t2": [], "t3": [], "top1": []}
    for month in range(len(factors) // 2, len(factors), 12):
        past, inverse = series[:, :month].astype(float), np.linalg.pinv(design[:month])
        fit = past @ inverse.T
        variance = (past - fit @ design[:month].T) ** 2 @ inverse[0] ** 2 * month / (month - design.shape[1])
        t, held = np.abs(fit[:, 0]) / np.sqrt(variance), slice(month, month + 12)
        hedged = np.sign(fit[:, :1]) * (series[:, held] - fit[:, 1:] @ factors[held].T)
        top = np.argsort(-t)[: -(-len(t) // 100)]
        for rule, members in (("t2", t > 2), ("t3", t > 3), ("top1", top)):
            earned[rule].append(hedged[members].mean(axis=0))
    return {rule: np.concatenate(parts).mean() for rule, parts in earned.items()}


def as_at_full_size(count: int) -> AbstractContextManager[object]:
    """Resample as seldom, and search as small a share of the strategies, as the full-size study does."""
    scaled = {name: -(-getattr(screens, name) * count // FULL_SIZE) for name in ("RESAMPLED", "SEARCHED")}
    return patch.multiple(screens, **scaled)


def timed(work: Callable[..., Any], *arguments: object, **keywords: object) -> tuple[Any, float]:
    start = time.process_time()
    return work(*arguments, **keywords), time.process_time() - start


def speed(options: argparse.Namespace) -> None:
    series, factors = market_series(options.firms, 44, options.variables, options.seed)
    walk(series[:9000, :144], factors[:144], walk_every=72)  # compiles
    theirs, peer = timed(numpy_walk, series, factors)
    (_, _, summary), unresampled = timed(walk, series, factors, draws=0)
    apart = max(abs(summary.rules[rule].alpha - alpha) for rule, alpha in theirs.items())
    with as_at_full_size(len(series)):
        _, every_rule = timed(walk, series, factors)
    print(f"{len(series):,} strategies, {len(summary.screens)} screens. Mean alphas differ by {apart:.0e}.")
    print(f"NumPy, the three simple rules: {peer:.1f} s of CPU")
    print(f"Ours, those and the discoveries: {unresampled:.1f} s, {unresampled / peer:.2f} of NumPy's")
    print(f"Ours, all six as at full size: {every_rule:.1f} s, {every_rule / peer:.2f} of NumPy's")


def carried(options: argparse.Namespace) -> None:
    series, factors = market_series(options.firms, 44, options.variables, options.seed)
    _, exact, truth = walk(series, factors, walk_exact=True)
    with as_at_full_size(len(series)):
        _, quick, summary = walk(series, factors)
    pairs = [
        (a.screen.members, b.screen.members) for a, b in zip(exact, quick, strict=True) if not b.screen.exact
    ]
    print(f"{len(series):,} strategies. {len(pairs)} of {len(exact)} screens took earlier hurdles. In those:")
    for rule in ("confirmed", "anomaly"):
        right, ours = (sum(pair[side][rule].size for pair in pairs) for side in (0, 1))
        both = sum(np.intersect1d(a[rule], b[rule]).size for a, b in pairs)
        print(
            f"{rule}: {right} members when exact, of which {right - both} are missed; {ours - both} added. "
            f"Over the walk, kept is {summary.rules[rule].kept:.1%} for {truth.rules[rule].kept:.1%}."
        )


def one_world(pool: np.ndarray, factors: np.ndarray, case: str, rng: np.random.Generator) -> dict[str, list]:
    """90 strategies for 20 years, drawn a year at a time. A tenth have alphas worth t = 3 to 6 in ten years.

    For each rule: kept, refitted too, its truth and interval; kept in each half; the later one's interval.
    """
    months = (rng.integers(len(factors), size=20)[:, None] + np.arange(12)).ravel() % len(factors)
    noise = pool[rng.choice(len(pool), 90, replace=False)][:, months]
    if case == "autocorrelated":
        noise = lfilter([1], [1, -0.3], noise)
    alphas = np.zeros(noise.shape)
    if case != "none":
        size = rng.uniform(3, 6, 9) * rng.choice([-1, 1], 9) * noise[:9].std(axis=1) / np.sqrt(120)
        alphas[:9, : 180 if case == "dying" else 240] = size[:, None]
    series = alphas + noise + rng.normal(0, 0.2, (90, 6)) @ factors[months].T
    steps, walked, summary = walk(
        series,
        factors[months],
        walk_every=20,
        draws=0 if case == "none" else 199,
        seed=int(rng.integers(1000)),
    )
    true: dict[str, list] = {rule: [] for rule in RULES}
    for step, held in zip(steps, walked, strict=True):
        found = estimate_alphas(series, factors[months][: step.screened.stop], se="hc1", min_months=60)
        for rule in RULES:
            if (rows := held.screen.members.get(rule, np.empty(0))).size:
                true[rule].append(
                    (np.sign(found.alpha[rows]) @ step.held.of(alphas[rows])).mean() / rows.size
                )
    return {
        name: [
            *(
                rule.kept,
                rule.kept_refitted,
                np.mean(true[name]) / rule.promised,
                rule.kept_low,
                rule.kept_high,
            ),
            *(rule.halves[0].kept, rule.halves[1].kept, rule.halves[1].kept_low, rule.halves[1].kept_high),
        ]
        for name in RULES
        if (rule := summary.rules.get(name)) and rule.kept_low is not None
    }


def worlds(options: argparse.Namespace) -> None:
    design = {"first_year": 1900, "strength": 0, "heavy_tails": True, "changing_volatility": True}
    series, factors = market_series(300, 150, 17, options.seed, **design)
    regressors = np.column_stack([np.ones(len(factors)), factors])
    pool = series - series @ np.linalg.pinv(regressors).T @ regressors.T  # so that every true alpha is known
    print("case            rule       worlds   kept refitted  truth", end="")
    print("  covers  above 0  1st half  2nd half  2nd covers 0")
    for case in options.cases:
        rng = np.random.default_rng([options.seed, CASES.index(case)])
        results = [one_world(pool, factors, case, rng) for _ in range(options.worlds)]
        for rule in RULES:
            if not (rows := [world[rule] for world in results if rule in world]):
                continue
            kept, refitted, truth, low, high, first, second, second_low, second_high = np.array(rows, float).T
            halves = [np.nan if np.isnan(half).all() else np.nanmean(half) for half in (first, second)]
            print(
                f"{case:15} {rule:10} {len(rows):6} {kept.mean():6.1%} {np.nanmean(refitted):8.1%} "
                f"{truth.mean():6.1%} "
                f"{np.mean((low <= truth) & (truth <= high)):7.1%} {np.mean(low > 0):8.1%} {halves[0]:9.1%} "
                f"{halves[1]:9.1%} {np.mean((second_low <= 0) & (second_high >= 0)):13.1%}",
                flush=True,
            )


def main() -> None:
    parts = {part.__name__: part for part in (speed, worlds, carried)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts, nargs="?", default="speed")
    for name, default in (("worlds", 200), ("seed", 41), ("firms", 1000), ("variables", 40)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()
    with threadpool_limits(1):
        parts[options.part](options)


if __name__ == "__main__":
    main()
