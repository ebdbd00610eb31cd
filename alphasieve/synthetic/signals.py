"""Synthetic monthly signals: one whose alpha fades within months, and any number that have none."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.synthetic.accounts import decile_alphas

NEWS = "news"
NEWS_ALPHA = 0.02
"""Of the decile spread, in the first month."""
NEWS_DECAY = 0.5
"""The share of its alpha that is left a month later."""
_PERSISTENCES = (0.0, 0.5, 0.9, 0.98)
_BLANKS = 0.02


class News:
    """Drawn afresh each month, so that the decay of its spread is that of a single month's news."""

    def __init__(self, places: int, alpha: float, rng: np.random.Generator) -> None:
        self._alpha, self._rng = alpha, rng
        self._months: list[NDArray[np.float32]] = []
        self.drift: Floats = np.zeros(places)
        """Each place's alpha in the coming month."""

    def next_month(self, in_universe: Mask, gone: Mask) -> None:
        news = self._rng.standard_normal(len(gone), np.float32)
        self._months.append(news)
        fresh = decile_alphas(news, in_universe, self._alpha)
        self.drift = np.where(gone, 0.0, NEWS_DECAY * self.drift + fresh)

    def columns(self, count: int, cells: NDArray[np.integer]) -> Iterator[pl.Series]:
        """The news and `count` − 1 other signals, at these positions of months × places."""
        yield pl.Series(NEWS, np.concatenate(self._months)[cells])
        for number in range(1, count):
            persistence = _PERSISTENCES[number % len(_PERSISTENCES)]
            states = self._rng.standard_normal((len(self._months), len(self.drift)), np.float32)
            states[1:] *= np.float32(np.sqrt(1 - persistence**2))
            for month in range(1, len(states)):
                states[month] += persistence * states[month - 1]
            values = states.ravel()[cells]
            values[self._rng.integers(len(cells), size=round(_BLANKS * len(cells)))] = np.nan
            yield pl.Series(f"noise{number:03d}", values, nan_to_null=True)
