"""Small inputs, and ways to look at a panel."""

import numpy as np
import polars as pl

from alphasieve.data_schema import DataSettings, load_panel

ARRAYS = ("ids", "values", "lagged", "nyse", "returns", "caps")

MONTH = np.timedelta64(1, "M")


def table(text):
    """A frame of text cells from lines of comma-separated values, as a CSV reader would meet them."""
    header, *rows = [[cell.strip() or None for cell in line.split(",")] for line in text.strip().splitlines()]
    return pl.DataFrame(rows, schema=dict.fromkeys(header, pl.String), orient="row")


def stock_months(stocks=(1,), first="2001-06", last="2002-06", identifier="permno", **columns):
    months = np.arange(np.datetime64(first), np.datetime64(last) + MONTH, MONTH)
    ends = [str(day) for day in (months + MONTH).astype("datetime64[D]") - np.timedelta64(1, "D")]
    constant = {"ret": 0.01, "me": 100.0} | columns
    rows = [{identifier: stock, "date": end, **constant} for stock in stocks for end in ends]
    return pl.DataFrame(rows).drop(name for name, value in constant.items() if value is None)


def changed(frame, month, stock=None, **cells):
    """The frame with these cells in one month's rows."""
    where = pl.col("date").str.starts_with(month) & (True if stock is None else pl.first() == stock)
    kept = {name: pl.col(name) if name in frame else None for name in cells}
    return frame.with_columns(
        pl.when(where).then(pl.lit(value)).otherwise(kept[name]).alias(name) for name, value in cells.items()
    )


ACCOUNTS = table("permno,datadate,at\n1,2000-12-31,10")


def load(returns, fundamentals=ACCOUNTS, links=None, delistings=None, **settings):
    return load_panel(returns, fundamentals, links, delistings, settings=DataSettings(**settings))


def formation(panel, year):
    return next(f for f in panel.formations if f.year == year)


def value(panel, year, variable, stock="1", array="values"):
    june = formation(panel, year)
    return getattr(june, array)[panel.variables.index(variable), list(june.ids).index(stock)]


def monthly(panel, month, stock="1", array="returns"):
    june = next(f for f in panel.formations if np.datetime64(month) in f.months)
    return getattr(june, array)[list(june.ids).index(stock), list(june.months).index(np.datetime64(month))]


def dropped(log, why):
    return sum(entry["count"] for entry in log.dropped if why in entry["why"])


def warned(result, text):
    return any(text in str(warning) for warning in result.warnings)


def assert_same_formation(one, other, rtol=0):
    assert one.year == other.year
    for name in ARRAYS:
        if rtol and name not in ("ids", "nyse"):
            np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=rtol, err_msg=name)
        else:
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)


def assert_same_panel(one, other, rtol=0):
    assert one.variables == other.variables
    np.testing.assert_array_equal(one.months, other.months)
    for pair in zip(one.formations, other.formations, strict=True):
        assert_same_formation(*pair, rtol=rtol)
