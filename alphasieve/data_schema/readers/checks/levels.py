"""Levels and overlapping sums, which are told from monthly returns by how slowly they move."""

import re
from collections.abc import Sequence

import numpy as np

from alphasieve.data_schema.findings import LevelsWarning, LogReturnsWarning, OverlapWarning
from alphasieve.data_schema.readers.checks.profile import Profile, some_rows
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats, Mask

_LEAST_MONTHS = 24
# Roughness is one less the first autocorrelation. A random walk's is about 5 over its number of months.
_SMOOTH, _WALK, _SURELY_A_WALK = 0.2, 14.0, 9.0
_RATE = 0.02
"""A smooth series that is smaller than this is a rate of interest, not a level."""
_HORIZONS = (3, 4, 6, 9, 12, 18, 24, 36, 60)
_LOG_NAME = re.compile(
    r"(?<![a-z])((log|ln)[ _.(-]*(1 ?\+ ?)?(ex(cess)?[ _]?)?(r|rets?|returns?)(?![a-z])|lret(?![a-z])"
    r"|continuously.compounded)|(?<![a-z])(r|rets?|returns?)[ _.(-]*(log|ln)(?![a-z])"
)


def look_like_levels(shape: Profile) -> Mask:
    wanders = (shape.roughness < _SMOOTH) & (shape.roughness * shape.count < _WALK) | (shape.roughness < 0.02)
    wanders |= ~shape.negative & shape.fractional & (shape.roughness < 0.4)
    return wanders & (shape.count >= _LEAST_MONTHS) & (shape.size > _RATE)


def check_persistence(
    table: Table, labels: Sequence[str], values: Floats, shape: Profile, setting: str, every: bool = False
) -> None:
    """Refuse a family of levels, and flag overlapping sums. `setting` is the one that converts.

    A few levels among returns are left to the check on scale, unless `every` series is needed.
    """
    judged = (shape.count >= _LEAST_MONTHS) & ~np.isnan(shape.roughness)
    overlapping = _flag_overlap(table, labels, values, judged & (shape.roughness < 0.6))
    _flag_year_to_date(table, values, judged & (shape.roughness < 0.4) & ~overlapping)
    levels = np.flatnonzero(look_like_levels(shape) & ~overlapping)
    if (
        not levels.size
        or (2 * levels.size < judged.sum() and not every)
        or 2 * overlapping.sum() > judged.sum()
    ):
        return
    are_positive = not shape.negative[levels].any()
    prices = f"--set {setting}=prices if they are prices, index levels or the growth of a dollar"
    sums = f"--set {setting}=cumulative if they are compounded returns to date ({setting}=summed if added up)"
    roughness = np.median(shape.roughness[levels])
    message = (
        f"{table.name} seems to hold levels, not monthly returns: in {levels.size:,} of {judged.sum():,} "
        f"series, such as {labels[levels[0]]}, each value is close to the last (autocorrelation "
        f"{1 - roughness:.2f}). " + (f"Use {prices}, or {sums}." if are_positive else f"Use {sums}.")
    )
    # In a short sample, very persistent returns can pass for a walk.
    months = np.median(shape.count[levels])
    is_walk = roughness < 0.03 or (months >= 48 and roughness < 0.1 and roughness * months < _SURELY_A_WALK)
    (table.log.refuse if are_positive or is_walk else table.log.flag)(LevelsWarning, message)


def _flag_overlap(table: Table, labels: Sequence[str], values: Floats, slow: Mask) -> Mask:
    """A month that enters a sum of k leaves it k months later, so steps k apart correlate −0.5.

    Returns that are merely persistent have no such echo.
    """
    overlapping, rows = np.zeros(len(values), bool), np.flatnonzero(slow)
    sampled = rows[some_rows(rows.size, 500)]
    if not rows.size:
        return overlapping
    steps = np.diff(values[sampled])
    present = ~np.isnan(steps)
    steps = np.where(present, steps, 0.0)
    # Limited, so that one crash and its rebound cannot make that correlation.
    limit = 4 * np.abs(steps).sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    steps = np.clip(steps, -limit, limit)
    variance = (steps**2).sum(axis=1) / present.sum(axis=1)
    # A smooth cycle has an echo too, but each of its steps is like the last.
    is_rough = (steps[:, 1:] * steps[:, :-1]).sum(axis=1) < 0.7 * (steps**2).sum(axis=1)
    for k in _HORIZONS:
        pairs = (present[:, k:] & present[:, :-k]).sum(axis=1)
        echo = (steps[:, k:] * steps[:, :-k]).sum(axis=1) / np.maximum(pairs, 1) / variance
        usable = is_rough & (pairs >= _LEAST_MONTHS)
        alone = usable & (echo < -0.35) & (echo * np.sqrt(pairs) < -4.5)
        # Several series can show together what none shows alone. They may be near copies, hence the cap.
        evidence = np.sqrt(pairs[usable].mean() * min(usable.sum(), 3)) if usable.any() else 0.0
        together = evidence and (mean := echo[usable].mean()) < -0.35 and mean * evidence < -3.8
        if together and 2 * rows.size >= len(values):
            overlapping[rows] = True
        elif alone.any():
            overlapping[sampled[alone]] = True
        else:
            continue
        named = listing((labels[row] for row in np.flatnonzero(overlapping).tolist()), 4)
        table.log.flag(
            OverlapWarning,
            f"{table.name}: {named} look(s) like returns over {k} months, given every month. They overlap, "
            f"which makes t-statistics about {np.sqrt(k):.1f} times too large. Give each month's own return.",
        )
        break
    return overlapping


def _flag_year_to_date(table: Table, values: Floats, slow: Mask) -> None:
    """Sums that start again every year take their largest steps in that one month."""
    rows, years = np.flatnonzero(slow), (values.shape[1] - 1) // 12
    if 2 * rows.size < len(values) or years * min(rows.size, 3) < 8:
        return
    steps = np.abs(np.diff(values[rows[some_rows(rows.size, 200)]]))
    steps = (steps / np.nanmean(steps, axis=1, keepdims=True))[:, : 12 * years].reshape(-1, 12)
    if np.isnan(steps).all(axis=0).any():
        return
    *_, second, largest = np.sort(np.nanmedian(steps, axis=0))
    if largest > 2 * second:
        table.log.flag(
            LevelsWarning,
            f"{table.name} seems to hold returns for the year to date: each value builds on the last, and "
            "they start again every twelve months. Give each month's own return.",
        )


def flag_log_names(table: Table, columns: Sequence[str], setting: str) -> None:
    """Log returns cannot be told from simple ones by their values."""
    names = columns
    if len(table.header_rows) > 1:
        wanted = set(columns)
        names = [
            row[p] for row in table.header_rows for p, name in enumerate(table.columns) if name in wanted
        ]
    if not re.search("log|ln|lret|continuously", "\n".join(names).lower()):  # quick, for thousands of names
        return
    if named := [name for name in dict.fromkeys(names) if _LOG_NAME.search(name.lower())]:
        table.log.flag(
            LogReturnsWarning,
            f"{table.name}: {listing(named, 4)} is named like log returns, but is used as simple returns. "
            "Log returns are lower by about half their variance. If that is what they are, use --set "
            f"{setting}=log.",
        )
