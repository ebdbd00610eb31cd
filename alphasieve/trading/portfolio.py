"""What to hold in the month after the data end."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import polars as pl

from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.data_schema.panel.history import AsOf
from alphasieve.data_schema.readers.market_variables import DELISTED
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.weights import holding_weights, weigh


@dataclass(frozen=True, eq=False)
class NextMonth:
    """The stocks from which next month's legs are chosen."""

    formation: Formation
    last: int
    """The data's last month, counted from January 1970."""
    approximate: bool = False
    """Whether the formation is pieced together from a run that did not store it."""

    @classmethod
    def of(cls, panel: Panel) -> "NextMonth":
        last, standing = int(panel.months[-1].astype(int)), panel.formations[-1]
        if panel.calendar.since_formation(last):
            return cls(standing, last)
        if panel.upcoming:
            return cls(panel.upcoming, last)
        known = cast(AsOf, standing.known).moved_to(last)
        return cls(Formation.of(known, panel.calendar.hold, panel.months, panel.variables), last, True)

    @property
    def known(self) -> AsOf:
        return cast(AsOf, self.formation.known)

    def stocks_left(self, panel: Panel) -> tuple[int, int]:
        """Of the last formation's stocks, those with a return in both last months, and in the earlier."""
        returns = panel.formations[-1].known.market("ret", np.array([self.last - 1, self.last]))
        before, now = ~np.isnan(returns)
        return int((before & now).sum()), int(before.sum())

    def accounts_known(self, held: Mask) -> Integers:
        """The month in which each held stock's accounts became known."""
        accounts, records = self.known.history.accounts, self.known.records[held]
        return accounts.known[records[records >= 0]].astype(np.int64) if accounts else np.zeros(0, np.int64)


def next_holdings(
    sorter: Sorter, coming: NextMonth, signals: Integers, names: list[str], directions: Floats
) -> pl.DataFrame:
    """A row for each signal and stock that is held next month, or was last month."""
    known, settings, month = coming.known, sorter.settings, np.array([coming.last])
    listed = (known.history.rows(known.stocks, coming.last) >= 0) & np.isnan(known.market(DELISTED, month)[0])
    sizes = weigh(listed, known.caps(month)[0], lambda: known.cap_limits(month), settings)
    ahead = Sorter(
        replace(sorter.panel, formations=(coming.formation,)), settings, sorter.grid, sorter.operands.formulas
    )
    weights = _signed(ahead, 0, signals, sizes)

    before, column = sorter.panel.formations[-1], coming.last - sorter.panel.formations[-1].month - 1
    grown = holding_weights(before, settings)[:, column] * np.nan_to_num(
        1 + before.known.market("ret", month)[0]
    )
    drifted = _signed(sorter, len(sorter.panel.formations) - 1, signals, grown)

    books = np.zeros((2, len(signals), len(known.history.ids)))
    books[0][:, known.stocks], books[1][:, cast(AsOf, before.known).stocks] = weights, drifted
    now, then = books * directions[:, None]
    rows, stocks = np.nonzero((now != 0) | (then != 0))
    columns = {
        "id": known.history.ids[stocks],
        "signal": pl.Series(names, dtype=pl.String).gather(rows),
        "weight": now[rows, stocks] + 0.0,
        "trade": (now - then)[rows, stocks],
    }
    return pl.DataFrame(columns).sort(pl.Series(rows), -pl.col("weight"), "id")


def _signed(sorter: Sorter, position: int, signals: Integers, sizes: Floats) -> Floats:
    """Signals × stocks: weights that sum to 1 in the long leg and to −1 in the short, or none at all."""
    long, short = (leg * sizes for leg in sorter.legs(position, signals, sorter.values(position, signals)))
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(
            long / long.sum(axis=1, keepdims=True) - short / short.sum(axis=1, keepdims=True)
        )


def combined(holdings: pl.DataFrame, signals: int) -> pl.DataFrame:
    """One book, with an equal share of capital in each signal, and opposite positions netted."""
    totals = pl.col("weight", "trade").cum_sum().last() / signals  # `sum` would add them in any order
    book = holdings.group_by("id").agg(totals).filter((pl.col("weight") != 0) | (pl.col("trade") != 0))
    return book.select("id", pl.lit("combined").alias("signal"), "weight", "trade").sort(
        -pl.col("weight"), "id"
    )
