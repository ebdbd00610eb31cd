"""A later download, with all that happened since, changes no earlier holding of a prepared study."""

import numpy as np
import pandas as pd
import pytest

import alphasieve
from tests.look_ahead.bars import as_yahoo_shows, in_rows, traded_bars
from tests.look_ahead.holdings import holdings_until
from tests.look_ahead.layouts import in_utc, save, write

TICKERS = [*(f"S{letter}X" for letter in "ABCDEFGHIJKLMNOPQRS"), "ARROW"]
PAST, FUTURE = pd.bdate_range("1999-10-01", "2001-06-29"), pd.bdate_range("2001-07-02", "2003-09-30")
JUNE = 17
RETURNS = ("past_return(3)",)
DAILY = ("dollar_volume", "daily_volatility", "max_return", "illiquidity", "to_high", "spread")
# The field, its days, the ticker, and the factor. Any reader needs a few days to tell a spike from a move, so
# nothing happens in the first week.
EVENTS = {
    "a collapse": ("close", slice("2001-07-09", None), "SCX", 0.03),
    "a squeeze": ("close", slice("2001-07-16", None), "SDX", 15),
    "a bad price": ("close", "2001-07-10", "SEX", 100),
    "pence for pounds": ("close", slice("2001-08-06", None), "SFX", 100),
    "a reused ticker": ("close", slice("2002-01-01", None), "SGX", 300),
    "no more trading": ("volume", slice(None), "SHX", 0),
    "a delisting": ("close", slice("2001-07-23", None), "SIX", np.nan),
    "two securities under one ticker": ("close", FUTURE[300::20], "SJX", 30),
}
ROOT_LISTS = "a listing that makes ARROW look like a warrant"


def download(events, seed=0):
    """The same bars to June 2001. Then two years with these events, or a quiet month if they are None."""
    past = traded_bars(np.random.default_rng([seed, 0]), PAST, TICKERS)
    past["close"].loc["2001-01-25":, "SJX"] *= 5  # true, and heavily traded
    past["dividends"].loc["2001-01-25":, "SJX"] *= 5
    past["volume"].loc["2001-01-25", "SJX"] *= 50
    rng, last = np.random.default_rng([seed, 1, events is None]), past["close"].iloc[-1].to_numpy()
    if events is None:
        later = traded_bars(rng, FUTURE[FUTURE < "2001-08"], TICKERS, last)
    else:
        newcomers = ["NEWA", "ARRO" if ROOT_LISTS in events else "NEWB"]
        later = traded_bars(
            rng, FUTURE, TICKERS + newcomers, [*last, 50, 50], volatility=0.015, dividend=0.02
        )
        for field, days, ticker, factor in (EVENTS[event] for event in events if event in EVENTS):
            for scaled in (field, "dividends") if field == "close" else (field,):
                later[scaled].loc[days, ticker] *= factor
        later["splits"] = later["splits"].where(later["close"].notna(), 1)  # none after a delisting
    return as_yahoo_shows({name: pd.concat([past[name], later[name]]) for name in past})


def long_file(fields, folder):
    return {"prices": save(in_rows(fields), folder / "prices.parquet")}


def two_header_rows(fields, folder):
    return {"prices": save(pd.concat(fields, axis=1, names=["Price", "Ticker"]), folder / "prices.csv")}


def file_for_each_ticker_in_utc(fields, folder):
    (folder / "prices").mkdir()
    for ticker, rows in in_rows(fields).groupby("Ticker"):
        dated = rows.drop(columns="Ticker").assign(Date=in_utc(pd.DatetimeIndex(rows.Date), "Europe/Berlin"))
        save(dated, folder / "prices" / f"{ticker}.csv")
    return {"prices": folder / "prices"}


def adjusted_closes_alone(fields, folder):
    rows = in_rows({"close": fields["Adj Close"]})
    return {"prices": write(rows, "dates by stocks", folder, "", "csv")[0], "close_is": "total"}


CASES = {
    "long, with what days tell": (long_file, (*DAILY, "prc")),
    "two header rows": (two_header_rows, (*RETURNS, "prc")),
    "a file for each ticker, in UTC": (file_for_each_ticker_in_utc, RETURNS),
    "adjusted closes alone": (adjusted_closes_alone, RETURNS),
}


def holdings(case, folder, events, seed=0):
    layout, variables = CASES[case]
    folder.mkdir()
    prepared = alphasieve.prepare(**layout(download(events, seed), folder), out=folder / "study", jobs=1)
    found = holdings_until(JUNE, variables, prepared.study)
    found.earlier = found.earlier.drop(columns="long_reversal")  # it needs five years
    return found


@pytest.mark.parametrize("case", CASES)
def test_later_prices_change_no_holding(case, tmp_path):
    holdings(case, tmp_path / "cut", None).assert_same(
        holdings(case, tmp_path / "later", [*EVENTS, ROOT_LISTS])
    )
