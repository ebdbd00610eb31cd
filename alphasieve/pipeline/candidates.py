"""Strategies that wait to be selected from, wherever they came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import polars as pl

from alphasieve.execution.job import Job
from alphasieve.execution.scanning import JobScanner
from alphasieve.factor_models.sample import Sample
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.run_folder.blocks import StoredReturns
from alphasieve.selection.lists import Selection, select, select_statistics
from alphasieve.selection.series import ReturnSeries, SeriesSource
from alphasieve.settings import Settings
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading.bulk_costs import monthly_costs
from alphasieve.trading.stock_costs import StockCosts, stock_costs


@dataclass(frozen=True)
class Sorts:
    """What strategies have only if we sorted their stocks."""

    grid: SignalGrid
    sorter: Callable[[], Sorter]
    """Put off until needed: a stored panel takes seconds to lay out."""
    digest: str
    """Of the rules and code that sorted them."""
    settings: Settings

    @cached_property
    def stock_costs(self) -> StockCosts:
        return stock_costs(self.sorter().panel, self.settings, self.settings)

    def monthly_costs(self, rows: Integers) -> Floats:
        """Strategies × months: what their trades cost, and NaN in a month that does not count."""
        return monthly_costs(self.sorter(), self.stock_costs, rows)

    def series(self, table: pl.DataFrame, sample: Sample, block_rows: int, job: Job) -> ReturnSeries:
        """Read from the job's staged blocks, or sorted again if it keeps none. `table` names them."""
        read: SeriesSource = StoredReturns(job.writer.stage, block_rows, len(sample.months), {})
        if not job.settings.keep_returns:
            read = partial(self.sorter().returns, between_years=job.raise_if_stopping)
        precedence, symmetric = self.grid.precedence(), bool(self.grid.mined)
        series = ReturnSeries(table["signal"], read, precedence, block_rows, table["family"], symmetric)
        return replace(series, costs=self.monthly_costs) if job.settings.has_costs else series


@dataclass(frozen=True)
class Candidates:
    kind: str
    """``mined`` if we sorted them, or else what the user brought: ``returns``, ``z``, ``t`` or ``lfdr``."""
    measured: pl.DataFrame | None
    """The strategies table without its verdicts. None if the series have yet to be measured."""
    sample: Sample | None = None
    series: ReturnSeries | None = None
    sorts: Sorts | None = None

    def select(self, job: Job) -> Selection:
        settings, scanner = job.settings, JobScanner(job)
        if self.sample and self.series:
            factors, window = self.sample.regressors(settings.model), self.sample.window
            return select(
                self.series,
                factors,
                window,
                settings,
                measured=self.measured,
                scanner=scanner,
                months=self.sample.months,
            )
        assert self.measured is not None
        return select_statistics(self.measured, self.kind, settings, scanner)
