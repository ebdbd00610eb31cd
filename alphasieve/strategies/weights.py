"""A stock's weight in its leg, before the leg's weights are scaled to sum to 1."""

from collections.abc import Callable

import numpy as np

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.settings import SortSettings


def weigh(held: Mask, caps: Floats, limits: Callable[[], Floats], settings: SortSettings) -> Floats:
    """Zero unless a stock can be `held` and has a cap. `limits` gives the most that counts of a cap."""
    sizes = np.minimum(caps, limits()) if settings.weighting == "capped" else caps
    return np.where(held & (caps > 0), 1.0 if settings.weighting == "equal" else sizes, 0.0)


def later_weights(formation: Formation, returns: Floats, caps: Floats, settings: SortSettings) -> Floats:
    """Stocks × the months after the formation; zero where a stock lacks its return or the cap before it."""
    months = formation.month + np.arange(caps.shape[1])
    return weigh(np.isfinite(returns), caps, lambda: formation.known.cap_limits(months), settings)


def holding_weights(formation: Formation, settings: SortSettings) -> Floats:
    """Stocks × months held."""
    return later_weights(formation, formation.returns, formation.caps, settings)
