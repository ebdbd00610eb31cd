"""Simple monthly returns from what the user says that a file holds."""

from typing import Literal

import numpy as np

from alphasieve.data_schema.readers.checks.units import UnitsSetting, infer_units, typical_size
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats

FormSetting = Literal["returns_from", "factors_from"]
LEVEL_FORMS = ("prices", "cumulative", "summed", "gross")
_OPENING_MONTHS = 12


def to_simple_returns(
    table: Table,
    columns: list[str],
    values: Floats,
    setting: FormSetting,
    units_setting: UnitsSetting,
    bounds: tuple[float, float],
) -> tuple[Floats, str]:
    """Series × consecutive months in decimals, and a description of the units."""
    form = getattr(table.settings, setting)

    def divided(evidence: Floats) -> tuple[Floats, str]:
        divisor, units = infer_units(table, columns, evidence, units_setting, bounds)
        return values / divisor, f"{form} returns, {units}"

    if form == "log":
        values, units = divided(values)
        returns = np.expm1(values)
    elif form == "gross":
        size = typical_size(values)
        par = 100.0 if size > 10 else 1.0
        if not 0.8 < size / par < 1.25:
            raise InputError(
                f"{table.name}: gross returns lie near 1, but the typical value is {size:.3g}. Change "
                f"{setting}."
            )
        returns, units = values / par - 1, "gross returns"
    elif form == "prices":
        returns, units = _growth(_positive(table, values, "prices", setting)), "prices"
    else:
        # Steps grow with the level, so only the first ones have the size of a return.
        opening = np.cumsum(~np.isnan(values), axis=1)[:, 1:] <= _OPENING_MONTHS
        values, units = divided(np.diff(values)[opening])
        if form == "summed":
            returns = np.diff(values, prepend=np.nan)
        else:
            returns = _growth(_positive(table, 1 + values, "values above −100%", setting))
        _take_first_returns(values, returns)
    table.log.mend(f"values of the {table.role}", np.isfinite(returns).sum(), f"made from {units}")
    lost = np.isfinite(values).sum() - np.isfinite(returns).sum()
    table.log.drop(f"values of the {table.role}", lost, "no level in the month before, so no return")
    return returns, units


def _growth(levels: Floats) -> Floats:
    returns = np.full(levels.shape, np.nan)
    returns[:, 1:] = levels[:, 1:] / levels[:, :-1] - 1
    return returns


def _positive(table: Table, levels: Floats, expected: str, setting: str) -> Floats:
    if (negative := (levels < 0).sum()) > 0.01 * np.isfinite(levels).sum():
        raise InputError(
            f"{table.name} should hold {expected}, as {setting} says, but {negative:,} values cannot be. "
            f"Change {setting}, or check the units."
        )
    return np.where(levels > 0, levels, np.nan)


def _take_first_returns(cumulative: Floats, returns: Floats) -> None:
    """A first value is a return too, unless it is the zero of the base month or too large for one month."""
    rows, first = np.arange(len(returns)), np.isfinite(cumulative).argmax(axis=1)
    opening = cumulative[rows, first]
    is_return = (opening != 0) & (np.abs(opening) <= 1.5 * np.fmax.reduce(np.abs(returns), axis=1))
    returns[rows[is_return], first[is_return]] = opening[is_return]
