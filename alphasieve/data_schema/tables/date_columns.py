"""A column of dates, stamps or counts, as local days."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import polars as pl

from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables.dates import EARLIEST, LATEST, AmbiguousDateError, DateReader
from alphasieve.data_schema.tables.guessing import early_and_late
from alphasieve.data_schema.tables.labels import SUMMARY_ROW, label_text
from alphasieve.data_schema.tables.numbers import MISSING_WORDS
from alphasieve.data_schema.tables.time_zones import local_days

_OPEN_END = re.compile(r"[be]|0|9999.*|.*\b9999", re.IGNORECASE)
_ISO = r"^(\d{4}-\d\d-\d\d|\d{8})([T ][\d:.]+ ?(Z|UTC|[-+][\d:]+)?)?$"
_CLOCK = (
    r"(?i)[t :,](?<hour>\d{1,2}):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,]\d+)?)?\s*(?<half>[ap]m)?\s*"
    r"(?<zone>z|utc|gmt|(?<ahead>[-+]\d\d)(?::?(?<more>\d\d))?)?$"
)
# What an epoch counts, by the least that a typical one can be (March 1973).
_EPOCHS = {"nanoseconds": 10**17, "microseconds": 10**14, "milliseconds": 10**11, "seconds": 10**8}
_CENTURY = 1200
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}


@dataclass
class DateColumn:
    """The days, and what is to be said of their reading. Messages are to follow the file's name."""

    days: pl.Series
    unread: dict[str, str] = field(default_factory=dict)
    """The cells that are no dates, and why."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    order: str | None = None
    """As `date_order` names it, if the cells needed one."""
    doubt: str | None = None
    """Why the days may be in the wrong month."""
    zone_is_shift: bool = False
    """Whether the days are left as written, since the user's shift already moves them to the local month."""
    moved: int = 0
    """How many cells have another local day than the one written."""
    may_be_eves: bool = False
    """Whether every stamp is kept at a month's end, but may be the next month's midnight in UTC."""
    guessed_setting: str | None = None
    """The setting whose value was guessed from all the cells together."""


def read_dates(
    cells: pl.Series,
    settings: DataSettings,
    counts: str | None,
    *,
    years: bool,
    open_ends: bool,
    shifted: bool,
) -> DateColumn:
    """`counts` is what bare numbers count in this kind of file. `shifted` says that the user adds months."""
    read = partial(_read, settings=settings, counts=counts, years=years, open_ends=open_ends, shifted=shifted)
    whole = read(cells)
    if whole.guessed_setting and not whole.zone_is_shift:
        firsts = cells.is_first_distinct()
        alone = partial(read, shifted=False)
        whole.warnings += _read_otherwise(
            cells.filter(firsts), whole.days.filter(firsts), alone, whole.guessed_setting
        )
    return whole


def _read_otherwise(
    cells: pl.Series, days: pl.Series, read: Callable[[pl.Series], DateColumn], setting: str
) -> list[str]:
    """A warning, if the early or the late cells alone would fall in other months than these `days`."""
    for number, (cut, early, late) in enumerate(early_and_late(days)):
        parts = {f"before {cut}": early} | ({} if number else {f"from {cut} on": late})
        for when, rows in parts.items():
            part, given = cells.filter(rows), days.filter(rows)
            if setting == "date_order" and (given.dt.day() > 12).any():
                continue  # the part shows the same order, and reading it again is slow
            alone = read(part).days
            # Years are left aside: a short part cannot show its century, or which number is the year.
            differs = (alone.dt.month() != given.dt.month()).arg_true()
            if len(differs):
                row = differs[0]
                return [
                    f"has {label_text(part[row])!r}, which the whole file shows to be {given[row]}. By the "
                    f"dates {when} alone it would be {alone[row]}. Write all dates one way, or set {setting}."
                ]
    return []


