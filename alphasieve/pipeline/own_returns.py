"""The user's own return series: made excess returns, measured, and counted both ways if that is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from alphasieve.data_schema import ReadingLog, Source, load_strategy_returns
from alphasieve.data_schema.findings import TotalMarketWarning, TotalReturnsWarning
from alphasieve.data_schema.readers.checks.market import (
    factors_among,
    flag_date_shift,
    flag_rate_taken_twice,
    long_only,
)
from alphasieve.data_schema.readers.factors import risk_free_rate
from alphasieve.data_schema.reading_log import gravest_first
from alphasieve.data_schema.settings import Reading
from alphasieve.errors import AlphasieveWarning
from alphasieve.execution.job import Job
from alphasieve.factor_models.performance import mean_of_present
from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion import conclude
from alphasieve.pipeline.conclusion.publishing import Provenance
from alphasieve.pipeline.inputs import read_sample
from alphasieve.run_folder.blocks import block_ranges, block_rows, save_block
from alphasieve.selection.lists import Selection
from alphasieve.selection.series import ReturnSeries
from alphasieve.settings import Settings

NO_FACTORS = "No factors were given, so each alpha is a plain mean return."
RATE_TAKEN_OFF = "total returns, so rf is taken off"
_REMEDY = "Say which they are with --returns-are total or --returns-are excess (the setting returns_are)."


@dataclass(frozen=True, eq=False)
class OwnReturns:
    labels: list[str]
    values: Floats
    """Strategies × the sample's months, less the risk-free rate if they came with it."""
    set_aside: dict[Status, Mask]
    sample: Sample
    came_as: Reading | None
    """None if nothing says."""
    doubt: str | None
    """Why they may be total returns, although they are used as excess returns."""


def read_own_returns(
    source: Any,
    column: str | None,
    factors: Sequence[Source],
    settings: Settings,
    warnings: list[AlphasieveWarning],
) -> tuple[OwnReturns, ReadingLog]:
    strategies = load_strategy_returns(source, settings=settings, column=column)
    found: list[AlphasieveWarning] = []
    sample, factor_log = read_sample(strategies.months, factors, settings, found, whole=False)
    log, came_as = strategies.log.joined(factor_log), settings.returns_are
    log.check_settings(settings)
    name = log.files[0].name
    if came_as is None and strategies.published_as_total:
        if "rf" in sample.factors:
            came_as = "total"
            log.files[0].notes.append("Ken French's portfolios are total returns")
        else:
            log.flag(
                TotalReturnsWarning,
                f"{name} holds Ken French's portfolios, which are total returns, and there is no risk-free "
                "rate to take off. Add his factor file with --factors.",
            )
    given = as_given(
        strategies.labels, strategies.values, strategies.set_aside, sample, came_as, settings, log
    )
    if came_as == "total":
        take_off_risk_free_rate(given.values, sample, log)
    own = against_the_market(given, name, settings, log)
    warnings.extend(gravest_first(dict.fromkeys([*log.warnings, *found])))
    return own, log


def as_given(
    labels: list[str],
    values: Floats,
    off_scale: Mask,
    sample: Sample,
    came_as: Reading | None,
    settings: Settings,
    log: ReadingLog,
) -> OwnReturns:
    """The series with any risk-free rate still in them, and which of them are no strategies."""
    used = model_factors(settings.model)
    factors = factors_among(labels, values, sample.factors, used, came_as == "total", log)
    set_aside = {Status.FACTOR: factors, Status.OTHER_SCALE: off_scale}
    return OwnReturns(labels, values, set_aside, sample, came_as, None)


def take_off_risk_free_rate(values: Floats, sample: Sample, log: ReadingLog) -> None:
    rate = risk_free_rate(sample.factors, "returns_are=total", log)
    log.drop("values of the strategies", np.isfinite(values[:, np.isnan(rate)]).sum(), "no rf in that month")
    values -= rate
    log.mend("series", len(values), RATE_TAKEN_OFF)


def against_the_market(given: OwnReturns, name: str, settings: Settings, log: ReadingLog) -> OwnReturns:
    """The same series, checked for their dates, and with any doubt about the risk-free rate."""
    labels, values, factors = given.labels, given.values, given.sample.factors
    if (aside := np.any(list(given.set_aside.values()), axis=0)).any():
        rows = np.flatnonzero(~aside)
        labels, values = [labels[row] for row in rows], values[rows]
    flag_date_shift(name, values, factors, settings, log)
    if not settings.market_is and not any(
        isinstance(warning, TotalMarketWarning) for warning in log.warnings
    ):
        flag_rate_taken_twice(values, factors, log)
    if given.came_as or not (found := long_only(labels, values, factors)):
        return given
    doubt = (
        f"Are these total or excess returns? {found.share:.0%} of the series in {name}, such as "
        f"{found.example}, move with the market as long-only portfolios do (beta {found.beta:.2f}). They are "
        "used as excess returns; if they are total returns, every alpha is too high by the risk-free rate."
    )
    if log.strict or not log.heeds(TotalReturnsWarning):
        log.flag(TotalReturnsWarning, f"{doubt} {_REMEDY}")
        return given
    return replace(given, doubt=doubt)


def doubt_of(own: OwnReturns, counts: str = "") -> TotalReturnsWarning:
    needs = "" if "rf" in own.sample.factors else " The first needs a factor file with rf."
    return TotalReturnsWarning(f"{own.doubt}{counts} {_REMEDY}{needs}")


def conclude_own_returns(own: OwnReturns, provenance: Provenance, job: Job) -> None:
    rows = block_rows(len(own.values))
    for number, block in enumerate(block_ranges(len(own.values), rows)):
        save_block(job.writer.stage, number, own.values[block.start : block.stop])
    rate = own.sample.factors.get("rf")
    mean_rf = None if rate is None else float(mean_of_present(own.sample.window.of(rate)))
    provenance = replace(provenance, data=provenance.data | {"returns_are": own.came_as, "mean_rf": mean_rf})
    conclude(_candidates(own), provenance, job, partial(_counted_both_ways, own, job) if own.doubt else None)


def _candidates(own: OwnReturns) -> Candidates:
    series = ReturnSeries.in_memory(own.labels, own.values, block_rows(len(own.values)))
    return Candidates("returns", None, own.sample, replace(series, set_aside=own.set_aside))


def _counted_both_ways(own: OwnReturns, job: Job, as_excess: Selection) -> TotalReturnsWarning:
    def counted(selection: Selection) -> str:
        cuts = {
            "confirmed": selection.confirmed,
            "discoveries": selection.screening and selection.screening.cut,
        }
        parts = (f"{cut.count:,} of {selection.tested.size:,} {name}" for name, cut in cuts.items() if cut)
        return " and ".join(parts) or "no list is made"

    counts = f" As excess returns: {counted(as_excess)}."
    if "rf" in own.sample.factors:
        total = _candidates(replace(own, values=own.values - own.sample.factors["rf"]))
        no_search = replace(job, settings=job.settings.model_copy(update={"max_anomalies": 0}))
        counts += f" As total returns: {counted(total.select(no_search))}."
    return doubt_of(own, counts)
