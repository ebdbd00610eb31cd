"""All that a run needs from the statistics, in one call, with warnings collected instead of issued."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from alphasieve.errors import AlphasieveWarning, EstimationError, InputError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.testing import averaging, curves
from alphasieve.testing.exceedance import cut_ranking, fdp_posterior, least_gammas
from alphasieve.testing.grid import count_discoveries, grid_rows
from alphasieve.testing.inputs import as_probabilities, as_statistics, refuse_missing
from alphasieve.testing.lfdr.fit import LocalFdr, Recipe, fit_quietly
from alphasieve.testing.ranking import Cut, Ranking
from alphasieve.testing.settings import NullKind, ScreenSettings

FDP_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False)
class Screening:
    """A screened family. Arrays are in input order; ``z``, ``fit`` and ``shrunk_z`` are None for lfdr input.

    ``min_gamma`` is the smallest γ at which each hypothesis would be listed, or NaN, and ``shrunk_z`` the
    posterior mean of its effect, measured from the null's mean.
    """

    settings: ScreenSettings
    cut: Cut
    ranking: Ranking = field(repr=False)
    min_gamma: Floats = field(repr=False)
    z: Floats | None = field(default=None, repr=False)
    fit: LocalFdr | None = None
    shrunk_z: Floats | None = field(default=None, repr=False)
    # The fit under each null that could be fitted: the chosen one, and the other for comparison.
    fits: dict[NullKind, LocalFdr] = field(default_factory=dict, repr=False)

    @property
    def lfdr(self) -> Floats:
        return self.ranking.scores

    @property
    def discovery(self) -> Mask:
        return self.cut.rejected

    @property
    def warnings(self) -> tuple[AlphasieveWarning, ...]:
        return self.fit.warnings if self.fit else ()

    def summary(self) -> dict[str, Any]:
        """The null, the cut, the list's false discovery proportion and the paper's grid, ready for JSON."""
        grid, theoretical = [], None
        if self.z is None:
            grid = grid_rows("given", self.ranking, None)
        for kind, fit in sorted(self.fits.items()):
            ranking = self.ranking if fit is self.fit else _rank(np.asarray(self.z), fit)
            grid += grid_rows(kind, ranking, fit)
            if kind == "theoretical":
                levels = self.settings.gamma, self.settings.alpha
                theoretical = self.cut.count if fit is self.fit else count_discoveries(ranking, *levels)
        posterior = fdp_posterior(self.ranking.sorted[: self.cut.count])
        return {
            "null": self._null_summary(),
            "cut": self._cut_summary(),
            "theoretical_discoveries": theoretical,
            "fdp": {
                "mean": posterior.mean,
                "quantiles": {str(q): posterior.quantile(q) for q in FDP_QUANTILES},
            },
            "grid": grid,
        }

    def curves(self) -> dict[str, list[float]]:
        """Plot data of bounded size, ready for JSON. A curve that does not exist is an empty list."""
        histogram = curves.histogram(self.z, self.fit, self.fits.get("empirical"))
        return histogram | curves.tail_curve(self.ranking.sorted, self.cut.count, self.settings.gamma)

    def _null_summary(self) -> dict[str, Any]:
        described = ("method", "symmetric", "mean", "sd", "p0")
        if self.fit is None:
            return {"kind": "given"} | dict.fromkeys(described)
        return {"kind": self.fit.null} | {name: getattr(self.fit, name) for name in described}

    def _cut_summary(self) -> dict[str, Any]:
        cut = self.cut
        return {
            "k1": cut.k1,
            "k2": cut.k2,
            "k": cut.k,
            "tied": cut.k - cut.count,
            "lfdr": float(self.ranking.sorted[cut.count - 1]) if cut.count else None,
            "z_needed": self._z_needed(),
            "tail": cut.tail,
        }

    def _z_needed(self) -> float | None:
        """The least |z| listed; with none listed, the least at which a first would have had lfdr ≤ α."""
        if self.z is None or self.fit is None:
            return None
        if self.cut.count:
            return float(np.abs(self.z[self.discovery]).min())
        fit, alpha = self.fit, self.settings.alpha
        candidates = fit.mean + fit.sd * np.linspace(-12, 12, 4801)
        enough = candidates[fit.lfdr_at(candidates) <= alpha]
        if not enough.size:
            # locfdr and mixture say nothing of values past those seen; Bonferroni's hurdle stands in.
            enough = fit.mean + fit.sd * ndtri(alpha / (2 * self.z.size)) * np.array([-1, 1])
        return float(np.abs(enough).min())


def screen_statistics(
    z: ArrayLike, settings: ScreenSettings, *, symmetric: bool, brief: bool = False
) -> Screening:
    """Fit the local fdr of finite z-values and cut it. ``symmetric`` applies unless the settings set it.

    If ``brief``, only the list is wanted: the other null, the shrunk values and the least γ are left out.
    """
    values = as_statistics(z)
    refuse_missing(values, "z")
    if settings.symmetric is not None:
        symmetric = settings.symmetric
    recipe = _recipe(settings)
    fit = fit_quietly(values, recipe, symmetric)
    fits = {settings.null: fit}
    if brief:
        ranking = _rank(values, fit)
        return Screening(
            settings, _cut(ranking, settings), ranking, np.full(values.size, np.nan), values, fit
        )
    other: NullKind = "theoretical" if settings.null == "empirical" else "empirical"
    with suppress(EstimationError):
        fits[other] = fit_quietly(values, replace(recipe, null=other), symmetric)
    screening = _screen(_rank(values, fit), settings)
    return replace(screening, z=values, fit=fit, shrunk_z=fit.shrink(values), fits=fits)


def screen_lfdr(lfdr: ArrayLike, settings: ScreenSettings) -> Screening:
    """Cut local fdr values that were estimated elsewhere."""
    values = as_probabilities(lfdr, "lfdr")
    refuse_missing(values, "lfdr")
    if not values.size:
        raise InputError("There are no local fdr values to screen.")
    return _screen(Ranking(values), settings)


def confirm_statistics(z: ArrayLike, screening: Screening, settings: ScreenSettings) -> Cut:
    """The discoveries that remain once the error of the fitted model is allowed for. Dependence is not."""
    values = as_statistics(z)
    if screening.fit is None or values.size != screening.lfdr.size:
        raise InputError(
            "Confirmation needs the z-values that were screened; local fdr values are not enough."
        )
    return averaging.averaged_cut(
        values, screening.ranking, screening.cut.count, _recipe(settings), screening.fit.symmetric, settings
    )


def _recipe(settings: ScreenSettings) -> Recipe:
    return Recipe(settings.lfdr, settings.null, settings.central_matching, settings.cautious)


def _rank(z: Floats, fit: LocalFdr) -> Ranking:
    """Where the fitted local fdr is flat, the statistic farther from the null comes first."""
    return Ranking(fit.lfdr, np.abs(z - fit.mean))


def _cut(ranking: Ranking, settings: ScreenSettings) -> Cut:
    rng = np.random.default_rng(settings.seed) if settings.randomised else None
    return cut_ranking(ranking, settings.gamma, settings.alpha, rng)


def _screen(ranking: Ranking, settings: ScreenSettings) -> Screening:
    gamma, alpha, cut = settings.gamma, settings.alpha, _cut(ranking, settings)
    least = least_gammas(ranking, alpha)
    # Deep in the ranking these may be out by one count, which must not contradict the exact cut.
    listed = ranking.top(count_discoveries(ranking, gamma, alpha)) if settings.randomised else cut.rejected
    least = np.where(listed, np.fmin(least, gamma), np.maximum(least, np.nextafter(gamma, 1)))
    return Screening(settings, cut, ranking, least)
