"""The resampling weights: one small integer for each month and draw, shared by all series."""

import re

import numpy as np
from numpy.typing import NDArray

from alphasieve.errors import SettingsError
from alphasieve.testing.resampling.settings import Bootstrap, ResamplingSettings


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


def draw_weights(bootstrap: Bootstrap, months: int, block: int, draws: int, seed: int) -> NDArray[np.int8]:
    """Months × draws: a sign (wild), or the number of times that the month is drawn (stationary)."""
    rng = np.random.default_rng(seed)
    if bootstrap == "wild":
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
