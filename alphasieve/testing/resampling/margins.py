"""Margins: a series then counts only if its intercept lies further from zero than its own margin."""

from collections.abc import Callable

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask


class Margins:
    """They may be slow to work out, so each is asked for once, and only if its series could be listed.

    A margin never raises a |t|. Until it is known it is taken as zero, which gives an upper bound.
    """

    def __init__(self, work_out: Callable[[Integers], Floats], se: Floats) -> None:
        """`work_out` is given ascending positions. `se` is each series' standard error of the intercept."""
        self._work_out, self.se = work_out, se
        self.values: Floats = np.zeros(len(se))
        self.known: Mask = np.zeros(len(se), bool)

    def learn(self, positions: Integers) -> bool:
        """Whether any of these was not known yet."""
        wanted = np.unique(positions[~self.known[positions]])
        if wanted.size:
            self.values[wanted], self.known[wanted] = self._work_out(wanted), True
        return bool(wanted.size)
