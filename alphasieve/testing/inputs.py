"""Checks of what callers pass to the statistics."""

import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alphasieve.errors import InputError, SettingsError
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.testing.warnings import MissingValuesWarning

_Float = TypeVar("_Float", bound=np.floating)


def check_levels(**levels: float) -> None:
    for name, level in levels.items():
        if not (isinstance(level, Real) and 0 < level < 1):
            raise SettingsError(f"{name} must lie strictly between 0 and 1 (0.05 means 5%), not {level!r}.")


def check_choice(name: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise SettingsError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def check_count(name: str, value: int, least: int, most: int | None = None) -> None:
    if not isinstance(value, Integral) or value < least or (most is not None and value > most):
        limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
        raise SettingsError(f"{name} must be a whole number {limits}, not {value!r}.")


def as_floats(values: ArrayLike, name: str, dtype: type[_Float], expected: str) -> NDArray[_Float]:
    """Floats in which NaN marks a missing or masked value. `expected` words the error."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(dtype), np.nan)
        return np.asarray(values, dtype=dtype, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be {expected}: {error}.") from error


def as_vector(values: ArrayLike, name: str) -> Floats:
    vector = as_floats(values, name, np.float64, "real numbers, one for each hypothesis")
    if vector.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, but its shape is {vector.shape}. Pass one column.")
    return vector


def as_statistics(z: ArrayLike) -> Floats:
    vector = as_vector(z, "z")
    _refuse(np.isinf(vector), vector, "z must be finite", "Look for a zero standard error, or set it to NaN.")
    return vector


def as_probabilities(values: ArrayLike, name: str) -> Floats:
    vector = as_vector(values, name)
    outside = (vector < 0) | (vector > 1)
    _refuse(outside, vector, f"{name} must lie between 0 and 1", "Pass probabilities, not z or percentages.")
    return vector


def refuse_missing(vector: Floats, name: str) -> None:
    _refuse(np.isnan(vector), vector, f"{name} must not be missing", "Leave those hypotheses out.")


def missing_values(vector: Floats, name: str) -> MissingValuesWarning | None:
    missing = np.count_nonzero(np.isnan(vector))
    if not missing:
        return None
    return MissingValuesWarning(
        f"{name} is NaN for {missing:,} of {vector.size:,} hypotheses. They are never rejected, "
        f"and the family is the other {vector.size - missing:,}."
    )


def as_family(values: ArrayLike, name: str, stacklevel: int = 3) -> Floats:
    """The probabilities given to a public procedure, whose caller is warned of any NaN."""
    vector = as_probabilities(values, name)
    if warning := missing_values(vector, name):
        warnings.warn(warning, stacklevel=stacklevel)
    return vector


def _refuse(bad: Mask, vector: Floats, rule: str, remedy: str) -> None:
    if bad.any():
        first = int(bad.argmax())
        raise InputError(
            f"{rule}, but position {first} holds {vector[first]:g} "
            f"({np.count_nonzero(bad):,} of {vector.size:,} values are affected). {remedy}"
        )
