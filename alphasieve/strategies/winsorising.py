"""Each month's most extreme stock returns, pulled in to the next most extreme."""

from dataclasses import replace

import numpy as np

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.numerics.arrays import Floats


def winsorised(returns: Floats, share: float) -> Floats:
    """The last axes are stocks × months. Each tail is rounded up to whole stocks, so once is enough."""
    if not (share and returns.size):
        return returns
    ordered = np.sort(returns, axis=-2)
    last = np.maximum(np.count_nonzero(~np.isnan(returns), axis=-2, keepdims=True) - 1, 0)
    tail = np.minimum(np.ceil(share * (last + 1) - 1e-9).astype(int), last // 2)
    return np.clip(
        returns, np.take_along_axis(ordered, tail, -2), np.take_along_axis(ordered, last - tail, -2)
    )


def winsorised_panel(panel: Panel, share: float) -> Panel:
    """With the returns that portfolios earn winsorised. Signals still see them as they were."""
    if not share:
        return panel
    formations = (replace(f, returns=winsorised(f.returns, share)) for f in panel.formations)
    return replace(panel, formations=tuple(formations))
