"""How lucky was this sample? An index that can be computed for the data and for every draw alike.

Dependent series share a few principal components. When those happen to have large means, false
discoveries come by the hundred; when they do not, there are few. The means can be measured, and the
index is the share of series that they alone would carry past |t| = 3. True effects that follow the
components are mistaken for luck, which costs power and not validity.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.testing.resampling.scores import SCORE_NORM

SAMPLE = 2048  # series enough to measure the leading components of any number
_COMPONENTS = 20
_LEAST_STRENGTH = 2.0  # times the mean eigenvalue. Weaker components pick up scattered true effects.
_PIVOT = 3.0
_LOGISTIC = 1.7  # 1 / (1 + exp(−1.7x)) is within 0.01 of Φ(x)
_LEAST_SPREAD = 0.15  # keeps the index smooth in a series that the components explain fully


def sample_keys(abs_t: Floats) -> NDArray[np.uint64]:
    """A hash of each |t|. The series with the smallest keys are a sample that no row order can change.

    The last bits of a t depend on the CPU, so they are left out.
    """
    keys = abs_t.astype(np.float32).view(np.uint32).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (keys ^ (keys >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)


def luck_index(sample: NDArray[np.int16], doubtful: Mask, shocks: Floats) -> tuple[float, Floats] | None:
    """The index of the data and of each draw, or None if the series share no strong component.

    ``sample`` is series × 2 × months: scores with the null imposed, then without. The components and the
    index are those of the ``doubtful`` series, the ones not already known to be true effects. Flipping the
    sign of months leaves their loadings as they are, so under the null the data's index is one more draw.
    """
    varied = np.count_nonzero(sample, axis=2).min(axis=1) > 0
    sample, doubtful = sample[varied], doubtful[varied]
    most = min(_COMPONENTS, int(doubtful.sum()) // 4, sample.shape[2] // 4)
    if not most:
        return None
    # A known effect left in its scores would pass for a loading.
    rows = np.where(doubtful[:, None], sample[:, 0], sample[:, 1]) / SCORE_NORM
    components = _leading_components(rows[doubtful], most)
    if not components.size:
        return None
    loadings = rows @ components
    # True effects that remain doubtful had bad luck, which biases the estimate of luck downwards.
    # A fit across all the series is free of that bias, but not of effects that all lean one way.
    across_all = np.linalg.lstsq(loadings, sample[:, 0].sum(axis=1) / SCORE_NORM, rcond=1e-6)[0]
    index = _share_beyond(
        loadings[doubtful], np.column_stack([components.sum(axis=0), across_all, components.T @ shocks])
    )
    return float(index[:2].max()), index[2:]


def _share_beyond(loadings: Floats, means: Floats) -> Floats:
    """For each column of the components' standardised means, the expected share of |t| beyond the pivot."""
    spread = np.sqrt(np.maximum(1 - np.einsum("ij,ij->i", loadings, loadings), 0))
    slope = (_LOGISTIC / (spread + _LEAST_SPREAD))[:, None]
    total = np.zeros(means.shape[1])
    for start in range(0, len(loadings), 64):  # pieces that stay in the cache
        piece = slice(start, start + 64)
        odds = ((slope[piece] * loadings[piece]) @ means).astype(np.float32)
        np.subtract((_PIVOT * slope[piece]).astype(np.float32), np.abs(odds, out=odds), out=odds)
        np.exp(odds, out=odds)
        odds += 1
        total += np.reciprocal(odds, out=odds).sum(axis=0)
    return total / len(loadings)


def _leading_components(rows: Floats, most: int) -> Floats:
    """Months × components, orthonormal, from the smaller of the two Gram matrices."""
    wide = rows.shape[1] > len(rows)
    gram = rows @ rows.T if wide else rows.T @ rows
    values, vectors = eigh(gram, subset_by_index=(len(gram) - most, len(gram) - 1), check_finite=False)
    strong = values > _LEAST_STRENGTH * np.trace(gram) / len(gram)
    values, vectors = values[strong], vectors[:, strong]
    return np.asarray(rows.T @ vectors / np.sqrt(values) if wide else vectors)
