"""Each month's most extreme stock returns, pulled in to the next most extreme."""

from dataclasses import replace

import numpy as np

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.numerics.arrays import Floats


def winsorised(returns: Floats, share: float) -> Floats:
    """Stocks × months. The `share` in each tail is rounded up to whole stocks, so once is enough."""
    if not (share and returns.size):
        return returns
    ordered, months = np.sort(returns, axis=0), np.arange(returns.shape[1])
    last = np.maximum(np.count_nonzero(~np.isnan(returns), axis=0) - 1, 0)
    tail = np.minimum(np.ceil(share * (last + 1) - 1e-9).astype(int), last // 2)
    return np.clip(returns, ordered[tail, months], ordered[last - tail, months])


def winsorised_panel(panel: Panel, share: float) -> Panel:
    """With the returns that portfolios earn winsorised. Signals still see them as they were."""
    if not share:
        return panel
    formations = (replace(f, returns=winsorised(f.returns, share)) for f in panel.formations)
    return replace(panel, formations=tuple(formations))
