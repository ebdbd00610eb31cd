"""The promises beside smooth series, net of costs, and over a schedule of looks.

    python -m benchmarks.judging [smooth] [net] [looks] --data FOLDER

The last two draw real months of residuals with replacement. Without FOLDER they use a synthetic market's.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from alphasieve.numerics.least_squares import fit_intercepts, intercept_t
from alphasieve.testing.resampling import ResampledCut
from alphasieve.testing.resampling.confirmation import resample_family
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.margins import Margins
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.resampling.stepwise import HeldFamily
from alphasieve.testing.stress.experiment import score
from alphasieve.testing.stress.worlds import Cell, Population
from benchmarks.promise import ALPHA, GAMMA, SEED, error_rate, jkp, synthetic_market

YEARS_OF_LOOKS = 10
LOOK_DRAWS = 399
# A look is screened only if it could break the promise: if its two largest null |t| reach these shares of the
# first look's critical value. --every-look checks that.
ONE_FALSE, TWO_FALSE = 0.93, 0.78
WATCHED = 12  # the nulls with the largest |t| at the yearly looks are followed every month


def confirmed(
    series: np.ndarray,
    factors: np.ndarray,
    seed: int,
    costs: np.ndarray | None = None,
    looks: Looks | None = None,
    draws: int = 1000,
    later: bool = False,
) -> ResampledCut:
    """There is an anomaly exactly when this list is not empty. A `later` one has others as factors."""
    fits = fit_intercepts(series, factors)
    t, settings = fits.t[0], ResamplingSettings()
    plan = plan_resampling(
        t,
        fits.dof[0],
        factors,
        draws=draws,
        seed=seed,
        settings=settings,
        read=series.__getitem__,
        looks=looks,
    )
    plan.judge = replace(plan.judge, first=replace(plan.judge.first, later=later))
    margins = None if costs is None else Margins(costs.__getitem__, fits.se[0])
    return resample_family(plan, HeldFamily(series), t, [(GAMMA, ALPHA)], margins).decide(GAMMA, ALPHA, str)


def generators(options: argparse.Namespace, *cell: int) -> Iterator[tuple[int, np.random.Generator]]:
    return ((world, np.random.default_rng([options.seed, *cell, world])) for world in range(options.worlds))


def entry(outcomes: list[tuple[float, float]], planted: bool = True) -> str:
    broken, power = np.mean(outcomes, axis=0)
    return error_rate(broken, len(outcomes)) + (f", {power:.1%}" if planted else "")


def smooth(_: Population, options: argparse.Namespace) -> None:
    print("\n| Months | Planted | Alone | Beside the smooth series |\n|---|---|---|---|")
    for months in (120, 240):
        for count in (0, 30):
            alone, beside, planted, none = [], [], np.arange(310) < count, np.empty((months, 0))
            for seed, rng in generators(options, 0, months, count):
                odd = lfilter([1], [1, -0.7], rng.standard_normal((10, months + 50)))[:, 50:]
                series = np.vstack([rng.standard_normal((300, months)), odd]).astype(np.float32)
                series[planted] += 5 / np.sqrt(months)
                alone.append(score(confirmed(series[:300], none, seed).rejected, planted[:300], GAMMA))
                beside.append(score(confirmed(series, none, seed).rejected, planted, GAMMA))
            name = "30 at t = 5" if count else "no alphas"
            print(
                f"| {months} | {name} | {entry(alone, count > 0)} | {entry(beside, count > 0)} |", flush=True
            )


def net(population: Population, options: argparse.Namespace) -> None:
    """Every series has an alpha of its cost, with either sign. Three may have twice that."""
    print("\n| Alphas | Confirmed | Anomalies |\n|---|---|---|")
    for count in (0, 3):
        cell, lists, anomalies = Cell("", count=count, effect=12, noise="resampled", months=240), [], []
        for seed, rng in generators(options, 1, count):
            world = population.draw(cell, rng)
            planted, costs = world.intercepts != 0, 6 * population.standard_errors(240)
            at_cost = (rng.choice([-1, 1], len(costs)) * costs * ~planted).astype(np.float32)[:, None]
            found = confirmed(world.series + at_cost, world.regressors, seed, costs)
            lists.append(score(found.rejected, planted, GAMMA))
            if count:
                others, model = population.spanned(world, cell)
                found = confirmed(others + at_cost[~planted], model, seed, costs[~planted], later=True)
            anomalies.append((found.k > 0, 0))
        name = "Three at twice their cost, the rest at it" if count else "All at their cost"
        print(f"| {name} | {entry(lists, count > 0)} | {entry(anomalies, False)} |", flush=True)


def follow(
    series: np.ndarray, factors: np.ndarray, planted: np.ndarray, seed: int, every: bool, later: bool
) -> list[float]:
    """Whether any list broke its promise; the raise; and power at both ends, with looks and then without."""
    last = series.shape[1]
    first = last - 12 * YEARS_OF_LOOKS
    ends, looks, nulls = range(first, last + 1), Looks.monthly([first], 0, last - first), series[~planted]

    def at(end: int, looks: Looks | None) -> ResampledCut:
        return confirmed(series[:, :end], factors[:end], seed, looks=looks, draws=LOOK_DRAWS, later=later)

    def abs_t(rows: np.ndarray, some: range) -> np.ndarray:
        return np.abs([intercept_t(rows, factors[:end])[0] for end in some])

    start = at(first, looks)
    hurdle = start.details["critical_value"] / (1 + start.details["raised_for_dependence"])
    strongest = nulls[np.argsort(-abs_t(nulls, ends[::12]).max(axis=0))[:WATCHED]]
    largest = np.sort(abs_t(strongest, ends), axis=1)[:, :-3:-1]
    near = largest >= hurdle * np.array([ONE_FALSE, TWO_FALSE if planted.any() else np.inf])
    # The likeliest first, since one broken list settles it.
    order = [k for k in np.argsort(-largest[:, 0]) if every or near[k].any()]
    broken = any(score(at(ends[k], looks).rejected, planted, GAMMA)[0] for k in order)
    cuts = (start, at(last, looks), at(first, None), at(last, None)) if planted.any() else ()
    return [broken, start.details["raised_for_looks"], *(cut.rejected[planted].mean() for cut in cuts)]


def schedule(population: Population, options: argparse.Namespace) -> None:
    print("\n| Months | Planted | Any list breaks it | Critical value | Power: first look, last |")
    print("|---|---|---|---|---|")
    cell = partial(Cell, noise="resampled", months=360)
    # Effects are expected t at the last look, and the names give them at the first.
    cells = [
        cell("no alphas"),
        cell("no alphas", months=240),
        cell("10% at t = 4", 0.1, 4 * np.sqrt(1.5)),
        cell("three at t = 6: a fourth anomaly", count=3, effect=6 * np.sqrt(1.5)),
    ]
    for number, kind in enumerate(cells):
        outcomes = []
        for seed, rng in generators(options, 2, number):
            series, factors, intercepts = world = population.draw(kind, rng)
            planted = intercepts != 0
            if kind.count:
                (series, factors), planted = population.spanned(world, kind), planted[~planted]
            outcomes.append(follow(series, factors, planted, seed, options.every_look, kind.count > 0))
        broken, raised, *power = np.mean(outcomes, axis=0)
        powers = "{:.1%}, {:.1%}; without `looks` {:.1%}, {:.1%}".format(*power) if power else ""
        months = f"{series.shape[1] - 12 * YEARS_OF_LOOKS} to {series.shape[1]}"
        rate = error_rate(broken, options.worlds)
        print(f"| {months} | {kind.name} | {rate} | +{raised:.0%} | {powers} |", flush=True)


TABLES = {"smooth": smooth, "net": net, "looks": schedule}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(TABLES), help=", ".join(TABLES))
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--worlds", type=int, default=1000, help="worlds in each row")
    parser.add_argument("--seed", type=int, default=SEED, help="the method was chosen on other seeds")
    parser.add_argument("--every-look", action="store_true", help="screen even where no null's |t| is high")
    options = parser.parse_args()
    series, factors = jkp(options.data) if options.data else synthetic_market(None)
    population = Population(series[:: max(len(series) // 150, 1)], factors)
    for name in options.tables:
        TABLES[name](population, options)


if __name__ == "__main__":
    main()
