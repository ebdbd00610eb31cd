"""What a screen's lists earn until the next screen."""

from dataclasses import dataclass

import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from alphasieve.factor_models.hedging import hedged_returns
from alphasieve.factor_models.performance import mean_of_present
from alphasieve.factor_models.sample import Window
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.run_folder.layout import WALK_COLUMNS
from alphasieve.selection.series import Scan
from alphasieve.tracking.walk.schedule import Step
from alphasieve.tracking.walk.screens import Screen, Screener

MOST_COSTED = 500
"""A longer list is charged the mean cost of this many members: costs need holdings, which are slow."""
_COST_BATCH = 128


@dataclass(frozen=True, eq=False)
class Hedge:
    """The work on a block of series that have the months screened, and then those held."""

    factors: Floats
    screened: int

    def __call__(self, series: AnyFloats) -> Floats:
        """2 × series × months held: the returns, and the same less their loadings times the factors."""
        return np.stack([series[:, self.screened :], hedged_returns(series, self.factors, self.screened)])


def hold(screen: Screen, alphas: Floats, step: Step, screener: Screener) -> pl.DataFrame:
    """The walk's rows for one screen. `alphas` has an entry for every row of the series."""
    series, sample, settings = screener.series, screener.sample, screener.settings
    rows = np.flatnonzero(np.bincount(np.concatenate(list(screen.members.values()))))
    both, earned = Window(step.screened.start, step.held.stop), np.empty((2, 0, len(step.held)))
    months = step.held.of(sample.months).astype(str)
    if rows.size:
        hedge = Hedge(sample.regressors(settings.model, both), len(step.screened))
        blocks = Scan("Holding", series, rows, both, screener.scanner).each(lambda _: hedge)
        earned = np.concatenate(list(blocks), axis=1) * np.sign(alphas[rows])[:, None]

    def of_rule(rule: str, members: Integers) -> dict[str, NDArray]:
        members = members[np.argsort(series.precedence[members])]  # so that no sum depends on the rows' order
        plain, hedged = earned[:, np.searchsorted(rows, members)]
        present = ~np.isnan(plain)
        alpha = mean_of_present(hedged, axis=0)
        cost = _mean_cost(members, present, step.held, screener)
        return {
            "rule": np.full(len(months), rule),
            "month": months,
            "members": present.sum(axis=0),
            "return": mean_of_present(plain, axis=0),
            "alpha": alpha,
            "promised": mean_of_present(np.where(present, np.abs(alphas[members])[:, None], np.nan), axis=0),
            "cost": cost,
            "net_alpha": alpha - cost,
            "listed": np.full(len(months), members.size),
            "held_from": np.full(len(months), months[0]),
        }

    parts = [of_rule(rule, members) for rule, members in screen.members.items()]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in WALK_COLUMNS}
    return pl.DataFrame(columns, schema=WALK_COLUMNS, nan_to_null=True)


def _mean_cost(members: Integers, present: Mask, held: Window, screener: Screener) -> Floats:
    """In each month, of the members with a return. NaN without costs."""
    series, seed = screener.series, screener.settings.seed
    if series.costs is None or not members.size:
        return np.full(len(held), np.nan)
    costed = np.arange(members.size)
    if members.size > MOST_COSTED:
        # By a hash of the name, so that one year's sample is much like the last, whose costs are known.
        keys = [xxhash.xxh3_64_intdigest(name.encode(), seed) for name in series.labels.gather(members)]
        costed = np.sort(np.argsort(np.array(keys, np.uint64))[:MOST_COSTED])
    batches = np.split(members[costed], range(_COST_BATCH, costed.size, _COST_BATCH))
    costs = np.concatenate(list(screener.scanner.map(series.costs, batches)))
    # A member's first month ever has a return and no cost: the sample's first purchase is free.
    paid = np.nan_to_num(held.of(costs))
    return mean_of_present(np.where(present[costed], paid, np.nan), axis=0)
