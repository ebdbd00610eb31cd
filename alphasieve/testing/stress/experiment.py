"""The stress experiment: how often does each procedure break its promise on series like these?"""

import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats
from threadpoolctl import threadpool_limits

from alphasieve.errors import EstimationError, SettingsError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.numerics.least_squares import intercept_t
from alphasieve.numerics.zscores import t_to_z
from alphasieve.testing.inputs import check_count, check_levels
from alphasieve.testing.ranking import tolerated
from alphasieve.testing.resampling.confirmation import resample_family
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.resampling.stepdown import check_draws
from alphasieve.testing.resampling.stepwise import HeldFamily
from alphasieve.testing.screening import screen_statistics
from alphasieve.testing.settings import ScreenSettings
from alphasieve.testing.stress.worlds import Cell, Population

PROCEDURES = ("procedure2", "rsw", "confirmed", "anomaly")
CELLS = (
    Cell("no alphas"),
    Cell("no alphas, months resampled", noise="resampled"),
    Cell("10% at t = 3", 0.1, 3),
    Cell("10% at t = 4", 0.1, 4),
    Cell("2% at t = 4", 0.02, 4),
    Cell("10% at t = 4, in 3 clusters", 0.1, 4, clusters=3),
    Cell("10% at t = 3, months resampled", 0.1, 3, noise="resampled"),
    Cell("three at t = 6, months resampled", count=3, effect=6, noise="resampled"),
    Cell("no alphas, blocks of 12 months", noise="blocks"),
    Cell("three at t = 6, blocks of 12 months", count=3, effect=6, noise="blocks"),
    Cell("no alphas, skewed noise", noise="skewed"),
    Cell("three at t = 6, skewed noise", count=3, effect=6, noise="skewed"),
)
_Z95 = 1.959964


