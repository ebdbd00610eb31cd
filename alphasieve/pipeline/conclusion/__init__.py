"""From measured strategies to a published run: the part that `run` and `screen` share."""

from collections.abc import Callable

import polars as pl

from alphasieve.data_schema.reading_log import gravest_first
from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.job import Job
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.anomalies import search_anomalies
from alphasieve.pipeline.conclusion.evidence import gather_evidence
from alphasieve.pipeline.conclusion.record import Provenance, publish, stage_tables, summarise
from alphasieve.pipeline.conclusion.selection import confirm_candidates, screen_candidates, with_verdicts
from alphasieve.run_folder import Run


def conclude(
    candidates: Candidates,
    provenance: Provenance,
    job: Job,
    lead_with: Callable[[pl.DataFrame], AlphasieveWarning] | None = None,
) -> Run:
    """Screen measured strategies, confirm them, find the anomalies, describe all three lists, and publish.

    `lead_with` makes, from the finished table, a warning that comes before all others.
    """
    screening = screen_candidates(candidates, job)
    confirmation = confirm_candidates(candidates, screening, job)
    anomalies = search_anomalies(candidates, confirmation.hurdle, job)
    strategies = with_verdicts(candidates, screening, confirmation, anomalies)
    survivors = gather_evidence(strategies, candidates, screening, anomalies, job)

    job.warnings[:] = [*([lead_with(strategies)] if lead_with else ()), *gravest_first(job.warnings)]
    with job.progress.stage("Writing the tables"):
        stage_tables(strategies, survivors, candidates, screening, job)
        summary = summarise(strategies, candidates, screening, confirmation, survivors, provenance, job)
    return publish(summary, job)
