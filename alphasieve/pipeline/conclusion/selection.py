"""The two long lists: `discovery` by local fdr and Procedure 2, `confirmed` by resampling."""

import operator
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import AlphasieveWarning, EstimationError
from alphasieve.execution.job import Job
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.anomalies import SpanningSet
from alphasieve.run_folder.summary import GridCell, HowConfirmed
from alphasieve.testing.grid import ALPHAS, GAMMAS
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.stepdown import critical_value
from alphasieve.testing.resampling.stepwise import Hurdle
from alphasieve.testing.screening import Screening, confirm_statistics, screen_lfdr, screen_statistics
from alphasieve.testing.settings import FEWEST_VALUES


class NotScreenedWarning(AlphasieveWarning):
    """Alphas were measured, but no local fdr could be fitted to them."""


@dataclass(frozen=True)
class Confirmation:
    rejected: NDArray[np.bool_]
    how: HowConfirmed | None = None
    """None if it was not run."""
    grid: list[GridCell] = field(default_factory=list)
    hurdle: Hurdle | None = None
    """What the first anomaly must beat."""


def screen_candidates(candidates: Candidates, job: Job) -> Screening | None:
    """None if there are return series but no fit: alphas and the confirmed list are still worth having."""
    with job.progress.stage("Screening"):
        if candidates.kind == "lfdr":
            return screen_lfdr(candidates.of_tested("lfdr"), job.settings)
        if candidates.sample and not candidates.tested.size:
            job.warnings.append(
                NotScreenedWarning("No strategy could be tested; the status column says why.")
            )
            return None
        try:
            # A strategy and its mirror are one hypothesis: a mined signal's sign is an accident of naming.
            symmetric = bool(candidates.mined and candidates.mined.grid.mined)
            screening = screen_statistics(candidates.of_tested("z"), job.settings, symmetric=symmetric)
        except EstimationError as error:
            if not candidates.sample:
                raise
            # Resampling answers for a few strategies as well as for many, so there is nothing to put right.
            if candidates.tested.size >= FEWEST_VALUES or not job.settings.draws:
                message = f"Procedure 2 was not run, so it lists nothing. {error}"
                job.warnings.append(NotScreenedWarning(message))
            return None
    job.warnings.extend(screening.warnings)
    return screening


def confirm_candidates(candidates: Candidates, screening: Screening | None, job: Job) -> Confirmation:
    if not job.settings.draws or candidates.kind == "lfdr" or not candidates.tested.size:
        return Confirmation(np.zeros(candidates.tested.size, bool))
    if candidates.sample:
        return _confirm_by_resampling(candidates, job)
    assert screening is not None
    with job.progress.stage("Confirming"):
        cut = confirm_statistics(candidates.of_tested("z"), screening, job.settings)
    return Confirmation(cut.rejected, HowConfirmed(method=cut.procedure, allows_for="estimation error"))


def _confirm_by_resampling(candidates: Candidates, job: Job) -> Confirmation:
    assert candidates.sample is not None
    settings, t, scanner = job.settings, candidates.of_tested("t"), candidates.scanner("Confirming", job)
    factors = candidates.sample.selection_regressors(settings.model)
    dof = candidates.of_tested("months") - factors.shape[1] - 1
    plan = plan_resampling(
        t,
        dof,
        factors,
        draws=settings.draws,
        seed=settings.seed,
        settings=settings,
        se=settings.se,
        read=scanner.read,
    )
    job.warnings.extend(plan.warnings)
    tally = plan._portable().tally
    total = reduce(operator.add, scanner.each(lambda part: partial(tally, t=t[part])))
    result = plan.decide(total, settings.gamma, settings.alpha)
    return Confirmation(
        result.rejected,
        HowConfirmed(**result.summary(), allows_for="dependence"),
        [GridCell(**cell) for cell in plan.grid(total, GAMMAS, ALPHAS)],
        Hurdle(critical_value(plan.largest(total), settings.alpha), plan.bootstrap, settings.alpha),
    )


def with_verdicts(
    candidates: Candidates,
    screening: Screening | None,
    confirmation: Confirmation,
    anomalies: SpanningSet | None = None,
) -> pl.DataFrame:
    """The finished strategies table. Only tested strategies have an lfdr or a place on a list."""

    def spread(name: str, values: NDArray | None, fill: float | bool) -> pl.Series:
        column = np.full(len(candidates.table), fill)
        if values is not None:
            column[candidates.tested] = values
        return pl.Series(name, column, nan_to_null=True)

    return candidates.table.drop("lfdr", strict=False).with_columns(
        spread("lfdr", screening.lfdr if screening else None, np.nan),
        spread("min_gamma", screening.min_gamma if screening else None, np.nan),
        spread("discovery", screening.discovery if screening else None, False),
        spread("confirmed", confirmation.rejected, False),
        spread("anomaly", anomalies.found.listed if anomalies else None, False),
        spread("t_after", anomalies.found.t_after if anomalies else None, np.nan),
    )
