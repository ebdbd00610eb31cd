"""Write the results into the run folder, and publish it."""

import shutil
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphasieve.execution.identity import code_digest, digest_of, versions
from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import model_factors
from alphasieve.numerics.zscores import z_to_t
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.evidence import Listed
from alphasieve.pipeline.conclusion.walk import Walk
from alphasieve.reports.page import write_report
from alphasieve.reports.tables import write_csv
from alphasieve.run_folder import layout
from alphasieve.run_folder.panel_files import save_sample
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import HowConfirmed, Json, MonthSpan, Summary
from alphasieve.selection.lists import Selection
from alphasieve.settings import Settings
from alphasieve.testing.ranking import Cut
from alphasieve.testing.resampling import ResampledCut
from alphasieve.tracking.comparison import compare
from alphasieve.tracking.track_record import carry_forward
from alphasieve.tracking.verdicts import record_table
from alphasieve.tracking.walk.record import record_of_walk

_UNSCREENED: dict[str, Any] = dict.fromkeys(("null", "cut", "theoretical_discoveries", "fdp")) | {"grid": []}


@dataclass(frozen=True)
class Provenance:
    """Where a run came from. All but `data` is known before any file is parsed."""

    inputs: dict[str, list[Json]]
    request: str
    """A digest of the whole question: the inputs' names and content, the settings and the software."""
    data: Json = field(default_factory=dict)
    """The log of the reading."""


def describe_request(settings: Settings, inputs: dict[str, list[Json]], **more: Any) -> Provenance:
    """Names count: the summary and its warnings quote them, and a signal can be named after its file."""
    return Provenance(
        inputs, digest_of(settings.model_dump(mode="json"), inputs, versions(), more, code_digest())
    )


def summarise(
    selection: Selection, listed: Listed, walk: Walk, candidates: Candidates, provenance: Provenance, job: Job
) -> Summary:
    sample, series, sorts, strategies = (
        candidates.sample,
        candidates.series,
        candidates.sorts,
        selection.strategies,
    )
    screened = selection.screening.summary() if selection.screening else _UNSCREENED
    if selection.screening and sample:
        dof = np.median(selection.of_tested("months")) - len(model_factors(job.settings.model)) - 1
        screened["cut"]["t_needed"] = z_to_t(screened["cut"]["z_needed"], dof)

    def counts(column: str) -> dict[str, int]:
        return dict(strategies[column].drop_nulls().value_counts().sort(column).iter_rows())

    return Summary(
        format_version=layout.FORMAT_VERSION,
        kind=candidates.kind,
        signals=len(strategies),
        tested=selection.tested.size,
        anomalies=len(listed.anomalies),
        discoveries=int(strategies["discovery"].sum()),
        confirmed=int(strategies["confirmed"].sum()),
        statuses=counts("status"),
        families=counts("family"),
        sample=MonthSpan.model_validate(sample.span()) if sample else None,
        variables=list(sorts.grid.variables) if sorts else None,
        **screened | {"grid": screened["grid"] + selection.grid},
        confirmation=_how_confirmed(selection.confirmed),
        anomaly_search=listed.search,
        walk=walk.summary,
        no_walk=walk.not_made,
        block_rows=series.block_rows if series and (job.settings.keep_returns or not sorts) else None,
        sorting=sorts.digest if sorts else None,
        warnings=[warning.describe() for warning in job.warnings],
        evidence=listed.evidence,
        settings=job.settings,
        versions=versions(),
        **vars(provenance),
    )


def _how_confirmed(cut: Cut | None) -> HowConfirmed | None:
    if isinstance(cut, ResampledCut):
        return HowConfirmed(**cut.summary(), allows_for="dependence")
    return None if cut is None else HowConfirmed(method=cut.procedure, allows_for="estimation error")


def stage_tables(selection: Selection, listed: Listed, walk: Walk, candidates: Candidates, job: Job) -> None:
    stage = job.writer.stage
    _write_parquet(selection.strategies, stage / layout.STRATEGIES)
    for name, table in ((layout.LISTED, listed.table), (layout.ANOMALIES, listed.anomalies)):
        _write_parquet(table, stage / name)
        write_csv(table, (stage / name).with_suffix(".csv"))
    _write_parquet(listed.robustness, stage / layout.ROBUSTNESS)
    _write_parquet(walk.table, stage / layout.WALK)
    layout.write_json(stage / layout.SHEETS, [sheet.stored() for sheet in listed.sheets], indent=None)
    curves = selection.screening.curves() if selection.screening else {}
    layout.write_json(stage / layout.CURVES, curves, indent=None)
    if candidates.sample:
        save_sample(stage, candidates.sample)


def _write_parquet(table: pl.DataFrame, path: Path) -> None:
    with path.open("wb") as file:
        table.write_parquet(file, compression_level=1)


def publish(summary: Summary, job: Job) -> None:
    """Compare the staged tables with the previous vintage, write the report, and put all in place."""
    stage, document = job.writer.stage, layout.as_json(summary.stored() | {"changes": None})

    def staged() -> StoredRun:
        run = StoredRun(stage, document)
        run.manifest = dict.fromkeys(job.writer.staged())
        return run

    with job.progress.stage("Writing the report"):
        record = carry_forward(job.previous, staged())
        layout.write_json(stage / layout.LISTINGS, [listing.model_dump() for listing in record], indent=None)
        _write_parquet(record_table(record), stage / layout.TRACK_RECORD)
        _write_parquet(record_table(record_of_walk(staged())), stage / layout.WALK_RECORD)
        if job.previous:
            changes, table = compare(job.previous, staged())
            document["changes"] = layout.as_json(changes.stored())
            _write_parquet(table, stage / layout.CHANGES)
        if job.with_report:
            write_report(staged())
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    log = {"finished": finished, "threads": job.threads, "seconds": job.progress.seconds, **job.log}
    layout.write_json(stage / layout.LOG, log)
    layout.write_json(stage / layout.SUMMARY, document)
    job.writer.publish()


def answered_from_store(asked: Provenance, job: Job) -> bool:
    """If this folder or the previous vintage already answers the request, nothing is computed again."""
    existing, previous = job.existing, job.previous
    answers = (
        run for run in (existing, previous) if run and run.request == asked.request and run.is_intact()
    )
    if (same := next(answers, None)) is None:
        if existing:
            job.progress.say(f"The run in {existing.path} will be replaced once this one has finished")
        return False
    job.progress.say(f"Nothing has changed since the run in {same.path}")
    summary = same.summary
    job.warnings[:] = [warning.kind(warning.message) for warning in summary.warnings]
    compared_with = summary.changes.old_request if summary.changes else None
    if same is not existing or compared_with != (previous.request if previous else None):
        job.writer.clear_stage()
        job.writer.share(same, layout.RETURNS, layout.PANEL)
        for name in filter(_is_result, same.manifest):
            shutil.copyfile(same.path / name, job.writer.stage / name)
        publish(summary, job)
    return True


def _is_result(name: str) -> bool:
    """The files that `stage_tables` wrote: all at the top of the folder that `publish` does not write."""
    published = (
        layout.SUMMARY,
        layout.CHANGES,
        layout.REPORT,
        layout.LOG,
        layout.LISTINGS,
        layout.TRACK_RECORD,
        layout.WALK_RECORD,
    )
    return "/" not in name and name not in published
