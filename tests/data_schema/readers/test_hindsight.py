"""Future returns under any reader, periods that are dated too early, and guesses that later rows decide."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.demands import Demands
from alphasieve.errors import InputError
from tests.data_schema.helpers import warned
from tests.data_schema.readers.test_signal_timing import (
    MONTHS,
    RETURNS,
    assert_stands,
    every,
    load,
    noise,
    rows,
)

QUARTERLY = noise(2).where(pd.Series(MONTHS.month % 3 == 0, MONTHS), axis=0)
SURPRISES = rows(x=QUARTERLY)
STARTS = SURPRISES["date"].dt.to_period("Q").dt.start_time


def with_accounts(frame, returns=RETURNS, named=(), **settings):
    chosen = DataSettings(**{"rebalance": "monthly", "overrule": "survivorship"} | settings)
    return load_panel(returns, frame, settings=chosen, demands=Demands(variables=frozenset(named)))


@pytest.mark.parametrize("name", ["fwd_ret_12m", "NextYearReturn", "label", "ret(t+1)"])
@pytest.mark.parametrize("in_rows", [False, True])
def test_a_future_return_among_the_accounts_stays_out_of_the_grid(name, in_rows):
    items = {"at": every(12, 3), "reserve_for_future_returns": every(12, 4), name.lower(): every(12, 5)}
    accounts = rows(**items).rename(columns={} if in_rows else {name.lower(): name})
    if in_rows:
        accounts = accounts.melt(["ticker", "date"], var_name="item").replace(name.lower(), name)
    panel, log = with_accounts(accounts)
    assert panel.variables == ("at", "me", "reserve_for_future_returns")
    assert warned(log, "by its name is a future return")
    with pytest.raises(InputError, match="list it in variables"):
        with_accounts(accounts, named=[name.lower()])
    assert name.lower() in with_accounts(accounts, variables=["at", name])[0].variables
    assert not warned(with_accounts(accounts, exclude_variables=[name])[1], "future")


@pytest.mark.parametrize("end", ["period_end", "Quarter End", "datadate"])
def test_a_signal_dated_by_its_periods_start_waits_for_the_end(end):
    signals = SURPRISES.assign(**{end: SURPRISES["date"], "date": STARTS})
    panel, log = load(signals)
    assert_stands(panel, "x", QUARTERLY.ffill(limit=2))
    assert warned(log, "columns=signal_date=date")
    assert not np.isnan(load(signals, columns="signal_date=date")[0].formations[0].known.read(["x"])).any()


def test_monthly_forecasts_for_a_later_period_keep_their_dates():
    forecasts = rows(x=noise(2)[1:])
    ends, days = forecasts["date"] + pd.offsets.YearEnd(0), forecasts["date"] - pd.offsets.MonthBegin()
    assert_stands(load(forecasts.assign(period_end=ends, date=days))[0], "x", noise(2)[1:].reindex(MONTHS))


def test_a_later_date_is_noticed_anywhere_in_the_file():
    signals = pd.concat([rows(x=noise(2))] * 2).sort_values("date")
    loaded = signals["date"] + pd.to_timedelta(np.where(signals["date"].dt.year >= 2003, 40, 0), "D")
    assert (loaded == signals["date"]).sum() > 2000
    assert warned(load(signals.assign(entry_date=loaded))[1], "columns=signal_date=entry_date")


def test_signals_on_the_first_of_each_quarter_are_doubted_until_a_setting_decides():
    signals = SURPRISES.assign(date=STARTS)
    assert warned(load(signals)[1], "signal_lag=2")
    panel, log = load(signals, signal_lag=2)
    assert_stands(panel, "x", QUARTERLY.ffill(limit=2))
    assert not warned(log, "first day")
    assert not warned(load(signals, columns="signal_date=date")[1], "first day")


@pytest.mark.parametrize(("accounts", "unit"), [("quarterly", "Q"), ("annual", "Y")])
def test_accounts_dated_by_their_periods_start_are_those_dated_by_its_end(accounts, unit):
    periods = SURPRISES["date"].dt.to_period(unit)
    at_ends = SURPRISES[SURPRISES["date"] == periods.dt.end_time.dt.normalize()].rename(columns={"x": "at"})
    one, _ = with_accounts(at_ends, accounts=accounts, accounts_lag=3)
    other, log = with_accounts(at_ends.assign(date=periods.dt.start_time), accounts=accounts, accounts_lag=3)
    assert [f.month for f in one.formations] == [f.month for f in other.formations]
    np.testing.assert_array_equal([f.values for f in one.formations], [f.values for f in other.formations])
    assert warned(log, "taken as the starts of calendar")


def test_sharadars_restated_signals_yield_to_those_as_reported_or_else_wait():
    restated = SURPRISES.rename(columns={"date": "reportperiod"}).assign(
        dimension="MRQ", datekey=SURPRISES["date"]
    )
    panel, log = load(restated)
    assert_stands(panel, "x", QUARTERLY.shift(3).ffill(limit=2))
    assert warned(log, "keep_rows=dimension=ARQ")
    reported = restated.assign(
        dimension="ARQ", x=-restated["x"], datekey=restated["datekey"] + pd.Timedelta(days=20)
    )
    panel, log = load(pd.concat([restated, reported], ignore_index=True))
    assert_stands(panel, "x", -QUARTERLY.shift(1).ffill(limit=2))
    assert not warned(log, "look ahead")


def stripped(frame, zone):
    starts = frame["date"].dt.to_period("M").dt.start_time
    return frame.assign(date=starts.dt.tz_localize(zone).dt.tz_convert("UTC").dt.tz_localize(None))


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "Asia/Shanghai", "Asia/Kolkata", "Australia/Sydney"])
def test_signals_in_utc_without_a_zone_are_not_used_a_month_early(zone):
    signals = stripped(rows(x=noise(2)), zone)
    panel, log = load(signals)
    assert_stands(panel, "x", noise(2))
    assert warned(log, "time_zone=UTC")
    assert_stands(load(signals, time_zone="UTC")[0], "x", noise(2).shift(-1))
    # With the returns' stamps, both are a month early, and still agree.
    first = load(signals, stripped(RETURNS, zone))[0].formations[0]
    np.testing.assert_array_equal(first.known.read(["x"])[0], noise(2).iloc[0])
    np.testing.assert_array_equal(first.returns[:, 0], 0.05 * noise(0).iloc[1])


def test_a_loss_that_only_later_rows_make_a_code_is_named():
    returns = RETURNS.assign(ret=100 * RETURNS["ret"])
    returns.loc[1000::9, "ret"] = -55
    assert not warned(load(rows(x=noise(2)), returns)[1], "would be taken")
    returns.loc[100, "ret"] = -55
    assert warned(load(rows(x=noise(2)), returns)[1], "a return of -55 would be taken as real before")


def test_an_order_of_day_and_month_that_later_rows_overturn_is_named():
    signals = rows(x=noise(2))
    is_early = signals["date"] < "2002-02"
    days = signals["date"].dt.strftime("01/%m/%Y").where(is_early, signals["date"].dt.strftime("%m/%d/%Y"))
    assert warned(load(signals.assign(date=days))[1], "or set date_order")
    assert not load(signals.assign(date=signals["date"].dt.strftime("%m/%d/%Y")))[1].warnings


def test_a_time_zone_that_later_rows_decide_is_named():
    signals = rows(x=noise(2))
    # Alone, 15:00 on a month's last day is Tokyo's midnight. Among stamps on every weekday it is a close.
    days = pd.bdate_range("2002-01-01", "2004-02-27")
    daily = pd.DataFrame({"date": days, "ticker": "S00", "x": np.arange(len(days)) / 7})
    both = pd.concat([signals[signals["date"] < "2002"], daily], ignore_index=True)
    both["date"] = (both["date"] + pd.Timedelta(hours=15)).dt.tz_localize("UTC")
    assert warned(load(both)[1], "or set time_zone")


@pytest.mark.parametrize("unit", ["%", "(USD m)", "in percent", "number"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_row_of_units_under_a_matrix_names_no_field(unit, is_turned, tmp_path):
    def save(matrix, name):
        header, *lines = (matrix.T if is_turned else matrix).to_csv().splitlines()
        (tmp_path / name).write_text("\n".join([header, f",{unit}" * header.count(","), *lines]))
        return tmp_path / name

    settings = DataSettings(rebalance="monthly")
    files = {"returns": save(5 * noise(0), "returns.csv"), "signals": save(noise(2), "x.csv")}
    panel, _ = load_panel(**files, settings=settings, demands=Demands(caps=False))
    assert_stands(panel, "x", noise(2))
    np.testing.assert_allclose(panel.formations[0].returns[:, 0], 0.05 * noise(0).iloc[1])


@pytest.mark.parametrize("spelling", ["NESTLÉ.", "ＮＥＳＴＬÉ", unicodedata.normalize("NFD", "NESTLÉ")])
def test_odd_spellings_join_in_signals_accounts_and_delistings(spelling):
    returns = RETURNS.replace("S00", "NESTLÉ")
    values = pd.DataFrame({"ticker": spelling, "date": MONTHS[:1], "at": 7.5})
    exit_ = pd.DataFrame({"ticker": [spelling], "dlstdt": "2000-02-15", "dlret": -0.5})
    panel, _ = load_panel(
        returns,
        values,
        delistings=exit_,
        signals=values.rename(columns={"at": "x"}),
        settings=DataSettings(rebalance="monthly", accounts_lag=0),
    )
    first = panel.formations[0]
    assert (first.ids[0], first.known.read(["at", "x"])[:, 0].tolist()) == ("NESTLÉ", [7.5, 7.5])
    assert first.returns[0, 0] == pytest.approx(0.5 * (1 + 0.05 * noise(0).iloc[1, 0]) - 1)


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d%b%Y", "%Y%m%d"])
def test_a_later_date_is_noticed_however_it_is_written(spelling):
    entered = (SURPRISES["date"] + pd.Timedelta(days=25)).dt.strftime(spelling)
    assert warned(load(SURPRISES.assign(entered=entered))[1], "columns=signal_date=entered")


@pytest.mark.parametrize("blank", [None, "pending"])
def test_a_monthly_panel_that_carries_an_earlier_report_date_keeps_its_own(blank):
    signals = rows(x=noise(2))
    reported = (signals["date"] - pd.Timedelta(days=45)).astype(str).where(signals.index % 5 > 0, blank)
    assert_stands(load(signals.assign(rdq=reported))[0], "x", noise(2))


def test_the_day_of_a_download_dates_no_row():
    panel, log = load(rows(x=noise(2)).assign(as_of_date="2005-03-01"))
    assert_stands(panel, "x", noise(2))
    assert warned(log, "day of the download")
    panel, log = with_accounts(rows(at=every(12, 3)).assign(as_of_date="2005-03-01"))
    assert_stands(panel, "at", every(12, 3).shift(6).ffill(limit=11))
    assert warned(log, "day of the download")


@pytest.mark.parametrize(
    ("column", "months"), [("fillingDate", 2), ("InfoPublDate", 2), ("earnings_date", 3)]
)
def test_vendors_names_for_the_day_of_publication(column, months):
    accounts = rows(at=every(12, 3))
    accounts[column] = accounts["date"] + pd.Timedelta(days=45)
    panel, _ = with_accounts(accounts, accounts_known="filed")
    assert_stands(panel, "at", every(12, 3).shift(months).ffill(limit=11))


@pytest.mark.parametrize("setting", [{"flows": "at"}, {"flow_quarters": 1}])
def test_a_setting_for_quarters_is_named_and_leaves_annual_accounts_alone(setting):
    panel, log = with_accounts(rows(at=every(12, 3)), **setting)
    assert_stands(panel, "at", every(12, 3).shift(6).ffill(limit=11))
    assert warned(log, "is for quarterly accounts")
