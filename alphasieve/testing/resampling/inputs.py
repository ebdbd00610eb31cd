"""Checks of the series and regressors that callers pass."""

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.errors import InputError
from alphasieve.numerics.arrays import AnyFloats, Floats, Singles
from alphasieve.testing.inputs import as_floats

_TABLE = "a table of real numbers"


def as_series(series: ArrayLike) -> Singles:
    if hasattr(series, "columns"):
        # Frames usually have a column for each series, and a transposed answer would look plausible.
        raise InputError(
            "series must be an array with one row for each series, not a data frame. "
            "If the frame has one column for each, pass frame.to_numpy().T."
        )
    values = as_floats(series, "series", np.float32, _TABLE)
    if values.ndim != 2:
        raise InputError(f"series must be series × months, but its shape is {values.shape}.")
    return values


def as_regressors(regressors: ArrayLike) -> Floats:
    design = as_floats(regressors, "regressors", np.float64, _TABLE)
    design = design[:, None] if design.ndim == 1 else design
    if design.ndim != 2:
        raise InputError(f"regressors must be months × regressors, but its shape is {design.shape}.")
    _refuse_infinite(design, "regressors")
    used = design[~np.isnan(design).any(axis=1)]
    if len(used) > 1 and (constant := (used == used[0]).all(axis=0) & (used[0] != 0)).any():
        raise InputError(
            f"Column {constant.argmax()} of regressors is constant. Leave it out: the intercept is added."
        )
    return design


def as_regression(series: ArrayLike, regressors: ArrayLike | None) -> tuple[Singles, Floats]:
    """Series × months and months × regressors, checked against each other."""
    values = as_series(series)
    _refuse_infinite(values, "series")
    design = np.empty((values.shape[1], 0)) if regressors is None else as_regressors(regressors)
    if len(design) != values.shape[1]:
        raise InputError(
            f"series has {values.shape[1]:,} columns but regressors has {len(design):,} rows. "
            "Pass series × months and months × regressors."
        )
    return values, design


def _refuse_infinite(values: AnyFloats, name: str) -> None:
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(f"{name} is infinite in row {row}, column {column}. Mark a gap with NaN.")
