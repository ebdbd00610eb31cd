"""The files or frames of a study, read and checked against each other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from alphasieve.data_schema import (
    Panel,
    ReadingLog,
    Source,
    fingerprint,
    load_factors,
    load_panel,
    source_path,
)
from alphasieve.data_schema.readers.checks.market import flag_date_shift
from alphasieve.data_schema.readers.signals.sources import SignalSource, signal_sources
from alphasieve.data_schema.reading_log import gravest_first
from alphasieve.errors import AlphasieveWarning, SettingsError
from alphasieve.factor_models.sample import Months, Sample, model_factors
from alphasieve.numerics.arrays import Floats
from alphasieve.pipeline.demands import demands_of, prepare_sorter
from alphasieve.settings import Settings, make_settings, read_study
from alphasieve.strategies.sorts import Sorter
from alphasieve.testing.resampling.stepdown import check_draws
from alphasieve.tracking.walk.schedule import plan_walk

Sources = Source | Sequence[Source] | None


@dataclass(frozen=True, eq=False)
class Inputs:
    returns: Source
    fundamentals: Source | None
    signals: Sequence[SignalSource]
    links: Source | None
    delistings: Source | None
    factors: Sequence[Source]

    def _by_role(self) -> dict[str, Sequence[Any]]:
        return {role: several(sources) for role, sources in vars(self).items()}

    def sources(self) -> list[Source]:
        found = [source for sources in self._by_role().values() for source in sources]
        return [source.source if isinstance(source, SignalSource) else source for source in found]

    def fingerprints(self) -> dict[str, list[dict[str, Any]]]:
        return fingerprints(**self._by_role())


def fingerprints(**roles: Sequence[Any]) -> dict[str, list[dict[str, Any]]]:
    def one(source: Any) -> dict[str, Any]:
        return source.fingerprint() if isinstance(source, SignalSource) else fingerprint(source)

    return {role: [one(source) for source in sources] for role, sources in roles.items() if sources}


def name_sources(sources: Sequence[Source], role: str) -> str:
    return ", ".join(str(source_path(source) or f"the {role} frame") for source in sources)


def read_sample(
    months: Months,
    sources: Sequence[Source],
    settings: Settings,
    warnings: list[AlphasieveWarning],
    *,
    whole: bool,
) -> tuple[Sample, ReadingLog]:
    """The factors for `months`, and the log of their files. If `whole`, they must span the months."""
    if settings.draws:
        check_draws(settings.draws, settings.alpha)  # now, and not minutes later when the sorts are done
    sample, log = Sample(months, {}, len(months)), ReadingLog()
    if sources:
        factors = load_factors(sources, settings=settings, used=model_factors(settings.model))
        columns = dict(zip(factors.names, np.transpose(factors.values), strict=True))
        sample, log = Sample.aligned(months, factors.months, columns), factors.log
        warnings.extend(factors.warnings)
    sample = sample.holding_out(settings.holdout_from)
    warnings.extend(
        sample.check(settings.model, settings.min_months, name_sources(sources, "factors"), whole=whole)
    )
    plan_walk(sample, settings)  # a month that will not do is refused before the sorts
    return sample, log


def read_inputs(
    inputs: Inputs, settings: Settings, warnings: list[AlphasieveWarning], folder: Path | None = None
) -> tuple[Sorter, Sample, dict[str, Any]]:
    """Given signals that are too large to hold are kept in `folder`, or in a temporary one."""
    panel, log = load_panel(
        inputs.returns,
        inputs.fundamentals,
        inputs.links,
        inputs.delistings,
        signals=inputs.signals,
        settings=settings,
        demands=demands_of(settings, folder),
    )
    sorter = prepare_sorter(panel, settings, name_sources([inputs.returns], "returns"), log)
    found: list[AlphasieveWarning] = []
    sample, factor_log = read_sample(panel.months, inputs.factors, settings, found, whole=True)
    flag_date_shift(log.files[0].name, _average_stock(panel), sample.factors, settings, log)
    log = log.joined(factor_log)
    log.check_settings(settings)
    warnings.extend(gravest_first(dict.fromkeys([*log.warnings, *found])))
    return sorter, sample, log.to_dict()


def _average_stock(panel: Panel) -> Floats:
    """One series: the mean return of the universe in each month of the sample."""
    means = np.full((1, len(panel.months)), np.nan)
    for formation in panel.formations:
        counts = np.isfinite(formation.returns).sum(axis=0)
        places = (formation.months - panel.months[0]).astype(int)[counts > 0]
        means[0, places] = np.nansum(formation.returns, axis=0)[counts > 0] / counts[counts > 0]
    return means


def merge_arguments(
    study: str | Path | None, given: dict[str, Any], settings: dict[str, Any]
) -> tuple[dict[str, Any], Settings]:
    paths, saved = read_study(study) if study is not None else ({}, {})
    if isinstance(more := settings.get("formulas"), Mapping) and more:
        settings = settings | {"formulas": {**saved.get("formulas", {}), **more}}
    paths |= {key: value for key, value in given.items() if value is not None}
    return paths, make_settings(saved | settings)


def several(sources: Any) -> list[Source]:
    return [] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]


def study_inputs(paths: dict[str, Any], settings: Settings) -> Inputs:
    if "returns" not in paths:
        raise SettingsError("No returns were given. Add --returns FILE, or name the file in a study file.")
    signals = signal_sources(paths.get("signals"))
    if "fundamentals" not in paths:
        if "links" in paths:
            raise SettingsError(
                "The links join returns to accounts. Add --fundamentals FILE, or leave them out."
            )
        if not (signals or settings.formulas or settings.classics or settings.variables):
            raise SettingsError(
                "No fundamentals were given, and no signals. Add --fundamentals FILE, --signals FILE or "
                "--formula NAME=TEXT, or name them in a study file."
            )
    optional = {role: paths.get(role) for role in ("fundamentals", "links", "delistings")}
    return Inputs(paths["returns"], signals=signals, factors=several(paths.get("factors")), **optional)
