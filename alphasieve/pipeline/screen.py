"""Screen what the user brings: statistics, strategy returns, or a finished run at other settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from alphasieve.data_schema import Source, guess_kind, load_statistics, load_strategy_returns
from alphasieve.errors import DataWarning, SettingsError
from alphasieve.execution.blocks import MEASURES, STATISTICS, Regression, label_order, tabulate
from alphasieve.execution.job import Job
from alphasieve.execution.launch import Folder, in_folder
from alphasieve.factor_models.regression import Status
from alphasieve.numerics.zscores import t_to_z
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.inputs import (
    Sources,
    fingerprints,
    read_sample,
    several,
)
from alphasieve.pipeline.record import answer_from_store, describe_request
from alphasieve.pipeline.rescreen import screen_run
from alphasieve.run_folder import Run, open_run
from alphasieve.run_folder.blocks import block_ranges, block_rows, save_block
from alphasieve.settings import make_settings

KINDS = ("z", "t", "lfdr", "returns")


def screen(
    source: Any,
    *,
    kind: str | None = None,
    column: str | None = None,
    factors: Sources = None,
    out: Folder | None = None,
    previous: Folder | Run | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> Run:
    """Screen your own statistics or strategy returns, or a finished run again at other settings.

    `source` is a path, frame or array, or a run. `kind` is z, t, lfdr or returns, and is recognised from
    the columns where that is safe. `column` names the one that holds the values. The rest is as for `run`.
    """
    sources = several(factors)
    if isinstance(source, Run) or (isinstance(source, str | Path) and Path(source).expanduser().is_dir()):
        old = open_run(source)
        if column or kind not in (None, old.summary["kind"], "returns" if old._has_returns else None):
            raise SettingsError(
                f"{old.path} is a run folder, so --kind and --column do not apply. Leave them out."
            )
        chosen = make_settings(old.summary["settings"] | settings)
        return in_folder(lambda job: screen_run(old, sources, job), chosen, out, previous, jobs, progress)

    chosen = make_settings(settings)
    found = kind or guess_kind(source, column=column, settings=chosen)
    if found not in KINDS:
        raise SettingsError(f"--kind must be one of {', '.join(KINDS)}, not {kind!r}.")
    if sources and found != "returns":
        raise SettingsError(f"Factors apply to return series, not to {found} values. Leave --factors out.")
    unadjusted = found == "returns" and not sources and "model" not in settings

    def work(job: Job) -> Run:
        if unadjusted:
            job.warnings.append(DataWarning("No factors were given, so each alpha is a plain mean return."))
        return screen_table(source, found, column, sources, job)

    chosen = make_settings(settings | {"model": "raw"}) if unadjusted else chosen
    return in_folder(work, chosen, out, previous, jobs, progress)


def screen_table(source: Any, kind: str, column: str | None, factors: Sequence[Source], job: Job) -> Run:
    request = describe_request(
        job.settings, fingerprints(source=[source], factors=factors), kind=kind, column=column
    )
    if stored := answer_from_store(request["request"], job):
        return stored
    job.writer.clear_stage()
    with job.progress.stage("Reading the data"):
        if kind == "returns":
            candidates, files = _read_returns(source, column, factors, job)
        else:
            candidates, files = _read_statistics(source, kind, column, job)
    return conclude(candidates, request | {"data": {"files": files}}, job)


def _read_statistics(
    source: Any, kind: Any, column: str | None, job: Job
) -> tuple[Candidates, list[dict[str, Any]]]:
    if job.settings.holdout_from:
        raise SettingsError("A holdout needs return series, and these are bare statistics. Leave it out.")
    statistics = load_statistics(source, kind=kind, column=column, settings=job.settings)
    job.warnings.extend(statistics.warnings)
    values = np.asarray(statistics.values, float)
    measures = np.zeros(len(values), MEASURES)
    for name in STATISTICS:
        measures[name] = values if name == kind else np.nan
    if kind == "t":
        measures["z"] = values if statistics.dof is None else t_to_z(values, statistics.dof)
        if statistics.dof is None:
            job.warnings.append(
                DataWarning(
                    "The t-statistics come without degrees of freedom (a column named df), so they are "
                    "taken as z."
                )
            )
    usable = np.isfinite(values if kind == "lfdr" else measures["z"])
    if not usable.all():
        job.warnings.append(
            DataWarning(
                f"{(~usable).sum():,} values are missing or infinite: the family is the other "
                f"{usable.sum():,}."
            )
        )
    measures["status"] = np.where(usable, Status.TESTED, Status.MISSING)
    rows = np.arange(len(values))
    measures["digest"][:, 0] = rows  # equal statistics are not the same hypothesis
    table = tabulate(pl.Series(statistics.labels, dtype=pl.String), None, measures, rows)
    table = table.with_columns(months=pl.lit(None, pl.Int32))
    return Candidates(kind, table.with_columns(lfdr=values) if kind == "lfdr" else table), list(
        statistics.files
    )


def _read_returns(
    source: Any, column: str | None, factors: Sequence[Source], job: Job
) -> tuple[Candidates, list[dict[str, Any]]]:
    strategies = load_strategy_returns(source, settings=job.settings, column=column)
    job.warnings.extend(strategies.warnings)
    sample, factor_files = read_sample(strategies.months, factors, job.settings, job.warnings, whole=False)
    values, rows = np.asarray(strategies.values, float), block_rows(len(strategies.values))
    for number, block in enumerate(block_ranges(len(values), rows)):
        save_block(job.writer.stage, number, values[block.start : block.stop])
    labels = pl.Series(strategies.labels, dtype=pl.String)
    table = tabulate(labels, None, Regression.of(sample, job.settings).measure(values), label_order(labels))
    return Candidates("returns", table, sample, values.__getitem__, rows), [*strategies.files, *factor_files]
