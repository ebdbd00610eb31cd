"""Group strategies whose returns move together, so that many discoveries read as the few ideas they are."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import AnyFloats, Floats

UNGROUPED = -1
FEWEST_COMMON_MONTHS = 24


def _demeaned(series: AnyFloats) -> tuple[Floats, Floats]:
    present = ~np.isnan(series)
    filled = np.where(present, series, 0.0).astype(float)
    mean = filled.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return (filled - mean) * present, present.astype(float)


def correlations(left: AnyFloats, right: AnyFloats) -> Floats:
    """Left × right, over the months that each pair shares and about each series' own mean; 0 if too few."""
    (x, has_x), (y, has_y) = _demeaned(left), _demeaned(right)
    scale = np.sqrt((x**2 @ has_y.T) * (has_x @ (y**2).T))
    enough = (has_x @ has_y.T >= min(FEWEST_COMMON_MONTHS, x.shape[1])) & (scale > 0)
    return np.divide(x @ y.T, scale, out=np.zeros(scale.shape), where=enough)


class Grouper:
    """Takes strategies best first, in batches of any size.

    Each joins the earlier leader that it is most correlated with, in either direction, if that reaches
    `threshold`; otherwise it leads a new group, until there are `most` of them.
    """

    def __init__(self, threshold: float, most: int) -> None:
        self.threshold, self.most = threshold, most
        self._leaders: list[AnyFloats] = []

    def assign(self, series: AnyFloats) -> tuple[NDArray[np.int64], Floats]:
        """Each strategy's group, numbered from 0, and its absolute correlation with that group's leader."""
        group, closeness = np.full(len(series), UNGROUPED), np.zeros(len(series))
        if self._leaders:
            known = np.abs(correlations(series, np.array(self._leaders)))
            group, closeness = known.argmax(axis=1), known.max(axis=1)
        while len(self._leaders) < self.most and (closeness < self.threshold).any():
            first = int(np.argmax(closeness < self.threshold))
            fresh = np.abs(correlations(series[first:], series[first : first + 1]))[:, 0]
            fresh[0] = 1.0
            closer = first + np.flatnonzero(fresh > closeness[first:])
            group[closer], closeness[closer] = len(self._leaders), fresh[closer - first]
            self._leaders.append(series[first].copy())
        grouped = closeness >= self.threshold
        return np.where(grouped, group, UNGROUPED), np.where(grouped, closeness, np.nan)
