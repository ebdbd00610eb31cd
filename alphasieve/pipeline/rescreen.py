"""Screen a finished run again, at other levels or under another factor model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from alphasieve.data_schema import ReadingLog, Source
from alphasieve.data_schema.columns import FACTORS
from alphasieve.data_schema.findings import (
    CapUnitsWarning,
    Finding,
    MissingCodeWarning,
    ScaleWarning,
    TotalMarketWarning,
    TotalReturnsWarning,
    restored,
)
from alphasieve.data_schema.readers.checks.market import is_from_comparison, market_of
from alphasieve.data_schema.readers.factors import excess_market
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import AlphasieveWarning, DataWarning, SettingsError
from alphasieve.execution.blocks import Regression, tabulate
from alphasieve.execution.job import Job
from alphasieve.execution.machines import this_machine
from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.record import answer_from_store, describe_request
from alphasieve.pipeline.inputs import fingerprints, read_sample
from alphasieve.pipeline.own_returns import (
    NO_FACTORS,
    RATE_TAKEN_OFF,
    OwnReturns,
    against_the_market,
    conclude_own_returns,
    take_off_risk_free_rate,
)
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.blocks import StoredReturns, block_ranges, block_rows
from alphasieve.run_folder.reader import SeriesSource
from alphasieve.run_folder.summary import Json
from alphasieve.settings import Settings
from alphasieve.strategies.settings import SortSettings

_VERDICTS = ("min_gamma", "discovery", "confirmed", "anomaly", "t_after")
# These bear on the factor files alone, so they may change where those are given again.
_OF_FACTOR_FILES = {"factor_units", "factors_from", "shift_factors", "columns", "market_is"}


def screen_run(old: Run, factors: Sequence[Source], job: Job) -> Run:
    """The same portfolios at other levels, or under another factor model."""
    settings, before = job.settings, old._settings
    _refuse_what_cannot_change(old, bool(factors), settings)
    inputs = old.summary["inputs"] | fingerprints(factors=factors)
    request = describe_request(settings, inputs, source=old.summary["request"])
    if stored := answer_from_store(request, job):
        return stored
    job.writer.clear_stage()

    log, data = ReadingLog.under(settings), old.summary["data"]
    _carry_warnings(old, bool(factors), settings, log)
    same_alphas = not factors and all(
        getattr(settings, key) == getattr(before, key)
        for key in ("holdout_from", "market_is", *ModelSettings.model_fields)
    )
    found: list[AlphasieveWarning] = []
    sample = old._sample if old._has_returns else None
    if not old._has_returns and not same_alphas:
        raise SettingsError(f"{old.path} holds bare statistics, so no factor model or holdout applies to it.")
    if factors:
        sample, factor_log = read_sample(old._sample.months, factors, settings, found, whole=False)
        log = log.joined(factor_log)
        data = data | {"files": [file for file in data["files"] if file["role"] != "factors"]}
    elif not same_alphas:
        sample = _stored_sample(old, settings, log)
        found += sample.check(settings.model, settings.min_months, str(old.path), whole=False)

    own = _own_returns(old, sample, bool(factors), settings, log) if sample and old._grid is None else None
    known = {warning.describe() for warning in log.warnings}
    job.warnings.extend([*log.warnings, *(warning for warning in found if warning.describe() not in known)])
    provenance = replace(request, data=_joined(data, log, own))
    if own:
        return conclude_own_returns(own, provenance, job)

    job.writer.share(old, layout.RETURNS, layout.PANEL)
    candidates = _stored_candidates(old, job)
    if sample and not same_alphas:
        table = _regress_again(candidates, Regression.of(sample, settings), job)
        candidates = replace(candidates, table=table, sample=sample)
    return conclude(candidates, provenance, job)


def _refuse_what_cannot_change(old: Run, has_new_factors: bool, settings: Settings) -> None:
    before = old._settings
    free = {"holdout_from", "strict", "market_is", *(_OF_FACTOR_FILES if has_new_factors else ())}
    if old.summary["kind"] == "returns":
        free.add("returns_are")
    elif settings.returns_are != before.returns_are:
        raise SettingsError(
            f"--returns-are is for your own return series, and {old.path} has none. Leave it out."
        )
    # A check can be overruled afterwards, unless it changed the data; it cannot be made afterwards.
    added = set(settings.overrule) - set(before.overrule)
    if set(before.overrule) <= set(settings.overrule) and not added & {
        MissingCodeWarning.check,
        CapUnitsWarning.check,
    }:
        free.add("overrule")
    fixed = {*DataSettings.model_fields, *SortSettings.model_fields, "keep_returns"} - free
    changed = [key for key in fixed if getattr(settings, key) != getattr(before, key)]
    mapped = {ours for ours, _ in settings.columns.items() ^ before.columns.items()}
    if changed := sorted(changed) or ["columns"] * bool(mapped - FACTORS.keys()):
        remedy = (
            "Give the factor files again with --factors"
            if changed[0] in _OF_FACTOR_FILES - {"columns"}
            else "Start again from the data files"
        )
        raise SettingsError(
            f"{changed[0]} shaped the strategies in {old.path}, so screening them again cannot change it. "
            f"{remedy} for that."
        )
    if settings.holdout_from != before.holdout_from and settings.min_coverage:
        raise SettingsError(
            f"min_coverage chose the variables of {old.path} on months that the new holdout should keep out. "
            "Give --holdout-from to `alphasieve run` instead."
        )


def _carry_warnings(old: Run, has_new_factors: bool, settings: Settings, log: ReadingLog) -> None:
    """What was doubted in the data still is, but for what this screening settles or judges afresh."""
    settled: set[type[DataWarning]] = set()
    if has_new_factors or settings.market_is:
        settled.add(TotalMarketWarning)
    if (
        settings.returns_are
        or has_new_factors
        or (old._has_returns and market_of(old._sample.factors) is not None)
    ):
        settled.add(TotalReturnsWarning)
    compares_again = has_new_factors or old.summary["kind"] == "returns"
    for warning in filter(None, map(restored, old.summary["warnings"])):
        if type(warning) in settled or (compares_again and is_from_comparison(warning)):
            continue
        if isinstance(warning, Finding):
            log.flag(type(warning), str(warning))
        elif str(warning) != NO_FACTORS or not model_factors(settings.model):
            log.warn(str(warning))


def _stored_sample(old: Run, settings: Settings, log: ReadingLog) -> Sample:
    sample = old._sample.holding_out(settings.holdout_from)
    was_total, is_total = (chosen.market_is == "total" for chosen in (old._settings, settings))
    if was_total == is_total:
        return sample
    market = excess_market(sample.factors, log) if is_total else sample.factors["mkt"] + sample.factors["rf"]
    return replace(sample, factors=sample.factors | {"mkt": market})


def _own_returns(
    old: Run, sample: Sample, has_new_factors: bool, settings: Settings, log: ReadingLog
) -> OwnReturns:
    """A run stores excess returns, so under another reading its risk-free rate goes back in."""
    table, data = old._table(layout.STRATEGIES), old.summary["data"]
    values = np.array(old._series(np.arange(len(table))), np.float64)
    was, came_as = data.get("returns_are"), settings.returns_are or data.get("returns_are")
    if has_new_factors or was != came_as:
        if was == "total":
            values += old._sample.factors["rf"]
        if came_as == "total":
            take_off_risk_free_rate(values, sample, log)
    set_aside = (table["status"] == Status.OTHER_SCALE.name.lower()).to_numpy() & log.heeds(ScaleWarning)
    own = OwnReturns(table["signal"].to_list(), values, set_aside, sample, came_as, None)
    return against_the_market(own, data["files"][0]["name"], settings, log)


def _joined(data: Json, log: ReadingLog, own: OwnReturns | None) -> Json:
    """The stored log of the reading, with what this screening added."""
    if own and own.came_as != "total" and "dropped" in data:
        data = data | {"dropped": [entry for entry in data["dropped"] if entry["why"] != RATE_TAKEN_OFF]}
    added = {key: entries for key, entries in log.to_dict().items() if entries}
    return data | {
        key: [*data.get(key, []), *(e for e in new if e not in data.get(key, []))]
        for key, new in added.items()
    }


def _stored_candidates(old: Run, job: Job) -> Candidates:
    kind, table = old.summary["kind"], old._table(layout.STRATEGIES).drop(_VERDICTS, strict=False)
    if old._grid is None:
        return Candidates(kind, table)
    mined = Mined(
        old._grid, lambda: old._sorter, lambda: this_machine(old._sorter, job), old.summary["sorting"]
    )
    # The staged blocks were checked as they were shared, so they need not be read through again.
    rows, months = old.summary["block_rows"], len(old._sample.months)
    series: SeriesSource = StoredReturns(job.writer.stage, rows, months, {}) if rows else old._sorter.returns
    return Candidates(kind, table, old._sample, series, rows, mined)


def _regress_again(candidates: Candidates, regression: Regression, job: Job) -> pl.DataFrame:
    labels, series = candidates.table["signal"], candidates.series
    assert series is not None and candidates.mined
    blocks = block_ranges(len(labels), candidates.block_rows or block_rows(len(labels)))
    with job.progress.stage("Regressing"):
        parts = job.map(lambda block: regression.measure(series(np.arange(block.start, block.stop))), blocks)
        measures = np.concatenate(list(parts))
    return tabulate(labels, candidates.table["family"], measures, candidates.mined.grid.precedence())
