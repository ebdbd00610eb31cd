"""What a resampling test found."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.testing.ranking import Cut

Stop = Literal["spanned", "max_anomalies", "months"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledCut(Cut):
    """A `Cut` of the series whose intercepts have the largest |t|.

    Attributes
    ----------
    threshold : The smallest |t| rejected, as judged: divided by its noise. None if nothing is rejected.
    details : How the cut was made, and the counts of the simpler procedures.
    """

    threshold: float | None
    details: dict[str, Any] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The result and how it was made, ready for JSON."""
        levels = {"gamma": self.gamma, "alpha": self.alpha}
        return {**self.details, **levels, "rejected": self.k, "threshold": self.threshold}


@dataclass(frozen=True, eq=False, kw_only=True)
class Anomalies:
    """The series whose intercepts explain all the others'.

    Attributes
    ----------
    entries : Their rows, in order of entry.
    t_entry : The t of each against the regressors and the anomalies before it.
    critical_values : The |t| to beat at each step. The last is that of the step that stopped the search.
    significant : How many series reached the critical value at each step.
    t_after : Every series' t against the regressors and all the anomalies. NaN for the anomalies themselves.
    largest_left : The largest |t| at the step that stopped the search, as it was judged. NaN if none is left.
    stopped : ``spanned`` if no series is left that beats the critical value. Otherwise the limit that was
        met: ``max_anomalies``, or ``months`` for a tenth of the months.
    alpha : The level of the critical values, or None if they were fixed.
    """

    entries: Integers
    t_entry: Floats
    critical_values: Floats = field(repr=False)
    significant: Integers = field(repr=False)
    t_after: Floats = field(repr=False)
    largest_left: float = np.nan
    stopped: Stop
    alpha: float | None

    @property
    def count(self) -> int:
        return len(self.entries)

    @property
    def listed(self) -> Mask:
        """For each series, whether it is an anomaly."""
        listed = np.zeros(len(self.t_after), bool)
        listed[self.entries] = True
        return listed
