"""Has a new vintage an anomaly that the old ones do not span? A near twin in another's place is no news."""

import numpy as np
import polars as pl

from alphasieve.factor_models.spanning import with_strategies
from alphasieve.numerics.least_squares import Floats, fit_intercepts
from alphasieve.reports.text import decimal, plural, some
from alphasieve.run_folder import Run, layout
from alphasieve.run_folder.summary import AnomalyMove, Changes
from alphasieve.strategies.groups import correlations

TWINS = 0.9
"""The least absolute correlation of near twins."""


def anomaly_moves(old: Run, new: Run) -> list[AnomalyMove] | None:
    """What became of each anomaly of either run, on the new run's data. None unless both searched."""
    search = new._summary.anomaly_search
    if search is None or old._summary.anomaly_search is None:
        return None
    had, has = old._anomalies["signal"].to_list(), new._anomalies["signal"].to_list()
    factors, se = new._sample.selection_regressors(new._settings.model), new._settings.se
    before, after = (
        on_new_data(names, run, new)[:, : len(factors)] for names, run in ((had, old), (has, new))
    )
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
    alone, taken = fit_intercepts(before, factors, se=se).t[0], {move.nearest for move in moves}
    for j, signal in enumerate(had):
        if signal not in has and has and (signal in taken or abs(alone[j]) >= hurdles[0]):
            nearest = has[related[:, j].argmax()]
            moves.append(AnomalyMove(signal=signal, change="replaced", t=alone[j], nearest=nearest))
        elif signal not in has:
            moves.append(AnomalyMove(signal=signal, change="faded", t=alone[j], nearest=None))
    return moves


def on_new_data(signals: list[str], owner: Run, new: Run) -> Floats:
    """In the new run's months. A strategy that the new run lacks keeps the returns that it had."""
    labels = pl.scan_parquet(new._file(layout.STRATEGIES), glob=False).select("signal").with_row_index()
    rows = dict(
        labels.filter(pl.col("signal").is_in(signals)).select("signal", "index").collect().iter_rows()
    )
    series, known = (
        np.full((len(signals), len(new._sample.months)), np.nan),
        np.array([signal in rows for signal in signals], bool),
    )
    series[known] = new._series(np.array([rows[signal] for signal in signals if signal in rows], np.int64))
    if lacking := [signal for signal in signals if signal not in rows]:
        _, ours, theirs = np.intersect1d(new._sample.months, owner._sample.months, return_indices=True)
        series[np.ix_(~known, ours)] = owner.returns(lacking).to_numpy().T[:, theirs]
    return series


def describe_novelty(changes: Changes) -> list[str]:
    if changes.new_anomalies is None:
        return []
    by_change = {
        change: [move for move in changes.anomalies if move.change == change]
        for change in ("new", "kept", "spanned", "faded")
    }
    new = some([f"{move.signal} (t = {decimal(move.t)} against them)" for move in by_change["new"]])
    sentences = [
        f"{plural(changes.new_anomalies, 'new anomaly', 'new anomalies')} that the old ones do not span: "
        f"{new}."
        if new
        else "No new anomaly"
        + (": the old ones span those of this run." if by_change["kept"] + by_change["spanned"] else ".")
    ]
    if spanned := some([f"{move.signal} (nearest to {move.nearest})" for move in by_change["spanned"]]):
        sentences.append(f"Newly listed, but spanned by the old anomalies: {spanned}.")
    if faded := [
        move.signal + ("" if move.t is None else f" (t = {decimal(move.t)})") for move in by_change["faded"]
    ]:
        sentences.append(f"No longer strong enough to be an anomaly: {some(faded)}.")
    return sentences
