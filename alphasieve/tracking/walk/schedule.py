"""When a walk screens, on which months, and for how long it holds each list."""

from typing import NamedTuple

import numpy as np

from alphasieve.errors import SettingsError
from alphasieve.factor_models.sample import Sample, Window
from alphasieve.numerics.least_squares import usable_months
from alphasieve.settings import Settings

FEWEST_HELD = 12
"""Months after the first screen. With fewer, what the lists kept has no interval."""
AUTO_FEWEST, AUTO_MOST = 60, 240
"""`auto` leaves at least the first on both sides, and starts after at most the second."""
_LEAST_BLOCKS = 4


class Step(NamedTuple):
    screened: Window
    held: Window


def plan_walk(sample: Sample, settings: Settings) -> list[Step]:
    """Empty without `walk_from`, and for ``auto`` in too short a sample. Refuses a month that will not do."""
    if settings.walk_from is None:
        return []
    if settings.walk_window and settings.walk_window < (needed := _fewest_screened(sample, settings)):
        raise SettingsError(
            f"walk_window is {settings.walk_window} months, and a screen needs {needed}. Lengthen it, or "
            "lower min_months."
        )
    first = usual_start(sample, settings) if settings.walk_from == "auto" else _asked_start(sample, settings)
    if first is None:
        return []
    end, every, longest = sample.window.stop, settings.walk_every, settings.walk_window or len(sample.months)
    return [
        Step(Window(max(month - longest, 0), month), Window(month, min(month + every, end)))
        for month in range(first, end, every)
    ]


def usual_start(sample: Sample, settings: Settings) -> int | None:
    """Half way through the months with factors, in whole years. None if that leaves too few."""
    usable = _usable(sample, settings)
    half = min(12 * (usable.size // 24), AUTO_MOST, settings.walk_window or AUTO_MOST)
    before = max(
        half, min(AUTO_FEWEST, settings.walk_window or AUTO_FEWEST), _fewest_screened(sample, settings)
    )
    return int(usable[before]) if usable.size - before >= AUTO_FEWEST else None


def months_for_auto(sample: Sample, settings: Settings) -> int:
    """The shortest sample that has a `usual_start`."""
    before = min(AUTO_FEWEST, settings.walk_window or AUTO_FEWEST)
    return max(before, _fewest_screened(sample, settings)) + AUTO_FEWEST


def _usable(sample: Sample, settings: Settings) -> np.ndarray:
    return np.flatnonzero(usable_months(sample.selection_regressors(settings.model)))


def _fewest_screened(sample: Sample, settings: Settings) -> int:
    parameters = sample.regressors(settings.model).shape[1] + 1
    blocks = _LEAST_BLOCKS * (settings.block_months or 0) if settings.draws else 0
    return max(settings.min_months, parameters + 1, blocks)


def _asked_start(sample: Sample, settings: Settings) -> int:
    usable, needed, months = _usable(sample, settings), _fewest_screened(sample, settings), sample.months
    start = int((np.datetime64(settings.walk_from, "M") - months[0]).astype(int))
    before = int((usable < start).sum())
    if before >= needed and usable.size - before >= FEWEST_HELD:
        return start
    holdout = " before the holdout" if sample.holdout else ""
    if usable.size < needed + FEWEST_HELD:
        remedy = f"The sample has {usable.size}{holdout}, which is too few: give --walk-from none."
    else:
        remedy = f"Choose a month from {months[usable[needed - 1] + 1]} to {months[usable[-FEWEST_HELD]]}."
    raise SettingsError(
        f"walk_from={settings.walk_from} leaves {before} months to screen and {usable.size - before} to hold"
        f"{holdout}. A walk needs {needed} and {FEWEST_HELD}. {remedy}"
    )
