"""Replaying a company's filings in order, to get its accounts as they were known on each day.

A row depends on no filing after its own date, so dropping later filings changes no earlier row.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.sec.facts import ANNUAL_FORMS, Filing, Filings, Period
from alphasieve.sources.sec.items import ABSENT, ItemTable

YEAR = range(350, 381)
"""Days. Years of 52 and 53 weeks are inside."""
QUARTER = range(77, 121)
"""Days. Quarters of 12 to 17 weeks are inside."""
# Filings can date the same period a few days apart, as the last Saturday or the month's end.
_SAME_DAY = 7
_UNKNOWN = np.uint8(ABSENT - 1)


@dataclass(frozen=True)
class Versions:
    """A row for each period's first filing, and one more whenever a filing adds or changes an item."""

    ends: NDArray[np.int32]
    filed: NDArray[np.int32]
    values: Floats
    """Rows × items. Each row has all that was known of its period."""


class _Statement:
    """The latest value of each item for one period."""

    __slots__ = ("grades", "restated", "values")

    def __init__(self, values: Floats, grades: NDArray[np.uint8]) -> None:
        self.values, self.grades = values.copy(), np.minimum(grades, _UNKNOWN)
        self.restated = np.zeros(len(values), bool)

    def amend(self, values: Floats, grades: NDArray[np.uint8], skipped: Counter[str] | None = None) -> bool:
        """Take what is new, and say whether anything was.

        A later filing often repeats part of an old statement, from which a total would come out wrong. So
        an item yields only to a definition that is as good, and never to a zero, which fills empty cells.
        """
        new = ((grades <= self.grades) & (values != self.values)).nonzero()[0]
        if not len(new):
            return False
        given, was_known = values[new], self.grades[new] != _UNKNOWN
        if np.count_nonzero(was_known):
            kept = given.astype(bool) | ~was_known
            if zeros := len(new) - np.count_nonzero(kept):
                new, given, was_known = new[kept], given[kept], was_known[kept]
                if skipped is not None:
                    skipped["a zero in place of an amount filed earlier"] += int(zeros)
            self.restated[new] = was_known
        self.values[new], self.grades[new] = given, grades[new]
        return len(new) > 0


class _Periods:
    """A company's fiscal years, or its quarters."""

    def __init__(self, filings: Filings, table: ItemTable, length: range, skipped: Counter[str]) -> None:
        self.filings, self.table, self.length, self.skipped = filings, table, length, skipped
        self.statements: dict[int, _Statement] = {}
        self.end_near: dict[int, int] = {}
        self._changed: set[int] = set()
        self._assets = table.names.index("at")
        self._blank = np.full(len(table.items), np.nan), np.full(len(table.items), ABSENT, np.uint8)

    def replay(self, reports: list[Filing]) -> Versions:
        rows = []
        for filed, same_day in groupby(reports, attrgetter("filed")):
            for filing in same_day:
                self._open_periods(filing)
                for day, periods in groupby(filing.periods, attrgetter("end")):
                    if day in self.end_near:
                        self.enter(self.end_near[day], list(periods))
            rows += [
                (end, filed, self.statements[end].values.copy()) for end in self._changed if end <= filed
            ]
            self._changed.clear()
        rows.sort(key=lambda row: row[:2])
        ends, days, values = zip(*rows, strict=True) if rows else ((), (), ())
        table = np.array(values).reshape(len(rows), len(self.table.items)) / self.table.divisors
        return Versions(np.array(ends, np.int32), np.array(days, np.int32), table)

    def _open_periods(self, filing: Filing) -> None:
        """A filing's own period gets a statement. So does an earlier one that fills a gap."""
        for place, end in enumerate(filing.statement_ends):
            if end in self.end_near:
                continue
            if place and any(abs(end - other) < self.length.start - _SAME_DAY for other in self.statements):
                continue
            periods = [period for period in filing.periods if period.end == end]
            has_assets = any(self.filings.grades[period.row, self._assets] != ABSENT for period in periods)
            if self.is_whole(filing, {period.days for period in periods} - {0}, has_assets, own=not place):
                self.statements[end] = _Statement(*self._blank)
                for day in range(end - _SAME_DAY, end + _SAME_DAY + 1):
                    self.end_near.setdefault(day, end)

    def is_whole(self, filing: Filing, lengths: set[int], has_assets: bool, own: bool) -> bool:
        if own and filing.form == "10-KT":
            return False
        return any(days in YEAR for days in lengths) if lengths else has_assets

    def enter(self, end: int, periods: list[Period]) -> None:
        for period in periods:
            if not period.days or period.days in self.length:
                self.amend(end, self.filings.values[period.row], self.filings.grades[period.row])

    def amend(self, end: int, values: Floats, grades: NDArray[np.uint8]) -> None:
        if self.statements[end].amend(values, grades, self.skipped):
            self._changed.add(end)


