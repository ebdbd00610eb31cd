"""How lucky was this sample? An index that can be computed for the data and for every draw alike.

Dependent series share a few principal components. When those happen to have large means, false
discoveries come by the hundred; when they do not, there are few. The means can be measured, and the
index is the share of series that they alone would carry past |t| = 3. True effects that follow the
components are mistaken for luck, which costs power and not validity.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from alphasieve.testing.inputs import Floats

SAMPLE = 2048  # series enough to measure the leading components of any number
_COMPONENTS = 20
_PIVOT = 3.0
_LOGISTIC = 1.7  # 1 / (1 + exp(−1.7x)) is within 0.01 of Φ(x)
_LEAST_SPREAD = 0.15  # keeps the index smooth in a series that the components explain fully


def sample_keys(size: Floats) -> NDArray[np.uint64]:
    """A hash of each |t|. The series with the smallest keys are a sample that no row order can change."""
    keys = np.ascontiguousarray(size).view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (keys ^ (keys >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)


def luck_index(scores: NDArray[np.int16], shocks: Floats) -> tuple[float, Floats] | None:
    """The index of the data and of each draw, or None if there are too few series or months to have one.

    ``scores`` have the null imposed, so flipping the sign of months leaves their components as they are,
    and under the null the data's index is exchangeable with the draws'.
    """
    months = scores.shape[1]
    rows = scores[scores.any(axis=1)].astype(np.float64)
    rank = min(_COMPONENTS, len(rows) // 4, months // 4)
    if not rank:
        return None
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None]
    components = _leading_components(rows, rank)
    loadings = rows @ components
    spread = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", loadings, loadings), 0))
    slope = (_LOGISTIC / (spread + _LEAST_SPREAD))[:, None]
    means = np.column_stack([components.sum(axis=0), components.T @ shocks])
    total = np.zeros(means.shape[1])
    for start in range(0, len(rows), 64):  # pieces that stay in the cache
        piece = slice(start, start + 64)
        odds = ((slope[piece] * loadings[piece]) @ means).astype(np.float32)
        np.subtract((_PIVOT * slope[piece]).astype(np.float32), np.abs(odds, out=odds), out=odds)
        np.exp(odds, out=odds)
        odds += 1
        total += np.reciprocal(odds, out=odds).sum(axis=0)
    return float(total[0] / len(rows)), total[1:] / len(rows)


def _leading_components(rows: Floats, rank: int) -> Floats:
    """Months × rank, orthonormal, from the smaller of the two Gram matrices."""
    wide = rows.shape[1] > len(rows)
    gram = rows @ rows.T if wide else rows.T @ rows
    values, vectors = eigh(gram, subset_by_index=(len(gram) - rank, len(gram) - 1), check_finite=False)
    if wide:
        return np.asarray(rows.T @ vectors / np.sqrt(np.maximum(values, 1e-9)))
    return np.asarray(vectors)
