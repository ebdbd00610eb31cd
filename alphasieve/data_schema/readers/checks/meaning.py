"""From a table's numbers to simple monthly returns in decimals, with the checks that every reader shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.readers.checks import missing_codes
from alphasieve.data_schema.readers.checks.conversions import LEVEL_FORMS, FormSetting, to_simple_returns
from alphasieve.data_schema.readers.checks.levels import check_persistence, flag_log_names
from alphasieve.data_schema.readers.checks.padding import check_series_padding
from alphasieve.data_schema.readers.checks.profile import Profile, profile
from alphasieve.data_schema.readers.checks.units import PORTFOLIO_BOUNDS, UnitsSetting, seems_percent
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Examined:
    """Series × months that are returns, though perhaps still in percent."""

    values: Floats
    shape: Profile
    """Of the series that were judged."""
    units: str | None
    """How they were converted to decimals, if they had to be converted."""


def examine_series(
    table: Table,
    labels: Sequence[str],
    columns: list[str],
    values: Floats,
    setting: FormSetting,
    judged: NDArray[np.intp] | None = None,
) -> Examined:
    """Blank the codes for missing, convert as `setting` asks, and check what is left. May change `values`.

    `judged` are the rows that must be returns, if not all.
    """
    form, units = getattr(table.settings, setting), None
    units_setting: UnitsSetting = "return_units" if setting == "returns_from" else "factor_units"
    missing_codes.blank_codes(table, values, table.settings.missing_values)
    in_percent = seems_percent(table, values, units_setting, PORTFOLIO_BOUNDS)
    codes = missing_codes.certain_codes(table, in_percent, form in LEVEL_FORMS)
    shape = profile(values, missing_codes.smallest_code(in_percent))
    extreme = np.flatnonzero(shape.extreme)
    part = values[extreme]
    if missing_codes.blank_codes(table, part, codes):
        values[extreme] = part
        shape = profile(values)
    if form != "simple":
        values, units = to_simple_returns(table, columns, values, setting, units_setting, PORTFOLIO_BOUNDS)
        shape = profile(values)

    returns = values
    if judged is not None:
        labels, returns = [labels[row] for row in judged], values[judged]
        shape = profile(returns)
    check_persistence(table, labels, returns, shape, setting, every=judged is not None)
    if form == "simple":
        flag_log_names(table, columns if len(columns) == 1 or judged is None else labels, setting)
        is_fractional = (shape if judged is None else profile(values)).fractional[extreme]
        missing_codes.flag_repeated_extremes(table, part[is_fractional], in_percent)
    if check_series_padding(table, labels, returns, shape):
        shape = profile(returns)
        if judged is not None:
            values[judged] = returns
    return Examined(values, shape, units)