def _read(
    cells: pl.Series, settings: DataSettings, counts: str | None, years: bool, open_ends: bool, shifted: bool
) -> DateColumn:
    if cells.dtype == pl.Date and (open_ends or _are_plausible(cells)):
        return DateColumn(cells)
    if cells.dtype in (pl.Categorical, pl.Enum, pl.Null):
        cells = cells.cast(pl.String)
    distinct = (cells.fill_nan(None) if cells.dtype.is_float() else cells).unique().drop_nulls()
    if distinct.is_empty():
        return DateColumn(pl.Series(cells.name, dtype=pl.Date).extend_constant(None, len(cells)))
    read, guessed = DateColumn(distinct), set[str]()
    if isinstance(distinct.dtype, pl.Datetime) and (open_ends or _are_plausible(distinct.dt.date())):
        stamps = distinct.dt.replace_time_zone(None)
        offsets = pl.Series([None] * len(distinct), dtype=pl.Int64)
        if distinct.dtype.time_zone:
            offsets = (distinct.dt.base_utc_offset() + distinct.dt.dst_offset()).dt.total_minutes()
    else:
        texts = pl.Series([label_text(cell) for cell in distinct], dtype=pl.String)
        if (found := _long_numbers(texts, counts, settings, read)) is None:
            guessed = _read_spellings(texts, settings, counts, years, open_ends, read)
            found = _with_clock(texts, read.days)
        stamps, offsets = found

    days = written = stamps.dt.date()
    if cells.count() > 1 and cells.dtype.is_temporal() and (days == date(1970, 1, 1)).all():
        why = (
            "is 1970-01-01, like every date there, as when pandas takes numbers such as 19860131 for "
            "nanoseconds. Give the numbers as they are"
        )
        read.unread = dict.fromkeys(map(label_text, distinct), why)
    if (stamps != written.cast(stamps.dtype)).any():
        local = local_days(stamps, offsets, settings.time_zone)
        if settings.time_zone == "auto" and (offsets.fill_null(0) == 0).any():
            read.guessed_setting = "time_zone"
        if shifted and local.month_starts:
            read.zone_is_shift = True
            read.notes.append("the dates are eves of months in UTC, and are moved by the shift alone")
        else:
            days, read.doubt, read.may_be_eves = local.days, local.doubt, local.may_be_eves
            read.moved = int(cells.is_in(distinct.filter(days != written).implode()).sum())
    read.days = cells.replace_strict(distinct, days, default=None, return_dtype=pl.Date)
    if guessed:
        is_guessed = cells.cast(pl.String).str.strip_chars().is_in(list(guessed)).fill_null(False)
        _keep_in_order(read, is_guessed.arg_true())
    return read


def _are_plausible(days: pl.Series) -> bool:
    ends = [place for place in (days.arg_min(), days.arg_max()) if place is not None]
    return days.gather(ends).dt.year().is_between(EARLIEST, LATEST).all()


def _long_numbers(
    texts: pl.Series, counts: str | None, settings: DataSettings, read: DateColumn
) -> tuple[pl.Series, pl.Series] | None:
    """Stamps and their offsets from UTC, if the cells are such as 202001311600 or count from 1970."""
    numbers = texts.cast(pl.Int64, strict=False).fill_null(
        texts.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    )
    typical = numbers.abs().median()
    if not isinstance(typical, float) or typical < _EPOCHS["seconds"] or 2 * numbers.count() < len(texts):
        return None
    if "sas" in (counts, settings.date_numbers):  # SAS and Stata count from 1960, in unlike units
        return None
    stamps = numbers.cast(pl.String).str.pad_end(14, "0").str.to_datetime("%Y%m%d%H%M%S", strict=False)
    is_epoch = stamps.count() < numbers.count() or not _are_plausible(stamps.dt.date())
    if is_epoch:
        unit = next(unit for unit, least in _EPOCHS.items() if typical >= least)
        seconds = numbers // (_EPOCHS[unit] // _EPOCHS["seconds"])
        stamps = pl.from_epoch(seconds.set(~seconds.is_between(-5 * 10**9, 7 * 10**9), None), "s")
        read.notes.append(f"dates count {unit} from 1970")
    unread = [text for text in texts.filter(stamps.is_null()) if not _is_blank(text)]
    read.unread = dict.fromkeys(unread, "is not a date. Write dates as YYYY-MM-DD")
    return stamps, pl.Series([0 if is_epoch else None] * len(texts), dtype=pl.Int64)


def _is_blank(text: str) -> bool:
    return text.lower() in MISSING_WORDS or bool(SUMMARY_ROW.match(text))


