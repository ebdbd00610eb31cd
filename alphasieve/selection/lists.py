"""The three lists: `discovery` by local fdr, `confirmed` by resampling, `anomaly` by a stepwise search."""

import operator
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import AlphasieveWarning, EstimationError
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.selection.measures import Regression, measure
from alphasieve.selection.series import ReturnSeries, Scan, Scanner
from alphasieve.selection.warnings import NotScreenedWarning
from alphasieve.settings import Settings
from alphasieve.testing.grid import ALPHAS, GAMMAS
from alphasieve.testing.ranking import Cut
from alphasieve.testing.resampling import Anomalies
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.stepdown import critical_value
from alphasieve.testing.resampling.stepwise import Hurdle, Search
from alphasieve.testing.screening import Screening, confirm_statistics, screen_lfdr, screen_statistics
from alphasieve.testing.settings import FEWEST_VALUES


@dataclass(eq=False)
class Selection:
    """Each list's result is None if it was not made. Its arrays have an entry for each row in `tested`."""

    measured: pl.DataFrame
    screening: Screening | None = None
    confirmed: Cut | None = None
    anomalies: Anomalies | None = None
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
) -> Selection:
    """The three lists, from the months of `window` alone. `factors` is all months × the model's factors.

    `measured` is the strategies table for this window and model, if it is known already.
    """
    regression, scanner = Regression.of(factors, window, settings), scanner or Scanner()
    selection = Selection(measure(series, regression, scanner) if measured is None else measured)
    if not selection.tested.size:
        selection.warnings.append(
            NotScreenedWarning("No strategy could be tested; the status column says why.")
        )
        return selection
    scan = partial(Scan, series=series, rows=selection.tested, window=window, scanner=scanner)
    with scanner.stage("Screening"):
        _discover(selection, series.symmetric, settings)
    hurdle = _confirm(selection, scan("Confirming"), regression.factors, settings) if settings.draws else None
    if settings.anomaly_t:
        hurdle = Hurdle(settings.anomaly_t)
    if hurdle and settings.max_anomalies:
        t, precedence = selection.of_tested("t"), series.precedence[selection.tested]
        family = scan("Finding the anomalies")
        search = Search(
            family, t, regression.factors, hurdle, settings.max_anomalies, precedence, settings.se
        )
        selection.anomalies, selection.anomaly_passes = search.run(), search.passes
    return selection


def select_statistics(measured: pl.DataFrame, kind: str, settings: Settings, scanner: Scanner) -> Selection:
    """The lists that need no return series: both long ones from z or t, and the discoveries from lfdr."""
    selection = Selection(measured)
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


def _discover(selection: Selection, symmetric: bool, settings: Settings) -> None:
    try:
        selection.screening = screen_statistics(selection.of_tested("z"), settings, symmetric=symmetric)
        selection.warnings += selection.screening.warnings
    except EstimationError as error:
        # Too few strategies for a fit is no cause for a warning if resampling gives the other lists.
        if selection.tested.size >= FEWEST_VALUES or not settings.draws:
            message = f"Procedure 2 was not run, so it lists nothing. {error}"
            selection.warnings.append(NotScreenedWarning(message))


def _confirm(selection: Selection, scan: Scan, factors: Floats, settings: Settings) -> Hurdle:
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
    )
    count = plan.for_workers().count
    total = reduce(operator.add, scan.each(lambda positions: partial(count, t=t[positions])))
    selection.confirmed = plan.decide(total, settings.gamma, settings.alpha)
    selection.grid = plan.grid(total, GAMMAS, ALPHAS)
    selection.warnings += plan.warnings
    return Hurdle(critical_value(plan.largest(total), settings.alpha), plan.bootstrap, settings.alpha)
