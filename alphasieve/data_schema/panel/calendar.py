"""When portfolios form, and how long they are held. Months are counted from January 1970."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import polars as pl

from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.settings.panel import HOLDING_MONTHS, PanelSettings

# Not calendar.month_name, which follows the locale.
_NAMES = "January February March April May June July August September October November December"

_Month = TypeVar("_Month", int, pl.Expr)


def month_from_name(month: str) -> int:
    return int(np.datetime64(month, "M").astype(int))


def month_in_words(month: int) -> str:
    return f"{_NAMES.split()[month % 12]} {month // 12 + 1970}"


@dataclass(frozen=True)
class Calendar:
    """Portfolios form at the end of `formation_month` (1 to 12), and every `hold` months from it."""

    hold: int = 12
    formation_month: int = 6

    @classmethod
    def of(cls, settings: PanelSettings) -> "Calendar":
        return cls(HOLDING_MONTHS[settings.rebalance], settings.formation_month)

    def since_formation(self, month: _Month) -> _Month:
        """0 for a month at whose end portfolios form."""
        return (month - self.formation_month + 1) % self.hold

    def formation_of(self, month: int) -> int:
        """The formation whose portfolios are held in `month`."""
        return month - 1 - self.since_formation(month - 1)

    def formations(self, first: int, last: int) -> range:
        """Those whose portfolios are held in some month from `first` to `last`."""
        return range(self.formation_of(first), last, self.hold)

    @property
    def occasion(self) -> str:
        """What a message calls a formation: "June", or "formation month"."""
        return _NAMES.split()[self.formation_month - 1] if self.hold == 12 else "formation month"

    def describe(self, formations: Iterable[int]) -> str:
        """Formations for a message: "June 1976, 1977", or "1976-03, 1976-04"."""
        if self.hold == 12:
            return f"{self.occasion} {listing(month // 12 + 1970 for month in formations)}"
        return listing(np.datetime64(month, "M") for month in formations)
