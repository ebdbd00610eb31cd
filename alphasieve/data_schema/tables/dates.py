"""Dates as people write them. A column has few distinct dates, so each is read once, in Python."""

import calendar
import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import polars as pl

from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables.labels import SUMMARY_ROW, convert, label_text
from alphasieve.data_schema.tables.numbers import MISSING_WORDS

# Not calendar.month_name, which follows the locale.
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name: number for number, full in enumerate(_MONTH_NAMES.split(), 1) for name in (full, full[:3], full[:4])
}
_TIME = re.compile(r"[t :,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$")
_ORIGINS = {
    "excel": date(1899, 12, 30),
    "excel_1904": date(1904, 1, 1),
    "sas": date(1960, 1, 1),
    "unix_days": date(1970, 1, 1),
}
_OPEN_END = re.compile(r"[be]|0|9999.*|.*\b9999", re.IGNORECASE)
_EARLIEST, _LATEST = 1800, 2200
_DATE_LIKE = re.compile(
    r"(1[89]|2[01])\d\d([-/._ m]?(0[1-9]|1[0-2])|[-/_m][1-9])([-/.]?[0-3]?\d)?([ t].*)?"
    r"|(1[89]|2[01])\d\d\.[1-9]\.[0-3]?\d|\d\d?[-/](1[89]|2[01])\d\d|\d\d\.(19|20)\d\d"
    r"|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?( .*)?"
    rf"|\d*[ -]?({'|'.join(_MONTHS)})\.?[ -]?(\d\d?,? )?\d\d(\d\d)?|\d{{4}}[ -]?({'|'.join(_MONTHS)})",
    re.IGNORECASE,
)
_UNKNOWN_CENTURY = (
    "The year has two digits. Name the earliest year it can mean, as in --set century_start=1950"
)
_MIXED_ORDER = "The column mixes day-first and month-first dates. Write them as YYYY-MM-DD"
_UNKNOWN_ORDER = "The day or the month may come first. Use --set date_order=dmy or --set date_order=mdy"


class AmbiguousDateError(Exception):
    """A spelling that has two readings. Its arguments are the cell and what would settle it."""


