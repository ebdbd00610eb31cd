"""Ranks, with ties sharing their mean rank."""

import numpy as np
from numpy.typing import NDArray


def average_ranks(values: NDArray[np.floating]) -> NDArray[np.float64]:
    """From 1 upwards, for a vector without NaN.

    scipy's `rankdata` gives the same, but by a stable sort, which forgoes NumPy's vectorised one.
    """
    order = np.argsort(values)
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks = np.empty(values.size)
    if values.size:
        ranks[order] = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
    return ranks