class _Quarters(_Periods):
    """Cash flows are filed for the year to date, and fourth quarters not at all. Both are differences."""

    def __init__(self, filings: Filings, table: ItemTable, skipped: Counter[str]) -> None:
        super().__init__(filings, table, QUARTER, skipped)
        self._to_date: dict[int, dict[int, _Statement]] = {}
        """The flows up to each quarter's end, by the day before they start."""

    def is_whole(self, filing: Filing, lengths: set[int], has_assets: bool, own: bool) -> bool:
        return has_assets or any(QUARTER.start <= days < YEAR.stop for days in lengths)

    def enter(self, end: int, periods: list[Period]) -> None:
        super().enter(end, periods)
        for period in periods:
            if not QUARTER.start <= period.days < YEAR.stop:
                continue
            start, spans = period.end - period.days, self._to_date.setdefault(end, {})
            if period.days in QUARTER:
                spans[start] = self.statements[end]
                continue
            values, grades = self.filings.values[period.row], self.filings.grades[period.row]
            if start not in spans:
                spans[start] = _Statement(values, grades)
            elif not spans[start].amend(values, grades):
                continue
            if shorter := self._a_quarter_shorter(start, end):
                self._enter_difference(end, spans[start], shorter, periods)

    def _enter_difference(
        self, end: int, longer: _Statement, shorter: _Statement, periods: list[Period]
    ) -> None:
        # A quarter is the difference of two periods only if both were restated, or neither was.
        wanted = np.where(longer.restated, shorter.restated, self.statements[end].grades == _UNKNOWN)
        for period in periods:
            if period.days in QUARTER:
                wanted &= self.filings.grades[period.row] == ABSENT
        difference = longer.values - shorter.values
        wanted &= self.table.is_flow & ~np.isnan(difference)
        if negative := np.count_nonzero(impossible := wanted & (difference < self.table.floors)):
            self.skipped["they would give a quarter negative sales or costs"] += int(negative)
            wanted &= ~impossible
        if np.count_nonzero(wanted):
            self.amend(end, difference, np.where(wanted, longer.grades, ABSENT))

    def _a_quarter_shorter(self, start: int, end: int) -> _Statement | None:
        for days in range(QUARTER.start + _SAME_DAY, QUARTER.stop, 2 * _SAME_DAY + 1):
            for other, span in self._to_date.get(self.end_near.get(end - days, 0), {}).items():
                if abs(other - start) <= _SAME_DAY:
                    return span
        return None


def annual_accounts(filings: Filings, table: ItemTable, skipped: Counter[str]) -> Versions:
    """From annual reports only: a 10-Q may give twelve months that are no fiscal year."""
    reports = [filing for filing in filings.reports if filing.form in ANNUAL_FORMS]
    return _Periods(filings, table, YEAR, skipped).replay(reports)


def quarterly_accounts(filings: Filings, table: ItemTable, skipped: Counter[str]) -> Versions:
    """Balances at each quarter's end, and flows over its three months."""
    reports = [filing for filing in filings.reports if filing.form.startswith("10-")]
    return _Quarters(filings, table, skipped).replay(reports)
