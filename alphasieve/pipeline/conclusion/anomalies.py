"""What the anomalies do to the factor model, and which of the other listed strategies each explains."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from alphasieve.factor_models.spanning import alpha_parts, best_sharpe_ratio, with_strategies
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers
from alphasieve.run_folder.layout import ANOMALY_COLUMNS, EXPECTED_COLUMNS
from alphasieve.run_folder.summary import AnomalySearch
from alphasieve.testing.resampling import Anomalies

LEAST_SHARE = 0.2
"""Anomalies that account for less of a strategy's alpha do not explain it, however low its t has fallen."""


@dataclass(frozen=True, eq=False)
class SpanningSet:
    """The outcome of the search, with the anomalies' rows in the strategies table and their returns."""

    found: Anomalies
    rows: Integers
    signals: pl.Series
    series: AnyFloats
    factors: Floats
    """Like `series`, in the window of the selection."""

    @cached_property
    def sharpe_ratios(self) -> list[float]:
        """Of the model, before the first anomaly and after each."""
        models = (with_strategies(self.factors, self.series[:k]) for k in range(len(self.rows) + 1))
        return [best_sharpe_ratio(model) for model in models]

    def explain(self, strategies: pl.DataFrame, series: AnyFloats) -> list[pl.Series]:
        """For some strategies, `explained_by` and `explained_share`. An anomaly explains itself."""
        parts = alpha_parts(series, self.factors, self.series) / strategies["alpha"].to_numpy()[:, None]
        share = parts.sum(axis=1)
        # With no t left, the anomalies explain a strategy exactly, or are too many for its months.
        fallen = ~(np.abs(strategies["t_after"].to_numpy()) >= self.found.critical_values[-1])
        main = pl.Series(parts.argmax(axis=1))
        explained = main.set(pl.Series(~(fallen & (share >= LEAST_SHARE))), None)
        return [self.signals.gather(explained).alias("explained_by"), pl.Series("explained_share", share)]

    def table(self, listed: pl.DataFrame) -> pl.DataFrame:
        """A row for each anomaly, in order of entry."""
        found = self.found
        entered = pl.DataFrame(
            {
                "entry": np.arange(1, found.count + 1),
                "signal": self.signals,
                "t_entry": found.t_entry,
                "critical_value": found.critical_values[:-1],
                "significant_after": found.significant[1:],
                "model_sharpe": pl.Series(self.sharpe_ratios[1:], dtype=pl.Float64),
            }
        )
        explains = listed.group_by(signal="explained_by").len("explains")
        for columns in (listed.select("signal", "alpha", "t", *EXPECTED_COLUMNS), explains):
            entered = entered.join(columns, on="signal", how="left", maintain_order="left")
        return entered.select(
            pl.col(name).cast(ANOMALY_COLUMNS[name]) for name in ANOMALY_COLUMNS if name in entered
        )

    def summary(self, listed: pl.DataFrame) -> AnomalySearch:
        return AnomalySearch(
            stopped=self.found.stopped,
            critical_values=self.found.critical_values.tolist(),
            significant=self.found.significant.tolist(),
            sharpe=list(self.sharpe_ratios),
            largest_t_after=self.found.largest_left,
            confirmed_explained=listed.filter("confirmed")["explained_by"].count(),
        )
