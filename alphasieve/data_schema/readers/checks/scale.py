"""Columns of a table of returns that hold something else, such as flags, levels or other units."""

from collections.abc import Sequence

import numpy as np

from alphasieve.data_schema.columns import FACTORS, name_key
from alphasieve.data_schema.findings import ScaleWarning
from alphasieve.data_schema.readers.checks.levels import look_like_levels
from alphasieve.data_schema.readers.checks.profile import Profile
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats, Mask

_LEAST_MONTHS = 12
# The typical month of a real portfolio, from a bond fund to a leveraged one, in decimals.
_PLAUSIBLE = (0.001, 0.25)


def off_scale(table: Table, labels: Sequence[str], values: Floats, shape: Profile, divisor: float) -> Mask:
    """The series to keep off every list. `values` and `shape` are in the file's units."""
    aside = np.zeros(len(values), bool)
    judged = (shape.count >= _LEAST_MONTHS) & (shape.size > 0)
    if judged.sum() < 2 or not table.log.heeds(ScaleWarning):
        return aside
    size = shape.size / divisor
    is_whole = judged & ~shape.fractional
    ordinary = judged & ~is_whole & (size > _PLAUSIBLE[0]) & (size < _PLAUSIBLE[1])
    if not ordinary.any():
        return aside
    usual, roughness = np.median(size[ordinary]), np.nanmedian(np.r_[shape.roughness[ordinary], 1.0])
    # One wild month can lift a mean, so those that look large are judged again by their median.
    for row in np.flatnonzero(judged & (size > 8 * usual)).tolist():
        size[row] = np.nanmedian(np.abs(values[row][values[row] != 0])) / divisor
    is_smooth = (shape.count >= 48) & (shape.roughness < 0.1) | look_like_levels(shape) & (
        shape.roughness < 0.05
    )
    never_loses = judged & ~shape.negative & (shape.count >= 36) & (shape.negative[ordinary].mean() > 0.5)
    for row in np.flatnonzero(never_loses & (size < 3 * usual)).tolist():
        never_loses[row] = size[row] > usual / 4 and 0 < np.nanstd(values[row]) < np.nanmean(values[row]) / 5
    reasons = {
        "whole numbers only, as a flag or a count": is_whole,
        "far larger than the rest": (size > 8 * usual) & (size > _PLAUSIBLE[1]),
        "far smaller than the rest": (size < usual / 30) & (size < _PLAUSIBLE[0]),
        "as smooth as a level or a rate of interest": is_smooth & (shape.roughness < roughness / 7),
        "always far above zero, as a volatility or a beta": never_loses,
    }
    rates = np.zeros(len(values), bool)
    for row in np.flatnonzero(~shape.negative | (shape.roughness < 0.5)).tolist():
        rates[row] = name_key(labels[row]) in FACTORS["rf"]
    table.log.mend("series", rates.sum(), "the risk-free rate is no strategy, and is not tested")
    parts = []
    for reason, found in reasons.items():
        if (rows := np.flatnonzero(found & judged & ~aside & ~rates)).size:
            parts.append(f"{listing((labels[row] for row in rows.tolist()), 6)} ({reason})")
            aside[rows] = True
    if parts:
        table.log.flag(
            ScaleWarning,
            f"{table.name}: {aside.sum():,} series are not returns on the scale of the others, and are on no "
            f"list: {'; '.join(parts)}. Mend or remove them, or test them with --set overrule=scale.",
        )
    return aside | rates