def _read_spellings(
    texts: pl.Series,
    settings: DataSettings,
    counts: str | None,
    years: bool,
    open_ends: bool,
    read: DateColumn,
) -> set[str]:
    """Fill in the day of each text as it is written. Returns those whose century is a guess."""
    # polars takes the usual spellings, which matters for thousands of daily files.
    days = texts.str.extract(_ISO).str.replace_all("-", "").str.to_date("%Y%m%d", strict=False, cache=False)
    read.days = days = days.set(~days.dt.year().is_between(EARLIEST, LATEST), None)
    rows = days.is_null().arg_true()
    rest = {row: text for row, text in zip(rows, texts.gather(rows), strict=True) if not _is_blank(text)}
    rest = {row: text for row, text in rest.items() if not (open_ends and _OPEN_END.fullmatch(text))}
    if not rest:
        return set()
    reader = DateReader(list(rest.values()), settings, counts, years and not days.count())

    def day_of(cell: str) -> date | None:
        try:
            if (day := reader.read(cell)) is None:
                read.unread[cell] = "is not a date. Write dates as YYYY-MM-DD"
        except AmbiguousDateError as error:
            day, read.unread[cell] = None, f"is ambiguous. {error.args[1]}"
        return day

    read.days = days.scatter(list(rest), pl.Series(map(day_of, rest.values()), dtype=pl.Date))
    if reader.reads_years:
        read.warnings.append(
            "gives years, not dates, so each is taken to end in December. "
            "Accounts for a year that really ended later would be used too early."
        )
    if reader.met_quarters:
        read.warnings.append(
            "gives quarters, not dates, so each is taken for the end of that calendar quarter. Values for a "
            "fiscal quarter that really ended later would be used too early."
        )
    if reader.order:
        read.order = reader.order
        read.guessed_setting = None if reader.order == settings.date_order else "date_order"
        read.notes.append(f"dates have the {_ORDERS[reader.order]} first")
    return reader.guessed_century


def _with_clock(texts: pl.Series, days: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The stamps as written, and their offsets from UTC in minutes, which are null where no zone is given."""
    names = ("hour", "minute", "second", "ahead", "more")
    hour, minute, second, ahead, more = (pl.col(name).cast(pl.Int64).fill_null(0) for name in names)
    offset = pl.when(pl.col("zone").is_not_null()).then(60 * ahead + ahead.sign() * more)
    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    clock = pl.duration(seconds=(3600 * hour + 60 * minute + second).clip(0, 86_399))
    parts = texts.str.extract_groups(_CLOCK).struct.unnest().with_columns(day=days.cast(pl.Datetime))
    parts = parts.select(pl.col("day") + clock, zone=offset)
    return parts["day"], parts["zone"]


def _keep_in_order(read: DateColumn, rows: pl.Series) -> None:
    """These rows are in the last hundred years. Move back those that belong before the rest, as 1926 does."""
    days = read.days.gather(rows)
    if not days.count():
        return
    months = (days.dt.year() * 12 + days.dt.month()).forward_fill().backward_fill()
    steps = (months.diff().fill_null(0) + _CENTURY // 2) % _CENTURY - _CENTURY // 2
    if steps.is_between(0, 12).all() or steps.is_between(-12, 0).all():
        # One series in order, which may be longer than a century.
        ordered = steps.cum_sum() + months[0]
        back = (months - ordered) // _CENTURY
        back -= back.min()
    else:
        # If the dates run on through today's month a century ago, they end at their longest gap.
        distinct = months.unique().sort()
        gaps, across = distinct.diff().fill_null(0), distinct[0] + _CENTURY - distinct[-1]
        end = distinct[gaps.arg_max() or 0] if across <= 12 and (gaps > across).any() else distinct[-1] + 1
        back = (months >= end).cast(pl.Int32)
    days = days.dt.offset_by((-100 * back).cast(pl.String) + "y")
    read.days = read.days.scatter(rows, days)
    span = f"{days.dt.year().min()!s} to {days.dt.year().max()!s}"
    read.notes.append(f"years of two digits are read as {span}; century_start sets another century")
    if (days.dt.year() < 1920).any():
        read.warnings.append(
            f"has years of two digits, which are read as {span} so that none lies in the future. Name the "
            "earliest year that they can mean, as in --set century_start=1950."
        )
