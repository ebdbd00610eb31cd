"""Each strategy's alpha in a window, and whether it is tested: not if it is too short, or a duplicate."""

import sys
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.factor_models.duplicates import find_originals, series_digests
from alphasieve.factor_models.regression import Status, estimate_alphas
from alphasieve.factor_models.sample import Window
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers
from alphasieve.numerics.least_squares import usable_months
from alphasieve.selection.series import ReturnSeries, Scan, Scanner

STATISTICS = ("mean_return", "alpha", "se", "t", "z")
MEASURES = np.dtype(
    [("status", "i1"), ("months", "<i4"), *((name, "<f8") for name in STATISTICS), ("digest", "<u8", 2)]
)
Measures = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Regression:
    window: Window
    factors: Floats
    """The window's months × factors."""
    se: str
    min_months: int

    @classmethod
    def of(cls, factors: Floats, window: Window, settings: ModelSettings) -> "Regression":
        """`factors` has all the sample's months."""
        return cls(window, window.of(factors.T).T, settings.se, settings.min_months)

    def measure(self, series: AnyFloats) -> Measures:
        """`series` starts with the window's months. Later ones are not looked at."""
        series = np.ascontiguousarray(series)
        alphas = estimate_alphas(series, self.factors, se=self.se, min_months=self.min_months)
        measures = np.empty(len(series), MEASURES)
        for name in ("status", "months", *STATISTICS):
            measures[name] = getattr(alphas, name)
        measures["digest"] = series_digests(series, usable_months(self.factors))
        return measures


def measure(series: ReturnSeries, regression: Regression, scanner: Scanner) -> pl.DataFrame:
    """The strategies table before any list is made."""
    # Cutting off the later months would take a copy of every block.
    window = regression.window if regression.window.start else Window(0, sys.maxsize)
    scan = Scan("Regressing", series, np.arange(len(series.labels)), window, scanner)
    measures = np.concatenate(list(scan.each(lambda _: regression.measure)))
    for status, rows in series.set_aside.items():
        measures["status"][rows] = status
    return tabulate(measures, series.labels, series.precedence, series.families)


def tabulate(
    measures: Measures, labels: pl.Series, precedence: Integers, families: pl.Series | None = None
) -> pl.DataFrame:
    """Of a set of duplicates, the one with the lowest `precedence` is tested, and the others point to it."""
    status = measures["status"].copy()
    measured = np.flatnonzero(status == Status.TESTED)
    originals = measured[find_originals(measures["digest"][measured], precedence[measured])]
    copies = originals != measured
    status[measured[copies]] = Status.DUPLICATE
    pointers = pl.repeat(None, len(labels), dtype=pl.Int64, eager=True)
    columns = {
        "signal": labels,
        "family": labels.clear(len(labels)) if families is None else families,
        "status": pl.Series([code.name.lower() for code in Status]).gather(status),
        "duplicate_of": labels.gather(pointers.scatter(measured[copies], originals[copies])),
    }
    statistics = {name: np.ascontiguousarray(measures[name]) for name in ("months", *STATISTICS)}
    return pl.DataFrame(columns | statistics, nan_to_null=True)
