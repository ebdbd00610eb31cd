"""Write the results into the run folder, and publish it."""

import shutil
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from alphasieve.data_schema.findings import restored
from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.identity import code_digest, digest_of, versions
from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import model_factors
from alphasieve.numerics.zscores import z_to_t
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.evidence import Survivors
from alphasieve.pipeline.conclusion.selection import Confirmation
from alphasieve.reports.page import write_report
from alphasieve.reports.tables import write_csv
from alphasieve.reports.vintages.comparison import diff
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.panel_files import save_sample
from alphasieve.run_folder.summary import Json, MonthSpan, Summary
from alphasieve.settings import Settings
from alphasieve.testing.screening import Screening

_RESULTS = {
    layout.STRATEGIES,
    layout.LISTED,
    layout.LISTED_CSV,
    layout.ANOMALIES,
    layout.ANOMALIES_CSV,
    layout.SHEETS,
    layout.CURVES,
    layout.FACTORS,
}
_UNSCREENED: dict[str, Any] = dict.fromkeys(("null", "cut", "theoretical_discoveries", "fdp")) | {"grid": []}


@dataclass(frozen=True)
class Provenance:
    """Where a run came from. All but `data` is known before any file is parsed."""

    inputs: dict[str, list[Json]]
    request: str
    """A digest of the whole question: the inputs' content, the settings and the software."""
    data: Json = field(default_factory=dict)
    """The log of the reading."""


def describe_request(settings: Settings, inputs: dict[str, list[Json]], **more: Any) -> Provenance:
    contents = {role: [source["digest"] for source in sources] for role, sources in inputs.items()}
    return Provenance(
        inputs, digest_of(settings.model_dump(mode="json"), contents, versions(), more, code_digest())
    )


def summarise(
    strategies: pl.DataFrame,
    candidates: Candidates,
    screening: Screening | None,
    confirmation: Confirmation,
    survivors: Survivors,
    provenance: Provenance,
    job: Job,
) -> Summary:
    sample, mined = candidates.sample, candidates.mined
    screened = screening.summary() if screening else _UNSCREENED
    if screening and sample:
        dof = np.median(candidates.of_tested("months")) - len(model_factors(job.settings.model)) - 1
        screened["cut"]["t_needed"] = z_to_t(screened["cut"]["z_needed"], dof)

    def counts(column: str) -> dict[str, int]:
        return dict(strategies[column].drop_nulls().value_counts().sort(column).iter_rows())

    return Summary(
        format_version=layout.FORMAT_VERSION,
        kind=candidates.kind,
        signals=len(strategies),
        tested=candidates.tested.size,
        anomalies=len(survivors.anomalies),
        discoveries=int(strategies["discovery"].sum()),
        confirmed=int(strategies["confirmed"].sum()),
        statuses=counts("status"),
        families=counts("family"),
        sample=MonthSpan.model_validate(sample.span()) if sample else None,
        variables=list(mined.grid.variables) if mined else None,
        **screened | {"grid": screened["grid"] + confirmation.grid},
        confirmation=confirmation.how,
        anomaly_search=survivors.search,
        block_rows=candidates.block_rows,
        sorting=mined.sorting if mined else None,
        warnings=[warning.describe() for warning in job.warnings],
        evidence=survivors.evidence,
        settings=job.settings,
        versions=versions(),
        **vars(provenance),
    )


def stage_tables(
    strategies: pl.DataFrame,
    survivors: Survivors,
    candidates: Candidates,
    screening: Screening | None,
    job: Job,
) -> None:
    stage = job.writer.stage
    tables = {
        layout.STRATEGIES: strategies,
        layout.LISTED: survivors.listed,
        layout.ANOMALIES: survivors.anomalies,
    }
    for name, table in tables.items():
        with (stage / name).open("wb") as file:
            table.write_parquet(file, compression_level=1)
    write_csv(survivors.listed, stage / layout.LISTED_CSV)
    write_csv(survivors.anomalies, stage / layout.ANOMALIES_CSV)
    layout.write_json(stage / layout.SHEETS, [sheet.stored() for sheet in survivors.sheets], indent=None)
    layout.write_json(stage / layout.CURVES, screening.curves() if screening else {}, indent=None)
    if candidates.sample:
        save_sample(stage, candidates.sample)


def publish(summary: Summary, job: Job) -> Run:
    """Compare the staged tables with the previous vintage, write the report, and put all in place."""
    stage, stored = job.writer.stage, summary.stored() | {"changes": None}
    with job.progress.stage("Writing the report"):
        layout.write_json(stage / layout.SUMMARY, stored)
        if job.previous:
            changes = diff(job.previous, job.writer.seal())
            with (stage / layout.CHANGES).open("wb") as file:
                changes._table.write_parquet(file)
            layout.write_json(stage / layout.SUMMARY, stored | {"changes": changes.summary})
        if job.with_report:
            write_report(job.writer.seal())
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    log = {"finished": finished, "threads": job.threads, "seconds": job.progress.seconds, **job.log}
    layout.write_json(stage / layout.LOG, log)
    return job.writer.publish()


def answer_from_store(asked: Provenance, job: Job) -> Run | None:
    """If this folder or the previous vintage already answers the request, nothing is computed again."""
    existing, previous = job.writer.existing(), job.previous
    same = next(
        (
            run
            for run in (existing, previous)
            if run and run.summary["request"] == asked.request and run._is_intact()
        ),
        None,
    )
    if same is None:
        if existing:
            job.progress.say(f"The run in {existing.path} will be replaced once this one has finished")
        return None
    job.progress.say(f"Nothing has changed since the run in {same.path}")
    job.warnings.extend(restored(text) or AlphasieveWarning(text) for text in same.summary["warnings"])
    compared_with = (same.summary["changes"] or {}).get("old_request")
    if same is existing and compared_with == (previous and previous.summary["request"]):
        return same
    job.writer.clear_stage()
    job.writer.share(same, layout.RETURNS, layout.PANEL)
    for name in _RESULTS & set(same._manifest):
        shutil.copyfile(same.path / name, job.writer.stage / name)
    return publish(same._summary, job)
