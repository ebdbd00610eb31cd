"""Screen what the user brings: statistics, strategy returns, or a finished run at other settings."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema import Source, load_statistics, load_strategy_returns
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import AlphasieveWarning, DataWarning, SettingsError
from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.factor_models.zscores import t_to_z
from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.inputs import fingerprints, read_sample
from alphasieve.pipeline.job import Job
from alphasieve.pipeline.machines import this_machine
from alphasieve.pipeline.measures import MEASURES, STATISTICS, Regression, tabulate
from alphasieve.pipeline.record import answer_from_store, describe_request
from alphasieve.pipeline.study import conclude
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.blocks import StoredReturns, block_ranges, block_rows, save_block
from alphasieve.run_folder.reader import SeriesSource
from alphasieve.strategies.settings import SortSettings

_VERDICTS = ("min_gamma", "discovery", "confirmed")


class StoredWarning(DataWarning):
    """A warning about the data, carried over from the run that read them."""

    def describe(self) -> str:
        return str(self)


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


def _label_order(labels: pl.Series) -> NDArray[np.integer]:
    """Among duplicates the first label in sorted order is tested, whatever the order of the columns."""
    return labels.rank("ordinal").to_numpy()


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
    table = tabulate(labels, None, Regression.of(sample, job.settings).measure(values), _label_order(labels))
    return Candidates("returns", table, sample, values.__getitem__, rows), [*strategies.files, *factor_files]


def screen_run(old: Run, factors: Sequence[Source], job: Job) -> Run:
    """The same portfolios at other levels, or under another factor model."""
    settings, before = job.settings, old._settings
    fixed = {*DataSettings.model_fields, *SortSettings.model_fields, "keep_returns"} - {"holdout_from"}
    if changed := sorted(key for key in fixed if getattr(settings, key) != getattr(before, key)):
        raise SettingsError(
            f"{changed[0]} shaped the strategies in {old.path}, so screening them again cannot change it. "
            "Start again from the data files for that."
        )
    same_alphas = (
        not factors
        and settings.holdout_from == before.holdout_from
        and settings.part(ModelSettings) == before.part(ModelSettings)
    )
    if settings.holdout_from != before.holdout_from and settings.min_coverage:
        raise SettingsError(
            f"min_coverage chose the variables of {old.path} on months that the new holdout should keep out. "
            "Give --holdout-from to `alphasieve run` instead."
        )
    inputs = old.summary["inputs"] | fingerprints(factors=factors)
    request = describe_request(settings, inputs, source=old.summary["request"])
    if stored := answer_from_store(request["request"], job):
        return stored
    job.writer.clear_stage()
    job.writer.share(old, layout.RETURNS, layout.PANEL)

    candidates, data = _stored_candidates(old, job), old.summary["data"]
    job.warnings.extend(
        StoredWarning(text) for text in old.summary["warnings"] if text.startswith("DataWarning")
    )
    if not same_alphas:
        found: list[AlphasieveWarning] = []
        if factors:
            sample, files = read_sample(old._sample.months, factors, settings, found, whole=False)
            data = data | {"files": [*(file for file in data["files"] if file["role"] != "factors"), *files]}
        else:
            sample = old._sample.holding_out(settings.holdout_from)
            found += sample.check(settings.model, settings.min_months, str(old.path), whole=False)
        job.warnings.extend(warning for warning in found if warning.describe() not in old.summary["warnings"])
        table = _regress_again(candidates, Regression.of(sample, settings), job)
        candidates = replace(candidates, table=table, sample=sample)
    return conclude(candidates, request | {"data": data}, job)


def _stored_candidates(old: Run, job: Job) -> Candidates:
    kind, table = old.summary["kind"], old._table(layout.STRATEGIES).drop(_VERDICTS)
    if not old._has_returns:
        return Candidates(kind, table)
    mined = None
    if old._grid is not None:
        mined = Mined(
            old._grid, lambda: old._sorter, lambda: this_machine(old._sorter, job), old.summary["sorting"]
        )
    # The staged blocks were checked as they were shared, so they need not be read through again.
    rows, months = old.summary["block_rows"], len(old._sample.months)
    series: SeriesSource = StoredReturns(job.writer.stage, rows, months, {}) if rows else old._sorter.returns
    return Candidates(kind, table, old._sample, series, rows, mined)


def _regress_again(candidates: Candidates, regression: Regression, job: Job) -> pl.DataFrame:
    labels, series = candidates.table["signal"], candidates.series
    assert series is not None
    blocks = block_ranges(len(labels), candidates.block_rows or block_rows(len(labels)))
    with job.progress.stage("Regressing"):
        parts = job.map(lambda block: regression.measure(series(np.arange(block.start, block.stop))), blocks)
        measures = np.concatenate(list(parts))
    precedence = np.arange(len(labels)) if candidates.mined else _label_order(labels)
    return tabulate(labels, candidates.table["family"], measures, precedence)
