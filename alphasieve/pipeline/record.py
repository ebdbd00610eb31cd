"""Write the results into the run folder, and publish it."""

import shutil
from datetime import UTC, datetime
from typing import Any

import numpy as np
import polars as pl

from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.identity import code_digest, digest_of, versions
from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import model_factors
from alphasieve.numerics.zscores import z_to_t
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.selection import Confirmation
from alphasieve.reports.comparison import diff
from alphasieve.reports.page import write_report
from alphasieve.reports.tables import write_csv
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.panel_files import save_sample
from alphasieve.settings import Settings
from alphasieve.testing.screening import Screening

_UNSCREENED: dict[str, Any] = dict.fromkeys(("null", "cut", "theoretical_discoveries", "fdp")) | {"grid": []}


def describe_request(
    settings: Settings, inputs: dict[str, list[dict[str, Any]]], **more: Any
) -> dict[str, Any]:
    """The part of a summary that is known before any file is parsed. `request` is a digest of all of it."""
    described = {"settings": settings.model_dump(mode="json"), "inputs": inputs, "versions": versions()}
    contents = {role: [source["digest"] for source in sources] for role, sources in inputs.items()}
    return described | {"request": digest_of(described | {"inputs": contents}, more, code_digest())}


def summarise(
    strategies: pl.DataFrame,
    candidates: Candidates,
    screening: Screening | None,
    confirmation: Confirmation,
    settings: Settings,
) -> dict[str, Any]:
    sample, mined = candidates.sample, candidates.mined
    screened = screening.summary() if screening else _UNSCREENED
    if screening and sample:
        dof = np.median(candidates.of_tested("months")) - len(model_factors(settings.model)) - 1
        screened["cut"]["t_needed"] = z_to_t(screened["cut"]["z_needed"], dof)
    return {
        "format_version": layout.FORMAT_VERSION,
        "kind": candidates.kind,
        "signals": len(strategies),
        "tested": candidates.tested.size,
        "discoveries": strategies["discovery"].sum(),
        "confirmed": strategies["confirmed"].sum(),
        "statuses": dict(strategies["status"].value_counts().sort("status").iter_rows()),
        "sample": sample.span() if sample else None,
        "variables": mined.grid.variables if mined else None,
        **screened,
        "grid": screened["grid"] + confirmation.grid,
        "confirmation": confirmation.summary,
        "block_rows": candidates.block_rows,
        "sorting": mined.sorting if mined else None,
    }


def stage_tables(
    strategies: pl.DataFrame,
    listed: pl.DataFrame,
    candidates: Candidates,
    screening: Screening | None,
    job: Job,
) -> None:
    stage = job.writer.stage
    with (stage / layout.STRATEGIES).open("wb") as file:
        strategies.write_parquet(file, compression_level=1)
    with (stage / layout.LISTED).open("wb") as file:
        listed.write_parquet(file, compression_level=1)
    write_csv(listed, stage / layout.LISTED_CSV)
    layout.write_json(stage / layout.CURVES, screening.curves() if screening else {}, indent=None)
    if candidates.sample:
        save_sample(stage, candidates.sample)


def publish(summary: dict[str, Any], job: Job) -> Run:
    """Compare the staged tables with the previous vintage, write the report, and put all in place."""
    stage, summary = job.writer.stage, summary | {"changes": None}
    with job.progress.stage("Writing the report"):
        layout.write_json(stage / layout.SUMMARY, summary)
        if job.previous:
            changes = diff(job.previous, job.writer.seal())
            with (stage / layout.CHANGES).open("wb") as file:
                changes._table.write_parquet(file)
            layout.write_json(stage / layout.SUMMARY, summary | {"changes": changes.summary})
        if job.with_report:
            write_report(job.writer.seal())
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    log = {"finished": finished, "threads": job.threads, "seconds": job.progress.seconds, **job.log}
    layout.write_json(stage / layout.LOG, log)
    return job.writer.publish()


def answer_from_store(request: str, job: Job) -> Run | None:
    """If this folder or the previous vintage already answers the request, nothing is computed again."""
    existing, previous = job.writer.existing(), job.previous
    same = next(
        (
            run
            for run in (existing, previous)
            if run and run.summary["request"] == request and run._is_intact()
        ),
        None,
    )
    if same is None:
        if existing:
            job.progress.say(f"The run in {existing.path} will be replaced once this one has finished")
        return None
    job.progress.say(f"Nothing has changed since the run in {same.path}")
    job.warnings.extend(map(AlphasieveWarning, same.summary["warnings"]))
    compared_with = (same.summary["changes"] or {}).get("old_request")
    if same is existing and compared_with == (previous and previous.summary["request"]):
        return same
    job.writer.clear_stage()
    job.writer.share(same, layout.RETURNS, layout.PANEL)
    for name in {layout.STRATEGIES, layout.LISTED, layout.LISTED_CSV, layout.CURVES, layout.FACTORS} & set(
        same._manifest
    ):
        shutil.copyfile(same.path / name, job.writer.stage / name)
    return publish(same.summary, job)
