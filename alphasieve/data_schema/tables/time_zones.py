"""The local day of a stamp in UTC.

East of Greenwich, a day's start is saved as the evening before. To the west, its end is the morning after.
"""

from dataclasses import dataclass
from datetime import time
from typing import NamedTuple

import polars as pl

# In minutes of the UTC day. Midnight at UTC+14 is the earliest that falls on another day.
_EARLIEST, _EUROPE = 10 * 60, 22 * 60
_MIDNIGHTS = [*range(_EARLIEST, 24 * 60, 60), 18 * 60 + 30]  # India's is on the half hour
_BELLS = (
    ("America/New_York", time(16)),
    ("America/New_York", time(17)),
    ("America/New_York", time(9, 30)),
    ("Europe/London", time(16, 30)),
)
_LEAST_DAYS = 15
_FRIDAY, _SUNDAY = 5, 7
_REMEDY = "Name the market's zone, as in --set time_zone={}, or keep the days with --set time_zone=UTC."
_AT = pl.col("at")


@dataclass(frozen=True)
class LocalDays:
    days: pl.Series
    doubt: str | None = None
    """Why the reading may be wrong, to follow the file's name."""
    month_starts: bool = False
    """Whether every stamp was guessed to be the first of the month after the one written."""
    may_be_eves: bool = False
    """Whether every stamp is kept at a month's end, but may be a midnight in UTC whose zone was stripped."""


class _Verdict(NamedTuple):
    next_day: bool
    sure: bool


def local_days(stamps: pl.Series, offsets: pl.Series, zone: str) -> LocalDays:
    """The day of each of some distinct stamps, which have no zone attached.

    `offsets` are the minutes by which the file says that each is ahead of UTC, or null. A stamp in another
    zone than UTC is taken for local, unless `zone`, the setting time_zone, names the market's.
    """
    minute = _AT.dt.hour().cast(pl.Int32) * 60 + _AT.dt.minute()
    rows = pl.DataFrame({"at": stamps, "offset": offsets, "utc": offsets == 0}).with_columns(
        day=_AT.dt.date(), minute=minute, on_the_dot=_AT.dt.truncate("15m") == _AT
    )
    if zone != "auto":
        return LocalDays(rows["day"] if zone == "UTC" else _in_zone(rows, zone))
    rows = rows.with_columns(
        day=rows["day"].dt.offset_by("-1d").zip_with(_is_morning_after(rows), rows["day"])
    )
    late = pl.col("utc").fill_null(True) & pl.col("on_the_dot") & (pl.col("minute") >= _EARLIEST)
    # Stamps at all sorts of times date events, such as filings, and show no midnight.
    if 2 * rows["on_the_dot"].sum() <= stamps.count() or (evenings := rows.filter(late)).is_empty():
        return LocalDays(rows["day"], _doubt_of_small_hours(rows))

    verdicts = _verdicts(evenings)
    moved = [minute for minute, verdict in verdicts.items() if verdict.next_day]
    is_moved = rows.select(late & pl.col("minute").is_in(moved)).to_series().fill_null(False)
    days = rows["day"].dt.offset_by("1d").zip_with(is_moved, rows["day"])
    month_starts = bool((is_moved & (days.dt.day() == 1)).sum() == days.count())
    is_unsure = set(verdicts.values()) == {_Verdict(next_day=False, sure=False)}
    may_be_eves = is_unsure and evenings["utc"].null_count() == days.count()
    return LocalDays(days, _doubt(evenings, verdicts), month_starts, may_be_eves)


def _in_zone(rows: pl.DataFrame, zone: str) -> pl.Series:
    instant = _AT - pl.duration(minutes=pl.col("offset").fill_null(0))
    local = instant.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    # Midnight as written is a plain date. A stamp without a zone is in UTC only if it is then a midnight.
    converts = (pl.col("offset").is_not_null() | (local.dt.time() == time(0))) & (_AT.dt.time() != time(0))
    return rows.select(pl.when(converts).then(local.dt.date()).otherwise("day")).to_series()


def _is_morning_after(rows: pl.DataFrame) -> pl.Series:
    """The stamps that end an American day: its last minute, or an hour of its evening."""
    early = (rows["utc"].fill_null(True) & (rows["minute"] < _EARLIEST)).fill_null(False)
    mornings = rows.filter(early)
    is_last_minute = early & (rows["minute"] % 60 == 59)
    if 2 * is_last_minute.sum() > max(mornings.height, rows.height / 10):
        return is_last_minute.fill_null(False)
    if not mornings["minute"].sum():  # plain dates
        return early & False
    clock = (
        mornings["at"].dt.replace_time_zone("UTC").dt.convert_time_zone("America/New_York").dt.time().unique()
    )
    keeps_summer_time = len(clock) == 1 < mornings["minute"].n_unique() and time(19) < clock[0] < time(23)
    # Markets trade on Mondays and not on Saturdays.
    weekdays = mornings["day"].unique().dt.weekday()
    saturdays, others = (weekdays == _FRIDAY + 1).sum(), weekdays.is_in([_SUNDAY, 1]).sum()
    return early & bool(
        keeps_summer_time or (len(weekdays) >= 2 * _LEAST_DAYS and saturdays > 4 * others + 4)
    )


