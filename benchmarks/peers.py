"""Other ways to do the kernel's work: one formation year of difference signals, to twelve monthly returns."""

import numpy as np
import pandas as pd
import polars as pl
from numba import njit
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation

Floats = NDArray[np.float64]
Triples = NDArray[np.int64]
BATCH = 200
"""`tuned_numpy` takes a whole number of batches."""


def _values(formation: Formation, triples: Triples) -> Floats:
    first, second, denominator = formation.known.values[triples.T]
    with np.errstate(all="ignore"):
        values = (first - second) / denominator
    values[~np.isfinite(values)] = np.nan
    return values


def _weights(formation: Formation) -> Floats:
    """Stocks × (twelve weighted returns, twelve weights)."""
    caps = np.where(np.isnan(formation.returns), 0.0, np.nan_to_num(formation.caps))
    return np.hstack([caps * np.nan_to_num(formation.returns), caps])


def _cuts(values: Floats, ordered: Floats) -> tuple[Floats, Floats]:
    """Both are NaN where there is no portfolio."""
    rows, stocks = np.arange(len(values)), values.shape[1]
    present = stocks - np.count_nonzero(np.isnan(values), axis=1)
    k = present // 10
    low, high = ordered[rows, k - 1], ordered[rows, np.minimum(present - k, stocks - 1)]
    return tuple(np.where((k >= 10) & (low < high), [low, high], np.nan)[:, :, None])


def _spread(short: Floats, long: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return long[:, :12] / long[:, 12:] - short[:, :12] / short[:, 12:]


def batched_numpy(formation: Formation, triples: Triples) -> Floats:
    """Sorts 200 signals at once, then multiplies the leg masks into the table of weights."""
    table, out = _weights(formation), np.empty((len(triples), 12))
    for start in range(0, len(triples), BATCH):
        values = _values(formation, triples[start : start + BATCH])
        low, high = _cuts(values, np.sort(values, axis=1))
        out[start : start + BATCH] = _spread((values <= low) @ table, (values >= high) @ table)
    return out


def tuned_numpy(formation: Formation, triples: Triples) -> Floats:
    """The same as fast as we could make it: buffers are reused, and sums are float32 as ours are."""
    x, table, out = (
        formation.known.values,
        _weights(formation).astype(np.float32),
        np.empty((len(triples), 12)),
    )
    values, ordered = np.empty((2, BATCH, x.shape[1]))
    masks = np.empty((2, BATCH, x.shape[1]), np.float32)
    x_or_nan = np.where(x == 0, np.nan, x)
    for start in range(0, len(triples), BATCH):
        first, second, denominator = triples[start : start + BATCH].T
        np.take(x, first, axis=0, out=values, mode="clip")
        values -= np.take(x, second, axis=0, out=ordered, mode="clip")
        values /= np.take(x_or_nan, denominator, axis=0, out=ordered, mode="clip")
        ordered[:] = values
        ordered.sort(axis=1)
        low, high = _cuts(values, ordered)
        np.less_equal(values, low, out=masks[0])
        np.greater_equal(values, high, out=masks[1])
        out[start : start + BATCH] = _spread(*(masks @ table))
    return out


def _long_table(formation: Formation) -> pd.DataFrame:
    stocks = len(formation.ids)
    columns = {
        "permno": np.repeat(np.arange(stocks), 12),
        "date": np.tile(formation.months.astype("datetime64[D]"), stocks),
        "ret_excess": formation.returns.ravel(),
        "mktcap_lag": formation.caps.ravel(),
    }
    return pd.DataFrame(columns).dropna()


def pandas_qcut(formation: Formation, triples: Triples) -> None:
    months = _long_table(formation)
    months["weighted"] = months["ret_excess"] * months["mktcap_lag"]
    for values in _values(formation, triples):
        deciles = pd.qcut(values, 10, labels=False, duplicates="drop")
        sums = (
            months.assign(decile=deciles[months["permno"]])
            .groupby(["decile", "date"])[["weighted", "mktcap_lag"]]
            .sum()
        )
        (sums["weighted"] / sums["mktcap_lag"]).unstack().diff(9)


def tidyfinance(formation: Formation, triples: Triples) -> None:
    import tidyfinance as tf

    months = pl.from_pandas(_long_table(formation)).with_columns(pl.col("date").cast(pl.Date))
    stocks = months["permno"].to_numpy()
    for values in _values(formation, triples):
        data = months.with_columns(signal=pl.Series(values[stocks], nan_to_null=True))
        deciles = tf.breakpoint_options(n_portfolios=10)
        returns = tf.compute_portfolio_returns(
            data, "signal", "univariate", rebalancing_month=7, breakpoint_options_main=deciles, quiet=True
        )
        tf.compute_long_short_returns(returns)


def arithmetic_alone(formation: Formation, triples: Triples) -> None:
    """Only (x1 − x2) ÷ x3 in float64: no cut, no portfolio."""
    _divide(formation.known.values, triples, np.empty(len(formation.ids)))


@njit(error_model="numpy")
def _divide(table: Floats, triples: Triples, out: Floats) -> None:
    for a, b, c in triples:
        first, second, denominator = table[a], table[b], table[c]
        for i in range(out.size):
            out[i] = (first[i] - second[i]) / denominator[i]
