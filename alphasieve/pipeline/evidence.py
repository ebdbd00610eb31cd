"""Further evidence on the listed strategies. It describes the lists, and never changes them."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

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
from alphasieve.pipeline.common_ground import describe_groups, recurring_variables
from alphasieve.reports.verdict import LISTS
from alphasieve.run_folder.reader import best_first
from alphasieve.settings import Settings
from alphasieve.strategies.groups import UNGROUPED, Grouper
from alphasieve.strategies.trading import record_trading
from alphasieve.testing.screening import Screening

BATCH = 4096
TRACED_BATCH = 50
_PERIODS = ("", "_first_half", "_second_half")
_TRACED = ("fama_macbeth_t", "turnover", "break_even_cost", "long_stocks", "short_stocks")


def gather_evidence(
    strategies: pl.DataFrame, candidates: Candidates, screening: Screening | None, job: Job
) -> tuple[pl.DataFrame, dict[str, Any]]:
    """The listed strategies, best first, with a column for each piece of evidence; and its summary."""
    listed = best_first(strategies.with_row_index("row").filter(pl.any_horizontal(*LISTS)))
    rows = listed["row"].to_numpy().astype(np.int64)
    listed = listed.drop("row", "status", "duplicate_of")
    if screening and screening.shrunk_z is not None:
        shrunk = pl.Series("shrunk_z", screening.shrunk_z[np.searchsorted(candidates.tested, rows)])
        listed = listed.with_columns(shrunk).with_columns(shrunk_alpha=pl.col("alpha") * shrunk / pl.col("z"))
    if candidates.sample is None:
        return listed, {}
    with job.progress.stage("Weighing the evidence"):
        listed, summary = _from_returns(listed, rows, candidates, job)
        if candidates.mined:
            listed = pl.concat(
                [listed, _from_holdings(listed, rows, candidates.mined, candidates.sample, job)],
                how="horizontal",
            )
            summary["variables"] = recurring_variables(candidates.mined.grid, rows, candidates.tested)
        summary["groups"] = describe_groups(listed, rows, candidates.mined.grid if candidates.mined else None)
        summary["ungrouped"] = listed["group"].null_count()
    return listed.fill_nan(None), summary


def _from_returns(
    listed: pl.DataFrame, rows: NDArray[np.int64], candidates: Candidates, job: Job
) -> tuple[pl.DataFrame, dict[str, Any]]:
    sample, source, settings = candidates.sample, candidates.series, job.settings
    assert sample is not None and source is not None
    directions = np.sign(listed["alpha"].to_numpy())
    market = next((sample.factors[name] for name in ("mkt", "q_mkt") if name in sample.factors), None)
    batches = [slice(start, start + BATCH) for start in range(0, max(len(rows), 1), BATCH)]

    def describe(batch: slice) -> tuple[NDArray[np.floating], dict[str, NDArray]]:
        series = source(rows[batch])
        return series, _series_columns(series, directions[batch], market, sample, settings)

    grouper = Grouper(settings.group_correlation, settings.max_groups)
    portfolios = {name: SignedPortfolio(len(sample.months) - sample.selecting) for name in LISTS}
    frames = []
    for batch, (series, columns) in zip(batches, job.map(describe, batches), strict=True):
        group, closeness = grouper.assign(series[:, : sample.selecting])
        numbered = pl.Series(group + 1).replace(UNGROUPED + 1, None)
        frames.append(pl.DataFrame({"group": numbered, "group_correlation": closeness, **columns}))
        for name, portfolio in portfolios.items():
            portfolio.add(series[:, sample.selecting :], directions[batch] * listed[name][batch].to_numpy())
    summary: dict[str, Any] = {}
    if market is not None:
        summary["market"] = {
            name: float(value[0]) for name, value in _sharpes(market[None, : sample.selecting]).items()
        }
    if settings.holdout_from:
        later = sample.regressors(settings.model)[sample.selecting :]
        summary["holdout"] = {
            name: portfolio.summary(later, settings.se) for name, portfolio in portfolios.items()
        }
    return pl.concat([listed, pl.concat(frames)], how="horizontal"), summary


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
    """For the best `max_traced`, every group's representative first: holdings cost far more than a sort."""
    representative = (listed["group"].is_first_distinct() & listed["group"].is_not_null()).to_numpy()
    chosen = np.sort(np.argsort(~representative, kind="stable")[: job.settings.max_traced])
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
    return pl.DataFrame(dict(zip(_TRACED, columns, strict=True)))
