"""The three lists: `discovery` by local fdr, `confirmed` by resampling, `anomaly` by a stepwise search."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import AlphasieveWarning, EstimationError
from alphasieve.factor_models.sample import Months, Window
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.selection.costs import cost_margins
from alphasieve.selection.measures import Regression, measure
from alphasieve.selection.schedule import not_covered, schedule
from alphasieve.selection.series import ReturnSeries, Scan, Scanner
from alphasieve.selection.warnings import NotScreenedWarning
from alphasieve.settings import Settings
from alphasieve.testing.grid import ALPHAS, GAMMAS
from alphasieve.testing.ranking import Cut
from alphasieve.testing.resampling import Anomalies, ResampledCut
from alphasieve.testing.resampling.bootstrap import block_length
from alphasieve.testing.resampling.confirmation import resample_family
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.resampling.margins import Margins
from alphasieve.testing.resampling.plan import make_judge, plan_resampling
from alphasieve.testing.resampling.stepwise import Hurdle, Search
from alphasieve.testing.screening import Screening, confirm_statistics, screen_lfdr, screen_statistics
from alphasieve.testing.settings import FEWEST_VALUES


class Carried(NamedTuple):
    """The judged |t| that each list needed at an earlier screen, to be used in place of resampling."""

    confirmed: float
    anomaly: float


@dataclass(eq=False)
class Selection:
    """Each list's result is None if it was not made. Its arrays have an entry for each row in `tested`."""

    measured: pl.DataFrame
    screening: Screening | None = None
    confirmed: Cut | None = None
    anomalies: Anomalies | None = None
    noise: Floats | None = None
    """What each |t| was divided by before `confirmed` and `anomaly` judged it."""
    grid: list[dict[str, Any]] = field(default_factory=list)
    """The resampled lists' lengths at other levels."""
    anomaly_passes: int | None = None
    warnings: list[AlphasieveWarning] = field(default_factory=list)

    @cached_property
    def tested(self) -> Integers:
        return np.flatnonzero((self.measured["status"] == "tested").to_numpy())

    def of_tested(self, column: str) -> NDArray:
        return self.measured[column].gather(self.tested).to_numpy()

    @cached_property
    def strategies(self) -> pl.DataFrame:
        """The finished table. Only tested strategies have an lfdr or a place on a list."""
        verdicts = {
            "lfdr": (self.screening, "lfdr", np.nan),
            "min_gamma": (self.screening, "min_gamma", np.nan),
            "discovery": (self.screening, "discovery", False),
            "confirmed": (self.confirmed, "rejected", False),
            "anomaly": (self.anomalies, "listed", False),
            "t_after": (self.anomalies, "t_after", np.nan),
            "noise": (None if self.noise is None else self, "noise", np.nan),
        }
        table = self.measured.drop(verdicts, strict=False)
        for name, (result, attribute, otherwise) in verdicts.items():
            column = np.full(len(table), otherwise)
            if result is not None:
                column[self.tested] = getattr(result, attribute)
            table = table.with_columns(pl.Series(name, column, nan_to_null=True))
        return table


def select(
    series: ReturnSeries,
    factors: Floats,
    window: Window,
    settings: Settings,
    *,
    measured: pl.DataFrame | None = None,
    scanner: Scanner | None = None,
    months: Months | None = None,
    carried: Carried | None = None,
    brief: bool = False,
) -> Selection:
    """The three lists, from the months of `window` alone. `factors` is all months × the model's factors.

    `measured` is the strategies table for this window and model, if it is known already. `months` are all the
    sample's, and only `looks` needs them. If `brief`, the lists are made without what only a report shows.
    """
    regression, scanner = Regression.of(factors, window, settings), scanner or Scanner()
    selection = Selection(measure(series, regression, scanner) if measured is None else measured)
    if not selection.tested.size:
        selection.warnings.append(
            NotScreenedWarning("No strategy could be tested; the status column says why.")
        )
        return selection
    scan = partial(_Family, series=series, rows=selection.tested, window=window, scanner=scanner)
    with scanner.stage("Screening"):
        _discover(selection, series.symmetric, settings, brief)
    looks, margins, hurdle = None, None, None
    if settings.looks:
        assert months is not None, "looks needs the sample's months"
        looks = schedule(selection.of_tested("months"), months, window, settings)
        selection.warnings += not_covered(months, window, settings)
    if settings.screen_on == "net":
        margins = cost_margins(scan("Confirming"), selection.of_tested("se"))
    if carried:
        hurdle = _confirm_at(selection, scan("Confirming"), regression.factors, settings, margins, carried)
    elif settings.draws:
        hurdle = _confirm(selection, scan("Confirming"), regression.factors, settings, margins, looks, brief)
    if settings.anomaly_t:
        hurdle = Hurdle(settings.anomaly_t)
    if hurdle and settings.max_anomalies:
        search = Search(
            scan("Finding the anomalies"),
            selection.of_tested("t"),
            regression.factors,
            hurdle,
            settings.max_anomalies,
            series.precedence[selection.tested],
            settings.se,
            noise=selection.noise if hurdle.judge.balance else None,
            margins=margins,
        )
        selection.anomalies, selection.anomaly_passes = search.run(), search.passes
    return selection


