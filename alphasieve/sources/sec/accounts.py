"""Replaying a company's filings in order, to get its accounts as they were known on each day.

A row depends on no filing after its own date, so dropping later filings changes no earlier row.
"""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from alphasieve.sources.sec.facts import ANNUAL_FORMS, Filing, Filings, Period
from alphasieve.sources.sec.items import ABSENT, ItemTable, Vector

YEAR = range(350, 381)
"""Days. Years of 52 and 53 weeks are inside."""
QUARTER = range(77, 121)
"""Days. Quarters of 12 to 17 weeks are inside."""
# Filings can date the same period a few days apart, as the last Saturday or the month's end.
_SAME_DAY = 7


@dataclass(frozen=True)
class Versions:
    """A row for each period's first filing, and one more whenever a filing adds or changes an item."""

    ends: NDArray[np.int32]
    filed: NDArray[np.int32]
    values: Vector
    """Rows × items. Each row has all that was known of its period."""


class _Record:
    """The latest value of each item for one period."""

    __slots__ = ("grades", "values")

    def __init__(self, items: int) -> None:
        self.values = np.full(items, np.nan)
        self.grades = np.full(items, ABSENT - 1, np.uint8)

    def amend(self, values: Vector, grades: NDArray[np.uint8]) -> tuple[NDArray[np.intp], int]:
        """Take what is new. Returns which items changed, and how many zeros were refused.

        A later filing often repeats part of an old statement, from which a total would come out wrong. So
        an item yields only to a definition that is as good, and never to a zero, which fills empty cells.
        """
        new = ((grades <= self.grades) & (values != self.values)).nonzero()[0]
        refused = 0
        if len(new):
            if not (given := values[new]).all():
                is_filler = (given == 0) & ~np.isnan(self.values[new])
                new, refused = new[~is_filler], int(is_filler.sum())
            self.values[new], self.grades[new] = values[new], grades[new]
        return new, refused


class _Ledger:
    """A company's fiscal years, or its quarters."""

    def __init__(self, filings: Filings, table: ItemTable, length: range, skipped: Counter[str]) -> None:
        self.filings, self.table, self.length, self.skipped = filings, table, length, skipped
        self.records: dict[int, _Record] = {}
        self.end_near: dict[int, int] = {}
        self._changed: set[int] = set()
        self._assets = table.names.index("at")

    def replay(self, reports: list[Filing]) -> Versions:
        rows = []
        for filed, same_day in groupby(reports, attrgetter("filed")):
            for filing in same_day:
                self._open_periods(filing)
                for day, periods in groupby(filing.periods, attrgetter("end")):
                    if day in self.end_near:
                        self.enter(self.end_near[day], list(periods))
            rows += [(end, filed, self.records[end].values.copy()) for end in self._changed if end <= filed]
            self._changed.clear()
        rows.sort(key=lambda row: row[:2])
        ends, days, values = zip(*rows, strict=True) if rows else ((), (), ())
        table = np.array(values).reshape(len(rows), len(self.table.items)) / self.table.divisors
        return Versions(np.array(ends, np.int32), np.array(days, np.int32), table)

    def _open_periods(self, filing: Filing) -> None:
        """A filing's own period gets a record. So does an earlier one that fills a gap in those we have."""
        for place, end in enumerate(filing.statement_ends):
            if end in self.end_near:
                continue
            if place and any(abs(end - other) < self.length.start - _SAME_DAY for other in self.records):
                continue
            periods = [period for period in filing.periods if period.end == end]
            has_assets = any(self.filings.grades[period.row, self._assets] != ABSENT for period in periods)
            if self.is_whole(filing, {period.days for period in periods} - {0}, has_assets, own=not place):
                self.records[end] = _Record(len(self.table.items))
                self.end_near = (
                    dict.fromkeys(range(end - _SAME_DAY, end + _SAME_DAY + 1), end) | self.end_near
                )

    def is_whole(self, filing: Filing, lengths: set[int], has_assets: bool, own: bool) -> bool:
        if own and filing.form == "10-KT":
            return False
        return any(days in YEAR for days in lengths) if lengths else has_assets

    def enter(self, end: int, periods: list[Period]) -> None:
        for period in periods:
            if not period.days or period.days in self.length:
                self.amend(end, self.filings.values[period.row], self.filings.grades[period.row])

    def amend(self, end: int, values: Vector, grades: NDArray[np.uint8]) -> None:
        changed, refused = self.records[end].amend(values, grades)
        if len(changed):
            self._changed.add(end)
        if refused:
            self.skipped["a zero in place of an amount filed earlier"] += refused


class _Quarters(_Ledger):
    """Cash flows are filed for the year to date, and fourth quarters not at all. Both are differences."""

    def __init__(self, filings: Filings, table: ItemTable, skipped: Counter[str]) -> None:
        super().__init__(filings, table, QUARTER, skipped)
        self._to_date: dict[int, dict[int, tuple[_Record, NDArray[np.bool_]]]] = {}
        """By end and start: the flows, and which of them have been restated."""

    def is_whole(self, filing: Filing, lengths: set[int], has_assets: bool, own: bool) -> bool:
        return has_assets or any(QUARTER.start <= days < YEAR.stop for days in lengths)

    def enter(self, end: int, periods: list[Period]) -> None:
        super().enter(end, periods)
        stated = [period.row for period in periods if period.days in QUARTER]
        for period in periods:
            if not QUARTER.start <= period.days < YEAR.stop:
                continue
            start, spans = period.end - period.days, self._to_date.setdefault(end, {})
            if start not in spans:
                spans[start] = (_Record(len(self.table.items)), np.zeros(len(self.table.items), bool))
            longer, restated = spans[start]
            was_known = longer.grades < ABSENT - 1
            changed, _ = longer.amend(self.filings.values[period.row], self.filings.grades[period.row])
            if not len(changed):
                continue
            restated[changed] |= was_known[changed]
            if period.days not in QUARTER and (shorter := self._a_quarter_shorter(start, end)):
                # A restated year less nine months that were not restated is no quarter at all.
                wanted = np.where(restated, shorter[1], np.isnan(self.records[end].values))
                for row in stated:
                    wanted &= self.filings.grades[row] == ABSENT
                difference = longer.values - shorter[0].values
                wanted &= self.table.is_flow & ~np.isnan(difference)
                self.amend(end, difference, np.where(wanted, longer.grades, ABSENT))

    def _a_quarter_shorter(self, start: int, end: int) -> tuple[_Record, NDArray[np.bool_]] | None:
        for earlier, spans in self._to_date.items():
            if end - earlier in QUARTER:
                for other, span in spans.items():
                    if abs(other - start) <= _SAME_DAY:
                        return span
        return None


def annual_accounts(filings: Filings, table: ItemTable, skipped: Counter[str]) -> Versions:
    """From annual reports only: a 10-Q may give twelve months that are no fiscal year."""
    reports = [filing for filing in filings.reports if filing.form in ANNUAL_FORMS]
    return _Ledger(filings, table, YEAR, skipped).replay(reports)


def quarterly_accounts(filings: Filings, table: ItemTable, skipped: Counter[str]) -> Versions:
    """Balances at each quarter's end, and flows over its three months."""
    reports = [filing for filing in filings.reports if filing.form.startswith("10-")]
    return _Quarters(filings, table, skipped).replay(reports)
