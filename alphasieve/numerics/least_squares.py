"""Least squares of many series on the same regressors, each series over its own months."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Floats, Mask
from alphasieve.numerics.compiled import compiled

# Sums may be reordered so that they vectorise. Each series is summed alone, so blocks never matter.
# Counting references to arrays costs time for each series, so these kernels allocate none and return none.
summing = compiled(error_model="numpy", fastmath={"reassoc", "nsz", "contract"}, _nrt=False)

_OLS, _HC3, _BARTLETT = range(3)
_COLLINEAR = 1e-10
"""A regressor with less than this share of its square left by the others adds nothing."""
_NOISE = 1e-13
"""Residuals with less than this share of the series' squares are the rounding of stored returns."""


@dataclass(frozen=True, eq=False)
class Intercepts:
    """`months` and `mean` have an entry for each series. The rest are models × series."""

    months: NDArray[np.int32]
    mean: Floats
    rank: NDArray[np.int32]
    """Of the regressors, in the series' months. One that repeats those before it is left out."""
    exact: Mask
    """The regressors and a constant leave no residual."""
    intercept: Floats
    se: Floats
    """NaN, like the intercept, where there is no t-statistic."""

    @property
    def t(self) -> Floats:
        return self.intercept / self.se

    @property
    def dof(self) -> NDArray[np.int32]:
        return self.months - self.rank - 1


class Basis(NamedTuple):
    """Gram-Schmidt on one pattern of gaps, for each of some nested models. Zero in the gaps."""

    present: Mask
    target: Floats
    """The column whose coefficient is wanted: the constant, for an intercept."""
    directions: Floats
    """Regressors × months, orthonormal. A collinear regressor's row is zero."""
    units: Floats
    """Models × months: what the regressors leave of the target, at length 1, or zero if they leave nothing.

    A series' intercept is its product with this, divided by the entry of `lengths`.
    """
    lengths: Floats
    leverage: Floats
    """Models × months, of the regressors without the target."""
    ranks: NDArray[np.int32]
    work: Floats


def usable_months(regressors: Floats) -> Mask:
    return ~np.isnan(regressors.sum(axis=1))


def split_design(regressors: Floats) -> tuple[Floats, Mask]:
    """Regressors × months with zeros in the months that nobody uses, and the months that are used."""
    usable = usable_months(regressors)
    return np.ascontiguousarray(np.where(usable, regressors.T, 0.0)), usable


def empty_basis(design: Floats, models: int = 1, target: Floats | None = None) -> Basis:
    """For the regressions on all of `design` but its last `models` − 1 rows, and on each longer part."""
    months = design.shape[1]
    return Basis(
        np.zeros(months, bool),
        np.ones(months) if target is None else np.array(target, np.float64),
        np.zeros(design.shape),
        np.zeros((models, months)),
        np.zeros(models),
        np.zeros((models, months)),
        np.zeros(models, np.int32),
        np.empty((2, months)),
    )


def fit_intercepts(
    series: AnyFloats,
    regressors: Floats,
    *,
    se: str = "hc1",
    models: int = 1,
    fewest: int = 1,
    residuals: Floats | None = None,
    target: Floats | None = None,
) -> Intercepts:
    """OLS of `series` (series × consecutive months) on a constant and `regressors` (months × regressors).

    A month is left out where the series or any regressor is NaN. `series` may run past `regressors`: the
    later months are not looked at. Of several `models` the last has every regressor, and each earlier one
    lacks one more from the end; a model's result does not depend on which others are fitted. A series with
    under `fewest` months is not fitted. `residuals`, if given, receives those of the last model, with zeros
    in the gaps. A `target` takes the constant's place, so that the "intercept" is the slope on it.
    """
    design, usable = split_design(regressors)
    kind = {"ols": _OLS, "hc3": _HC3}.get(se, _BARTLETT)
    lags = int(se[3:]) if se.startswith("nw:") else 0  # hc1 is Newey-West with no lags
    shape = (models, len(series))
    fits = Intercepts(
        np.empty(len(series), np.int32),
        np.empty(len(series)),
        np.zeros(shape, np.int32),
        np.zeros(shape, bool),
        np.full(shape, np.nan),
        np.full(shape, np.nan),
    )
    _fit(
        np.ascontiguousarray(series),
        design,
        usable,
        (empty_basis(design, models, target), empty_basis(design, models, target)),
        (kind, lags, fewest),
        (np.empty(len(usable), bool), np.empty(len(usable)), np.empty(len(usable))),
        np.empty((0, 0)) if residuals is None else residuals,
        *vars(fits).values(),
    )
    return fits


def intercept_t(series: AnyFloats, regressors: Floats) -> tuple[Floats, NDArray[np.int32]]:
    """The HC1 t-statistic of each row's intercept, NaN if it has none, and its degrees of freedom."""
    fits = fit_intercepts(series, regressors)
    return fits.t[0], fits.dof[0]


@summing
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for m in range(left.size):
        total += left[m] * right[m]
    return total


