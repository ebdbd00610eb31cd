"""The draws: one small integer weight for each month, shared by all series, and the statistics they give."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats, Singles
from alphasieve.numerics.compiled import compiled
from alphasieve.numerics.integer_product import IntegerFactor, is_supported
from alphasieve.testing.resampling.counting import Counts, bin_draws
from alphasieve.testing.resampling.scores import SCORE_NORM, Scores, compute_scores
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings

# Two draws of signs share one float32, which halves the product: the second one's signs are multiplied by
# this. They come apart exactly unless a sum is 8 standard deviations out, and by Hoeffding's inequality
# that has probability below 1e-13 for any series.
_RADIX = 16 * SCORE_NORM
CHUNK = 256  # rows resampled at a time, so that their draws stay in the cache
WORTH_COMPILING = 8192  # the fewest rows in a block for the integer product. BLAS does fewer in a second.


@dataclass(frozen=True, eq=False)
class Draws:
    """Months × draws of weights."""

    kind: Bootstrap
    block: int
    weights: NDArray[np.int8]
    by_month: bool = False
    shared: float | None = None
    """As in `compute_scores`."""

    def scores(self, series: Singles, t: Floats, regressors: Floats) -> Scores:
        return compute_scores(series, t, regressors, self.block, self.kind, self.by_month, self.shared)

    def matrix(self, rows: int = 0) -> Singles | IntegerFactor:
        """The weights in the form that `resample` multiplies by, for this many series in all."""
        weights = self.weights.astype(np.float32)
        if self.kind == "stationary":
            return weights
        first, second = np.array_split(weights, 2, axis=1)
        first[:, : second.shape[1]] += _RADIX * second
        return (
            IntegerFactor(first)
            if rows >= WORTH_COMPILING and is_supported()
            else np.ascontiguousarray(first)
        )

    def resample(self, scores: Scores, matrix: Singles | IntegerFactor) -> Counts:
        """Series × draws: the bin of each resampled |t|."""
        bins = np.empty((len(scores.values), self.weights.shape[1]), np.uint16)
        if isinstance(matrix, IntegerFactor):
            _bin_packed(matrix.times(scores.values), scores, bins)
            return bins
        values = scores.values.astype(np.float32)
        if self.kind != "stationary":
            _bin_packed(values @ matrix, scores, bins)
        else:
            _bin_restudentised(values @ matrix, values**2 @ matrix, scores, bins)
        return bins

    def largest(self, series: Singles, t: Floats, regressors: Floats) -> Counts:
        """The bin of the largest resampled |t| of these series, in each draw."""
        scores, matrix = self.scores(series, t, regressors), self.matrix(len(t))
        largest = np.zeros(self.weights.shape[1], np.uint16)
        for start in range(0, len(t), CHUNK):
            bins = self.resample(scores.take(slice(start, start + CHUNK)), matrix)
            np.maximum(largest, bins.max(axis=0), out=largest)
        return largest

    def shocks(self) -> Floats:
        """Months × draws: weights with mean 0 and variance 1. The sample itself is a column of ones."""
        return self.weights.astype(np.float64) - (self.kind == "stationary")


def block_length(settings: ResamplingSettings, se: str, months: int) -> int:
    """The months to a block. A user who asks for Newey-West errors expects serial dependence."""
    match = re.fullmatch(r"hc1|hc3|ols|nw:(\d+)", se)
    if match is None:
        raise SettingsError(f"Unknown standard error {se!r}. Use hc1, hc3, ols or nw:LAGS, such as nw:6.")
    if settings.block_months is not None:
        return settings.block_months
    usual = round(months ** (1 / 3)) if settings.bootstrap == "stationary" else 1
    # Blocks of LAGS + 1 months keep each autocovariance with the Bartlett kernel's weight, on average.
    return max(usual, int(match[1] or 0) + 1)


def draw_weights(kind: Bootstrap, months: int, block: int, draws: int, seed: int) -> NDArray[np.int8]:
    """Months × draws: a sign, or the number of times that the month is drawn (stationary)."""
    rng = np.random.default_rng(seed)
    if kind != "stationary":
        signs = 2 * rng.integers(0, 2, (-(-months // block), draws), dtype=np.int8) - 1
        return np.repeat(signs, block, axis=0)[:months].astype(np.int8)
    return _stationary_counts(rng, months, block, draws)


def _stationary_counts(rng: np.random.Generator, months: int, block: int, draws: int) -> NDArray[np.int8]:
    """Politis and Romano (1994): runs of geometric length that start anywhere and wrap round the end."""
    counts = np.zeros((months, draws), np.int8)
    every_draw = np.arange(draws)
    month = rng.integers(0, months, draws)
    for _ in range(months):
        counts[month, every_draw] += 1
        restart = rng.random(draws) < 1 / block
        month = np.where(restart, rng.integers(0, months, draws), (month + 1) % months)
    return counts


@compiled
def _bin_packed(packed: Singles, scores: Scores, bins: Counts) -> None:
    half, radix, inverse = packed.shape[1], np.float32(_RADIX), np.float32(1 / _RADIX)
    sums, squares = np.empty(2 * half, np.float32), np.empty(2 * half, np.float32)
    first, second = sums[:half], sums[half:]
    for i in range(len(packed)):
        row = packed[i]
        for b in range(half):
            second[b] = np.rint(row[b] * inverse)
        for b in range(half):
            first[b] = row[b] - radix * second[b]
        for b in range(2 * half):
            squares[b] = scores.squares[i]
        bin_draws(sums, squares, scores, i, bins[i])


@compiled
def _bin_restudentised(sums: Singles, squares: Singles, scores: Scores, bins: Counts) -> None:
    for i in range(len(sums)):
        bin_draws(sums[i], squares[i], scores, i, bins[i])
