"""Screen a finished run again, at other levels or under another factor model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from alphasieve.data_schema import ReadingLog, Source
from alphasieve.data_schema.columns import FACTORS
from alphasieve.data_schema.findings import (
    CapUnitsWarning,
    Finding,
    MissingCodeWarning,
    ScaleWarning,
    TotalMarketWarning,
    TotalReturnsWarning,
)
from alphasieve.data_schema.readers.checks.market import market_of
from alphasieve.data_schema.readers.factors import excess_market
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import AlphasieveWarning, SettingsError
from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.pipeline.candidates import Candidates, Sorts
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.publishing import answered_from_store, describe_request
from alphasieve.pipeline.coverage import Coverage, dropped_for_coverage
from alphasieve.pipeline.inputs import fingerprints, read_sample
from alphasieve.pipeline.own_returns import (
    RATE_TAKEN_OFF,
    OwnReturns,
    against_the_market,
    as_given,
    conclude_own_returns,
    take_off_risk_free_rate,
)
from alphasieve.run_folder import layout
from alphasieve.run_folder.blocks import block_rows
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import Json
from alphasieve.run_folder.warnings import StoredWarning
from alphasieve.settings import Settings
from alphasieve.strategies.settings import SortSettings
from alphasieve.tracking.walk.schedule import plan_walk

# These bear on the factor files alone, so they may change where those are given again.
_OF_FACTOR_FILES = {"factor_units", "factors_from", "shift_factors", "columns", "market_is"}
NO_HOLDINGS = (
    'screen_on = "net" needs the strategies\' holdings, and these are series or statistics of your own. '
    "Take the costs off the returns that you give."
)
NO_WALK = "A walk needs return series, and these are bare statistics. Leave walk_from out."
_OF_ALPHAS = {"holdout_from", "market_is", *ModelSettings.model_fields}
_FACTOR_SET_ASIDE = "a factor is no strategy"
_CHECKS_THAT_MEND = {MissingCodeWarning.check, CapUnitsWarning.check}


def screen_run(old: StoredRun, factors: Sequence[Source], job: Job) -> None:
    """The same portfolios at other levels, or under another factor model."""
    again = _Rescreening(old, factors, job.settings, ReadingLog.under(job.settings))
    again.refuse_what_cannot_change()
    inputs = old.summary.inputs | fingerprints(factors=factors)
    request = describe_request(job.settings, inputs, source=old.request)
    if answered_from_store(request, job):
        return
    job.writer.clear_stage()

    again.carry_warnings()
    sample = again.sample(job.warnings) if old.has_returns else None
    if sample:
        plan_walk(sample, job.settings)  # refused now, and not after the screening
    own = again.own_returns(sample) if sample and old.grid is None else None
    job.warnings[:0] = again.log.warnings
    provenance = replace(request, data=again.reading_log(own))
    if own:
        conclude_own_returns(own, provenance, job)
    else:
        conclude(again.candidates(sample, job), provenance, job)


@dataclass
class _Rescreening:
    old: StoredRun
    factors: Sequence[Source]
    """Empty unless they are given anew."""
    settings: Settings
    log: ReadingLog

    @property
    def changed(self) -> set[str]:
        return {key for key, value in self.settings if value != getattr(self.old.settings, key)}

    @property
    def same_alphas(self) -> bool:
        return not (self.factors or self.changed & _OF_ALPHAS)

    def refuse_what_cannot_change(self) -> None:
        old, settings, before = self.old, self.settings, self.old.settings
        if settings.screen_on == "net" and old.grid is None:
            raise SettingsError(NO_HOLDINGS)
        if "returns_are" in self.changed and old.summary.kind != "returns":
            raise SettingsError(
                f"--returns-are is for your own return series, and {old.path} has none. Leave it out."
            )
        free = {
            "holdout_from",
            "strict",
            "market_is",
            "returns_are",
            *(_OF_FACTOR_FILES if self.factors else ()),
        }
        # A check can be overruled afterwards, unless it changed the data; it cannot be made afterwards.
        was, now = set(before.overrule), set(settings.overrule)
        if was <= now and not (now - was) & _CHECKS_THAT_MEND:
            free.add("overrule")
        if any(ours not in FACTORS for ours, _ in settings.columns.items() ^ before.columns.items()):
            free.discard("columns")
        fixed = {*DataSettings.model_fields, *SortSettings.model_fields, "keep_returns"} - free
        if key := min(self.changed & fixed, default=None):
            of_factors = key in _OF_FACTOR_FILES - {"columns"}
            remedy = (
                "Give the factor files again with --factors"
                if of_factors
                else "Start again from the data files"
            )
            raise SettingsError(
                f"{key} shaped the strategies in {old.path}, so screening them again cannot change it. "
                f"{remedy} for that."
            )
        if not old.has_returns and settings.walk_from not in (None, "auto"):
            raise SettingsError(NO_WALK)
        if not (old.has_returns or self.same_alphas):
            raise SettingsError(
                f"{old.path} holds bare statistics, so no factor model or holdout applies to it."
            )

    def carry_warnings(self) -> None:
        """What was doubted in the data still is, unless this screening settles it or judges it afresh."""
        for warning in filter(self._still_holds, self.old.summary.warnings):
            if issubclass(warning.kind, Finding):
                self.log.flag(warning.kind, warning.message)
            else:
                self.log.warn(warning.message)
        if "holdout_from" in self.changed and (dropped := dropped_for_coverage(self.old.summary.data)):
            self.log.warn(
                f"min_coverage left {dropped:,} variable(s) out when these strategies were sorted, on other "
                "months than the new holdout leaves. The rest were judged again, but those cannot be "
                "brought back. For that, give --holdout-from to `alphasieve run`."
            )

    def _still_holds(self, warning: StoredWarning) -> bool:
        old, settings = self.old, self.settings
        if warning.topic == "market" and (self.factors or old.summary.kind == "returns"):
            return False
        if issubclass(warning.kind, Finding) and warning.kind.of_results:
            return False
        if warning.topic == "no_factors":
            return not model_factors(settings.model)
        if warning.kind is TotalMarketWarning:
            return not (self.factors or settings.market_is)
        if warning.kind is TotalReturnsWarning:
            has_market = old.has_returns and market_of(old.sample.factors) is not None
            return not (self.factors or settings.returns_are or has_market)
        if warning.topic == "factor_gaps":
            return self.same_alphas
        return warning.topic in ("input", "market")

    def sample(self, warnings: list[AlphasieveWarning]) -> Sample:
        old, settings = self.old, self.settings
        if self.same_alphas:
            return old.sample
        if self.factors:
            sample, factor_log = read_sample(old.sample.months, self.factors, settings, warnings, whole=False)
            self.log = self.log.joined(factor_log)
            return sample
        sample, stored = old.sample.holding_out(settings.holdout_from), old.sample.factors
        if (is_total := settings.market_is == "total") != (old.settings.market_is == "total"):
            market = excess_market(stored, self.log) if is_total else stored["mkt"] + stored["rf"]
            sample = replace(sample, factors=stored | {"mkt": market})
        warnings += sample.check(settings.model, settings.min_months, str(old.path), whole=False)
        return sample

    def own_returns(self, sample: Sample) -> OwnReturns:
        """A run stores excess returns, so under another reading its risk-free rate goes back in."""
        table, data = self.old.table(layout.STRATEGIES), self.old.summary.data
        stored = np.array(self.old.series(np.arange(len(table))), np.float64)
        was, came_as = data.get("returns_are"), self.settings.returns_are or data.get("returns_are")
        values = stored + self.old.sample.factors["rf"] if was == "total" else stored
        off_scale = (table["status"] == "other_scale").to_numpy() & self.log.heeds(ScaleWarning)
        own = as_given(table["signal"].to_list(), values, off_scale, sample, came_as, self.settings, self.log)
        if was == came_as and not self.factors:
            own = replace(own, values=stored)  # to the bit
        elif came_as == "total":
            take_off_risk_free_rate(own.values, sample, self.log)
        return against_the_market(own, data["files"][0]["name"], self.settings, self.log)

    def reading_log(self, own: OwnReturns | None) -> Json:
        """The stored log, less what no longer applies, and with what this screening added."""
        data = dict(self.old.summary.data)
        if self.factors:
            data["files"] = [file for file in data["files"] if file["role"] != "factors"]
        if own and "dropped" in data:
            stale = (_FACTOR_SET_ASIDE,) if own.came_as == "total" else (_FACTOR_SET_ASIDE, RATE_TAKEN_OFF)
            data["dropped"] = [entry for entry in data["dropped"] if not entry["why"].startswith(stale)]
        for key, entries in self.log.to_dict().items():
            if added := [entry for entry in entries if entry not in data.get(key, [])]:
                data[key] = [*data.get(key, []), *added]
        return data

    def candidates(self, sample: Sample | None, job: Job) -> Candidates:
        old, summary, table = self.old, self.old.summary, self.old.table(layout.STRATEGIES)
        if sample is None or old.grid is None:
            return Candidates(summary.kind, table)
        job.writer.share(old, layout.RETURNS, layout.PANEL)
        sorts = Sorts(old.grid, lambda: old.sorter, summary.sorting or "", job.settings)
        series = sorts.series(table, sample, summary.block_rows or block_rows(len(table)), job)
        if old.grid.mined and self.settings.min_coverage and not self.same_alphas:
            series = Coverage(old.sorter, self.settings.min_coverage).narrow(series, sample.window)
        return Candidates(summary.kind, table if self.same_alphas else None, sample, series, sorts)
