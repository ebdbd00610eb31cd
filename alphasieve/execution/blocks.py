"""The block function, from signals to returns and statistics. Threads and cluster workers run it alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.factor_models.duplicates import find_originals, series_digests
from alphasieve.factor_models.regression import Status, estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.numerics.least_squares import usable_months
from alphasieve.strategies.sorts import Sorter

STATISTICS = ("mean_return", "alpha", "se", "t", "z")
MEASURES = np.dtype(
    [("status", "i1"), ("months", "<i4"), *((name, "<f8") for name in STATISTICS), ("digest", "<u8", 2)]
)
Measures = NDArray[np.void]


@dataclass(frozen=True, eq=False)
class Regression:
    """The factors of the months that select, and the rules. Holdout months never reach it."""

    factors: NDArray[np.float64]
    se: str
    min_months: int

    @classmethod
    def of(cls, sample: Sample, settings: ModelSettings) -> "Regression":
        return cls(sample.selection_regressors(settings.model), settings.se, settings.min_months)

    def measure(self, series: NDArray[np.floating]) -> Measures:
        alphas = estimate_alphas(series, self.factors, se=self.se, min_months=self.min_months)
        measures = np.empty(len(series), MEASURES)
        for name in ("status", "months", *STATISTICS):
            measures[name] = getattr(alphas, name)
        measures["digest"] = series_digests(series, usable_months(self.factors))
        return measures


@dataclass(frozen=True, eq=False)
class Reused:
    """What an earlier vintage already knows of a block."""

    series: NDArray[np.float32]
    needed: NDArray[np.bool_]
    """Formations × signals: the parts of `series` still to sort."""


def measure_block(
    sorter: Sorter,
    regression: Regression,
    rows: range,
    reused: Reused | None,
    keep_returns: bool,
    pause: Callable[[], None] = lambda: None,
) -> tuple[Measures, NDArray[np.float32] | None]:
    signals = np.arange(rows.start, rows.stop)
    out, needed = (np.require(reused.series, requirements="W"), reused.needed) if reused else (None, None)
    series = sorter.returns(signals, out=out, needed=needed, between_years=pause)
    return regression.measure(series), series if keep_returns else None


def status_names(codes: NDArray[np.integer]) -> pl.Series:
    return pl.Series("status", [status.name.lower() for status in Status]).gather(codes)


def label_order(labels: pl.Series) -> NDArray[np.integer]:
    """Among duplicates the first label in sorted order is tested, whatever the order of the columns."""
    return labels.rank("ordinal").to_numpy()


def tabulate(
    labels: pl.Series, families: pl.Series | None, measures: Measures, precedence: NDArray[np.integer]
) -> pl.DataFrame:
    """The strategies table before screening. Of a set of duplicates, the lowest `precedence` is tested."""
    status = measures["status"].copy()
    measured = np.flatnonzero(status == Status.TESTED)
    originals = measured[find_originals(measures["digest"][measured], precedence[measured])]
    copies = originals != measured
    status[measured[copies]] = Status.DUPLICATE
    nothing = pl.repeat(None, len(labels), dtype=pl.String, eager=True)
    pointers = pl.repeat(None, len(labels), dtype=pl.Int64, eager=True).scatter(
        measured[copies], originals[copies]
    )
    columns = {
        "signal": labels,
        "family": nothing if families is None else families,
        "status": status_names(status),
        "duplicate_of": labels.gather(pointers),
    }
    return pl.DataFrame(
        columns | {name: np.ascontiguousarray(measures[name]) for name in ("months", *STATISTICS)},
        nan_to_null=True,
    )
