"""The paper's grid: the number of discoveries of each procedure at nine pairs of levels."""

from itertools import product
from typing import Any

import numpy as np

from alphasieve.testing import rivals
from alphasieve.testing.exceedance import fdr_bound, longest_list
from alphasieve.testing.lfdr.fit import LocalFdr
from alphasieve.testing.ranking import Ranking, last_rank

GAMMAS = (0.05, 0.1, 0.2)
ALPHAS = (0.01, 0.05, 0.1)


def count_discoveries(ranking: Ranking, gamma: float, alpha: float) -> int:
    """The length of Procedure 2's list."""
    return longest_list(ranking, gamma, alpha, rivals.mean_within(ranking.sorted, fdr_bound(gamma, alpha)))[1]


def grid_rows(null: str, ranking: Ranking, fit: LocalFdr | None) -> list[dict[str, Any]]:
    """As in the paper, the FDR procedures run at α + γ(1 − α). Holm's has no γ, so its rows repeat.

    With a ``fit``, the ranking's strength is the distance from its null's mean, and gives two-sided p-values.
    """
    p = None
    if fit is not None and ranking.strength is not None:
        p = np.sort(rivals.p_values(ranking.strength, sd=fit.sd))
    rows = []
    for gamma, alpha in product(GAMMAS, ALPHAS):
        level = fdr_bound(gamma, alpha)
        k1 = rivals.mean_within(ranking.sorted, level)
        counts = {"fdx": longest_list(ranking, gamma, alpha, k1)[1], "sc": last_rank(ranking.ends[:k1])}
        if p is not None:
            counts |= {
                "bh": rivals.count_bh(p, level),
                "by": rivals.count_by(p, level),
                "holm": rivals.count_lr(p, 0.0, alpha),
                "lr": rivals.count_lr(p, gamma, alpha),
                "gr": rivals.count_gr(p, gamma, alpha),
            }
        rows += [
            {"procedure": procedure, "null": null, "gamma": gamma, "alpha": alpha, "discoveries": count}
            for procedure, count in counts.items()
        ]
    return rows
