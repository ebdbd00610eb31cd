"""Worlds in which the truth is known: the residuals of given series, redrawn, with intercepts planted."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.errors import InputError, SettingsError
from alphasieve.numerics.arrays import Floats, Integers, Singles
from alphasieve.numerics.least_squares import fit_intercepts
from alphasieve.testing.inputs import check_choice, check_count
from alphasieve.testing.resampling.inputs import as_regression

_LEAST_SERIES = 20
BLOCK_MONTHS = 12
SKEWNESS = -1.75

Noise = Literal["flipped", "resampled", "blocks", "runs", "independent", "skewed"]
_DRAWN = ("resampled", "blocks", "runs")


@dataclass(frozen=True)
class Cell:
    """One kind of world.

    Attributes
    ----------
    name : Its label in the results.
    share : The share of series that get an intercept.
    effect : Its size, as an expected |t|.
    clusters : With 0, the series are picked at random and get random signs. Otherwise they form this many
        groups, each of the series most correlated with a random one, signed like the correlation.
    positive : Make every intercept positive instead.
    purity : The share of each group that gets the intercept.
    noise : ``flipped`` changes the sign of whole months of residuals, which makes them symmetric, as a wild
        bootstrap assumes. ``resampled`` draws months with replacement, which keeps their skewness. ``blocks``
        draws runs of 12 months, which keeps their serial dependence too, and ``runs`` runs of random length,
        12 on average. ``independent`` is fresh normal noise with the same gaps, and ``skewed`` fresh gamma
        noise with skewness −1.75.
    months : The length of a world of drawn months, if not that of the series.
    count : The number of series that get an intercept, in place of a share.
    """

    name: str
    share: float = 0.0
    effect: float = 0.0
    clusters: int = 0
    positive: bool = False
    purity: float = 1.0
    noise: Noise = "flipped"
    months: int | None = None
    count: int = 0

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, get_args(Noise))
        check_count("count", self.count, 0, 0 if self.share else _LEAST_SERIES // 2)
        check_count("clusters", self.clusters, 0)
        if not (0 <= self.share <= self.purity <= 1 and self.purity > 0):
            raise SettingsError(f"Cell {self.name!r} needs 0 ≤ share ≤ purity ≤ 1, and a positive purity.")
        if self.plants and not 0 < self.effect < np.inf:
            raise SettingsError(f"Cell {self.name!r} plants intercepts, so it needs a positive effect.")
        if self.months is not None:
            check_count("months", self.months, 2)
            if self.noise not in _DRAWN:
                raise SettingsError(
                    f"Cell {self.name!r} sets months, which needs noise = 'resampled', 'blocks' or 'runs'."
                )

    @property
    def plants(self) -> bool:
        return bool(self.share or self.count)


class World(NamedTuple):
    series: Singles
    regressors: Floats
    intercepts: Floats


def _draw_months(noise: Noise, length: int, rng: np.random.Generator, months: int) -> Integers:
    """Runs start anywhere, and wrap round the end."""
    place = np.arange(length)
    begins = place % (BLOCK_MONTHS if noise == "blocks" else 1) == 0
    if noise == "runs":
        begins = (rng.random(length) < 1 / BLOCK_MONTHS) | (place == 0)
    run = np.cumsum(begins) - 1
    return np.asarray((rng.integers(0, months, run[-1] + 1)[run] + place - place[begins][run]) % months)


class Population:
    """The residuals that worlds are drawn from. Every intercept in it is exactly zero."""

    def __init__(self, series: ArrayLike, regressors: ArrayLike | None) -> None:
        values, design = as_regression(series, regressors)
        residuals = np.zeros(values.shape)
        se = fit_intercepts(values, design, residuals=residuals).se[0]
        residuals[np.isnan(values)] = np.nan
        tested, used = ~np.isnan(se), ~np.isnan(design).any(axis=1)
        if tested.sum() < _LEAST_SERIES:
            raise InputError(
                f"A stress test needs at least {_LEAST_SERIES} series with a t-statistic, not {tested.sum()}."
            )
        self._residuals = np.ascontiguousarray(residuals[tested][:, used], np.float32)
        self._regressors, self._se = design[used], se[tested]
        filled = np.nan_to_num(self._residuals)
        self._units = filled / np.linalg.norm(filled, axis=1, keepdims=True)

    def draw(self, cell: Cell, rng: np.random.Generator) -> World:
        noise, regressors, se = self._noise(cell, rng)
        signs = self._plant(cell, rng)
        signs = np.abs(signs) if cell.positive else signs
        intercepts = signs * cell.effect * se
        noise += intercepts.astype(np.float32)[:, None]
        return World(noise, regressors, intercepts)

    def standard_errors(self, months: int) -> Floats:
        """Of the intercepts, in a world of this many drawn months."""
        return np.asarray(self._se * np.sqrt(len(self._regressors) / months))

    def spanned(self, world: World, cell: Cell) -> tuple[Singles, Floats]:
        """The world of the anomalies' promise: the planted series are regressors, and span every intercept.

        So each other series gets the intercept that its loadings on the planted ones imply.
        """
        planted = world.intercepts != 0
        series = world.series[~planted]
        if cell.noise not in ("independent", "skewed"):
            whole = np.nan_to_num(self._residuals[planted] + world.intercepts[planted, None])
            implied = fit_intercepts(self._residuals[~planted], np.hstack([self._regressors, whole.T]))
            series -= implied.intercept[0].astype(np.float32)[:, None]
        return series, np.hstack([world.regressors, np.nan_to_num(world.series[planted]).T])

    def _noise(self, cell: Cell, rng: np.random.Generator) -> tuple[Singles, Floats, Floats]:
        residuals, months = self._residuals, len(self._regressors)
        if cell.noise == "flipped":
            return residuals * rng.choice(np.array([-1, 1], np.float32), months), self._regressors, self._se
        if cell.noise in _DRAWN:
            drawn = _draw_months(cell.noise, cell.months or months, rng, months)
            return residuals.take(drawn, axis=1), self._regressors[drawn], self.standard_errors(len(drawn))
        if cell.noise == "skewed":
            shape = 4 / SKEWNESS**2
            noise = shape - rng.standard_gamma(shape, residuals.shape, np.float32) + 0 * residuals
        else:
            noise = rng.standard_normal(residuals.shape, np.float32) + 0 * residuals
        return noise, self._regressors, np.nan_to_num(fit_intercepts(noise, self._regressors).se[0])

    def _plant(self, cell: Cell, rng: np.random.Generator) -> Floats:
        """The sign of each series' intercept."""
        signs = np.zeros(len(self._se))
        planted = max(round(cell.share * len(signs)), 1) if cell.share else cell.count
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
