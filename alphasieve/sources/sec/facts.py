"""One company's JSON as filings, each with the periods that it reports on.

Of a fact we read its dates, value and filing. `fy`, `fp` and `frame` describe the filing or a later copy,
and are sometimes wrong. Days are ordinals, as in `date.toordinal`.
"""

import codecs
import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache
from operator import attrgetter

import msgspec
import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.sec.items import ItemTable

EPOCH = date(1970, 1, 1).toordinal()
ANNUAL_FORMS = ("10-K", "10-KT", "20-F", "40-F")
QUARTERLY_FORMS = ("10-Q", "10-QT")
COVER_SHARES, PUBLIC_FLOAT = "EntityCommonStockSharesOutstanding", "EntityPublicFloat"
_COVER_UNITS = {COVER_SHARES: "shares", PUBLIC_FLOAT: "USD"}
# A statement has many facts on one date; a note on a later event or an old year has few.
_STATEMENT_SHARE = 0.25


class _Fact(msgspec.Struct, gc=False):
    """Dates stay text until facts are grouped by period, since a `date` is slow to hash."""

    end: str
    val: float
    filed: str
    form: str | None = None
    accn: str | None = None
    start: str | None = None


class _Tag(msgspec.Struct, gc=False):
    units: dict[str, list[_Fact]] = {}


class _UncheckedTag(msgspec.Struct):
    units: dict[str, list[msgspec.Raw]] = {}


class Document(msgspec.Struct):
    """Tags stay unparsed until they are wanted, and most never are."""

    cik: int | str | None = None
    facts: dict[str, dict[str, msgspec.Raw]] | None = None


_DOCUMENT, _TAG = msgspec.json.Decoder(Document), msgspec.json.Decoder(_Tag)
_place = attrgetter("filed", "accn", "form", "start", "end")
_value = attrgetter("val")


class Period(msgspec.Struct, order=True, gc=False):
    end: int
    days: int
    """0 for a balance."""
    row: int
    facts: int


@dataclass
class Filing:
    filed: int
    form: str
    """Without the `/A` of an amendment."""
    periods: list[Period] = field(default_factory=list)
    cover: dict[str, tuple[int, float]] = field(default_factory=dict)
    """The date and value of each tag of the cover page."""

    @cached_property
    def statement_ends(self) -> list[int]:
        """The dates that it gives statements for, latest first. The first is the filing's own."""
        facts: defaultdict[int, int] = defaultdict(int)
        for period in self.periods:
            facts[period.end] += period.facts
        enough = _STATEMENT_SHARE * max(facts.values(), default=0)
        return sorted((end for end, count in facts.items() if count >= enough), reverse=True)


@dataclass(frozen=True)
class Filings:
    """A company's periodic reports in the order of filing. Each period has a row of `values` and `grades`."""

    reports: list[Filing]
    values: Floats
    grades: NDArray[np.uint8]


def parse(content: bytes) -> Document:
    return _DOCUMENT.decode(content.removeprefix(codecs.BOM_UTF8))


def read_filings(document: Document, table: ItemTable, skipped: Counter[str]) -> Filings:
    """`skipped` counts, by reason, the facts of the table's tags that are not used."""
    accounts = (document.facts or {}).get("us-gaap", {})
    rows, columns, sizes = _tabulate(accounts, table, skipped)
    filings: dict[tuple, Filing] = {}
    foreign = _in_other_currencies(accounts)

    def filing_of(filed: str, accn: str | None, form: str | None, count: int) -> Filing | None:
        if filing := filings.get(key := (filed, accn or "", form)):
            return filing
        kind = (form or "").removesuffix("/A")
        if kind not in ANNUAL_FORMS + QUARTERLY_FORMS:
            skipped["not from an annual or quarterly report"] += count
        elif accn in foreign:
            skipped["from a report in another currency"] += count
        else:
            filings[key] = Filing(_day(filed), kind)
        return filings.get(key)

    for (filed, accn, form, start, end), row in rows.items():
        last = _day(end)
        first = _day(start) if start else last
        if not 0 < first <= last <= _day(filed):
            skipped["impossible dates, such as a period that ends after its filing"] += sizes[row]
        elif filing := filing_of(filed, accn, form, sizes[row]):
            filing.periods.append(Period(last, last - first + 1 if start else 0, row, sizes[row]))
    cover = (document.facts or {}).get("dei", {})
    for tag in _COVER_UNITS.keys() & cover.keys():
        for fact in sorted(_facts_in(cover[tag], _COVER_UNITS[tag], skipped), key=attrgetter("end", "val")):
            if _day(fact.filed) and (filing := filing_of(fact.filed, fact.accn, fact.form, 1)):
                filing.cover[tag] = (min(_day(fact.end) or filing.filed, filing.filed), fact.val)
    for filing in filings.values():
        filing.periods.sort()
    return Filings([filings[key] for key in sorted(filings)], *table.evaluate(columns, len(rows)))


