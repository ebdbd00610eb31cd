"""Columns of dates: time zones, epochs, and years of two digits."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, load_strategy_returns
from alphasieve.data_schema.findings import DateShiftWarning
from alphasieve.data_schema.tables import open_table
from alphasieve.errors import InputError

CALENDARS = {
    "days": pd.bdate_range("2018-01-01", "2019-12-31"),
    "month starts": pd.date_range("2012-01-01", periods=60, freq="MS"),
    "month ends": pd.date_range("2012-01-01", periods=60, freq="ME"),
    "last trading days": pd.date_range("2012-01-01", periods=60, freq="BME"),
}
ZONES = ["Europe/London", "Europe/Berlin", "Europe/Athens", "Asia/Kolkata", "Asia/Shanghai"]
ZONES += ["Australia/Sydney", "Pacific/Auckland", "America/New_York", "America/Los_Angeles"]
FORMS = {
    "typed": lambda stamps: stamps,
    "text": lambda stamps: stamps.astype(str),
    "Z": lambda stamps: stamps.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "American": lambda stamps: stamps.strftime("%m/%d/%Y %I:%M:%S %p UTC"),
    **{unit: lambda stamps, unit=unit: stamps.as_unit(unit).asi8 for unit in ("s", "ms", "us", "ns")},
}


def read(cells, role="signals", **settings):
    log = ReadingLog()
    table = open_table(pd.DataFrame({"date": cells, "x": 1.0}), role, DataSettings(**settings), log)
    return table.dates(table.read(["date"], ["x"]), "date").to_list(), table


def in_utc(days, zone, clock="0h"):
    return (days + pd.Timedelta(clock)).tz_localize(zone).tz_convert("UTC")


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("zone", ZONES)
def test_local_midnights_come_back(calendar, zone):
    days = CALENDARS[calendar]
    found, table = read(in_utc(days, zone))
    assert found == list(days.date)
    could_be_a_close = calendar == "month starts" and zone.startswith(("Asia", "Aus", "Pac", "Europe/Ath"))
    assert [type(warning) for warning in table.log.warnings] == [DateShiftWarning] * could_be_a_close
    found, table = read(in_utc(days, zone), time_zone=zone)
    assert (found, table.log.warnings) == (list(days.date), [])


@pytest.mark.parametrize("calendar", ["days", "month ends", "last trading days"])
@pytest.mark.parametrize(
    ("zone", "clock"),
    [("America/New_York", clock) for clock in ("9.5h", "16h", "17h", "20h", "23:59:00", "23:59:59")]
    + [("Europe/Berlin", "17.5h"), ("Asia/Tokyo", "15h"), ("Asia/Tokyo", "23:59:59"), ("UTC", "23:59:59")],
)
def test_an_open_a_close_or_a_days_end_keeps_its_day(calendar, zone, clock):
    days = CALENDARS[calendar]
    found, table = read(in_utc(days, zone, clock))
    assert (found, table.log.warnings) == (list(days.date), [])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_stamp_gives_the_local_day(form):
    days = CALENDARS["days"]
    for stamps in (in_utc(days, "Europe/Berlin"), in_utc(days, "Australia/Sydney", "10h")):
        found, table = read(FORMS[form](stamps))
        assert found == list(days.date)
        assert [entry.count for entry in table.log.dropped] == [(stamps.date != days.date).sum()]


def test_markets_that_share_a_column_keep_their_own_days():
    days = CALENDARS["days"]
    markets = [("Europe/Berlin", "0h"), ("America/New_York", "16h"), ("Asia/Tokyo", "0h"), ("UTC", "0h")]
    assert read(np.concatenate([in_utc(days, *market) for market in markets]))[0] == 4 * list(days.date)


def test_times_of_events_are_no_midnights():
    days = CALENDARS["days"]
    stamps = days + pd.to_timedelta(np.random.default_rng(0).integers(10 * 60, 24 * 60, len(days)), "min")
    assert read(stamps.tz_localize("UTC"))[0] == list(days.date)


def test_a_named_zone_is_obeyed_and_leaves_plain_dates_alone():
    days = CALENDARS["month starts"]
    tokyo = in_utc(days, "Asia/Tokyo")
    assert read(tokyo, time_zone="utc")[0] == list(tokyo.date)
    for cells in (tokyo.tz_localize(None), tokyo.tz_convert("America/St_Johns").astype(str)):
        assert read(cells, time_zone="Asia/Tokyo")[0] == list(days.date)
    assert read(days.tz_localize("UTC"), time_zone="America/New_York")[0] == list(days.date)
    with pytest.raises(ValueError, match="not a time zone"):
        DataSettings(time_zone="Tokio")


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Sao_Paulo"])
def test_stamps_that_may_lie_in_another_month_are_named(zone):
    if zone == "Asia/Tokyo":
        days = CALENDARS["month starts"]
        cells = in_utc(days, zone).tz_localize(None)
    else:
        days = CALENDARS["month ends"]
        cells = in_utc(days, zone, "23h")
    assert [type(warning) for warning in read(cells, "returns")[1].log.warnings] == [DateShiftWarning]
    found, table = read(cells, time_zone=zone)
    assert (found, table.log.warnings) == (list(days.date), [])


def test_a_quarter_stands_for_its_last_day_with_a_warning():
    found, table = read(["2000Q1", "2000-Q2", "Q4 2000"])
    assert found == [date(2000, 3, 31), date(2000, 6, 30), date(2000, 12, 31)]
    assert "calendar quarter" in str(table.log.warnings[0])


def test_dates_with_their_time_in_digits_are_no_epochs():
    days = CALENDARS["month ends"]
    for form in ("%Y%m%d16", "%Y%m%d1600", "%Y%m%d160000"):
        assert read(days.strftime(form).astype(int))[0] == list(days.date)


def month_ends(first, last):
    return pd.period_range(first, last, freq="M").to_timestamp(how="end").normalize()


@pytest.mark.parametrize("form", ["%b-%y", "%y-%b", "%m/%d/%y", "%d.%m.%y", "%d-%b-%y", "%y/%m/%d", "%m/%y"])
@pytest.mark.parametrize("span", [("1997-01", "2019-12"), ("2013-01", "2024-06"), ("1921-07", "2025-12")])
def test_years_of_two_digits_stay_in_order_and_in_the_past(form, span):
    days = month_ends(*span)
    for ordered in (days, days[::-1]):
        found, table = read(ordered.strftime(form))
        assert (found, table.log.warnings) == (list(ordered.date), [])
        assert f"read as {span[0][:4]} to {span[1][:4]}" in " ".join(table.notes)


def test_the_century_does_not_depend_on_the_order_of_rows():
    days = np.random.default_rng(0).permutation(month_ends(f"{date.today().year - 101}-07", "2020-12"))
    assert read(pd.DatetimeIndex(days).strftime("%m/%d/%y"))[0] == list(pd.DatetimeIndex(days).date)


def test_a_century_that_is_named_is_obeyed():
    assert read(["12/31/49", "12/31/50"], century_start=1950)[0] == [date(2049, 12, 31), date(1950, 12, 31)]


@pytest.mark.parametrize("form", ["%y-%m-%d", "%d/%m/%y", "%m/%d/%y"])
def test_days_with_three_parts_of_two_digits(form):
    days = pd.bdate_range("2013-01-01", "2016-12-31")
    assert read(days.strftime(form))[0] == list(days.date)


def test_month_starts_show_their_order_unless_they_could_be_days():
    days = CALENDARS["month starts"]
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        assert read(days.strftime(form))[0] == list(days.date)
        with pytest.raises(InputError, match="date_order"):
            read(days[:12].strftime(form))


def test_real_funds_with_short_dates(shared):
    funds = load_strategy_returns(shared / "data/strategies/us_funds.csv", settings=DataSettings())
    assert (len(funds.labels), str(funds.months[0]), str(funds.months[-1])[:4]) == (758, "1996-01", "2015")
