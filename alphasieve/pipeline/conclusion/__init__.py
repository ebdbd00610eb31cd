"""From candidates to a published run: the part that `run` and `screen` share."""

from collections.abc import Callable

from alphasieve.data_schema.reading_log import gravest_first
from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.job import Job
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.evidence import gather_evidence
from alphasieve.pipeline.conclusion.publishing import Provenance, publish, stage_tables, summarise
from alphasieve.pipeline.conclusion.walk import walk_forward
from alphasieve.pipeline.demands import untested_by_name
from alphasieve.selection.lists import Selection


def conclude(
    candidates: Candidates,
    provenance: Provenance,
    job: Job,
    lead_with: Callable[[Selection], AlphasieveWarning] | None = None,
) -> None:
    """Make the three lists, walk them forward, describe their members, and publish.

    `lead_with` makes, from the lists, a warning that comes before all others.
    """
    selection = candidates.select(job)
    if candidates.sorts:
        job.warnings += untested_by_name(selection.measured[candidates.sorts.grid.mined :], job.settings)
    job.warnings += selection.warnings
    if selection.anomalies:
        job.log["anomaly_passes"] = selection.anomaly_passes
    walk = walk_forward(candidates, provenance.request, provenance.data, job)
    listed = gather_evidence(selection, walk, candidates, job)

    distinct = {warning.describe(): warning for warning in job.warnings}.values()
    job.warnings[:] = [*([lead_with(selection)] if lead_with else ()), *gravest_first(distinct)]
    with job.progress.stage("Writing the tables"):
        stage_tables(selection, listed, walk, candidates, job)
        summary = summarise(selection, listed, walk, candidates, provenance, job)
    publish(summary, job)
