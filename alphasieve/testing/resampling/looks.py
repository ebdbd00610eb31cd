"""What a schedule of looks at a growing sample adds to a critical value.

With no intercept, a series' t at successive looks is a random walk divided by the root of its length. If it
is watched from n₁ to n₂ months, its chance of passing a high c is that of one look times Pickands' constant
for a finite time, H(S) = (2 + S) Φ(√(S/2)) + √(S/π) exp(−S/4), where S is about c² log(n₂/n₁) / 2. Looking
only once a month multiplies that by exp(−0.583 c / √n), Siegmund's correction. A critical value is raised
until the chance of passing it at any look equals that of passing the old one at a single look.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri_exp

from alphasieve.numerics.arrays import Floats

_OVERSHOOT = 0.583  # by how much a normal random walk passes a distant boundary, on average
_RAISED = np.geomspace(0.05, 100, 400)


@dataclass(frozen=True, eq=False)
class Looks:
    """A table of critical values for one look, and what the schedule adds to each."""

    single: Floats
    added: Floats

    @classmethod
    def monthly(cls, months: ArrayLike, first: int, last: int, fewest: int = 1) -> "Looks":
        """For series that have `months` today, seen each month from `first` to `last` months from today.

        A series is first seen when it has `fewest`. A young one has more to gain from further looks than an
        old one, and the chances add up over a family, so they are averaged.
        """
        lengths, series = np.unique(months, return_counts=True)
        shares = np.zeros(max(int(lengths[-1]) + last, 0) + 1)
        for length, count in zip(lengths, series, strict=True):
            shares[max(length + first, fewest) + 1 : max(length + last + 1, 0)] += count / series.sum()
        n, c = np.flatnonzero(shares), _RAISED
        duration, tail = (steps := shares[n] / n).sum(), log_ndtr(-c)
        if duration:
            hazard = np.exp(-c * c / 2 - tail) / np.sqrt(2 * np.pi)  # near c, and more exact
            s = c * hazard * duration / 2
            pickands = (2 + s) * ndtr(np.sqrt(s / 2)) + np.sqrt(s / np.pi) * np.exp(-s / 4)
            monthly = np.exp(-_OVERSHOOT * c[:, None] / np.sqrt(n)) @ steps / duration
            tail += np.log(np.maximum(pickands * monthly, 1))
        single = -ndtri_exp(np.minimum(tail, np.log(0.5)))
        kept = single > 0
        return cls(single[kept], (c - single)[kept])

    def raised(self, critical: Floats) -> Floats:
        return np.asarray(critical + np.interp(critical, self.single, self.added))