def select_statistics(measured: pl.DataFrame, kind: str, settings: Settings, scanner: Scanner) -> Selection:
    """The lists that need no return series: both long ones from z or t, and the discoveries from lfdr."""
    selection = Selection(measured, warnings=[*not_covered(None, None, settings)])
    with scanner.stage("Screening"):
        if kind == "lfdr":
            selection.screening = screen_lfdr(selection.of_tested("lfdr"), settings)
            return selection
        selection.screening = screen_statistics(selection.of_tested("z"), settings, symmetric=False)
    selection.warnings += selection.screening.warnings
    if settings.draws:
        with scanner.stage("Confirming"):
            selection.confirmed = confirm_statistics(selection.of_tested("z"), selection.screening, settings)
    return selection


class _Family(Scan):
    def part(self, positions: Integers) -> "_Family":
        return replace(self, rows=self.rows[positions])

    def label(self, position: int) -> str:
        return str(self.series.labels[int(self.rows[position])])


def _discover(selection: Selection, symmetric: bool, settings: Settings, brief: bool) -> None:
    try:
        selection.screening = screen_statistics(
            selection.of_tested("z"), settings, symmetric=symmetric, brief=brief
        )
        selection.warnings += selection.screening.warnings
    except EstimationError as error:
        # Too few strategies for a fit is no cause for a warning if resampling gives the other lists.
        if selection.tested.size >= FEWEST_VALUES or not settings.draws:
            message = f"Procedure 2 was not run, so it lists nothing. {error}"
            selection.warnings.append(NotScreenedWarning(message))


def _confirm(
    selection: Selection,
    scan: _Family,
    factors: Floats,
    settings: Settings,
    margins: Margins | None,
    looks: Looks | None,
    brief: bool,
) -> Hurdle:
    """Returns the |t| that the first anomaly must beat, which comes from the same draws."""
    t, dof = selection.of_tested("t"), selection.of_tested("months") - factors.shape[1] - 1
    plan = plan_resampling(
        t,
        dof,
        factors,
        draws=settings.draws,
        seed=settings.seed,
        settings=settings,
        se=settings.se,
        read=scan.read,
        looks=looks,
    )
    levels = [(settings.gamma, settings.alpha), *(() if brief else product(GAMMAS, ALPHAS))]
    resampled = resample_family(plan, scan, t, levels, margins)
    selection.confirmed = resampled.decide(settings.gamma, settings.alpha, scan.label)
    selection.noise = resampled.noise
    if not brief:
        selection.grid = resampled.plan.grid(resampled.total, GAMMAS, ALPHAS)
    selection.warnings += resampled.warnings(scan.label)
    return resampled.hurdle(settings.alpha)


def _confirm_at(
    selection: Selection,
    scan: _Family,
    factors: Floats,
    settings: Settings,
    margins: Margins | None,
    carried: Carried,
) -> Hurdle:
    """Only the series that could reach a carried value are read, and only their noise is known."""
    abs_t, block = np.abs(selection.of_tested("t")), block_length(settings, settings.se, len(factors))
    judge = make_judge(abs_t, factors, settings, settings.se, block, scan.read, None)
    near, selection.noise = np.flatnonzero(abs_t >= min(carried)), np.ones(len(abs_t))
    if near.size and (balance := judge.balance):
        parts = scan.part(near).each(lambda at: partial(balance.noise, t=abs_t[near[at]], regressors=factors))
        selection.noise[near] = np.concatenate(list(parts))
    if margins:
        margins.learn(np.flatnonzero(abs_t / selection.noise >= carried.confirmed))
        abs_t = abs_t - margins.values / margins.se
    listed = (judged := abs_t / selection.noise) >= carried.confirmed
    threshold = float(judged[listed].min()) if listed.any() else None
    selection.confirmed = ResampledCut(
        "confirm",
        int(listed.sum()),
        listed,
        len(listed),
        settings.gamma,
        settings.alpha,
        threshold=threshold,
        details={},
    )
    return Hurdle(carried.anomaly, judge=judge)
