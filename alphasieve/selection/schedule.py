"""From the setting `looks`, which names months, to the schedule that critical values must cover."""

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.factor_models.sample import Months, Window
from alphasieve.settings import Settings
from alphasieve.testing.resampling.looks import Looks
from alphasieve.testing.warnings import LooksWarning


def schedule(lengths: ArrayLike, months: Months, window: Window, settings: Settings) -> Looks:
    """For series that have `lengths` months in the window. A holdout has no part in it."""
    assert settings.looks is not None
    first, last = (np.array(settings.looks, "datetime64[M]") - months[window.stop - 1]).astype(int)
    return Looks.monthly(lengths, int(first), int(last), settings.min_months)


def not_covered(months: Months | None, window: Window | None, settings: Settings) -> list[LooksWarning]:
    """Why the promises do not cover this look, if they do not. Bare statistics have no months."""
    if settings.looks is None:
        return []
    first, last = settings.looks
    if months is None or window is None:
        return [LooksWarning("looks is not used: bare statistics have no months. Screen the return series.")]
    if not settings.draws:
        return [LooksWarning("looks is not used: with draws = 0 no list carries a promise for it to extend.")]
    if first <= (end := str(months[window.stop - 1])) <= last:
        return []
    sample = "The sample before the holdout" if window.stop < len(months) else "The sample"
    message = (
        f"{sample} ends in {end}, outside looks ({first} to {last}). The lists keep their promises on their "
        f'own, but not together with the scheduled ones. To cover it, set looks = ["{min(first, end)}", '
        f'"{max(last, end)}"].'
    )
    return [LooksWarning(message)]
