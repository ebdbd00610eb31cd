"""The evidence that needs holdings: turnover and costs, and each anomaly built in other ways."""

import numpy as np
import polars as pl

from alphasieve.errors import DataWarning
from alphasieve.execution.job import Job
from alphasieve.factor_models.performance import mean_of_present, t_of_mean
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample, Window
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.pipeline.candidates import Sorts
from alphasieve.run_folder.layout import ROBUSTNESS_COLUMNS
from alphasieve.run_folder.summary import CostsUsed
from alphasieve.strategies.holdings import Holdings
from alphasieve.trading.record import record_trading
from alphasieve.trading.robustness import build, variations
from alphasieve.trading.stock_costs import StockCosts

_BATCH = 50
_TRACED = ("fama_macbeth_t", "turnover", "break_even_cost", "long_stocks", "short_stocks", "cost")
_MOSTLY = 0.5


def trading_columns(
    listed: pl.DataFrame, rows: Integers, sorts: Sorts, window: Window, job: Job
) -> pl.DataFrame:
    """For the best `max_traced`, anomalies and groups' representatives first: holdings are slow to trace."""
    representative = (listed["group"].is_first_distinct() & listed["group"].is_not_null()).to_numpy()
    chosen = np.sort(np.lexsort((~representative, ~listed["anomaly"].to_numpy()))[: job.settings.max_traced])
    alphas = listed["alpha"].to_numpy()
    columns = np.full((len(_TRACED), len(rows)), np.nan)
    if job.settings.screen_on == "net":
        columns[-1] = mean_of_present(window.of(sorts.monthly_costs(rows)))
    if chosen.size:
        sorter, costs = sorts.sorter(), sorts.stock_costs

        def trace(part: Integers) -> None:
            job.raise_if_stopping()
            record = record_trading(sorter, rows[part], costs)
            traded = mean_of_present(window.of(record.traded))
            columns[:, part] = (
                t_of_mean(window.of(record.slopes)),
                traded / 4,  # one way, and the mean of two legs
                np.abs(alphas[part]) / np.where(traded > 0, traded, np.nan),
                mean_of_present(window.of(record.long_stocks)),
                mean_of_present(window.of(record.short_stocks)),
                mean_of_present(window.of(record.costs)),
            )

        list(job.map(trace, np.split(chosen, range(_BATCH, chosen.size, _BATCH))))
    traced = pl.DataFrame(dict(zip(_TRACED, columns, strict=True)))
    if not job.settings.has_costs:
        return traced.drop("cost")
    return traced.with_columns(**_net(alphas, listed["se"].to_numpy(), np.sign(alphas), columns[-1]))


def _net(alphas: Floats, se: Floats, directions: Floats, costs: Floats) -> dict[str, Floats]:
    """`net_alpha` has the signal's own sign, as `alpha` has. `net_as_traded` is negative for a loss."""
    net = alphas - directions * costs
    return {"net_alpha": net, "net_t": net / se, "net_as_traded": directions * net}


def robustness_table(
    names: pl.Series, rows: Integers, directions: Floats, sorts: Sorts, sample: Sample, job: Job
) -> pl.DataFrame:
    """A row for each anomaly and each variation of it that has an alpha."""
    settings, sorter, costs = job.settings, sorts.sorter(), sorts.stock_costs
    factors, ways = sample.selection_regressors(settings.model), list(variations(sorter))

    def vary(place: int) -> pl.DataFrame:
        held = Holdings.of(sorter, rows[place])
        series, traded, paid = sample.window.of(np.stack([build(way, held, costs) for way in ways], axis=1))
        fits = estimate_alphas(series, factors, se=settings.se, min_months=settings.min_months)
        cost = mean_of_present(paid) if settings.has_costs else np.full(len(ways), np.nan)
        columns = {"variation": [way.name for way in ways], "months": fits.months, "alpha": fits.alpha}
        columns |= {"se": fits.se, "t": fits.t, "turnover": mean_of_present(traded) / 4, "cost": cost}
        table = pl.DataFrame(columns | _net(fits.alpha, fits.se, directions[place], cost), nan_to_null=True)
        table = table.with_columns(signal=pl.lit(names[place]), direction=int(directions[place]))
        return table.drop_nulls("alpha").select(
            pl.col(name).cast(kind) for name, kind in ROBUSTNESS_COLUMNS.items()
        )

    return pl.concat(job.map(vary, range(len(rows))))


def describe_costs(costs: StockCosts, job: Job) -> CostsUsed:
    """Warns if the formula had little to go on."""
    if costs.filled > _MOSTLY * costs.stock_months or costs.borrowed_months:
        job.warnings.append(
            DataWarning(
                f"The formula of costs is missing for {costs.filled / costs.stock_months:.0%} of the "
                "stock-months, which take their neighbours' cost, and for every stock in "
                f"{costs.borrowed_months:,} month(s), which take another month's. Give a fallback, as in "
                "coalesce(spread / 2, 0.02 / sqrt(me))."
            )
        )
    return CostsUsed(**{name: getattr(costs, name) for name in CostsUsed.model_fields})
