"""Dates as people write them. This reads one cell at a time, in the light of its column."""

import calendar
import re
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from itertools import pairwise

from alphasieve.data_schema.settings import DataSettings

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
EARLIEST, LATEST = 1800, 2200
_DATE_LIKE = re.compile(
    r"(1[89]|2[01])\d\d([-/._ m]?(0[1-9]|1[0-2])|[-/_m][1-9])([-/.]?[0-3]?\d)?([ t].*)?"
    r"|(1[89]|2[01])\d\d\.[1-9]\.[0-3]?\d|\d\d?[-/](1[89]|2[01])\d\d|\d\d\.(19|20)\d\d"
    r"|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?( .*)?"
    rf"|\d*[ -]?({'|'.join(_MONTHS)})\.?[ -]?(\d\d?,? )?\d\d(\d\d)?|\d{{4}}[ -]?({'|'.join(_MONTHS)})",
    re.IGNORECASE,
)
_QUARTER = re.compile(r"(\d{4})q([1-4])|q([1-4])(\d{4})")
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
        self.met_quarters = False
        self.guessed_century: set[str] = set()
        """The cells read so far whose year was put in the latest century that is past."""
        triples = [p for p in map(_parts, cells) if len(p) == 3 and len(p[0]) <= 2 and "".join(p).isdecimal()]
        day_first = any(12 < int(p[0]) <= 31 for p in triples)
        month_first = any(12 < int(p[1][:4]) <= 31 for p in triples)
        self._mixed = day_first and month_first
        self.order: str | None = None if day_first == month_first else "dmy" if day_first else "mdy"
        given = None if settings.date_order == "auto" else settings.date_order
        if triples and all(len(p[0]) == len(p[2]) == 2 and int(p[1]) <= 12 for p in triples):
            numbers = {(int(p[0]), int(p[1]), int(p[2])) for p in triples}
            if given == "ymd" or (not given and _year_first(numbers)):
                self.order = "ymd"
        if triples and not (self.order or self._mixed):
            self.order = given if given in ("dmy", "mdy") else _order_of_month_starts(triples)

    def read(self, cell: str) -> date | None:
        """The date, or None if the cell is not one."""
        try:
            day = self._read(cell, _parts(cell))
        except (ValueError, OverflowError):
            return None
        return day if EARLIEST <= day.year <= LATEST else None

    def _read(self, cell: str, parts: list[str]) -> date:
        if len(parts) == 1:
            return self._from_number(cell, parts[0])
        if len(parts) == 3 and (quarter := _QUARTER.fullmatch("".join(parts))):
            self.met_quarters = True
            return _month_end(int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]))
        named = [part for part in parts if part in _MONTHS]
        numbers = [part for part in parts if part not in _MONTHS]
        if not numbers or len(parts) > 3 or len(named) > 1 or not all(part.isdecimal() for part in numbers):
            raise ValueError(cell)
        year_first = len(numbers[0]) == 4 or (self.order == "ymd" and len(numbers) == 3)
        year = numbers.pop(0 if year_first else -1)
        if named:
            numbers.insert(0, str(_MONTHS[named[0]]))
        elif len(numbers) == 2 and not year_first and int(numbers[0]) != int(numbers[1]):
            if self.order is None:
                raise AmbiguousDateError(cell, _MIXED_ORDER if self._mixed else _UNKNOWN_ORDER)
            numbers = numbers[::-1] if self.order == "dmy" else numbers
        if len(numbers) == 1:
            if not 1 <= int(numbers[0]) <= 12:
                raise ValueError(cell)
            return _month_end(self._year(cell, year, int(numbers[0])), int(numbers[0]))
        return date(self._year(cell, year, int(numbers[0])), int(numbers[0]), int(numbers[1]))

    def _year(self, cell: str, year: str, month: int) -> int:
        if len(year) != 2:
            return int(year)
        if (start := self._century_start) is None:
            self.guessed_century.add(cell)
            today = date.today()
            start = today.year - 99 - (month > today.month)
        return start + (int(year) - start) % 100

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


def _year_first(triples: set[tuple[int, int, int]]) -> bool:
    """Whether dates such as 13/01/31 start with the year. Read the wrong way, they leave longer gaps."""
    firsts, _, lasts = (set(part) for part in zip(*triples, strict=True))
    if max(firsts) > 31 or max(lasts) > 31 or 0 in firsts | lasts:
        return not firsts <= set(range(1, 32)) and lasts <= set(range(1, 32))
    at_month_edge = [all(day <= 4 or day >= 25 for day in days) for days in (firsts, lasts)]
    if any(at_month_edge) or len(triples) < 24:
        return at_month_edge == [False, True] and len(firsts) > 1 and max(firsts) > 12

    def longest_gap(dates: Iterable[Sequence[int]]) -> int:
        days = sorted(372 * year + 31 * month + day for year, month, day in dates)
        return max(later - earlier for earlier, later in pairwise(days))

    return longest_gap(triples) < longest_gap(triple[::-1] for triple in triples)


def _order_of_month_starts(triples: Sequence[Sequence[str]]) -> str | None:
    """1/2/2000 among 1/1/2000 to 1/12/2001 is a month's first day: no data cover twelve days of each year."""
    firsts, seconds, years = ({int(text[:4]) for text in part} for part in zip(*triples, strict=True))
    orders = {(1, 12): "dmy", (12, 1): "mdy"}
    return orders.get((len(firsts), len(seconds))) if len(years) > 1 else None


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
