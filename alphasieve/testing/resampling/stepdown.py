"""The step-down tests, on the grid of thresholds.

The list grows from the largest |t| down. The series of rank ℓ joins it if few enough draws have more
than floor(γℓ) false discoveries beyond its |t|. This is FDP-StepM of Romano, Shaikh and Wolf (2008), with
the streamlined k-StepM of Romano and Wolf (2007, Algorithm 2.2): a draw counts the series not yet listed
and the floor(γℓ) weakest of those that are. With γ = 0 it is StepM.

The series in one bin are tested together, at its lower edge and with its first rank, which can only
shorten the list.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.testing.inputs import check_count, check_levels
from alphasieve.testing.ranking import tolerated
from alphasieve.testing.resampling.counting import BINS, EDGES, Counts

MOST_DRAWS = 20_000  # the counts take 12 kB a draw
# Which series a draw counts depends on γ, so the counts have a layer for each of these. Any other γ takes
# the next layer up, which counts more series.
LAYERS = (0.0, 0.05, 0.1, 0.2, 0.5, 1.0)

Table = NDArray[np.unsignedinteger]


def least_draws(alpha: float) -> int:
    """The fewest draws with which a bootstrap p-value can be as small as ``alpha``."""
    return int(np.ceil(1 / alpha - 1e-9)) - 1


def check_draws(draws: int, alpha: float) -> None:
    """Refuse draws that are too many to hold, or too few to reject anything at the level ``alpha``."""
    check_count("draws", draws, 1)
    check_levels(alpha=alpha)
    if draws > MOST_DRAWS:
        raise SettingsError(f"draws can be up to {MOST_DRAWS:,}, not {draws:,}.")
    if draws < least_draws(alpha):
        raise SettingsError(
            f"{draws:,} draws are too few for alpha = {alpha:g}: nothing could be confirmed with fewer than "
            f"{least_draws(alpha):,}. Set draws to {round(50 / alpha):,} or more for a steady result."
        )


def first_step(largest: Counts, alpha: float) -> int:
    """The lowest bin that StepM's first step rejects, from the bin of each draw's largest statistic."""
    return int(np.sort(largest)[-int(alpha * (len(largest) + 1) + 1e-9)]) + 1


def critical_value(largest: Counts, alpha: float) -> float:
    """The least |t| of that bin, if months are independent and there is one look."""
    passing = first_step(largest, alpha)
    return float(EDGES[passing]) if passing < BINS else np.inf


class Thresholds:
    """The observed |t| on the grid of thresholds. A cut is a bin, and lists every series in it or above."""

    def __init__(self, abs_t: Floats, bins: Counts, every_bin: bool = False) -> None:
        """With `every_bin`, empty bins are tested too, so a cut does not depend on the series below it."""
        self.bins = bins
        in_bin = np.bincount(self.bins, minlength=BINS + 1)
        self.listed: Integers = np.cumsum(in_bin[::-1])[::-1]  # the length of each cut's list
        self._occupied = np.arange(BINS) if every_bin else np.flatnonzero(in_bin)
        descending = np.append(np.sort(abs_t)[::-1], -np.inf)
        self._weakest = descending[self.listed - 1]
        before = self.listed[1:]
        # Layers × bins: the largest |t| that a draw counts when that bin is tested.
        self._ceilings = descending[[np.maximum(before - tolerated(g, before + 1), 0) for g in LAYERS]]

    def threshold(self, cut: int) -> float | None:
        """The smallest |t| listed."""
        return float(self._weakest[cut]) if self.listed[cut] else None

    def entry(self, abs_t: Floats) -> NDArray[np.intp]:
        """Series × layers: the lowest bin at which each |t| is counted."""
        return np.column_stack([np.searchsorted(ceilings, abs_t) for ceilings in self._ceilings])

    def ceiling(self, cut: int, gamma: float) -> float:
        """The largest |t| that may still be a null's, once the list has reached ``cut``."""
        return float(self._ceilings[bisect_left(LAYERS, gamma), cut - 1])

    def step_down(self, counts: Table, gamma: float, alpha: float) -> int:
        """The cut of FDP-StepM."""
        false, allowed = self._false_and_allowed(counts, gamma, self._occupied)
        return self._stop(self._occupied, _rare(false > allowed, alpha))

    def continue_given_luck(
        self,
        counts: Table,
        gamma: float,
        alpha: float,
        cut: int,
        luck: float,
        draws_luck: Floats,
        share: float,
    ) -> int:
        """Carry on from ``cut``, while a bin passes either the same test or one given the sample's luck.

        Each draw's count is moved along its regression on the luck index, to what it would have been in a
        sample as lucky as ours. Fourth roots straighten that line and even out its scatter. The level of
        that test is `share` of α.
        """
        bins = self._occupied[self._occupied < cut]
        false, allowed = self._false_and_allowed(counts, gamma, bins)
        x, y = _fourth_root(draws_luck), _fourth_root(false + 0.375)
        centred = x - x.mean()
        slope = np.maximum(y @ centred, 0) / max(centred @ centred, 1e-12)
        moved = y - slope[:, None] * (x - luck**0.25)
        unlikely = _rare(moved > _fourth_root(allowed + 0.875), share * alpha)
        return self._stop(bins, unlikely | _rare(false > allowed, alpha))

    def _false_and_allowed(
        self, counts: Table, gamma: float, bins: NDArray[np.intp]
    ) -> tuple[Table, Integers]:
        """For each of ``bins``, the false discoveries of each draw and the most that are tolerated."""
        allowed = tolerated(gamma, self.listed[bins + 1] + 1)
        return counts[bisect_left(LAYERS, gamma), bins], allowed[:, None]

    @staticmethod
    def _stop(bins: NDArray[np.intp], passes: Mask) -> int:
        return 0 if passes.all() else int(bins[~passes][-1]) + 1


def _rare(exceeds: Mask, level: float) -> Mask:
    """Whether each row's bootstrap p-value, with the data as one more draw, is at most ``level``."""
    return np.asarray(exceeds.sum(axis=1) + 1 <= level * (exceeds.shape[1] + 1) + 1e-9)


def _fourth_root(values: AnyFloats) -> AnyFloats:
    return np.sqrt(np.sqrt(values))
