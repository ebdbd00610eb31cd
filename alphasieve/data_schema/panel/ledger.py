"""Every version of every firm's accounts, and what of them was known at the end of a month."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import Floats, Matrix, Rows

NONE = -1
BALANCE, FLOW, YEAR_TO_DATE = range(3)
"""What a quarterly item is: a level, three months' amount, or the amount since the fiscal year began."""
QUARTER_DAYS = (75, 125)
"""Quarters of 12 to 17 weeks occur."""
_DAYS_A_MONTH, _LEEWAY_DAYS = 30.44, 35
_ARRAYS = ("periods", "known", "fiscal_quarters")


def pair(owner: NDArray[np.integer], time: NDArray[np.integer] | int) -> Rows:
    """One number that orders by owner, then by a year, a month or a day since 1970."""
    return (owner.astype(np.int64) << 20) + time


def last_known(
    keys: Rows, known: NDArray[np.integer], earliest: Rows, latest: Rows, month: NDArray[np.integer] | int
) -> Rows:
    """For each range of the sorted `keys`, the last position in it that was `known` by `month`, or `NONE`.

    Every choice of a record goes through here, which is why no later filing can affect one.
    """
    found, floor = np.searchsorted(keys, latest, side="right") - 1, np.searchsorted(keys, earliest)
    months = np.broadcast_to(month, found.shape)
    waiting = np.flatnonzero(found >= floor)
    while (waiting := waiting[known[found[waiting]] > months[waiting]]).size:
        found[waiting] -= 1
        waiting = waiting[found[waiting] >= floor[waiting]]
    return np.where(found >= floor, found, NONE)


@dataclass(frozen=True, eq=False)
class Ledger:
    """Records in order of firm, period end and filing. A restatement is a record of its own."""

    items: tuple[str, ...]
    values: Matrix
    periods: Rows
    """The `pair` of the firm and its period's calendar year; in quarterly accounts, of its last day."""
    known: NDArray[np.int32]
    """The month at whose end each record became known."""
    fiscal_quarters: NDArray[np.int8]
    """1 to 4, or 0 where the file does not say."""
    kinds: tuple[int, ...]
    """Of each item. Annual items are all taken as they stand."""
    flow_quarters: int
    """How many quarters a flow is summed over; 0 for annual accounts."""

    def arrays(self) -> dict[str, NDArray]:
        """What a run folder stores beside the values, by name."""
        return {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def restored(
        cls, kinds: Mapping[str, int], values: Matrix, flow_quarters: int, arrays: Mapping[str, NDArray]
    ) -> "Ledger":
        """From each item's kind and the stored `arrays`, of which earlier releases wrote fewer."""
        stored = {name: arrays[name] for name in _ARRAYS if name in arrays}
        return cls(tuple(kinds), values, kinds=tuple(kinds.values()), flow_quarters=flow_quarters, **stored)

    @property
    def step(self) -> int:
        """Months from one period to the next."""
        return 3 if self.flow_quarters else 12

    @cached_property
    def columns(self) -> dict[str, int]:
        """Compustat's quarterly `atq` and `oancfy` also answer to their annual names."""
        endings = "yq" if self.flow_quarters else ""
        short = {name[:-1]: i for end in endings for i, name in enumerate(self.items) if name.endswith(end)}
        return short | {name: i for i, name in enumerate(self.items)}

    def narrowed(self, items: Sequence[str]) -> "Ledger":
        """With only these items. The values are cut down in place, so this ledger is spent."""
        columns = [self.columns[name] for name in items]
        self.values.keep_columns(columns)
        return replace(self, items=tuple(items), kinds=tuple(self.kinds[column] for column in columns))

    def read(self, columns: Sequence[int], records: Rows, month: int, months_back: int) -> Floats:
        """Items × records, for the period that ended `months_back` before each, as known at `month`."""
        if months_back and self.flow_quarters:
            days = round(months_back * _DAYS_A_MONTH)
            records = self._earlier(records, month, days - _LEEWAY_DAYS, days + _LEEWAY_DAYS)
        elif months_back:
            records = self._earlier(records, month, months_back // 12, months_back // 12)
        values = self.values.take(records, columns)
        kinds = np.array([self.kinds[column] for column in columns])
        if (flows := np.flatnonzero(kinds != BALANCE)).size:
            cumulative = kinds[flows] == YEAR_TO_DATE
            values[flows] = self._summed(np.asarray(columns)[flows], cumulative, records, month)
        return values

    def _earlier(self, records: Rows, month: int, least: int, most: int) -> Rows:
        found = np.full(len(records), NONE)
        periods = self.periods[records[records >= 0]]
        found[records >= 0] = last_known(self.periods, self.known, periods - most, periods - least, month)
        return found

    def _summed(self, columns: Rows, cumulative: NDArray[np.bool_], records: Rows, month: int) -> Floats:
        """Flows over consecutive quarters. One missing quarter makes the sum missing."""
        total, stated = np.zeros((len(columns), len(records))), self.values.take(records, columns)
        for _ in range(self.flow_quarters):
            previous = self._earlier(records, month, *QUARTER_DAYS)
            before = self.values.take(previous, columns)
            if cumulative.any():
                quarter, last = self.fiscal_quarters[records], self.fiscal_quarters[previous]
                so_far = np.where(quarter == last + 1, before[cumulative], np.nan)
                stated[cumulative] -= np.where(quarter == 1, 0.0, so_far)
            total += stated
            records, stated = previous, before
        return total
