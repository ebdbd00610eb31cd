"""The local false discovery rate: the probability that a hypothesis is null, given its z-value."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.errors import AlphasieveWarning, EstimationError, InputError, SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.testing.inputs import as_statistics, check_choice, missing_values
from alphasieve.testing.lfdr.classic import fit_locfdr
from alphasieve.testing.lfdr.diagnostics import diagnose, looks_unsigned
from alphasieve.testing.lfdr.mixture import fit_mixture
from alphasieve.testing.lfdr.model import LONE_SPREAD, Model, normal_density
from alphasieve.testing.lfdr.sample import WeightedValues, untie
from alphasieve.testing.lfdr.smooth import fit_kernel, fit_spline
from alphasieve.testing.settings import FEWEST_VALUES, Estimator, NullKind
from alphasieve.testing.warnings import UnsignedInputWarning

ESTIMATORS: dict[str, Callable[[WeightedValues, bool], Model]] = {
    "spline": fit_spline,
    "locfdr": fit_locfdr,
    "mixture": fit_mixture,
    "kernel": fit_kernel,
}
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Recipe:
    """How to get a model from a sample; the bootstrap repeats it."""

    method: Estimator
    null: NullKind
    central_matching: bool = False
    cautious: bool = False

    def __call__(self, sample: WeightedValues) -> Model:
        estimator = (
            partial(fit_locfdr, central_matching=True) if self.central_matching else ESTIMATORS[self.method]
        )
        model = estimator(sample, self.null == "theoretical")
        return model.cautious() if self.cautious else model


@dataclass(frozen=True, eq=False)
class LocalFdr:
    """A fitted two-group model.

    Attributes
    ----------
    lfdr : The local fdr of each statistic, in input order; NaN where z is NaN.
    mean, sd : The null distribution.
    p0 : The share of true nulls. Only ``locfdr`` lets it exceed 1, as R does.
    method, null, symmetric : How the model was fitted.
    warnings : Reasons to doubt it, if any.

    Examples
    --------
    >>> z = np.random.default_rng(0).normal(size=5000)
    >>> z[:100] += 6
    >>> fit = local_fdr(z)
    >>> fit.lfdr_at([0, 6]).round(1).tolist()
    [1.0, 0.0]
    >>> (fit.null_density([0, 6]) / fit.density([0, 6])).round(1).tolist()
    [1.0, 0.0]
    >>> fit.shrink([1, 6]).round().tolist()
    [0.0, 6.0]
    """

    lfdr: Floats = field(repr=False)
    mean: float
    sd: float
    p0: float
    method: Estimator
    null: NullKind
    symmetric: bool
    warnings: tuple[AlphasieveWarning, ...]
    _model: Model = field(repr=False)

    def lfdr_at(self, z: ArrayLike) -> Floats:
        """The fitted local fdr at any z.

        Parameters
        ----------
        z : The points at which to evaluate it.
        """
        return self._model.lfdr_at(fold(z, self.symmetric))

    def density(self, z: ArrayLike) -> Floats:
        """The fitted density of all the statistics; 0 outside the range that was fitted.

        Parameters
        ----------
        z : The points at which to evaluate it.
        """
        return self._model.density_at(fold(z, self.symmetric))

    def null_density(self, z: ArrayLike) -> Floats:
        """The part of the density that is null: ``p0`` times the null's.

        Parameters
        ----------
        z : The points at which to evaluate it.
        """
        return self.p0 * normal_density(np.asarray(z, dtype=np.float64), self.mean, self.sd)

    def shrink(self, z: ArrayLike) -> Floats:
        """The posterior mean of the effect at z, in z units from the null's mean, by Tweedie's formula.

        It keeps the sign of z − mean, never exceeds it in size, and never falls as z rises. Where the
        density is too thin to have a slope, the shrinkage fades to nothing.

        Parameters
        ----------
        z : The points at which to evaluate it.
        """
        grid, density = self._model.grid, self._model.density
        thinnest = 1 / (LONE_SPREAD * self.sd * self.lfdr.size)
        pull = self.sd**2 * np.gradient(density, grid) / np.maximum(density, thinnest)
        offset = np.asarray(z, dtype=np.float64) - self.mean
        result = np.zeros_like(offset)
        for side in (-1, 1):
            facing = 1 if self.symmetric else side
            on_side = (grid - self.mean) * facing > 0
            distance = np.append(0, np.abs(grid[on_side] - self.mean)[::facing])
            effect = np.clip(distance + facing * np.append(0, pull[on_side][::facing]), 0, distance)
            shrinkage = distance - np.maximum.accumulate(effect)
            here = offset * side > 0
            result[here] = offset[here] - side * np.interp(np.abs(offset[here]), distance, shrinkage)
        return np.where(np.isnan(offset), np.nan, result)


def local_fdr(
    z: ArrayLike,
    method: Estimator = "spline",
    null: NullKind = "empirical",
    *,
    symmetric: bool = False,
    central_matching: bool = False,
    cautious: bool = False,
) -> LocalFdr:
    """Estimate the probability that each hypothesis is null (Efron 2004, 2008).

    Reasons to doubt the fit are issued as named warnings and kept in the result's ``warnings``.

    Parameters
    ----------
    z : Statistics that are normal under the null. NaN is left out; infinity is refused.
    method : ``spline`` (sturdy, with monotone tails), ``locfdr`` (the numbers of R's locfdr), ``mixture`` (a
        Gaussian mixture chosen by BIC) or ``kernel``.
    null : ``empirical``, fitted to the centre of at least 100 values, or ``theoretical``, N(0, 1).
    symmetric : Fit symmetrically about zero, so that no sign of z affects the result.
    central_matching : Fit ``locfdr``'s empirical null by central matching instead of likelihood.
    cautious : Set the share of true nulls to 1.

    Examples
    --------
    >>> z = np.random.default_rng(0).normal(0, 1.5, 20_000)
    >>> z[:200] += 9
    >>> fit = local_fdr(z)
    >>> round(fit.sd, 1), bool(np.median(fit.lfdr[:200]) < 0.001)
    (1.5, True)
    """
    check_choice("method", method, ESTIMATORS)
    check_choice("null", null, get_args(NullKind))
    if central_matching and method != "locfdr":
        raise SettingsError(f"central_matching needs method='locfdr', not {method!r}.")
    fit = fit_quietly(as_statistics(z), Recipe(method, null, central_matching, cautious), symmetric)
    for warning in fit.warnings:
        warnings.warn(warning, stacklevel=2)
    return fit


def fit_quietly(z: Floats, recipe: Recipe, symmetric: bool) -> LocalFdr:
    """`local_fdr` on checked input, keeping its warnings instead of issuing them."""
    missing = missing_values(z, "z")
    present = z[~np.isnan(z)] if missing else z
    found: list[AlphasieveWarning] = [missing] if missing else []
    if not symmetric and looks_unsigned(present):
        symmetric = recipe.method != "locfdr"
        found.append(_unsigned(symmetric))
    sample, tied = prepare(present, recipe, symmetric)
    model = recipe(sample)
    found += tied + diagnose(sample, model, recipe.null == "theoretical")
    lfdr = model.lfdr_at(fold(z, symmetric))
    lfdr.setflags(write=False)
    return LocalFdr(
        lfdr, model.mean, model.sd, model.p0, recipe.method, recipe.null, symmetric, tuple(found), model
    )


def prepare(z: Floats, recipe: Recipe, symmetric: bool) -> tuple[WeightedValues, list[AlphasieveWarning]]:
    """The sample that the recipe fits, or the reason that it cannot."""
    if not z.size:
        raise InputError("There are no statistics to fit: z is empty or all NaN.")
    sample = WeightedValues.of(z, symmetric)
    largest = max(-sample.values[0], sample.values[-1])
    if largest > LARGEST_VALUE:
        raise InputError(f"z reaches ±{largest:g}, which is no test statistic. Set placeholders to NaN.")
    if z.size > 1 and sample.values[z.size if symmetric else 0] == sample.values[-1]:
        raise EstimationError(
            f"All {z.size:,} statistics equal {z[0]:g}. Check that the right column was given."
        )
    sample, tied = (sample, []) if recipe.method == "locfdr" else untie(sample)
    any_size = recipe.null == "theoretical" and recipe.method in ("spline", "kernel")
    if not any_size and sample.size < FEWEST_VALUES:
        wanted = "An empirical null" if recipe.null == "empirical" else f"The {recipe.method} estimator"
        estimator = (
            "" if recipe.method in ("spline", "kernel") else " with the default estimator (--lfdr spline)"
        )
        raise EstimationError(
            f"{wanted} needs at least {FEWEST_VALUES} statistics, and there are {sample.size:,.0f}"
            f"{' once repeated values are left out' if sample.size < z.size else ''}. "
            f"Test more hypotheses, or use the theoretical null (--null theoretical){estimator}."
        )
    if not any_size and sample.centre_and_scale[1] < 1 / LARGEST_VALUE:
        raise EstimationError(
            "Half of the statistics or more are equal. Remove placeholders and duplicates, "
            "or use the theoretical null (--null theoretical) with the default estimator (--lfdr spline)."
        )
    return sample, list(tied)


def fold(z: ArrayLike, symmetric: bool) -> Floats:
    """A symmetric model is read on its right half only, so that signs cannot matter even by rounding."""
    values = np.asarray(z, dtype=np.float64)
    return np.abs(values) if symmetric else values


def _unsigned(mirrored: bool) -> UnsignedInputWarning:
    return UnsignedInputWarning(
        "The statistics all have one sign and crowd towards zero, like absolute values or p-values. "
        + (
            "They were fitted as absolute values of z. If they are p-values, convert them to z first."
            if mirrored
            else "The fit takes them for signed z and is wrong. Give signed z, or set symmetric to true."
        )
    )
