"""The two lists: `discovery` by local fdr and Procedure 2, `confirmed` by resampling."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import AlphasieveWarning, EstimationError
from alphasieve.execution.blocks import Regression
from alphasieve.execution.job import Job
from alphasieve.pipeline.candidates import Candidates
from alphasieve.run_folder.blocks import block_rows
from alphasieve.strategies.sorts import Sorter
from alphasieve.testing.grid import ALPHAS, GAMMAS
from alphasieve.testing.resampling.plan import Plan, Tally, plan_resampling
from alphasieve.testing.screening import Screening, confirm_statistics, screen_lfdr, screen_statistics


class NotScreenedWarning(AlphasieveWarning):
    """Alphas were measured, but no local fdr could be fitted to them."""


@dataclass(frozen=True)
class Confirmation:
    rejected: NDArray[np.bool_]
    summary: dict[str, Any] | None = None
    """None if it was not run."""
    grid: list[dict[str, Any]] = field(default_factory=list)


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
            screening = screen_statistics(
                candidates.of_tested("z"), job.settings, symmetric=bool(candidates.mined)
            )
        except EstimationError as error:
            if not candidates.sample:
                raise
            job.warnings.append(NotScreenedWarning(f"Procedure 2 was not run, so it lists nothing. {error}"))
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
    return Confirmation(cut.rejected, {"method": cut.procedure, "allows_for": "estimation error"})


def _confirm_by_resampling(candidates: Candidates, job: Job) -> Confirmation:
    assert candidates.sample is not None and candidates.series is not None
    settings, series, tested, t = (
        job.settings,
        candidates.series,
        candidates.tested,
        candidates.of_tested("t"),
    )
    factors = Regression.of(candidates.sample, settings).factors
    dof = candidates.of_tested("months") - factors.shape[1] - 1
    plan = plan_resampling(
        t,
        dof,
        factors,
        draws=settings.draws,
        seed=settings.seed,
        settings=settings,
        se=settings.se,
        read=lambda positions: series(tested[positions])[:, : len(factors)],
    )
    job.warnings.extend(plan.warnings)
    # Returns that were not kept are sorted again, where they were sorted the first time.
    machines = candidates.mined.machines() if candidates.mined and not candidates.block_rows else None
    blocks = tested // (candidates.block_rows or block_rows(len(candidates.table)))
    parts = np.split(np.arange(tested.size), np.flatnonzero(np.diff(blocks)) + 1)

    def tally(part: NDArray[np.int64]) -> Tally:
        if machines:
            return machines.call(_sort_and_tally, plan, tested[part], len(factors), t[part])
        return plan.tally(series(tested[part])[:, : len(factors)], t[part])

    with job.progress.stage("Confirming", tested.size) as advance:
        total = None
        for part, counts in zip(
            parts, job.map(tally, parts, machines.slots if machines else None), strict=True
        ):
            total = counts if total is None else total + counts
            advance(part.size)
        assert total is not None
        result = plan.decide(total, settings.gamma, settings.alpha)
        summary = result.summary() | {"allows_for": "dependence"}
        return Confirmation(result.rejected, summary, plan.grid(total, GAMMAS, ALPHAS))


def _sort_and_tally(
    sorter: Sorter,
    plan: Plan,
    signals: NDArray[np.int64],
    months: int,
    t: NDArray[np.float64],
    pause: Callable[[], None] = lambda: None,
) -> Tally:
    return plan.tally(sorter.returns(signals, between_years=pause)[:, :months], t)


def with_verdicts(
    candidates: Candidates, screening: Screening | None, confirmation: Confirmation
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
    )
