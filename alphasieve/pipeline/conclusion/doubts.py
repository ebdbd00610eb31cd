"""Warn of results that a few prices carry, or that are too good to be true."""

from dataclasses import asdict

import numpy as np

from alphasieve.data_schema import ReadingLog
from alphasieve.data_schema.findings import InfluenceWarning, TooGoodWarning
from alphasieve.doubts.influence import (
    MOST_CARRIED,
    Influence,
    describe_influence,
    find_influence,
    worth_a_look,
)
from alphasieve.doubts.too_good import describe_too_good, find_too_good, remedy_for, suspects
from alphasieve.execution.job import Job
from alphasieve.factor_models.sample import Sample
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.pipeline.candidates import Sorts
from alphasieve.run_folder.summary import LISTS, Carried, Evidence
from alphasieve.selection.lists import Selection
from alphasieve.selection.series import ReturnSeries
from alphasieve.strategies.holdings import Holdings

_BATCH, _MOST_TRIED = 4096, 200


def doubt_results(
    selection: Selection,
    series: ReturnSeries,
    sample: Sample,
    sorts: Sorts | None,
    evidence: Evidence,
    job: Job,
) -> None:
    """Adds what it finds to the `evidence` and to the job's warnings. Under `strict`, it raises them."""
    settings, log = job.settings, ReadingLog.under(job.settings)
    is_anomaly = selection.strategies["anomaly"].to_numpy()[selection.tested]
    rows = selection.tested[suspects(selection.of_tested("t"), selection.of_tested("months"), is_anomaly)]
    if rows.size and log.heeds(TooGoodWarning):
        sorter, names = sorts.sorter() if sorts else None, series.labels.gather(rows).to_list()
        if found := find_too_good(names, rows, series.read(rows), sample, settings, sorter):
            evidence.too_good = [one.signal for one in found]
            best = int(rows[names.index(found[0].signal)])
            log.flag(TooGoodWarning, describe_too_good(found, remedy_for(sorter, best) if sorter else ""))
    carried = _carried(selection, series, sample, sorts, job) if log.heeds(InfluenceWarning) else []
    if carried:
        log.flag(InfluenceWarning, describe_influence(carried))
        # An anomaly's verdict rests on its entry, so none of theirs is left out.
        anomalies = set(selection.strategies.filter("anomaly")["signal"])
        kept = (one for place, one in enumerate(carried) if place < MOST_CARRIED or one.signal in anomalies)
        evidence.influence = [Carried.model_validate(asdict(one)) for one in kept]
    job.warnings += log.warnings


def _carried(
    selection: Selection, series: ReturnSeries, sample: Sample, sorts: Sorts | None, job: Job
) -> list[Influence]:
    """Among the listed strategies, and all that the user gave or named."""
    table, window = selection.strategies, sample.window
    listed = np.any([table[name].to_numpy() for name in LISTS], axis=0)
    rows = selection.tested
    if sorts:
        rows = rows[listed[rows] | sorts.grid.is_named(rows)]
    if not rows.size:
        return []

    def glance(part: Integers) -> Floats:
        return worth_a_look(
            window.of(series.read(part)), table["alpha"].gather(part).to_numpy(), listed[part]
        )

    def look(row: int) -> Influence | None:
        held = (lambda: Holdings.of(sorts.sorter(), row)) if sorts else None
        returns = series.read(np.array([row]))[0]
        return find_influence(series.labels[row], bool(listed[row]), returns, sample, job.settings, held)

    scores = np.concatenate(list(job.map(glance, np.split(rows, range(_BATCH, rows.size, _BATCH)))))
    order = np.lexsort((series.precedence[rows], -scores, ~table["anomaly"].to_numpy()[rows]))
    tried = rows[order[scores[order] > 0][:_MOST_TRIED]]
    found = filter(None, map(look, tried.tolist()))
    return sorted(found, key=lambda one: (not one.listed, -abs(one.alpha - one.alpha_without), one.signal))
