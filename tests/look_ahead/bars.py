"""Synthetic daily bars, as they were traded and as a vendor shows them on the day of a download."""

import numpy as np
import pandas as pd


def traded_bars(rng, days, tickers, start=50.0, volatility=0.02, dividend=0.01):
    """Days × tickers, by field. No return can be foreseen. Splits keep each price from 25 to 100."""
    shape = (len(days), len(tickers))
    gains = 1 + rng.normal(0, volatility, shape)
    pays = np.arange(len(days))[:, None] % 63 == rng.integers(1, 63, len(tickers))
    close, splits, dividends = np.empty(shape), np.ones(shape), np.zeros(shape)
    price = np.broadcast_to(start, len(tickers)).astype(float)
    for day in range(len(days)):
        splits[day] = np.select([price > 100, price < 25], [2, 0.5], 1)
        dividends[day] = pays[day] * dividend * price / splits[day]
        price = close[day] = (price / splits[day] - dividends[day]) * gains[day]
    volume = rng.lognormal(16, 0.5, shape) / close
    fields = {"close": close, "splits": splits, "dividends": dividends, "volume": volume}
    return {name: pd.DataFrame(values, days.rename("Date"), tickers) for name, values in fields.items()}


def as_yahoo_shows(bars):
    """Every later split is in `Close` and `Volume`, and every later dividend in `Adj Close` too."""

    def product_of_later(factors):
        return factors.fillna(1)[::-1].cumprod()[::-1].shift(-1).fillna(1)

    splits = product_of_later(bars["splits"])
    close, dividends = bars["close"] / splits, bars["dividends"] / splits
    return {
        "Close": close,
        "Adj Close": close * product_of_later(1 - dividends / close.shift()),
        "Volume": bars["volume"] * splits,
        "Dividends": dividends,
        "Stock Splits": bars["splits"].replace(1, 0),
    }


def in_rows(fields):
    rows = pd.concat({name: matrix.stack() for name, matrix in fields.items()}, axis=1).dropna(
        subset=list(fields)[:1]
    )
    return rows.rename_axis(["Date", "Ticker"]).swaplevel().reset_index()
