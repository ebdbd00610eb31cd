"""The user's own strategy returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.span import cut_sample
from alphasieve.data_schema.readers.series import read_series
from alphasieve.data_schema.readers.units import PORTFOLIO_BOUNDS, infer_units
from alphasieve.data_schema.reading_log import Logged, ReadingLog
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import open_table


@dataclass(frozen=True, eq=False)
class StrategyReturns(Logged):
    """Monthly returns of strategies, in input order."""

    labels: list[str]
    months: NDArray[np.datetime64]
    """Consecutive, ``datetime64[M]``."""
    values: NDArray[np.float64]
    """Strategies × months, decimals. Missing is NaN."""
    log: ReadingLog


def load_strategy_returns(
    source: Source, *, settings: DataSettings, column: str | None = None
) -> StrategyReturns:
    """Read a wide table (a column a strategy) or a long one (label, date, return), cut to `start` and `end`.

    `column` names the returns of a long table.
    """
    log = ReadingLog.under(settings)
    table = open_table(source, "strategies", settings, log)
    series = read_series(table, column)
    divisor, units = infer_units(table, series.columns, series.values, "return_units", PORTFOLIO_BOUNDS)
    table.report(series.layout, units)
    first = series.first_month
    sample = cut_sample(first, first + series.values.shape[1] - 1, settings, log)
    values = series.values[:, sample.first - first : sample.last - first + 1] / divisor
    return StrategyReturns(series.labels, sample.months, values, log)
