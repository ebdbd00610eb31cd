"""Months that began at local midnight and were saved in UTC, where they begin on the evening before."""

import re
from datetime import datetime, timedelta

import polars as pl

from alphasieve.data_schema.findings import DateShiftWarning
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import label_text

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d)(?::00(?:\.0+)?)? ?(Z|UTC|GMT|\+00(?::?00)?)?")
_EARLIEST_HOUR = 10  # midnight at UTC+14


def local_days(table: Table, cells: pl.Series, days: pl.Series, setting: str) -> pl.Series:
    """`days`, as read from `cells`, moved to the local month where the clock leaves no doubt."""
    first = next(iter(cells.head(100).drop_nulls()), "")
    if not _STAMP.fullmatch(label_text(first)) or getattr(table.settings, setting):
        return days
    found = [_STAMP.fullmatch(label_text(cell)) for cell in cells.filter(days.is_not_null()).unique()]
    stamps = [datetime.fromisoformat(f"{match[1]}T{match[2]}") for match in found if match]
    eves = [s for s in stamps if (s + timedelta(days=1)).day == 1 and s.hour >= _EARLIEST_HOUR]
    starts = [s for s in stamps if (s.day, s.hour, s.minute) == (1, 0, 0)]
    if not eves or len(eves) + len(starts) < len(found) or any(s.minute % 15 for s in eves):
        return days
    hours = {s.hour for s in (*eves, *starts)}
    # Europe's midnight moves with summer time. At other hours the stamp may be a market's close.
    if hours in ({22, 23}, {23, 0}):
        is_eve = days.dt.day() > 1
        table.log.mend(
            f"dates of the {table.role}", is_eve.sum(), "local month starts saved in UTC, moved a day forward"
        )
        return days.dt.offset_by("1d").zip_with(is_eve.fill_null(False), days)
    if all(match and match[3] for match in found) and not starts:
        table.log.flag(
            DateShiftWarning,
            f"{table.name}: every date is late on a month's last day in UTC, as in {label_text(first)}. If "
            f"these are local month starts, each return is read a month too early: use --set {setting}=1.",
        )
    return days
