"""What it takes to keep a leg at its weights."""

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.numerics.compiled import compiled


@compiled(error_model="numpy")
def amounts_traded(leg: Mask, stocks: Integers, weights: Floats, returns: Floats) -> Floats:
    """Σ|new weight − drifted weight| of one leg, formations × months held."""
    traded, drifted = np.full((len(leg), returns.shape[2]), np.nan), np.zeros(stocks.max() + 1)
    invested, before = False, np.zeros(0, np.int64)
    for f in range(len(leg)):
        members = np.nonzero(leg[f])[0]
        held = np.empty(members.size)
        for j, i in enumerate(members):
            held[j] = drifted[stocks[f, i]]
        for stock in before:
            drifted[stock] = 0.0
        for month in range(returns.shape[2]):
            total, kept, grown = 0.0, 0.0, 0.0
            for i in members:
                total += weights[f, i, month]
            for j, i in enumerate(members):
                weight = weights[f, i, month] / total if total > 0 else 0.0
                kept += min(weight, held[j])
                held[j] = weight * (1 + returns[f, i, month]) if weight > 0 else 0.0
                grown += held[j]
            # Both sets of weights sum to one, so whatever is not kept is sold once and bought once.
            if invested and total > 0:
                traded[f, month] = 2 * (1 - kept)
            invested = grown > 0
            for j in range(members.size):
                held[j] = held[j] / grown if grown > 0 else 0.0
        before = np.empty(members.size, np.int64)
        for j, i in enumerate(members):
            before[j] = stocks[f, i]
            drifted[before[j]] = held[j]
    return traded
