"""Synthetic prices in the layouts, spellings and calendars of vendors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from alphasieve.errors import InputError, SettingsError
from tests.sources.made_up import DATES, bars, month_returns, prepared, said, walk

TOTAL = walk(1)[0]
# A dividend of 1% a quarter, and a split.
TRADED = TOTAL * 1.01 ** (20 - np.arange(len(DATES)) // 65) * np.where(DATES < "2017-08-15", 2, 1)
PREVIOUS = np.append(TRADED[0], TRADED[1:] * TOTAL[:-1] / TOTAL[1:])


def check(frame, **prices):
    assert set(frame["ticker"]) == set(prices)
    for ticker, price in prices.items():
        assert_allclose(frame.filter(ticker=ticker)["ret"][1:], month_returns(price), atol=1e-9)


@pytest.mark.parametrize("close_is", [None, "total"])
@pytest.mark.parametrize(
    "columns",
    [
        {"close": TOTAL, "unadjustedClose": TRADED},
        {"Close": TOTAL, "Turnover": 1, "Unadjusted Close": TRADED, "Dividend": 0.0},
        {"Close": TRADED, "Adjusted_close": TOTAL},
        {"1. open": TRADED, "4. close": TRADED, "5. adjusted close": TOTAL, "8. split coefficient": 1.0},
    ],
)
def test_vendors_closes_give_total_returns(columns, close_is, tmp_path):
    pd.DataFrame(columns, DATES).to_csv(tmp_path / "ABC.csv")
    check(prepared(tmp_path / "ABC.csv", tmp_path, close_is=close_is)[0], ABC=TOTAL)


def test_what_the_user_says_of_the_close_is_obeyed_or_refused(tmp_path):
    both = pd.DataFrame({"ticker": "ABC", "close": TOTAL, "unadjusted close": TRADED}, DATES)
    with pytest.raises(SettingsError, match="differs from the unadjusted close"):
        prepared(both, tmp_path, close_is="traded")
    with pytest.raises(InputError, match="maps id to 'firm'"):
        prepared(both, tmp_path, columns="id=firm")
    mislabelled = pd.DataFrame({"ticker": "ABC", "adj close": TOTAL}, DATES)
    assert "leave out dividends" in said(prepared(mislabelled, tmp_path, close_is="splits")[1])


def test_tushares_previous_close_gives_total_returns(tmp_path):
    columns = {"ts_code": "000001.SZ", "trade_date": DATES.strftime("%Y%m%d"), "close": TRADED}
    table = pd.DataFrame(columns | {"pre_close": PREVIOUS, "vol": 1e4 / TRADED})[::-1]
    frame, summary = prepared(table, tmp_path)
    check(frame, **{"000001.SZ": TOTAL})
    assert_allclose(frame["dollar_volume"], 1)  # its volumes are in lots of 100
    assert not summary["warnings"]
    # Beside a sample of the days, the previous close is of a day that the file lacks.
    ends = table.assign(close=TOTAL[::-1], pre_close=np.roll(TOTAL, 1)[::-1])
    check(prepared(ends.groupby(ends["trade_date"].str[:6]).head(1), tmp_path)[0], **{"000001.SZ": TOTAL})


@pytest.mark.parametrize("is_adjusted", [True, False])
def test_fields_are_never_taken_for_stocks(is_adjusted, tmp_path):
    prices = {"BRK-B": TOTAL, "LOW": walk(2)[0], "NA": walk(3)[0]}
    stocks = {
        t: bars(t, price, 1000).drop(columns="Ticker") for t, price in (prices | {"GONE": np.nan}).items()
    }
    stocks |= {t: stocks[t].drop(columns="Adj Close") for t in prices if is_adjusted}
    stocks["NA"]["Capital Gains"] = 0.0
    by_ticker = pd.concat(stocks, axis=1, names=["Ticker", "Price"])
    by_field = by_ticker.swaplevel(axis=1).sort_index(axis=1)
    by_ticker.to_csv(tmp_path / "by_ticker.csv")
    by_field.to_parquet(tmp_path / "by_field.parquet")
    flat = by_ticker.set_axis([f"{ticker}.{field}" for ticker, field in by_ticker], axis=1)
    for source in (by_field, flat, *tmp_path.glob("by_*")):
        frame, summary = prepared(source, tmp_path)
        check(frame, **prices)
        assert "no prices: GONE" in said(summary)
    with pytest.raises(InputError, match="no column of prices"):
        prepared(stocks["LOW"].set_axis([f"Day's {name}" for name in stocks["LOW"]], axis=1), tmp_path)


def test_dates_may_run_across(tmp_path):
    prices = {f"S{n}": walk(n)[0] for n in range(5)}
    pd.DataFrame(prices, DATES.strftime("%Y-%m-%d")).T.rename_axis("ticker").to_csv(tmp_path / "across.csv")
    check(prepared(tmp_path / "across.csv", tmp_path)[0], **prices)


def test_polygons_nanoseconds_and_small_letters(tmp_path):
    prices, stamps = (
        {"ABPC": TOTAL, "ABpC": walk(2)[0]},
        DATES.tz_localize("America/New_York").as_unit("ns").asi8,
    )
    rows = (pd.DataFrame({"ticker": t, "close": p, "window_start": stamps}) for t, p in prices.items())
    pd.concat(rows).to_csv(tmp_path / "flat.csv", index=False)
    check(prepared(tmp_path / "flat.csv", tmp_path)[0], **prices)


def test_bars_saved_in_utc_fall_on_their_local_days(tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for ticker, zone, hours in [
        ("A.DE", "Europe/Berlin", 0),
        ("B.AX", "Australia/Sydney", 10),
        ("C", "America/New_York", 16),
    ]:
        stamps = (DATES + pd.Timedelta(hours=hours)).tz_localize(zone).tz_convert("UTC")
        pd.DataFrame({"Adj Close": TOTAL}, stamps).to_csv(folder / f"{ticker}.csv")
    check(prepared(folder, tmp_path)[0], **dict.fromkeys(["A.DE", "B.AX", "C"], TOTAL))


def test_a_holiday_ends_the_month_of_its_own_market_only(tmp_path):
    closed = (DATES > "2019-01-22") & (DATES < "2019-02-02")
    away = np.where(closed, np.nan, TOTAL)
    table = pd.DataFrame(
        {"A.SS": away, "B.SS": away, "HALT": away, "C": TOTAL, "D": TOTAL, "E": TOTAL}, DATES
    )
    frame, _ = prepared(table, tmp_path, close_is="total")
    check(frame.filter(ticker="A.SS"), **{"A.SS": away})
    assert frame.filter(ticker="HALT")["ret"].count() == len(month_returns(TOTAL)) - 2
