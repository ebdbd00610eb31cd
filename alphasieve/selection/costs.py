"""Screening net of costs: a strategy's mean cost in the window is the margin that its alpha must exceed."""

import numpy as np

from alphasieve.errors import SettingsError
from alphasieve.factor_models.performance import mean_of_present
from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.selection.series import Scan
from alphasieve.testing.resampling.margins import Margins

_BATCH = 256


def cost_margins(scan: Scan, se: Floats) -> Margins:
    """For the strategies of `scan`, whose alphas have the standard errors `se`."""
    if (costs := scan.series.costs) is None:
        raise SettingsError('screen_on = "net" needs the strategies\' costs, and these series have none.')

    def mean_costs(rows: Integers) -> Floats:
        # With no month that counts, nothing shows that the alpha exceeds the cost.
        means = mean_of_present(scan.window.of(costs(rows)))
        return np.where(np.isnan(means), np.inf, means)

    def work_out(positions: Integers) -> Floats:
        batches = np.split(scan.rows[positions], range(_BATCH, len(positions), _BATCH))
        with scan.scanner.stage("Costing the trades"):
            return np.concatenate(list(scan.scanner.map(mean_costs, batches)))

    return Margins(work_out, se)
