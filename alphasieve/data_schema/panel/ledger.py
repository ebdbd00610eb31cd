"""Every version of every firm's accounts, and what of them was known at the end of a month."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import Matrix
from alphasieve.numerics.arrays import Floats, Integers

NONE = -1
BALANCE, FLOW, YEAR_TO_DATE, YEAR_IN_Q4 = range(4)
"""What a quarterly item is: a level; three months' amount; the amount since the fiscal year began; or three
months' amount except in the fourth quarter, which holds the whole year."""
QUARTER_DAYS = (75, 125)
"""Quarters of 12 to 17 weeks occur."""
_DAYS_A_MONTH, _LEEWAY_DAYS, _TWO_QUARTERS = 30.44, 35, 220
_ARRAYS = ("periods", "known", "fiscal_quarters", "schedules", "item_schedules")


def pair(owner: NDArray[np.integer], time: NDArray[np.integer] | int) -> Integers:
    """One number that orders by owner, then by a year, a month or a day since 1970."""
    return (owner.astype(np.int64) << 20) + time


def last_known(
    keys: Integers,
    known: NDArray[np.integer],
    earliest: Integers,
    latest: Integers,
    month: NDArray[np.integer] | int,
) -> Integers:
    """For each range of the sorted `keys`, the last position in it that was `known` by `month`, or `NONE`.

    Every record is chosen by this function, so a filing that came after `month` cannot be chosen.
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
    periods: Integers
    """The `pair` of the firm and its period's calendar year; in quarterly accounts, of its last day."""
    known: NDArray[np.int32]
    """The month at whose end each record, or its first items, became known."""
    fiscal_quarters: NDArray[np.int8]
    """1 to 4, or 0 where the file does not say."""
    kinds: tuple[int, ...]
    """Of each item. Annual items are all taken as they stand."""
    flow_quarters: int
    """How many quarters a flow is summed over; 0 for annual accounts."""
    schedules: NDArray[np.int32] | None = None
    """If some items are known later than others: for each such group, a row like `known`."""
    item_schedules: Integers | None = None
    """Each item's row in `schedules`."""

    def arrays(self) -> dict[str, NDArray]:
        """What a run folder stores beside the values, by name."""
        return {name: getattr(self, name) for name in _ARRAYS if getattr(self, name) is not None}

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
        """With only these items. To save memory it alters the values in place: do not use `self` again."""
        columns = [self.columns[name] for name in items]
        self.values.keep_columns(columns)
        return replace(
            self,
            items=tuple(items),
            kinds=tuple(self.kinds[column] for column in columns),
            item_schedules=None if self.item_schedules is None else self.item_schedules[columns],
        )

    def latest(self, records: NDArray[np.int32], month: int) -> NDArray[np.int32]:
        """For each record, its firm's last that is known by `month`."""
        found, periods = records.copy(), self.periods[records[records >= 0]]
        found[records >= 0] = last_known(self.periods, self.known, periods, periods + (1 << 16), month)
        return found

    def read(self, columns: Sequence[int], records: Integers, month: int, months_back: int) -> Floats:
        """Items × records, for the period that ended `months_back` before each, as known at `month`.

        An item that is known later than the rest of its record comes from the period before until then.
        """
        wanted = np.asarray(columns, np.int64)
        if self.schedules is None or self.item_schedules is None:
            return _AsKnown(self, self.known, month).read(wanted, records, months_back)
        values, groups = np.empty((len(wanted), len(records))), self.item_schedules[wanted]
        for group in np.unique(groups):
            view = _AsKnown(self, self.schedules[group], month)
            latest = view.earlier(records, 0, _TWO_QUARTERS if self.flow_quarters else 1)
            values[groups == group] = view.read(wanted[groups == group], latest, months_back)
        return values


@dataclass(frozen=True)
class _AsKnown:
    """A ledger at the end of `month`, for items that become `known` together."""

    ledger: Ledger
    known: NDArray[np.int32]
    month: int

    def read(self, columns: Integers, records: Integers, months_back: int) -> Floats:
        ledger = self.ledger
        if months_back and ledger.flow_quarters:
            days = round(months_back * _DAYS_A_MONTH)
            records = self.earlier(records, days - _LEEWAY_DAYS, days + _LEEWAY_DAYS)
        elif months_back:
            records = self.earlier(records, months_back // 12, months_back // 12)
        values = ledger.values.take(records, columns)
        kinds = np.array([ledger.kinds[column] for column in columns.tolist()])
        if (flows := np.flatnonzero(kinds != BALANCE)).size:
            values[flows] = self._summed(columns[flows], kinds[flows], records)
        return values

    def earlier(self, records: Integers, least: int, most: int) -> Integers:
        """The same firm's last known record from `least` to `most` years before; if quarterly, days."""
        found, all_periods = np.full(len(records), NONE), self.ledger.periods
        periods = all_periods[records[records >= 0]]
        found[records >= 0] = last_known(all_periods, self.known, periods - most, periods - least, self.month)
        return found

    def _summed(self, columns: Integers, kinds: Integers, records: Integers) -> Floats:
        """Flows over consecutive quarters. One missing quarter makes the sum missing."""
        values, quarters = self.ledger.values, self.ledger.fiscal_quarters
        to_date, whole_year = kinds == YEAR_TO_DATE, kinds == YEAR_IN_Q4
        total, stated = np.zeros((len(columns), len(records))), values.take(records, columns)
        for _ in range(self.ledger.flow_quarters):
            previous = self.earlier(records, *QUARTER_DAYS)
            before = values.take(previous, columns)
            if to_date.any():
                quarter = quarters[records]
                so_far = np.where(quarter == quarters[previous] + 1, before[to_date], np.nan)
                stated[to_date] -= np.where(quarter == 1, 0.0, so_far)
            if whole_year.any():
                quarter = quarters[records]
                nine_months = self._first_three_quarters(columns[whole_year], previous)
                stated[whole_year] -= np.where(quarter == 4, nine_months, np.where(quarter > 0, 0.0, np.nan))
            total += stated
            records, stated = previous, before
        return total

    def _first_three_quarters(self, columns: Integers, third: Integers) -> Floats:
        total, records = np.zeros((len(columns), len(third))), third
        for quarter in (3, 2, 1):
            records = np.where(self.ledger.fiscal_quarters[records] == quarter, records, NONE)
            total += self.ledger.values.take(records, columns)
            records = self.earlier(records, *QUARTER_DAYS)
        return total
