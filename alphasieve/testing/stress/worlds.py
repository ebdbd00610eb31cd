"""Worlds in which the truth is known: the residuals of given series, redrawn, with intercepts planted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.errors import InputError, SettingsError
from alphasieve.testing.inputs import Floats, Mask, check_choice, check_count
from alphasieve.testing.resampling.inputs import as_regression
from alphasieve.testing.resampling.projection import Singles, fit_intercepts

_LEAST_SERIES = 20


@dataclass(frozen=True)
class Cell:
    """One kind of world.

    Attributes:
        name: Its label in the results.
        share: The share of series that get an intercept.
        effect: Its size, as an expected |t|.
        clusters: With 0, the series are picked at random and get random signs. Otherwise they form this
            many groups, each of the series most correlated with a random one, signed like the correlation.
        positive: Make every intercept positive instead.
        purity: The share of each group that gets the intercept.
        noise: ``flipped`` changes the sign of whole months of residuals, which makes them symmetric, as a
            wild bootstrap assumes. ``resampled`` draws months with replacement, which keeps their skewness.
            ``independent`` is fresh normal noise with the same gaps.
        months: The length of a ``resampled`` world, if not that of the series.
    """

    name: str
    share: float = 0.0
    effect: float = 0.0
    clusters: int = 0
    positive: bool = False
    purity: float = 1.0
    noise: Literal["flipped", "resampled", "independent"] = "flipped"
    months: int | None = None

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, ("flipped", "resampled", "independent"))
        check_count("clusters", self.clusters, 0)
        if not (0 <= self.share <= self.purity <= 1 and self.purity > 0):
            raise SettingsError(f"Cell {self.name!r} needs 0 ≤ share ≤ purity ≤ 1, and a positive purity.")
        if self.share and not 0 < self.effect < np.inf:
            raise SettingsError(f"Cell {self.name!r} plants intercepts, so it needs a positive effect.")
        if self.months is not None:
            check_count("months", self.months, 2)
            if self.noise != "resampled":
                raise SettingsError(f"Cell {self.name!r} sets months, which needs noise = 'resampled'.")


class Population:
    """The residuals that worlds are drawn from. Every intercept in it is exactly zero."""

    def __init__(self, series: ArrayLike, regressors: ArrayLike | None) -> None:
        values, design = as_regression(series, regressors)
        residuals = np.empty_like(values)
        se = fit_intercepts(values, design, residuals)[1]
        tested, used = ~np.isnan(se), ~np.isnan(design).any(axis=1)
        if tested.sum() < _LEAST_SERIES:
            raise InputError(
                f"A stress test needs at least {_LEAST_SERIES} series with a t-statistic, not {tested.sum()}."
            )
        self._residuals = np.ascontiguousarray(residuals[tested][:, used])
        self._regressors, self._se = design[used], se[tested]
        filled = np.nan_to_num(self._residuals)
        self._units = filled / np.linalg.norm(filled, axis=1, keepdims=True)

    def draw(self, cell: Cell, rng: np.random.Generator) -> tuple[Singles, Floats, Mask]:
        """The series and regressors of one world, and which series have an intercept."""
        noise, regressors, se = self._noise(cell, rng)
        signs = self._plant(cell, rng)
        signs = np.abs(signs) if cell.positive else signs
        noise += (signs * cell.effect * se).astype(np.float32)[:, None]
        return noise, regressors, signs != 0

    def _noise(self, cell: Cell, rng: np.random.Generator) -> tuple[Singles, Floats, Floats]:
        residuals, months = self._residuals, len(self._regressors)
        if cell.noise == "flipped":
            return residuals * rng.choice(np.array([-1, 1], np.float32), months), self._regressors, self._se
        if cell.noise == "resampled":
            drawn = rng.integers(0, months, cell.months or months)
            return (
                residuals.take(drawn, axis=1),
                self._regressors[drawn],
                self._se * np.sqrt(months / len(drawn)),
            )
        noise = rng.standard_normal(residuals.shape, np.float32) + 0 * residuals
        return noise, self._regressors, np.nan_to_num(fit_intercepts(noise, self._regressors)[1])

    def _plant(self, cell: Cell, rng: np.random.Generator) -> Floats:
        """The sign of each series' intercept."""
        signs = np.zeros(len(self._se))
        planted = max(round(cell.share * len(signs)), 1) if cell.share else 0
        if not cell.clusters:
            signs[rng.choice(len(signs), planted, replace=False)] = rng.choice([-1, 1], planted)
            return signs
        for group in np.array_split(np.arange(planted), cell.clusters):
            free = np.flatnonzero(signs == 0)
            correlation = (self._units @ self._units[rng.integers(len(signs))])[free]
            nearest = np.argsort(-np.abs(correlation), kind="stable")[: round(len(group) / cell.purity)]
            chosen = rng.permutation(nearest)[: len(group)]
            signs[free[chosen]] = np.copysign(1, correlation[chosen]) * rng.choice([-1, 1])
        return signs
