"""The user's own strategy returns."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.span import cut_sample
from alphasieve.data_schema.readers.checks.meaning import examine_series
from alphasieve.data_schema.readers.checks.profile import profile
from alphasieve.data_schema.readers.checks.scale import off_scale
from alphasieve.data_schema.readers.checks.units import PORTFOLIO_BOUNDS, infer_units
from alphasieve.data_schema.readers.layouts.across import by_month
from alphasieve.data_schema.readers.series import read_series
from alphasieve.data_schema.reading_log import Logged, ReadingLog
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import open_table
from alphasieve.numerics.arrays import Floats, Mask

_FRENCH_PORTFOLIOS = re.compile(r"(value|equal)[ -]weight(ed)? (average )?returns", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class StrategyReturns(Logged):
    """Monthly returns of strategies, in input order."""

    labels: list[str]
    months: NDArray[np.datetime64]
    """Consecutive, ``datetime64[M]``."""
    values: Floats
    """Strategies × months, decimals. Missing is NaN."""
    set_aside: Mask
    """The series that are not returns on the scale of the others."""
    published_as_total: bool
    """Whether the file's layout is one that holds total returns."""
    log: ReadingLog


def load_strategy_returns(
    source: Any, *, settings: DataSettings, column: str | None = None
) -> StrategyReturns:
    """Read a wide table (a column a strategy), a long one (label, date, return), or months across.

    It is cut to `start` and `end`. `column` names the returns of a long table.
    """
    table = by_month(open_table(source, "strategies", settings, ReadingLog.under(settings)))
    series = read_series(table, column)
    examined = examine_series(table, series.labels, series.columns, series.values, "returns_from")
    values, shape, divisor, units = examined.values, examined.shape, 1.0, examined.units
    is_french = series.layout == "Ken French"
    if units is None:
        months = series.first_month + np.arange(values.shape[1])
        divisor, units = infer_units(
            table, series.columns, values, "return_units", PORTFOLIO_BOUNDS, None, months
        )
    table.report(series.layout, units)

    first = series.first_month
    sample = cut_sample(first, first + values.shape[1] - 1, settings, table.log)
    # Months that are cut off or held out have no say in what is tested.
    screened = values[:, sample.first - first : sample.last_screened - first + 1]
    if screened.shape != values.shape:
        shape = profile(screened)
    set_aside = off_scale(table, series.labels, screened, shape, divisor)
    values = np.ascontiguousarray(values[:, sample.first - first : sample.last - first + 1])
    if divisor != 1:
        values /= divisor
    is_total = is_french and bool(_FRENCH_PORTFOLIOS.search("".join(table.preamble[-1:])))
    return StrategyReturns(series.labels, sample.months, values, set_aside, is_total, table.log)
