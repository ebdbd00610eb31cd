"""Has a new vintage an anomaly that the old ones do not span? A near twin in another's place is no news."""

import numpy as np
import polars as pl

from alphasieve.factor_models.spanning import with_strategies
from alphasieve.numerics.arrays import Floats
from alphasieve.numerics.least_squares import fit_intercepts
from alphasieve.run_folder import layout
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import AnomalyMove
from alphasieve.selection.measures import Regression
from alphasieve.strategies.groups import correlations

TWINS = 0.9
"""The least absolute correlation of near twins."""


def anomaly_moves(old: StoredRun, new: StoredRun) -> list[AnomalyMove] | None:
    """What became of each anomaly of either run, on the new run's data. None unless both searched."""
    search = new.summary.anomaly_search
    if search is None or old.summary.anomaly_search is None:
        return None
    had, has = old.anomalies["signal"].to_list(), new.anomalies["signal"].to_list()
    window, se = new.sample.window, new.settings.se
    factors = new.sample.selection_regressors(new.settings.model)
    before, after = window.of(on_new_data(had, old, new)), window.of(on_new_data(has, new, new))
    hurdles = [np.inf if value is None else value for value in search.critical_values]
    related = np.abs(correlations(after, before))
    moves = []
    fits = fit_intercepts(after, with_strategies(factors, before), se=se, models=len(had) + 1)
    t, left = fits.t[-1], fits.intercept[-1] / fits.intercept[0]
    # Of two near twins, the one with less noise has a small but precise alpha against the other.
    twin = (related.max(axis=1, initial=0) >= TWINS) & (left < 0.5)
    for i, signal in enumerate(has):
        nearest = had[related[i].argmax()] if had else None
        if signal in had:
            moves.append(AnomalyMove(signal=signal, change="kept", t=None, nearest=None))
        elif not had or (abs(t[i]) >= hurdles[min(len(had), len(has))] and not twin[i]):
            moves.append(AnomalyMove(signal=signal, change="new", t=t[i], nearest=None))
        else:
            moves.append(AnomalyMove(signal=signal, change="spanned", t=t[i], nearest=nearest))
    # The old anomalies face the new run's first hurdle, however few of its months they have.
    alone = Regression(window, factors, se, min_months=1).measure(before)["t"]
    taken = {move.nearest for move in moves}
    for j, signal in enumerate(had):
        if signal not in has and has and (signal in taken or abs(alone[j]) >= hurdles[0]):
            nearest = has[related[:, j].argmax()]
            moves.append(AnomalyMove(signal=signal, change="replaced", t=alone[j], nearest=nearest))
        elif signal not in has:
            moves.append(AnomalyMove(signal=signal, change="faded", t=alone[j], nearest=None))
    return moves


def on_new_data(signals: list[str], owner: StoredRun, new: StoredRun) -> Floats:
    """In the new run's months. A strategy that the new run lacks keeps the returns that it had."""
    labels = new.scan(layout.STRATEGIES).select("signal").with_row_index().select("signal", "index")
    rows = dict(labels.filter(pl.col("signal").is_in(signals)).collect().iter_rows())
    series = np.full((len(signals), len(new.sample.months)), np.nan)
    known = np.array([signal in rows for signal in signals], bool)
    series[known] = new.series(np.array([rows[signal] for signal in signals if signal in rows]))
    if lacking := [signal for signal in signals if signal not in rows]:
        _, ours, theirs = np.intersect1d(new.sample.months, owner.sample.months, return_indices=True)
        series[np.ix_(~known, ours)] = owner.returns(lacking)[:, theirs]
    return series
