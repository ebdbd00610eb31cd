"""Percent or decimal? The two differ a hundredfold, so the size of monthly returns nearly always tells."""

from typing import Literal

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import LevelsWarning, OverlapWarning, ScaleWarning
from alphasieve.data_schema.readers.checks.profile import some_rows
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import month_name
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats

# The median size of a return is below the first bound in decimals and above the second in percent.
STOCK_BOUNDS = (0.3, 1.0)
PORTFOLIO_BOUNDS = (0.1, 0.3)
_GROSS_MIN_COUNT = 24
_MOST_PERCENT = 40
_ENOUGH_VALUES = 200_000
_LEAST_IN_A_STRETCH = 12
_UNIT_JUMP = 30

UnitsSetting = Literal["return_units", "factor_units"]


def typical_size(values: Floats) -> float:
    """The median absolute value, leaving out zeros and missing values."""
    values = _some(values)
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def _some(values: Floats, enough: int = _ENOUGH_VALUES) -> Floats:
    some = values[some_rows(len(values), max(enough * len(values) // max(values.size, 1), 100))]
    return some if 100 * np.isfinite(some).sum() > some.size else values


def seems_percent(table: Table, values: Floats, setting: UnitsSetting, bounds: tuple[float, float]) -> bool:
    """A first impression, from before the codes for missing are gone."""
    if table.has_percent_signs():
        return False
    if (units := getattr(table.settings, setting)) != "auto":
        return bool(units == "percent")
    some = _some(values, _ENOUGH_VALUES // 10)
    return typical_size(some[np.abs(some) < 9]) > bounds[0]


def _flag_change_of_unit(
    table: Table, values: Floats, months: NDArray[np.integer], bounds: tuple[float, float]
) -> None:
    """As when new months in percent are added below old ones in decimals."""
    some = _some(values) if values.ndim > 1 else values
    cells = pl.DataFrame({"month": np.broadcast_to(months, some.shape).ravel(), "size": np.abs(some).ravel()})
    cells = cells.filter(pl.col("size").is_finite(), pl.col("size") > 0)
    # A rate of interest really does fall a hundredfold.
    if cells.is_empty() or (some < 0).sum() < 0.1 * cells.height:
        return
    length = -(-_LEAST_IN_A_STRETCH * cells["month"].n_unique() // cells.height)
    stretches = cells.group_by((pl.col("month").max() - pl.col("month")) // length).agg(
        pl.col("size").median(), first=pl.col("month").min(), count=pl.len()
    )
    stretches = stretches.filter(2 * pl.col("count") >= _LEAST_IN_A_STRETCH).sort("first")
    sizes = stretches["size"].to_numpy()
    # The stretch in which the unit changes holds both, so its neighbours are compared too.
    for earlier, later in ((row, row + step) for step in (1, 2) for row in range(len(sizes) - step)):
        small, large = sorted((sizes[earlier], sizes[later]))
        if small < bounds[0] and large > max(bounds[1], _UNIT_JUMP * small):
            table.log.flag(
                ScaleWarning,
                f"{table.name}: the typical return is {sizes[earlier]:.2g} around "
                f"{month_name(stretches['first'][earlier])} and {sizes[later]:.2g} from "
                f"{month_name(stretches['first'][later])}, as if one part were in percent and the other in "
                "decimals. The whole file is read in one unit, so convert one part.",
            )
            return


def infer_units(
    table: Table,
    columns: list[str],
    values: Floats,
    setting: UnitsSetting,
    bounds: tuple[float, float],
    published: str | None = None,
    months: NDArray[np.integer] | None = None,
) -> tuple[float, str]:
    """The divisor that gives decimals, and a description. `published` is the layout's usual unit.

    With the `months` of the values' last axis, a stretch of time in the other unit is named.
    """
    size = typical_size(values)
    if months is not None:
        _flag_change_of_unit(table, values, months, bounds)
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
