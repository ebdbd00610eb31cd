"""Screen a finished run again, at other levels or under another factor model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from alphasieve.data_schema import Source
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import AlphasieveWarning, DataWarning, SettingsError
from alphasieve.execution.blocks import Regression, label_order, tabulate
from alphasieve.execution.job import Job
from alphasieve.execution.machines import this_machine
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.inputs import fingerprints, read_sample
from alphasieve.pipeline.record import answer_from_store, describe_request
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.blocks import StoredReturns, block_ranges, block_rows
from alphasieve.run_folder.reader import SeriesSource
from alphasieve.strategies.settings import SortSettings

_VERDICTS = ("min_gamma", "discovery", "confirmed")


class StoredWarning(DataWarning):
    """A warning about the data, carried over from the run that read them."""

    def describe(self) -> str:
        return str(self)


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
    precedence = candidates.mined.grid.precedence() if candidates.mined else label_order(labels)
    return tabulate(labels, candidates.table["family"], measures, precedence)
