"""The filled formations: which variables are known often enough to keep, and which values look wrong."""

from collections.abc import Collection, Sequence

import numpy as np

from alphasieve.data_schema.findings import ForesightWarning, MissingCodeWarning
from alphasieve.data_schema.panel.calendar import month_in_words
from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.ranks import rank_correlations

_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_PLACEHOLDER_SHARE = 0.01
# No ordinary firm has an accounting item of this many times its market cap.
_OTHER_UNITS = 200

_FORMATIONS_TRIED, _STOCKS_TRIED, _FEWEST_STOCKS = 48, 600, 10
FORESIGHT = 0.2
"""A mean rank correlation with next month's returns that no real signal reaches. A good one has 0.05."""
_STANDARD_ERRORS = 5


def covered_variables(
    formations: Sequence[Formation],
    variables: list[str],
    items: Collection[str],
    last_screened: int,
    settings: DataSettings,
    log: ReadingLog,
) -> list[str]:
    """The variables with enough coverage, judged on the formations before any holdout."""
    if not variables:
        return []
    known, placeholders = np.zeros((2, len(variables)), np.int64)
    screened = 0
    for formation in formations:
        values = formation.known.read(variables)
        placeholders += _count_placeholders(values)
        if formation.month < last_screened:
            known += np.count_nonzero(~np.isnan(values), axis=1)
            screened += len(formation.ids)
    coverage = dict(zip(variables, (known / max(screened, 1)).tolist(), strict=True))
    log.coverage = {name: share for name, share in coverage.items() if share >= settings.min_coverage}
    sparse = [f"{name} ({share:.0%})" for name, share in coverage.items() if name not in log.coverage]
    log.drop("variables", len(sparse), f"coverage below {settings.min_coverage:g}: {listing(sparse)}")
    if not log.coverage:
        raise InputError("No variable is left. Lower --set min_coverage, or name others with --variables.")
    placeholders *= [name in items and name in log.coverage for name in variables]
    _doubt_placeholders(variables, placeholders, sum(len(formation.ids) for formation in formations), log)
    return list(log.coverage)


def _count_placeholders(values: Floats) -> np.ndarray:
    negative = np.flatnonzero(values <= _PLACEHOLDERS[0])
    found = negative[np.isin(values.ravel()[negative], _PLACEHOLDERS)]
    return np.bincount(found // max(values.shape[1], 1), minlength=len(values))


def _doubt_placeholders(names: Sequence[str], counts: np.ndarray, among: int, log: ReadingLog) -> None:
    if (often := np.flatnonzero(counts > max(_PLACEHOLDER_SHARE * among, 1))).size:
        listed = listing(names[row] for row in often.tolist())
        log.doubt("values such as -999 that may mean missing", counts[often].sum(), listed)
        log.flag(
            MissingCodeWarning,
            f"{listed}: many values are -999, -9999 or -99999. If they mean missing, blank them.",
        )


def doubt_units(panel: Panel, items: Collection[str], log: ReadingLog) -> None:
    """Point out, but leave, accounts that are not in millions."""
    names = [name for name in panel.variables if name in items]
    largest = max(panel.formations, key=lambda formation: len(formation.ids))
    if names and "me" in panel.variables:
        sizes = np.fmax.reduce(np.abs(largest.known.read(names))) / largest.known.read(["me"])[0]
        if (beyond := np.count_nonzero(sizes > _OTHER_UNITS)) > np.count_nonzero(sizes <= _OTHER_UNITS):
            affected = "only differences between an item and a market variable are affected"
            example = f"{month_in_words(largest.month)}; {affected}"
            log.doubt("firms whose accounts seem not to be in millions, as caps are", beyond, example)


def doubt_signals(panel: Panel, source: str, log: ReadingLog) -> None:
    """Warn of given signals that rank next month's returns impossibly well, on a sample of the formations."""
    assert panel.history and panel.history.given
    names = panel.history.given.names
    formations = [
        f for f in panel.formations if np.count_nonzero(~np.isnan(f.returns[:, 0])) >= _FEWEST_STOCKS
    ]
    formations = formations[:: max(len(formations) // _FORMATIONS_TRIED, 1)]
    correlations, stocks = np.zeros((2, len(formations), len(names)))
    placeholders = np.zeros(len(names), np.int64)
    for place, formation in enumerate(formations):
        tried = np.flatnonzero(~np.isnan(formation.returns[:, 0]))
        tried = tried[:: max(tried.size // _STOCKS_TRIED, 1)]
        values = formation.known.given(range(len(names)))
        placeholders += _count_placeholders(values)
        found = rank_correlations(values[:, tried], formation.returns[None, tried, 0])[:, 0]
        present = np.count_nonzero(~np.isnan(values[:, tried]), axis=1)
        usable = (present >= _FEWEST_STOCKS) & ~np.isnan(found)
        correlations[place], stocks[place] = np.where(usable, [found, present], 0)
    _doubt_placeholders(names, placeholders, sum(len(formation.ids) for formation in formations), log)

    counted = np.maximum((stocks > 0).sum(axis=0), 1)
    means = correlations.sum(axis=0) / counted
    # In a real market the correlation swings from month to month, by more than chance would make it.
    swings = (np.where(stocks > 0, correlations - means, 0) ** 2).sum(axis=0) / np.maximum(counted - 1, 1)
    errors = np.sqrt(np.maximum(swings / counted, 1 / np.maximum(stocks.sum(axis=0), 1)))
    if (suspects := np.flatnonzero(np.abs(means) > np.maximum(FORESIGHT, _STANDARD_ERRORS * errors))).size:
        log.flag(
            ForesightWarning,
            f"{source}: {listing(f'{names[i][:30]} ({means[i]:.2f})' for i in suspects)} predict(s) next "
            "month's returns impossibly well: those are rank correlations, and a good signal has 0.05. Such "
            "a column holds future returns, or is dated too early. Leave it out with --set "
            f"exclude_signals={names[suspects[0]]}, or delay the file with --set signal_lag=1.",
        )
