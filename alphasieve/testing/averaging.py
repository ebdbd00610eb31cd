"""Procedure 2 with its tail probability averaged over the uncertainty in the fitted model.

The ranking stays as it is. The model is fitted again to Bayesian-bootstrap weights of the statistics, each
refit gives every list's tail, and the cut is the last rank at which their mean is within α.

After strong effects Procedure 2 spends its allowance on hypotheses that are almost surely null. That adds
next to no power and leaves no room for error, so nothing with a local fdr above (1 + γ) / 2 is kept.
"""

import numpy as np

from alphasieve.errors import EstimationError, SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.testing import poisson_binomial
from alphasieve.testing.lfdr.fit import Recipe, fold, prepare
from alphasieve.testing.ranking import Cut, Ranking, last_rank, tolerated
from alphasieve.testing.settings import ScreenSettings

# Each refit gives a probability, not a yes or no, so a few hundred settle the mean.
MOST_REFITS = 400
# The first EXACT_RANKS lists have exact tails; as many longer ones, evenly spread, have Edgeworth tails.
EXACT_RANKS = 2000
# Refits see the statistics in cells this many robust sds wide, so their cost does not grow with the family.
CELL = 0.002


def averaged_cut(
    z: Floats, ranking: Ranking, listed: int, recipe: Recipe, symmetric: bool, settings: ScreenSettings
) -> Cut:
    """The longest list within the first ``listed`` of the ranking whose averaged tail is at most α."""
    if settings.draws < 1:
        raise SettingsError("Confirmation needs at least one draw; draws = 0 skips it.")
    count, tail = 0, 0.0
    listed = min(listed, int(np.searchsorted(ranking.sorted, (1 + settings.gamma) / 2, side="right")))
    if listed:
        lists = _Lists(fold(z[ranking.order[:listed]], symmetric), ranking, settings.gamma)
        cells = prepare(z, recipe, symmetric)[0].pooled(CELL)
        rng, refits = np.random.default_rng(settings.seed), min(settings.draws, MOST_REFITS)
        mean = np.zeros(lists.lengths.size)
        for _ in range(refits):
            try:
                mean += lists.tails(recipe(cells.resampled(rng)).lfdr_at(lists.probes)) / refits
            except EstimationError:
                # A refit that fails counts against every list.
                mean += 1 / refits
        if last := last_rank((mean <= settings.alpha) & ranking.ends[lists.lengths - 1]):
            count, tail = int(lists.lengths[last - 1]), float(mean[last - 1])
    return Cut(
        "averaged_fdx", count, ranking.top(count), ranking.size, settings.gamma, settings.alpha, tail=tail
    )


class _Lists:
    """The list lengths to try, and their tails from a refit's local fdr at a bounded number of probes."""

    def __init__(self, best_first: Floats, ranking: Ranking, gamma: float) -> None:
        listed = best_first.size
        self.head = min(listed, EXACT_RANKS)
        ends = self.head + 1 + np.flatnonzero(ranking.ends[self.head : listed])
        longer = ends[np.unique(np.linspace(0, ends.size - 1, min(ends.size, EXACT_RANKS)).astype(int))]
        self.lengths = np.concatenate([np.arange(1, self.head + 1), longer])
        self.bounds = tolerated(gamma, self.lengths)
        # Each probe stands for the ranks since the length before it.
        self.spans = np.diff(self.lengths, prepend=0)
        middles = self.lengths - 1 - self.spans // 2
        self.probes, self.fitted = best_first[middles], ranking.sorted[middles]
        self.cumulants = poisson_binomial.Cumulants.along(ranking.sorted[:listed]).at(longer - 1)

    def tails(self, lfdr: Floats) -> Floats:
        exact = poisson_binomial.tails(lfdr[: self.head], self.bounds[: self.head])
        shift = np.cumsum(self.spans * (lfdr - self.fitted))[self.head :]
        shifted = self.cumulants._replace(mean=self.cumulants.mean + shift)
        return np.concatenate([exact, shifted.tails(self.bounds[self.head :])])
