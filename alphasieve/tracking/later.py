"""What lists earned in months that had no part in choosing them."""

import numpy as np
import polars as pl

from alphasieve.factor_models.performance import SignedPortfolio, later_performance
from alphasieve.factor_models.sample import Sample, Window
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.run_folder.summary import LISTS


class HeldLists:
    """Each list as a portfolio of its members, held through `window`. Takes the members in batches."""

    def __init__(self, sample: Sample, window: Window, settings: ModelSettings) -> None:
        self._window, self._model = window, (sample.regressors(settings.model, window), settings.se)
        self._portfolios = {name: SignedPortfolio(len(window)) for name in LISTS}

    def add(self, series: AnyFloats, directions: Floats, members: pl.DataFrame) -> pl.DataFrame:
        """`members` has a column for each list that they may be on. Returns each series' own performance."""
        series = self._window.of(series)
        for on_list in members:
            self._portfolios[on_list.name].add(series, np.where(on_list.to_numpy(), directions, 0))
        return pl.DataFrame(later_performance(series, *self._model))

    def results(self) -> dict[str, dict[str, float] | None]:
        return {name: portfolio.summary(*self._model) for name, portfolio in self._portfolios.items()}