def _tabulate(
    accounts: dict[str, msgspec.Raw], table: ItemTable, skipped: Counter[str]
) -> tuple[dict[tuple, int], dict[str, Floats], list[int]]:
    """A row for each period of each filing, a column for each tag, and the number of facts in each row."""
    rows: defaultdict[tuple, int] = defaultdict(itertools.count().__next__)
    tags, places = [], []
    values: list[float] = []
    for tag, unit in table.units.items():
        if tag in accounts and (facts := _facts_in(accounts[tag], unit, skipped)):
            tags.append(tag)
            places.append(list(map(rows.__getitem__, map(_place, facts))))
            values += map(_value, facts)
    cells = np.full((len(tags), len(rows)), np.nan)
    row_of = np.fromiter(itertools.chain.from_iterable(places), np.intp, len(values))
    cells[np.repeat(np.arange(len(tags)), [*map(len, places)]), row_of] = values
    return rows, dict(zip(tags, cells, strict=True)), np.bincount(row_of, minlength=len(rows)).tolist()


@lru_cache(1 << 15)
def _day(text: str) -> int:
    """0 for what is not a date."""
    try:
        return date.fromisoformat(text).toordinal()
    except ValueError:
        return 0


def _facts_in(tag: msgspec.Raw, unit: str, skipped: Counter[str]) -> list[_Fact]:
    units = _by_unit(tag, skipped)
    wanted = units.pop(unit, [])
    for others in units.values():
        skipped["in another currency or unit"] += len(others)
    return wanted


def _by_unit(tag: msgspec.Raw, skipped: Counter[str]) -> dict[str, list[_Fact]]:
    try:
        return _TAG.decode(tag).units
    except msgspec.ValidationError:
        units = defaultdict(list)
    for unit, facts in msgspec.json.decode(tag, type=_UncheckedTag).units.items():
        for fact in facts:
            try:
                units[unit].append(msgspec.json.decode(fact, type=_Fact))
            except msgspec.ValidationError:
                skipped["no date or no number"] += 1
    return units


def _in_other_currencies(accounts: dict[str, msgspec.Raw]) -> set[str | None]:
    """The filings that give total assets, but not in dollars. What they do give in dollars is a side note."""
    units = _by_unit(accounts["Assets"], Counter()) if "Assets" in accounts else {}
    in_dollars = {fact.accn for fact in units.pop("USD", [])}
    return {fact.accn for facts in units.values() for fact in facts} - in_dollars


def annual_tags(_name: str, document: Document) -> tuple[int, Counter[tuple[str, str]]]:
    """How many annual reports a company filed, and how many of them have each dollar tag, by tag and kind."""
    reports: set[str | None] = set()
    counts: Counter[tuple[str, str]] = Counter()
    for tag, raw in (document.facts or {}).get("us-gaap", {}).items():
        facts = [fact for fact in _facts_in(raw, "USD", Counter()) if fact.form in ANNUAL_FORMS]
        if facts:
            having = {fact.accn for fact in facts}
            counts[tag, "flows" if facts[0].start else "balances"] = len(having)
            reports |= having
    return len(reports), counts