def _verdicts(evenings: pl.DataFrame) -> dict[int, _Verdict]:
    """For each time of day. Those within an hour of each other may be one clock, in summer and in winter."""
    clock = (pl.col("minute").diff() > 60).fill_null(False).cum_sum()
    verdicts = {}
    for stamps in evenings.sort("minute").with_columns(clock=clock).partition_by("clock"):
        together = _by_calendar(stamps) or _by_clock(stamps)
        for part in stamps.partition_by("minute"):
            verdicts[part["minute"][0]] = _by_calendar(part) or together
    return verdicts


def _by_calendar(stamps: pl.DataFrame) -> _Verdict | None:
    """Markets trade on Fridays and not on Sundays, and monthly data stand on a month's first or last day."""
    days = stamps["day"].unique()
    left = (days.dt.month_end() - days).dt.total_days()
    if (days.dt.day() == 1).all():
        return _Verdict(False, True)
    if len(days) > 2 and (left == 1).all():
        return _Verdict(True, True)
    if len(days) < _LEAST_DAYS or (left == 0).all():
        return None
    fridays, saturdays, sundays = (int((days.dt.weekday() == n).sum()) for n in range(_FRIDAY, _SUNDAY + 1))
    if sundays > 4 * (fridays + saturdays) + 1:
        # Tel Aviv and the Gulf have traded from Sunday to Thursday, and close in UTC's morning or afternoon.
        return _Verdict(True, bool(stamps["utc"].all(ignore_nulls=False)) or stamps["minute"][0] >= _EUROPE)
    return _Verdict(False, True) if fridays > 4 * (saturdays + sundays) + 1 else None


def _by_clock(stamps: pl.DataFrame) -> _Verdict:
    minutes, instants = stamps["minute"].unique().sort().to_list(), stamps["at"].dt.replace_time_zone("UTC")
    is_bell = any((instants.dt.convert_time_zone(zone).dt.time() == bell).all() for zone, bell in _BELLS)
    if len(minutes) > 3 or not set(minutes) <= set(_MIDNIGHTS) or (is_bell and minutes != [_EUROPE]):
        return _Verdict(False, True)
    if stamps["utc"].all(ignore_nulls=False):
        # From 19:00 to 21:00 a close in America is likelier than midnight in Moscow or the Gulf.
        is_american = minutes[0] >= 19 * 60 and minutes[-1] < _EUROPE
        return _Verdict(not is_american, minutes[-1] > _EUROPE)
    # No market closes at 22:00 or later by its own clock, but 23:00 alone may be a day's last hour.
    if minutes[0] >= _EUROPE:
        return _Verdict(True, len(minutes) > 1)
    # Nor does any close on a weekend, so such month ends may be midnights whose zone was stripped.
    days = stamps["day"]
    is_doubtful = (days == days.dt.month_end()).all() and (days.dt.weekday() > _FRIDAY).any()
    return _Verdict(False, not is_doubtful)


def _doubt(evenings: pl.DataFrame, verdicts: dict[int, _Verdict]) -> str | None:
    unsure = evenings.filter(pl.col("minute").is_in([m for m, v in verdicts.items() if not v.sure]))
    # Only on a month's last day does the reading decide the month.
    if (unsure := unsure.filter(pl.col("day") == pl.col("day").dt.month_end())).is_empty():
        return None
    first = unsure.sort("at").row(0, named=True)
    taken = "a local midnight, and so for the next day" if verdicts[first["minute"]].next_day else "that day"
    return (
        f"has dates such as {first['at']:%Y-%m-%d %H:%M}, which can be a market's close or, in UTC, the "
        f"midnight that starts the next month further east. They are taken for {taken}. "
        + _REMEDY.format("Asia/Tokyo")
    )


def _doubt_of_small_hours(rows: pl.DataFrame) -> str | None:
    """Before 04:00 in UTC, New York is still in the day before."""
    rows = rows.drop_nulls("at")
    early = rows.filter(pl.col("utc"), pl.col("minute").is_between(1, 4 * 60 - 1))
    if early.is_empty() or not (rows["day"].dt.day() == 1).all():
        return None
    return (
        f"has dates such as {early['at'].sort()[0]:%Y-%m-%d %H:%M} in UTC, when the month before has not "
        "ended in America. They are taken for that day. " + _REMEDY.format("America/Sao_Paulo")
    )
