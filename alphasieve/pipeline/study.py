"""The study, from files to a published run."""

from typing import Any

import numpy as np

from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.evidence import gather_evidence
from alphasieve.pipeline.inputs import Inputs, read_inputs
from alphasieve.pipeline.job import Job
from alphasieve.pipeline.machines import machines_for
from alphasieve.pipeline.measures import Regression, tabulate
from alphasieve.pipeline.record import answer_from_store, describe_request, publish, stage_tables, summarise
from alphasieve.pipeline.selection import confirm_candidates, screen_candidates, with_verdicts
from alphasieve.pipeline.sorting import measure_grid, sorting_digest
from alphasieve.run_folder import Run
from alphasieve.run_folder.blocks import StoredReturns, block_rows
from alphasieve.strategies.sorts import Sorter


def run_study(inputs: Inputs, job: Job, client: Any) -> Run:
    """Build every signal, trade it, measure its alpha, and list those that survive."""
    settings = job.settings
    request = describe_request(settings, inputs.fingerprints())
    if stored := answer_from_store(request["request"], job):
        return stored

    with job.progress.stage("Reading the data"):
        panel, sample, account = read_inputs(inputs, settings, job.warnings)
        sorter = Sorter(panel, settings)
    grid, rows = sorter.grid, block_rows(len(sorter.grid))

    with machines_for(sorter, job, client) as machines:
        measures = measure_grid(sorter, Regression.of(sample, settings), rows, machines, job)
        signals = np.arange(len(grid))
        table = tabulate(grid.names(signals), grid.families(signals), measures, precedence=signals)
        del measures, signals

        kept = (
            StoredReturns(job.writer.stage, rows, len(sample.months), {}) if settings.keep_returns else None
        )
        mined = Mined(grid, lambda: sorter, lambda: machines, sorting_digest(settings))
        candidates = Candidates("mined", table, sample, kept or sorter.returns, rows if kept else None, mined)
        return conclude(candidates, request | {"data": account}, job)


def conclude(candidates: Candidates, provenance: dict[str, Any], job: Job) -> Run:
    """Screen measured strategies, confirm them, describe the survivors, and publish."""
    screening = screen_candidates(candidates, job)
    confirmation = confirm_candidates(candidates, screening, job)
    strategies = with_verdicts(candidates, screening, confirmation)
    listed, evidence = gather_evidence(strategies, candidates, screening, job)

    with job.progress.stage("Writing the tables"):
        stage_tables(strategies, listed, candidates, screening, job)
        summary = summarise(strategies, candidates, screening, confirmation, job.settings)
    warnings = [warning.describe() for warning in job.warnings]
    return publish(summary | {"warnings": warnings, "evidence": evidence} | provenance, job)
