"""Further evidence on the listed strategies. It describes the lists, and never changes them."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import DataWarning
from alphasieve.execution.job import Job
from alphasieve.factor_models.performance import sharpe_ratio
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import MODELS
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers
from alphasieve.pipeline.candidates import Candidates
from alphasieve.pipeline.conclusion.anomalies import SpanningSet
from alphasieve.pipeline.conclusion.doubts import doubt_results
from alphasieve.pipeline.conclusion.groups import describe_groups, recurring_variables
from alphasieve.pipeline.conclusion.sheets import draw_up_sheets, name_anomalies
from alphasieve.pipeline.conclusion.trading import describe_costs, robustness_table, trading_columns
from alphasieve.pipeline.conclusion.walk import Walk
from alphasieve.run_folder.files import best_first
from alphasieve.run_folder.layout import ANOMALY_COLUMNS, ROBUSTNESS_COLUMNS
from alphasieve.run_folder.sheets import Sheet
from alphasieve.run_folder.summary import LISTS, AnomalySearch, Evidence, LaterLists, MarketSharpe
from alphasieve.selection.lists import Selection
from alphasieve.selection.series import ReturnSeries
from alphasieve.settings import Settings
from alphasieve.strategies.formulas import available_classics
from alphasieve.strategies.groups import UNGROUPED, Grouper
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.tracking.later import HeldLists
from alphasieve.tracking.walk.results import with_expected_alphas

BATCH = 4096
_PERIODS = ("", "_first_half", "_second_half")
_EXPLAINED = {"explained_by": pl.String, "explained_share": pl.Float64}


@dataclass(frozen=True, eq=False)
class Listed:
    table: pl.DataFrame
    """The strategies on any list, best first, with a column for each piece of evidence."""
    evidence: Evidence
    anomalies: pl.DataFrame
    sheets: list[Sheet]
    search: AnomalySearch | None
    robustness: pl.DataFrame


def gather_evidence(selection: Selection, walk: Walk, candidates: Candidates, job: Job) -> Listed:
    sample, series, sorts, settings = candidates.sample, candidates.series, candidates.sorts, job.settings
    listed = best_first(selection.strategies.with_row_index("row").filter(pl.any_horizontal(*LISTS)))
    rows = listed["row"].to_numpy().astype(np.int64)
    listed = listed.drop("row", "status", "duplicate_of")
    if selection.screening and selection.screening.shrunk_z is not None:
        shrunk = pl.Series("shrunk_z", selection.screening.shrunk_z[np.searchsorted(selection.tested, rows)])
        listed = listed.with_columns(shrunk).with_columns(shrunk_alpha=pl.col("alpha") * shrunk / pl.col("z"))
    listed = with_expected_alphas(listed, walk.summary.rules if walk.summary else {})
    if settings.has_costs and not sorts:
        unused = "cost" if settings.cost else "cost_bps"
        job.warnings.append(
            DataWarning(f"{unused} is not used: without their holdings, strategies have no turnover.")
        )
    table, sheets, anomalies = pl.DataFrame(schema=ANOMALY_COLUMNS), [], None
    varied = pl.DataFrame(schema=ROBUSTNESS_COLUMNS)
    if sample is None or series is None:
        return Listed(listed, Evidence(), table, [], None, varied)
    with job.progress.stage("Weighing the evidence"):
        if found := selection.anomalies:
            entered, factors = selection.tested[found.entries], sample.selection_regressors(settings.model)
            returns = series.read(entered)
            anomalies = SpanningSet(
                found, entered, series.labels[entered], sample.window.of(returns), factors
            )
        listed, evidence = _from_returns(listed, rows, series, sample, anomalies, job)
        doubt_results(selection, series, sample, sorts, evidence, job)
        if sorts:
            listed = listed.hstack(trading_columns(listed, rows, sorts, sample.window, job))
            if settings.has_costs:
                evidence.costs = describe_costs(sorts.stock_costs, job)
            evidence.variables = recurring_variables(sorts.grid, rows, selection.tested)
            if settings.classics:
                evidence.classics_left_out = {
                    **available_classics(vocabulary_of(sorts.sorter().panel)).left_out
                }
        evidence.groups = describe_groups(listed, rows, sorts.grid if sorts else None)
        evidence.ungrouped = listed["group"].null_count()
        if anomalies and anomalies.rows.size:
            sorter, entries = sorts.sorter() if sorts else None, anomalies.table(listed)
            directions = np.sign(entries["alpha"].to_numpy())
            sheets = draw_up_sheets(anomalies, returns, directions, sample, sorter, job)
            if sorts:
                varied = robustness_table(anomalies.signals, anomalies.rows, directions, sorts, sample, job)
            names = name_anomalies(anomalies, sample.window, sorter) if sorter else []
            table = pl.concat([table, entries.with_columns(names)], how="diagonal")
    search = anomalies.summary(listed) if anomalies else None
    return Listed(listed.fill_nan(None), evidence, table, sheets, search, varied)


def _from_returns(
    listed: pl.DataFrame,
    rows: Integers,
    series: ReturnSeries,
    sample: Sample,
    anomalies: SpanningSet | None,
    job: Job,
) -> tuple[pl.DataFrame, Evidence]:
    settings, window, directions = job.settings, sample.window, np.sign(listed["alpha"].to_numpy())
    markets = (window.of(sample.factors[name]) for name in ("mkt", "q_mkt") if name in sample.factors)
    market = next((_sharpes(returns[None]) for returns in markets), None)
    batches = [slice(start, start + BATCH) for start in range(0, max(len(rows), 1), BATCH)]

    def describe(batch: slice) -> tuple[AnyFloats, pl.DataFrame]:
        returns = series.read(rows[batch])
        columns = pl.DataFrame(
            _series_columns(window.of(returns), directions[batch], market, sample, settings)
        )
        if anomalies and anomalies.rows.size:
            return returns, pl.DataFrame(anomalies.explain(listed[batch], window.of(returns))).hstack(columns)
        return returns, pl.DataFrame(schema=_EXPLAINED).clear(len(returns)).hstack(columns)

    grouper, later = (
        Grouper(settings.group_correlation, settings.max_groups),
        HeldLists(sample, sample.holdout, settings),
    )
    frames = []
    for batch, (returns, columns) in zip(batches, job.map(describe, batches), strict=True):
        group, closeness = grouper.assign(window.of(returns))
        numbered = pl.Series(group + 1).replace(UNGROUPED + 1, None)
        frame = pl.DataFrame({"group": numbered, "group_correlation": closeness}).hstack(columns)
        if sample.holdout:
            own = later.add(returns, directions[batch], listed[batch].select(LISTS))
            frame = frame.hstack(own.rename(lambda name: f"holdout_{name}"))
        frames.append(frame)
    evidence = Evidence()
    if market:
        evidence.market = MarketSharpe(**{name: value[0] for name, value in market.items()})
    if sample.holdout:
        evidence.holdout = LaterLists.model_validate(later.results())
    return listed.hstack(pl.concat(frames)), evidence


def _sharpes(series: AnyFloats) -> dict[str, Floats]:
    half = series.shape[1] // 2
    parts = (series, series[:, :half], series[:, half:])
    return {f"sharpe{period}": sharpe_ratio(part) for period, part in zip(_PERIODS, parts, strict=True)}


def _series_columns(
    series: AnyFloats,
    directions: Floats,
    market: dict[str, Floats] | None,
    sample: Sample,
    settings: Settings,
) -> dict[str, NDArray]:
    """`series` has the months of the sample's window, and `market` the market's Sharpe ratios in them."""
    columns: dict[str, NDArray] = _sharpes(series)
    if market:
        columns["beats_market"] = np.all(
            [directions * columns[name] > market[name] for name in market], axis=0
        )
    for model in filter(sample.has, MODELS):
        if model != settings.model:
            other = estimate_alphas(
                series, sample.selection_regressors(model), se=settings.se, min_months=settings.min_months
            )
            columns |= {f"alpha_{model}": other.alpha, f"t_{model}": other.t}
    return columns
