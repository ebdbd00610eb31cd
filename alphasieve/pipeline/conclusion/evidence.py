"""Further evidence on the listed strategies. It describes the lists, and never changes them."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.errors import DataWarning
from alphasieve.execution.job import Job
from alphasieve.factor_models.performance import (
    SignedPortfolio,
    later_performance,
    mean_of_present,
    sharpe_ratio,
    t_of_mean,
)
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import MODELS
from alphasieve.pipeline.candidates import Candidates, Mined
from alphasieve.pipeline.conclusion.anomalies import SpanningSet
from alphasieve.pipeline.conclusion.common_ground import describe_groups, recurring_variables
from alphasieve.pipeline.conclusion.sheets import draw_up_sheets, name_anomalies
from alphasieve.run_folder.layout import ANOMALY_COLUMNS
from alphasieve.run_folder.reader import best_first
from alphasieve.run_folder.sheets import Sheet
from alphasieve.run_folder.summary import LISTS, AnomalySearch, Evidence, LaterLists, MarketSharpe
from alphasieve.settings import Settings
from alphasieve.strategies.formulas import available_classics
from alphasieve.strategies.groups import UNGROUPED, Grouper
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.trading import record_trading
from alphasieve.testing.screening import Screening

BATCH = 4096
TRACED_BATCH = 50
_PERIODS = ("", "_first_half", "_second_half")
_EXPLAINED = {"explained_by": pl.String, "explained_share": pl.Float64}
_TRACED = ("fama_macbeth_t", "turnover", "break_even_cost", "long_stocks", "short_stocks")


@dataclass(frozen=True, eq=False)
class Survivors:
    listed: pl.DataFrame
    """The strategies on any list, best first, with a column for each piece of evidence."""
    evidence: Evidence
    anomalies: pl.DataFrame
    sheets: list[Sheet]
    search: AnomalySearch | None


def gather_evidence(
    strategies: pl.DataFrame,
    candidates: Candidates,
    screening: Screening | None,
    anomalies: SpanningSet | None,
    job: Job,
) -> Survivors:
    listed = best_first(strategies.with_row_index("row").filter(pl.any_horizontal(*LISTS)))
    rows = listed["row"].to_numpy().astype(np.int64)
    listed = listed.drop("row", "status", "duplicate_of")
    if screening and screening.shrunk_z is not None:
        shrunk = pl.Series("shrunk_z", screening.shrunk_z[np.searchsorted(candidates.tested, rows)])
        listed = listed.with_columns(shrunk).with_columns(shrunk_alpha=pl.col("alpha") * shrunk / pl.col("z"))
    if job.settings.cost_bps and not candidates.mined:
        job.warnings.append(
            DataWarning("cost_bps is not used: without their holdings, strategies have no turnover.")
        )
    table, sheets = pl.DataFrame(schema=ANOMALY_COLUMNS), []
    if (sample := candidates.sample) is None:
        return Survivors(listed, Evidence(), table, [], None)
    mined = candidates.mined
    with job.progress.stage("Weighing the evidence"):
        listed, evidence = _from_returns(listed, rows, candidates, anomalies, job)
        if mined:
            listed = listed.hstack(_from_holdings(listed, rows, mined, sample, job))
            evidence.variables = recurring_variables(mined.grid, rows, candidates.tested)
            if job.settings.classics:
                evidence.classics_left_out = dict(
                    available_classics(vocabulary_of(mined.sorter().panel)).left_out
                )
        evidence.groups = describe_groups(listed, rows, mined.grid if mined else None)
        evidence.ungrouped = listed["group"].null_count()
        if anomalies and anomalies.rows.size:
            sorter, found = mined.sorter() if mined else None, anomalies.table(listed)
            sheets = draw_up_sheets(anomalies, np.sign(found["alpha"].to_numpy()), sample, sorter, job)
            table = pl.concat(
                [table, found.with_columns(name_anomalies(anomalies, sorter) if sorter else [])],
                how="diagonal",
            )
    return Survivors(
        listed.fill_nan(None), evidence, table, sheets, anomalies.summary(listed) if anomalies else None
    )


def _from_returns(
    listed: pl.DataFrame,
    rows: NDArray[np.int64],
    candidates: Candidates,
    anomalies: SpanningSet | None,
    job: Job,
) -> tuple[pl.DataFrame, Evidence]:
    sample, source, settings = candidates.sample, candidates.series, job.settings
    assert sample is not None and source is not None
    directions = np.sign(listed["alpha"].to_numpy())
    market = next((sample.factors[name] for name in ("mkt", "q_mkt") if name in sample.factors), None)
    batches = [slice(start, start + BATCH) for start in range(0, max(len(rows), 1), BATCH)]

    def describe(batch: slice) -> tuple[NDArray[np.floating], pl.DataFrame]:
        series = source(rows[batch])
        columns = pl.DataFrame(_series_columns(series, directions[batch], market, sample, settings))
        if anomalies and anomalies.rows.size:
            return series, pl.DataFrame(anomalies.explain(listed[batch], series)).hstack(columns)
        return series, pl.DataFrame(schema=_EXPLAINED).clear(len(series)).hstack(columns)

    grouper = Grouper(settings.group_correlation, settings.max_groups)
    portfolios = {name: SignedPortfolio(len(sample.months) - sample.selecting) for name in LISTS}
    frames = []
    for batch, (series, columns) in zip(batches, job.map(describe, batches), strict=True):
        group, closeness = grouper.assign(series[:, : sample.selecting])
        numbered = pl.Series(group + 1).replace(UNGROUPED + 1, None)
        frames.append(pl.DataFrame({"group": numbered, "group_correlation": closeness}).hstack(columns))
        for name, portfolio in portfolios.items():
            portfolio.add(series[:, sample.selecting :], directions[batch] * listed[name][batch].to_numpy())
    evidence = Evidence()
    if market is not None:
        sharpes = _sharpes(market[None, : sample.selecting])
        evidence.market = MarketSharpe(**{name: value[0] for name, value in sharpes.items()})
    if settings.holdout_from:
        later = sample.regressors(settings.model)[sample.selecting :]
        results = {name: portfolio.summary(later, settings.se) for name, portfolio in portfolios.items()}
        evidence.holdout = LaterLists.model_validate(results)
    return listed.hstack(pl.concat(frames)), evidence


def _sharpes(series: NDArray[np.floating]) -> dict[str, NDArray[np.float64]]:
    half = series.shape[1] // 2
    parts = (series, series[:, :half], series[:, half:])
    return {f"sharpe{period}": sharpe_ratio(part) for period, part in zip(_PERIODS, parts, strict=True)}


def _series_columns(
    series: NDArray[np.floating],
    directions: NDArray[np.float64],
    market: NDArray[np.float64] | None,
    sample: Sample,
    settings: Settings,
) -> dict[str, NDArray]:
    columns: dict[str, NDArray] = _sharpes(series[:, : sample.selecting])
    if market is not None:
        hurdles = _sharpes(market[None, : sample.selecting])
        columns["beats_market"] = np.all(
            [directions * columns[name] > hurdles[name] for name in hurdles], axis=0
        )
    for model in filter(sample.has, MODELS):
        if model != settings.model:
            other = estimate_alphas(
                series, sample.selection_regressors(model), se=settings.se, min_months=settings.min_months
            )
            columns |= {f"alpha_{model}": other.alpha, f"t_{model}": other.t}
    if settings.holdout_from:
        later = slice(sample.selecting, None)
        held_out = later_performance(series[:, later], sample.regressors(settings.model)[later], settings.se)
        columns |= {f"holdout_{name}": values for name, values in held_out.items()}
    return columns


def _from_holdings(
    listed: pl.DataFrame, rows: NDArray[np.int64], mined: Mined, sample: Sample, job: Job
) -> pl.DataFrame:
    """For the best `max_traced`, anomalies and groups' representatives first: holdings are slow to trace."""
    representative = (listed["group"].is_first_distinct() & listed["group"].is_not_null()).to_numpy()
    chosen = np.sort(np.lexsort((~representative, ~listed["anomaly"].to_numpy()))[: job.settings.max_traced])
    alphas = listed["alpha"].to_numpy()
    columns = np.full((len(_TRACED), len(rows)), np.nan)
    if chosen.size:
        sorter = mined.sorter()

        def trace(part: NDArray[np.int64]) -> None:
            job.raise_if_stopping()
            record, selecting = record_trading(sorter, rows[part]), np.s_[:, : sample.selecting]
            traded = mean_of_present(record.traded[selecting])
            columns[:, part] = (
                t_of_mean(record.slopes[selecting]),
                traded / 4,  # one way, and the mean of two legs
                np.abs(alphas[part]) / np.where(traded > 0, traded, np.nan),
                mean_of_present(record.long_stocks[selecting]),
                mean_of_present(record.short_stocks[selecting]),
            )

        list(job.map(trace, np.split(chosen, range(TRACED_BATCH, chosen.size, TRACED_BATCH))))
    traced = pl.DataFrame(dict(zip(_TRACED, columns, strict=True)))
    if not job.settings.cost_bps:
        return traced
    net = alphas - np.sign(alphas) * 4 * traced["turnover"].to_numpy() * job.settings.cost_bps / 1e4
    return traced.with_columns(net_alpha=net, net_t=net / listed["se"].to_numpy())
