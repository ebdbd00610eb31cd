"""The filled formations: which variables are known often enough to keep, and which values look wrong."""

from dataclasses import replace

import numpy as np

from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.data_schema.panel.span import Span
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import InputError

_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_PLACEHOLDER_SHARE = 0.01
# No ordinary firm has an accounting item of this many times its market cap.
_OTHER_UNITS = 200


def covered_variables(
    formations: list[Formation],
    variables: list[str],
    usable: set[str],
    sample: Span,
    settings: DataSettings,
    log: ReadingLog,
) -> list[str]:
    """The variables with enough coverage, judged on the formations before any holdout."""
    screened = [formation for formation in formations if formation.year <= sample.last_screened_year]
    known = np.sum([np.count_nonzero(~np.isnan(formation.values), axis=1) for formation in screened], axis=0)
    shares = known / max(sum(len(formation.ids) for formation in screened), 1)
    coverage = {name: float(share) for name, share in zip(variables, shares, strict=True) if name in usable}
    log.coverage = {name: share for name, share in coverage.items() if share >= settings.min_coverage}
    sparse = [f"{name} ({share:.0%})" for name, share in coverage.items() if name not in log.coverage]
    log.drop("variables", len(sparse), f"coverage below {settings.min_coverage:g}: {listing(sparse)}")
    if not log.coverage:
        raise InputError("No variable is left. Lower --set min_coverage, or name others with --variables.")
    return list(log.coverage)


def narrowed(formations: list[Formation], variables: list[str], kept: list[str]) -> tuple[Formation, ...]:
    """Take out the other variables in place, a formation at a time, so that the panel is never held twice."""
    if kept != variables:
        rows = [variables.index(name) for name in kept]
        for place, formation in enumerate(formations):
            formations[place] = replace(
                formation, values=formation.values[rows], lagged=formation.lagged[rows]
            )
    return tuple(formations)


def doubt_values(panel: Panel, items: set[str], log: ReadingLog) -> None:
    """Point out, but leave, numbers that may stand for missing and accounts that are not in millions."""
    rows = [row for row, name in enumerate(panel.variables) if name in items]
    counts = np.zeros(len(panel.variables), np.int64)
    for formation in panel.formations:
        negative = np.flatnonzero(formation.values <= _PLACEHOLDERS[0])
        placeholders = negative[np.isin(formation.values.ravel()[negative], _PLACEHOLDERS)]
        counts += np.bincount(placeholders // max(len(formation.ids), 1), minlength=len(counts))
    stock_years = sum(len(formation.ids) for formation in panel.formations)
    if often := [row for row in rows if counts[row] > max(_PLACEHOLDER_SHARE * stock_years, 1)]:
        names = listing(panel.variables[row] for row in often)
        log.doubt("values such as -999 that may mean missing", counts[often].sum(), names)
        log.warn(f"{names}: many values are -999, -9999 or -99999. If they mean missing, blank them.")

    largest = max(panel.formations, key=lambda formation: len(formation.ids))
    if rows and "me" in panel.variables:
        sizes = np.fmax.reduce(np.abs(largest.values[rows])) / largest.values[panel.variables.index("me")]
        if (beyond := np.count_nonzero(sizes > _OTHER_UNITS)) > np.count_nonzero(sizes <= _OTHER_UNITS):
            example = (
                f"June {largest.year}; only differences between an item and a market variable are affected"
            )
            log.doubt("firms whose accounts seem not to be in millions, as caps are", beyond, example)