def stress(
    series: ArrayLike,
    regressors: ArrayLike | None = None,
    *,
    gamma: float = 0.1,
    alpha: float = 0.05,
    draws: int = 1000,
    seed: int = 0,
    worlds: int = 200,
    settings: ResamplingSettings | None = None,
    screen: ScreenSettings | None = None,
    symmetric: bool = False,
    cells: Sequence[Cell] = CELLS,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> list[dict[str, Any]]:
    """Plant known intercepts in redrawn residuals of ``series``, and see what each procedure finds.

    Parameters
    ----------
    series : Series × months, with NaN in gaps. Those without a t-statistic are left out.
    regressors : Months × regressors, without a constant.
    gamma, alpha, draws : As in `confirm`. Worlds are tested on HC1 t-statistics.
    seed : The seed of the worlds. A cell's worlds do not depend on ``jobs`` or on the other cells.
    worlds : The number of worlds in each cell.
    settings : The kind of bootstrap.
    screen : The estimator and null of Procedure 2. Its γ and α are not used.
    symmetric : Fit the local fdr symmetrically, unless ``screen`` says otherwise.
    cells : The kinds of world.
    jobs : The number of threads.
    progress : Called with the worlds done and the worlds in all.

    Returns
    -------
    list of dict
        A row for each cell and procedure (``procedure2``, ``rsw``, ``confirmed``), ready for JSON. ``fdx`` is
        the share of worlds whose false discovery proportion exceeded ``gamma``, and ``power`` the mean share
        of planted intercepts found; ``_low`` and ``_high`` bound 95% intervals. ``worlds`` counts those in
        which the procedure could be run. A figure that does not exist is None.

        A cell with no intercepts, or only a ``count`` of them, also has a row ``anomaly``. Its ``fdx`` is the
        share of worlds in which one more anomaly was added when the planted ones already spanned every
        intercept.
    """
    check_levels(gamma=gamma)
    check_count("seed", seed, 0)
    check_count("worlds", worlds, 2)
    check_count("jobs", jobs, 1)
    check_draws(draws, alpha)
    if len({cell.name for cell in cells}) < len(cells):
        raise SettingsError("Each cell needs a name of its own.")
    screen = (screen or ScreenSettings()).model_copy(update={"gamma": gamma, "alpha": alpha})
    trial = _Trial(
        Population(series, regressors), settings or ResamplingSettings(), screen, symmetric, draws, seed
    )
    rows: list[dict[str, Any]] = []
    with threadpool_limits(1), ThreadPoolExecutor(jobs) as pool:
        for position, cell in enumerate(cells):
            outcomes = []
            for outcome in pool.map(partial(trial.run, cell), range(worlds)):
                outcomes.append(outcome)
                if progress:
                    progress(position * worlds + len(outcomes), len(cells) * worlds)
            for procedure, results in zip(PROCEDURES, np.swapaxes(np.array(outcomes), 0, 1), strict=False):
                rows.append({"cell": cell.name, "procedure": procedure, **_summarise(results, cell)})
    return rows


@dataclass(frozen=True)
class _Trial:
    population: Population
    settings: ResamplingSettings
    screen: ScreenSettings
    symmetric: bool
    draws: int
    seed: int

    def run(self, cell: Cell, world: int) -> list[tuple[float, float]]:
        """For each procedure, whether it broke the promise and its power; NaN if it could not be run."""
        rng = np.random.default_rng([self.seed, zlib.crc32(cell.name.encode()), world])
        drawn = self.population.draw(cell, rng)
        series, regressors, planted = drawn.series, drawn.regressors, drawn.intercepts != 0
        t, dof = intercept_t(series, regressors)
        if not (tested := ~np.isnan(t)).all():
            series, t, dof, planted = series[tested], t[tested], dof[tested], planted[tested]
        seed = int(rng.integers(2**32))
        plan = plan_resampling(
            t, dof, regressors, draws=self.draws, seed=seed, settings=self.settings, read=series.__getitem__
        )
        gamma, alpha = self.screen.gamma, self.screen.alpha
        resampled = resample_family(plan, HeldFamily(series), t, [(gamma, alpha)])
        plan, total = resampled.plan, resampled.total
        lists = (
            self._procedure2(t, dof, seed),
            plan.decide(total, gamma, alpha, "fdp_stepm").rejected,
            plan.decide(total, gamma, alpha).rejected,
        )
        scores = [(np.nan, np.nan) if found is None else score(found, planted, gamma) for found in lists]
        if cell.share:  # no short list could span so many intercepts
            return scores
        hurdle, noise = resampled.hurdle(alpha).first, resampled.noise
        if cell.count:
            series, regressors = self.population.spanned(drawn, cell)
            t = intercept_t(series, regressors)[0]
            series, t, balance = series[~np.isnan(t)], t[~np.isnan(t)], plan.judge.balance
            largest = plan.bootstrap.largest(series, t, regressors)
            hurdle = plan.judge.under(regressors).critical_value(largest, alpha)
            t, series = t[beyond := np.abs(t) >= hurdle], series[beyond]
            noise = balance.noise(series, t, regressors) if balance else np.ones(len(t))
        return [*scores, (float((np.abs(t) / noise >= hurdle).any()), np.nan)]

    def _procedure2(self, t: Floats, dof: NDArray[np.int32], seed: int) -> Mask | None:
        z, screen = t_to_z(t, dof), self.screen.model_copy(update={"seed": seed})
        try:
            return screen_statistics(z, screen, symmetric=self.symmetric, brief=True).discovery
        except EstimationError:
            return None


def score(found: Mask, planted: Mask, gamma: float) -> tuple[float, float]:
    """Whether a list broke its promise, and its power."""
    listed, true = int(found.sum()), int((found & planted).sum())
    return float(listed - true > tolerated(gamma, listed)), true / max(int(planted.sum()), 1)


def _summarise(results: Floats, cell: Cell) -> dict[str, Any]:
    broken, power = results[~np.isnan(results[:, 0])].T
    figures = ("fdx", "fdx_low", "fdx_high", "power", "power_low", "power_high")
    row: dict[str, Any] = {"worlds": len(broken)} | dict.fromkeys(figures)
    if len(broken):
        low, high = stats.binomtest(int(broken.sum()), len(broken)).proportion_ci(method="wilson")
        row |= {"fdx": float(broken.mean()), "fdx_low": float(low), "fdx_high": float(high)}
    if cell.plants and len(power) > 1 and not np.isnan(power).any():
        mean, margin = float(power.mean()), float(_Z95 * stats.sem(power))
        row |= {"power": mean, "power_low": max(mean - margin, 0.0), "power_high": min(mean + margin, 1.0)}
    return row
