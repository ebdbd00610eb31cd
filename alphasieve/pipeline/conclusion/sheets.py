"""Each anomaly as a portfolio manager would look at it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from alphasieve.doubts.attribution import attribute
from alphasieve.execution.job import Job
from alphasieve.factor_models.loadings import coefficients
from alphasieve.factor_models.performance import FEWEST_LATER_MONTHS, mean_of_present, t_of_mean
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample, Window, model_factors
from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.pipeline.conclusion.anomalies import SpanningSet
from alphasieve.run_folder.sheets import Contribution, Estimate, Sheet, SignalDecay
from alphasieve.settings import Settings
from alphasieve.strategies.decay import Decay, decay
from alphasieve.strategies.formulas import CLASSICS, in_words
from alphasieve.strategies.groups import correlations
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.subsets import classic_returns

PERIODS = 4
SHORTEST_PERIOD = 36
LARGEST_PARTS = 5


def draw_up_sheets(
    anomalies: SpanningSet,
    returns: AnyFloats,
    directions: Floats,
    sample: Sample,
    sorter: Sorter | None,
    job: Job,
) -> list[Sheet]:
    """`returns` has all the sample's months. `sorter` is None for the user's own return series."""
    traded, window = returns * directions[:, None], sample.window
    sheets = [
        _from_returns(signal, int(direction), series, sample, job.settings)
        for signal, direction, series in zip(anomalies.signals, directions, traded, strict=True)
    ]
    if sorter is None:
        return [
            sheet.model_copy(update=_largest_parts(series, 1, None, sample, job.settings))
            for sheet, series in zip(sheets, traded, strict=True)
        ]
    fading = decay(sorter, anomalies.rows, window.stop)

    def with_holdings(i: int) -> Sheet:
        held = Holdings.of(sorter, anomalies.rows[i])
        quantiles, halves = window.of(held.quantile_returns()), window.of(held.size_halves()) * directions[i]
        more = {
            **_largest_parts(returns[i], directions[i], held, sample, job.settings),
            "sizes": _alphas(("Smaller half", "Larger half"), halves, anomalies.factors, job.settings.se),
            "quantiles": _estimates(
                [str(q + 1) for q in range(len(quantiles))], mean_of_present(quantiles), t_of_mean(quantiles)
            ),
            "decay": _decay(fading if directions[i] > 0 else -fading, i),
        }
        return sheets[i].model_copy(update=more)

    return list(job.map(with_holdings, range(len(sheets))))


def _from_returns(signal: str, direction: int, series: Floats, sample: Sample, settings: Settings) -> Sheet:
    factors = sample.selection_regressors(settings.model)
    selected, dates = sample.window.of(series), sample.window.of(sample.months)
    fit = coefficients(selected, factors, settings.se)
    loadings, t = fit.values[1:], fit.t[1:]
    abnormal = series - sample.regressors(settings.model) @ loadings
    held = np.flatnonzero(~np.isnan(sample.window.of(abnormal)))
    periods = np.array_split(held, min(max(held.size // SHORTEST_PERIOD, 2), PERIODS))
    apart = np.full((len(periods), len(selected)), np.nan)
    for row, months in zip(apart, periods, strict=True):
        row[months] = selected[months]
    labels = [f"{dates[months[0]]} to {dates[months[-1]]}" for months in periods]
    return Sheet(
        signal=signal,
        direction=direction,
        abnormal_returns=abnormal.round(6).tolist(),
        loadings=_estimates(model_factors(settings.model), loadings, t),
        periods=_alphas(labels, apart, factors, settings.se),
    )


def _largest_parts(
    series: AnyFloats, direction: float, held: Holdings | None, sample: Sample, settings: Settings
) -> dict[str, list[Contribution]]:
    parts = attribute(series, held, sample, settings.model, direction)
    tables = {"contributions": parts.largest(LARGEST_PARTS), "stocks": parts.stocks(LARGEST_PARTS)}
    return {
        name: [Contribution(**row) for row in table.rename({"return": "value"}, strict=False).to_dicts()]
        for name, table in tables.items()
        if table is not None
    }


def _alphas(labels: Sequence[str], series: AnyFloats, factors: Floats, se: str) -> list[Estimate]:
    alphas = estimate_alphas(series, factors, se=se, min_months=FEWEST_LATER_MONTHS)
    return _estimates(labels, alphas.alpha, alphas.t)


def _estimates(labels: Sequence[str], values: Floats, t: Floats) -> list[Estimate]:
    return [Estimate(label=a, value=b, t=c) for a, b, c in zip(labels, values, t, strict=True)]


def _decay(fading: Decay, row: int) -> SignalDecay:
    return SignalDecay(
        ic=fading.ic.mean[row],
        ic_t=fading.ic.t[row],
        ic_by_month=fading.ic_by_month.mean[row].tolist(),
        spread_by_month=fading.spread_by_month.mean[row].tolist(),
    )


def name_anomalies(anomalies: SpanningSet, window: Window, sorter: Sorter) -> list[pl.Series]:
    """`in_words`, and the classic anomaly whose returns are nearest, among those that the items allow."""
    words = [_describe_signal(signal, sorter.grid) for signal in anomalies.signals]
    columns = [pl.Series("in_words", words, dtype=pl.String)]
    if sorter.panel.history is None:  # a run of format 1 kept too little of the past for the classics
        return columns
    names, classics = classic_returns(sorter)
    if names:
        related = correlations(anomalies.series, window.of(classics))
        nearest = np.abs(related).argmax(axis=1)
        closeness = related[np.arange(len(related)), nearest]
        # A correlation of exactly 0 stands for too few months in common.
        named = [names[i] if r else None for i, r in zip(nearest, closeness, strict=True)]
        columns += [
            pl.Series("nearest_classic", named, dtype=pl.String),
            pl.Series("classic_correlation", np.where(closeness, closeness, np.nan), nan_to_null=True),
        ]
    return columns


def _describe_signal(signal: str, grid: SignalGrid) -> str | None:
    if signal in grid.given:
        return None
    if signal in grid.formulas and signal in CLASSICS:
        return CLASSICS[signal].describe(grid.formulas[signal])
    own = (*grid.given, *grid.formulas)
    return in_words(grid.formulas.get(signal, signal), own) or grid.formulas.get(signal)