class DateReader:
    """Reads the cells of one column. A month stands for its last day."""

    def __init__(self, cells: Sequence[str], settings: DataSettings, counts: str | None, years: bool) -> None:
        """`counts` is what bare numbers count in this kind of file; `years` allows a column of years."""
        self._century_start = settings.century_start
        is_own = settings.date_numbers == "auto" or (settings.date_numbers, counts) == ("excel", "excel_1904")
        self._counts = counts if is_own else settings.date_numbers
        self.reads_years = years and all(re.fullmatch(r"(1[89]|2[01])\d\d([.,]0*)?", cell) for cell in cells)
        triples = [p for p in map(_parts, cells) if len(p) == 3 and len(p[0]) <= 2 and "".join(p).isdecimal()]
        day_first = any(12 < int(p[0]) <= 31 for p in triples)
        month_first = any(12 < int(p[1][:4]) <= 31 for p in triples)
        shown = None if day_first == month_first else "dmy" if day_first else "mdy"
        self._mixed = day_first and month_first
        self._order = shown or (None if settings.date_order == "auto" or self._mixed else settings.date_order)
        self._needs_order = self._order is None and any(int(p[0]) != int(p[1]) for p in triples)

    def read(self, cell: str) -> date | None:
        """The date, or None if the cell is not one."""
        try:
            day = self._read(cell, _parts(cell))
        except (ValueError, OverflowError):
            return None
        return day if _EARLIEST <= day.year <= _LATEST else None

    def _read(self, cell: str, parts: list[str]) -> date:
        if len(parts) == 1:
            return self._from_number(cell, parts[0])
        named = [part for part in parts if part in _MONTHS]
        numbers = [part for part in parts if part not in _MONTHS]
        if not numbers or len(parts) > 3 or len(named) > 1 or not all(part.isdecimal() for part in numbers):
            raise ValueError(cell)
        year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
        if named:
            numbers.insert(0, str(_MONTHS[named[0]]))
        elif len(numbers) == 2 and len(parts[0]) != 4 and int(numbers[0]) != int(numbers[1]):
            if self._order is None:
                also = f". {_UNKNOWN_CENTURY}" if len(year) == 2 and self._century_start is None else ""
                raise AmbiguousDateError(cell, _MIXED_ORDER if self._mixed else _UNKNOWN_ORDER + also)
            numbers = numbers[::-1] if self._order == "dmy" else numbers
        if len(numbers) == 1:
            if not 1 <= int(numbers[0]) <= 12:
                raise ValueError(cell)
            return _month_end(self._year(cell, year), int(numbers[0]))
        return date(self._year(cell, year), int(numbers[0]), int(numbers[1]))

    def _year(self, cell: str, year: str) -> int:
        if len(year) != 2:
            return int(year)
        if self._century_start is None:
            also = f". {_UNKNOWN_ORDER}" if self._needs_order else ""
            raise AmbiguousDateError(cell, _UNKNOWN_CENTURY + also)
        return self._century_start + (int(year) - self._century_start) % 100

    def _from_number(self, cell: str, digits: str) -> date:
        number = int(digits)
        if len(digits) == 8:
            return date(number // 10_000, number // 100 % 100, number % 100)
        if len(digits) == 6 and number > 0:
            return _month_end(number // 100, number % 100)
        if self.reads_years:
            return date(number, 12, 31)
        if abs(number) >= 100_000:
            raise ValueError(cell)
        if self._counts is None:
            raise AmbiguousDateError(
                cell,
                "A bare number does not show what it counts. Write dates as YYYY-MM-DD, or use --set "
                "date_numbers=excel, sas (days since 1960, also Stata's), stata_months or unix_days",
            )
        if self._counts == "stata_months":
            return _month_end(1960 + number // 12, number % 12 + 1)
        return _ORIGINS[self._counts] + timedelta(days=number)


class ReadDates(NamedTuple):
    days: pl.Series
    unread: dict[str, str]
    """The cells that are no dates, and why."""
    warnings: list[str]


def read_dates(
    cells: pl.Series, settings: DataSettings, counts: str | None, years: bool, open_ends: bool
) -> ReadDates:
    if cells.dtype in (pl.Date, pl.Datetime):
        days = cells.dt.date()
        if days.count() > 1 and (days == date(1970, 1, 1)).all():
            why = (
                "is 1970-01-01, like every date there, as when pandas takes numbers such as 19860131 for "
                "nanoseconds. Give the numbers as they are"
            )
            return ReadDates(days, dict.fromkeys(map(label_text, cells.unique()), why), [])
        if open_ends or days.dt.year().is_between(1800, 2200).all():
            return ReadDates(days, {}, [])
    texts = [label_text(cell) for cell in cells.unique().drop_nulls()]
    reader = DateReader([t for t in texts if t.lower() not in MISSING_WORDS], settings, counts, years)
    unread: dict[str, str] = {}

    def read(cell: str) -> date | None:
        if cell.lower() in MISSING_WORDS or SUMMARY_ROW.match(cell):
            return None
        if open_ends and _OPEN_END.fullmatch(cell):
            return None
        try:
            day = reader.read(cell)
        except AmbiguousDateError as error:
            unread[cell] = f"is ambiguous. {error.args[1]}"
            return None
        if day is None:
            unread[cell] = "is not a date. Write dates as YYYY-MM-DD"
        return day

    days = convert(cells, read, pl.Date)
    in_december = (
        "gives years, not dates, so each is taken to end in December. "
        "Accounts for a year that really ended later would be used too early."
    )
    return ReadDates(days, unread, [in_december] if reader.reads_years and days.count() else [])


def month_of(name: str) -> int | None:
    return _MONTHS.get(name.lower().rstrip("."))


def looks_like_date(cell: str) -> bool:
    """By its spelling alone, which is enough to tell a column of dates from one of returns."""
    return len(cell) < 50 and bool(_DATE_LIKE.fullmatch(cell))


def _parts(cell: str) -> list[str]:
    text = _TIME.sub("", cell[:80].strip().lower())
    if re.fullmatch(r"(1[89]|2[01])[.,\s]\d{3}[.,\s]\d{3}", text):  # 19,860,131
        return [re.sub(r"\D", "", text)]
    if whole := re.fullmatch(r"(-?\d+)([.,]0*)?", text):
        return [whole[1]]
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", "", text)
    return re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})m(?=\d)", r"\1-", text))


def _month_end(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])
