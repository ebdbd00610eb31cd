"""Annual accounts as quarterly ones in the manner of Compustat's `fundq`, and the days they were filed."""

import numpy as np
import polars as pl

from alphasieve.synthetic.dates import last_days

QUARTER_KEYS = ("fyearq", "fqtr")
_FLOWS = frozenset({"sale", "cogs", "xsga", "oibdp", "dp", "xint", "txt", "ni", "xrd", "xad", "spi"})
_YEAR_TO_DATE = frozenset({"capx", "dv", "oancf", "sstk", "prstkc", "aqc"})
_USUAL_DAYS = {"year": 55, "quarter": 35}
_LATE = 0.02


def quarterly_name(item: str) -> str:
    return item + ("y" if item in _YEAR_TO_DATE else "q")


def fiscal_year(day: pl.Expr) -> pl.Expr:
    """Compustat counts a year that ends by May as the year before."""
    return day.dt.year() - (day.dt.month() <= 5).cast(pl.Int32)


def as_quarters(annual: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Four rows for each of `annual`, which is sorted by firm and date.

    Flows add up to the year's. Balances move from the last year's to this year's, which the fourth has.
    """
    shares = rng.dirichlet(np.full(4, 30.0), annual.height)
    elapsed = np.cumsum(shares, axis=1)
    elapsed[:, -1] = 1.0
    ends = annual["datadate"].to_numpy().astype("datetime64[M]")
    columns = {
        "permno": np.repeat(annual["permno"].to_numpy(), 4),
        "datadate": last_days(ends[:, None] + np.arange(-9, 1, 3).astype("timedelta64[M]")).ravel(),
        "fyearq": np.repeat(annual.select(fiscal_year(pl.col("datadate"))).to_numpy(), 4),
        "fqtr": np.tile(np.arange(1, 5, dtype=np.int32), annual.height),
    }
    follows = (annual["permno"] == annual["permno"].shift()).fill_null(False).to_numpy()
    for item in annual.drop("permno", "datadate").columns:
        now = annual[item].to_numpy()
        if item in _FLOWS or item in _YEAR_TO_DATE:
            values = np.round(now[:, None] * elapsed, 3)
            if item in _FLOWS:
                values = np.diff(values, prepend=0.0)
        else:
            before = np.roll(now, 1)
            before = np.where(follows & ~np.isnan(before), before, now)
            values = now[:, None] + (before - now)[:, None] * (1 - elapsed)
        columns[quarterly_name(item)] = np.round(values, 3).ravel() + 0.0
    return pl.DataFrame(columns, nan_to_null=True)


def with_filing_dates(accounts: pl.DataFrame, rng: np.random.Generator) -> pl.DataFrame:
    """Most records are filed within three months. A few take up to fourteen, and so arrive out of order."""
    rows = accounts.height
    ends_year = accounts["fqtr"].to_numpy() == 4 if "fqtr" in accounts else np.ones(rows, bool)
    usual = np.where(ends_year, _USUAL_DAYS["year"], _USUAL_DAYS["quarter"])
    days = np.ceil(usual * np.exp(0.25 * rng.standard_normal(rows))).astype(np.int64)
    days = np.where(rng.random(rows) < _LATE, rng.integers(120, 420, rows), days)
    filed = accounts["datadate"].to_numpy() + days.astype("timedelta64[D]")
    return accounts.clone().insert_column(2, pl.Series("filed", filed))
