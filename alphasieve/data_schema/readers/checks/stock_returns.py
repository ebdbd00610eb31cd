"""The checks and conversions of series, applied to a frame of stock-months (`stock`, `month`, `ret`)."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import MissingCodeWarning
from alphasieve.data_schema.readers.checks import missing_codes
from alphasieve.data_schema.readers.checks.conversions import to_simple_returns
from alphasieve.data_schema.readers.checks.levels import check_persistence, flag_log_names
from alphasieve.data_schema.readers.checks.profile import profile, some_rows
from alphasieve.data_schema.readers.checks.units import STOCK_BOUNDS, seems_percent
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats

_ENOUGH_STOCKS = 100


def blank_stock_codes(table: Table, returns: pl.Series, days: pl.Series) -> pl.Series:
    """Codes that a stock could also have earned. Those beyond a total loss are dealt with later."""
    values, own = returns.to_numpy(writable=True), table.settings.missing_values
    changed = missing_codes.blank_codes(table, values, own)
    if table.log.heeds(MissingCodeWarning) and table.settings.returns_from == "simple":
        in_percent = seems_percent(table, values, "return_units", STOCK_BOUNDS)
        rows = np.flatnonzero(np.abs(values) >= 40 if in_percent else (values >= 90) | (values < -0.9))
        part = values[rows]
        if missing_codes.blank_codes(
            table, part, missing_codes.stock_codes(table, part, days[rows], in_percent)
        ):
            values[rows], changed = part, True
    return pl.Series(returns.name, values, nan_to_null=True) if changed else returns


def check_stock_returns(table: Table, frame: pl.DataFrame, column: str) -> None:
    """Levels and overlapping sums are a fault of the whole column, so a few of the stocks show them."""
    stocks = frame["stock"].gather_every(some_rows(frame.height, 5000).step).unique().sort()
    stocks = stocks.gather_every(some_rows(len(stocks), _ENOUGH_STOCKS).step)
    some = frame.select("stock", "month", "ret").filter(pl.col("stock").is_in(stocks.implode()))
    values, _ = _as_series(some)
    codes = (*missing_codes.CRSP_CODES, *missing_codes.ALWAYS, *missing_codes.NINES)
    values[missing_codes.is_one_of(values, codes)] = np.nan
    labels = [f"stock {stock}" for stock in stocks]
    check_persistence(table, labels, values, profile(values), "returns_from")
    if table.settings.returns_from == "simple":
        flag_log_names(table, [column], "returns_from")


def convert_stock_returns(table: Table, frame: pl.DataFrame, column: str) -> tuple[pl.DataFrame, str]:
    """The frame with simple returns in `ret`, and what they were made from."""
    values, places = _as_series(frame)
    missing_codes.blank_codes(table, values, missing_codes.certain_codes(table, False, are_levels=True))
    if table.settings.returns_from == "prices":
        values = np.abs(values)  # CRSP's sign for a midpoint
    returns, units = to_simple_returns(table, [column], values, "returns_from", "return_units", STOCK_BOUNDS)
    return frame.with_columns(pl.Series("ret", returns[places], nan_to_null=True)), units


def _as_series(frame: pl.DataFrame) -> tuple[Floats, tuple[NDArray[np.integer], NDArray[np.integer]]]:
    """Stocks in order × months, and the place there of each row."""
    stocks, months = frame["stock"].rank("dense").to_numpy() - 1, frame["month"].to_numpy()
    places = stocks, months - months.min()
    values = np.full((stocks.max() + 1, places[1].max() + 1), np.nan)
    values[places] = frame["ret"].to_numpy()
    return values, places
