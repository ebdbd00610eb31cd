"""Percent or decimal? The two differ a hundredfold, so the size of monthly returns nearly always tells."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.findings import LevelsWarning, OverlapWarning
from alphasieve.data_schema.readers.checks.profile import some_rows
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

# The median size of a return is below the first bound in decimals and above the second in percent.
STOCK_BOUNDS = (0.3, 1.0)
PORTFOLIO_BOUNDS = (0.1, 0.3)
_GROSS_MIN_COUNT = 24
_MOST_PERCENT = 40
_ENOUGH_VALUES = 200_000

UnitsSetting = Literal["return_units", "factor_units"]


def typical_size(values: NDArray[np.float64]) -> float:
    """The median absolute value, leaving out zeros and missing values."""
    values = _some(values)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _some(values: NDArray[np.float64], enough: int = _ENOUGH_VALUES) -> NDArray[np.float64]:
    some = values[some_rows(len(values), max(enough * len(values) // max(values.size, 1), 100))]
    return some if 100 * np.isfinite(some).sum() > some.size else values


def seems_percent(
    table: Table, values: NDArray[np.float64], setting: UnitsSetting, bounds: tuple[float, float]
) -> bool:
    """A first impression, from before the codes for missing are gone."""
    if table.has_percent_signs():
        return False
    if (units := getattr(table.settings, setting)) != "auto":
        return bool(units == "percent")
    some = _some(values, _ENOUGH_VALUES // 10)
    return typical_size(some[np.abs(some) < 9]) > bounds[0]


def infer_units(
    table: Table,
    columns: list[str],
    values: NDArray[np.float64],
    setting: UnitsSetting,
    bounds: tuple[float, float],
    published: str | None = None,
) -> tuple[float, str]:
    """The divisor that gives decimals, and a description. `published` is the layout's usual unit."""
    size = typical_size(values)
    if table.has_percent_signs(columns):
        if size > bounds[0]:
            raise InputError(
                f"{table.name} has returns with a % sign, yet the typical one is {size:.0%}. "
                "Give the sign to all returns or to none."
            )
        return 1.0, "percent (marked with %)"
    shown = "decimal" if size < bounds[0] else "percent" if size > bounds[1] else None
    units, basis = getattr(table.settings, setting), "as set"
    if units == "auto":
        if size > 0.5 and np.nanmin(values) >= 0 and np.isfinite(values).sum() >= _GROSS_MIN_COUNT:
            likely = "gross" if 0.9 < size < 1.1 or 95 < size < 105 else "prices"
            form = "returns_from" if setting == "return_units" else "factors_from"
            raise InputError(
                f"{table.name}: no return is negative and the typical one is {size:.3g}, as with prices or "
                f"gross returns. Convert them with --set {form}={likely} "
                f"or, if they are net returns, use --set {setting}=percent."
            )
        if size > _MOST_PERCENT:
            raise InputError(
                f"{table.name}: the typical return is {size:.3g}, too large even for percent, as with basis "
                "points or amounts of money. Give percent or decimals or, if these are right, use --set "
                f"{setting}=percent."
            )
        labels = {cell.strip("()[] ").lower() for row in table.header_rows[1:] for cell in row[:100]}
        published = "percent" if labels & {"%", "percent", "in %", "pct"} else published
        units, basis = shown or published, "inferred"
        if units is None:
            causes = (f"{w} " for w in table.log.warnings if isinstance(w, LevelsWarning | OverlapWarning))
            raise InputError(
                f"{''.join(causes)}{table.name}: the typical return is {size:.2g}, which could be percent or "
                f"a decimal. Use --set {setting}=percent or --set {setting}=decimal."
            )
    elif shown not in (None, units):
        table.log.warn(
            f"{table.name} is read as {units}, as {setting} says, but its typical return of {size:.2g} "
            f"suggests {shown}."
        )
    return (100.0 if units == "percent" else 1.0), f"{units} ({basis})"
