"""An interval for a mean that holds however often it is read.

It is the confidence sequence of Lindon, Ham, Tingley and Bojinov (*Anytime-Valid Linear Models*), for a
regression on a constant: the means that a t-test's Bayes factor, under a normal prior, does not reject.
"""

import numpy as np
from numpy.typing import ArrayLike

from alphasieve.numerics.arrays import Floats

_LONGEST = 1200


def radius(count: ArrayLike, effect: float, alpha: float) -> Floats:
    """In standard errors, after `count` observations; infinite while they are too few.

    It is narrowest about when a shift of `effect` standard deviations can be told, and that must be chosen
    before the data are seen.
    """
    count = np.maximum(np.asarray(count, float), 1)
    shrinkage = 1 / (1 + count * effect**2)
    level = (alpha**2 * shrinkage) ** (1 / count)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(level > shrinkage, np.sqrt((count - 1) * (1 - level) / (level - shrinkage)), np.inf)


def count_to_tell(shift: float, effect: float, alpha: float) -> int | None:
    """The observations typically needed to rule out a mean `shift` standard deviations from the truth."""
    counts = np.arange(2, _LONGEST + 1)
    enough = counts[radius(counts, effect, alpha) < shift * np.sqrt(counts)]
    return int(enough[0]) if enough.size else None