@summing
def project_out(direction: Floats, vector: Floats) -> None:
    along = dot(direction, vector)
    for m in range(vector.size):
        vector[m] -= along * direction[m]


@summing
def load_row(row: AnyFloats, usable: Mask, present: Mask, values: Floats) -> tuple[int, int]:
    """Copy a row with zeros in its gaps, mark its months, and count those that it has and lacks."""
    found = lacking = 0
    for m in range(usable.size):
        here = usable[m] & (abs(row[m]) < np.inf)
        present[m] = here
        values[m] = row[m] if here else 0.0
        found += here
        lacking += usable[m] & (not here)
    return found, lacking


@summing
def _normalise(vector: Floats, whole: float) -> float:
    left = dot(vector, vector)
    length = np.sqrt(left) if left > _COLLINEAR * whole else 0.0
    scale = 1 / length if length else 0.0
    for m in range(vector.size):
        vector[m] *= scale
    return length


@summing
def orthonormalise(design: Floats, present: Mask, basis: Basis) -> bool:
    """Make `basis` that of the months `present`. False if it already was: neighbours often share gaps."""
    months, stale = present.size, False
    for m in range(months):
        stale |= present[m] != basis.present[m]
    if not stale:
        return False
    target, leverage, rank = basis.work[0], basis.work[1], 0
    for m in range(months):
        basis.present[m], leverage[m] = present[m], 0.0
        target[m] = basis.target[m] if present[m] else 0.0
    squares, first = dot(target, target), len(design) + 1 - len(basis.units)
    for j in range(len(design) + 1):
        if j >= first:
            unit, kept = basis.units[j - first], basis.leverage[j - first]
            for m in range(months):
                unit[m], kept[m] = target[m], leverage[m]
            basis.lengths[j - first], basis.ranks[j - first] = _normalise(unit, squares), rank
        if j < len(design):
            direction, regressor = basis.directions[j], design[j]
            for m in range(months):
                direction[m] = regressor[m] if present[m] else 0.0
            whole = dot(direction, direction)
            for earlier in range(j):
                project_out(basis.directions[earlier], direction)
            rank += _normalise(direction, whole) > 0
            project_out(direction, target)
            for m in range(months):
                leverage[m] += direction[m] * direction[m]
    return True


@summing
def _variance(
    residuals: Floats, unit: Floats, leverage: Floats, n: int, dof: int, kind: int, lags: int
) -> float:
    """The variance of the series' product with `unit`, or 0 if it has none. Overwrites `residuals`."""
    if kind == _OLS:
        return dot(residuals, residuals) / dof
    scores, span = residuals, residuals.size
    for m in range(span):
        scores[m] *= unit[m]
    if kind == _HC3:
        for m in range(span):
            free = 1.0 - leverage[m] - unit[m] * unit[m]
            if free <= _COLLINEAR:
                return 0.0
            scores[m] /= free
        return dot(scores, scores)
    total = dot(scores, scores)
    # Missing months score zero, so lags are counted in calendar months.
    for lag in range(1, min(lags, span - 1) + 1):
        total += 2.0 * (1.0 - lag / (lags + 1.0)) * dot(scores[lag:], scores[: span - lag])
    return total * n / dof


@summing
def _fit(
    series: AnyFloats,
    design: Floats,
    usable: Mask,
    bases: tuple[Basis, Basis],
    rules: tuple[int, int, int],
    work: tuple[Mask, Floats, Floats],
    kept: Floats,
    counts: NDArray[np.int32],
    means: Floats,
    ranks: NDArray[np.int32],
    exact: Mask,
    intercepts: Floats,
    errors: Floats,
) -> None:
    kind, lags, fewest = rules
    span, first = usable.size, len(design) + 1 - len(ranks)
    present, y, residuals = work
    for s in range(len(series)):
        n, lacking = load_row(series[s], usable, present, y)
        total = 0.0
        for m in range(span):
            total += y[m]
        counts[s], means[s] = n, total / n
        if n < fewest:
            continue
        basis = bases[1] if lacking else bases[0]
        orthonormalise(design, present, basis)
        squares = dot(y, y)
        for j in range(len(design) + 1):
            if j:
                project_out(basis.directions[j - 1], y)
            k = j - first
            if k < 0:
                continue
            unit, length, dof = basis.units[k], basis.lengths[k], n - basis.ranks[k] - 1
            along = dot(unit, y)
            for m in range(span):
                residuals[m] = y[m] - along * unit[m]
            for m in range(kept.shape[1]):
                kept[s, m] = residuals[m]
            ranks[k, s] = basis.ranks[k]
            exact[k, s] = length > 0 and dot(residuals, residuals) <= _NOISE * squares
            if length > 0 and dof > 0 and not exact[k, s]:
                variance = _variance(residuals, unit, basis.leverage[k], n, dof, kind, lags)
                if variance > 0:
                    intercepts[k, s], errors[k, s] = along / length, np.sqrt(variance) / length
