"""Checks of the series, regressors and counts that callers pass."""

from numbers import Integral
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alphasieve.errors import InputError, SettingsError
from alphasieve.testing.inputs import Floats
from alphasieve.testing.resampling.projection import Singles

_Float = TypeVar("_Float", bound=np.floating)


def check_count(name: str, value: int, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or value < least or (most is not None and value > most):
        limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise SettingsError(f"{name} must be a whole number {limits}, not {value!r}.")


def as_series(series: ArrayLike) -> Singles:
    if hasattr(series, "columns"):
        # Frames usually have a column for each series, and a transposed answer would look plausible.
        raise InputError(
            "series must be an array with one row for each series, not a data frame. "
            "If the frame has one column for each, pass frame.to_numpy().T."
        )
    values = _as_floats(series, "series", np.float32)
    if values.ndim != 2:
        raise InputError(f"series must be series × months, but its shape is {values.shape}.")
    return values


def as_regressors(regressors: ArrayLike) -> Floats:
    design = _as_floats(regressors, "regressors", np.float64)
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


def _as_floats(values: ArrayLike, name: str, dtype: type[_Float]) -> NDArray[_Float]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(dtype), np.nan)
        return np.asarray(values, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a table of real numbers: {error}.") from error


def _refuse_infinite(values: NDArray[np.floating], name: str) -> None:
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(f"{name} is infinite in row {row}, column {column}. Mark a gap with NaN.")
