"""Later returns, less the part that loadings from earlier months put down to the factors."""

import numpy as np

from alphasieve.numerics.arrays import AnyFloats, Floats, Mask
from alphasieve.numerics.least_squares import (
    Basis,
    dot,
    empty_basis,
    load_row,
    orthonormalise,
    split_design,
    summing,
)


def hedged_returns(series: AnyFloats, factors: Floats, fitted: int) -> Floats:
    """Series × the months after the first `fitted`, in which each must have an alpha."""
    design, usable = split_design(factors[:fitted])
    slopes = np.empty((len(series), len(design)))
    work = np.empty(len(usable), bool), np.empty(len(usable)), np.empty((len(design), len(design)))
    _fit_slopes(np.ascontiguousarray(series), design, usable, empty_basis(design), work, slopes)
    hedged = series[:, fitted : len(factors)].astype(np.float64)
    for slope, factor in zip(slopes.T, factors[fitted:].T, strict=True):
        hedged -= slope[:, None] * factor
    return hedged


@summing
def _fit_slopes(
    series: AnyFloats,
    design: Floats,
    usable: Mask,
    basis: Basis,
    work: tuple[Mask, Floats, Floats],
    slopes: Floats,
) -> None:
    """Takes the intercept off, and solves the triangle that links the regressors to their basis."""
    count, directions = len(design), basis.directions
    present, y, triangle = work
    for s in range(len(series)):
        load_row(series[s], usable, present, y)
        if orthonormalise(design, present, basis):
            for i in range(count):
                for j in range(i, count):
                    triangle[i, j] = dot(directions[i], design[j])
        intercept = dot(basis.units[0], y) / basis.lengths[0]
        for m in range(y.size):
            y[m] -= intercept  # in a gap too, where every direction is zero
        for i in range(count - 1, -1, -1):
            along = dot(directions[i], y)
            for j in range(i + 1, count):
                along -= triangle[i, j] * slopes[s, j]
            slopes[s, i] = along / triangle[i, i]
