"""Caps, prices and volumes of the stock-months, in one set of units and with CRSP's conventions undone."""

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import name_key
from alphasieve.data_schema.readers.checks.caps import PER_MILLION, cap_units
from alphasieve.data_schema.readers.listing_codes import NASDAQ
from alphasieve.data_schema.tables import Table

MARKET_VARIABLES = ("me", "prc", "shrout", "vol")
DELISTED = "is delisted"
"""1 in the month of a stock's delisting, where the file tells. It cannot be bought at that month's end."""
COMPANY_CAP = "company cap"
"""The cap of all of a company's share classes. Where there is one, it is what signals mean by `me`."""
# Gao and Ritter's (2010) divisors, each with the first month in which it no longer applies.
_NASDAQ_DIVISORS = {"2001-02": 2.0, "2002-01": 1.8, "2004-01": 1.6}


def has_caps(found: dict[str, str]) -> bool:
    return "me" in found or {"prc", "shrout"} <= found.keys()


def _divided(values: pl.Series, divisor: float | np.ndarray) -> pl.Series:
    # polars multiplies by the reciprocal, which can differ from division in the last bit.
    return pl.Series(values.to_numpy() / divisor, nan_to_null=True)


def with_market_variables(
    table: Table, frame: pl.DataFrame, found: dict[str, str]
) -> tuple[pl.DataFrame, str]:
    """The frame with caps in millions, and in words where they came from."""
    if "prc" in found:
        # CRSP marks a bid-ask midpoint with a minus sign and a missing price with zero.
        frame = frame.with_columns(pl.when(pl.col("prc") != 0).then(pl.col("prc").abs()).name.keep())
    if "vol" in found:
        frame = frame.with_columns(pl.when(pl.col("vol") >= 0).then(pl.col("vol")).name.keep())
        if name_key(found["vol"]) == "mthvol":
            frame = frame.with_columns(vol=_divided(frame["vol"], 100))
            table.notes.append("mthvol is divided by 100, to the hundreds of shares of legacy vol")
    if not has_caps(found):
        return frame, "none"
    units = cap_units(table, frame, found.get("me"))
    caps = _divided(frame["me"] if "me" in found else frame["prc"] * frame["shrout"], PER_MILLION[units])
    unusable = ((caps <= 0) | caps.is_infinite()).fill_null(False)
    table.log.drop("market caps", unusable.sum(), "zero or negative")
    frame = frame.with_columns(me=caps.set(unusable, None))
    return frame, f"{found.get('me', 'prc × shrout')} in {units}"


def with_company_caps(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Adds `COMPANY_CAP`, from the rows' `company` or the file's own totals, if it ever differs from `me`."""
    if "me" not in frame or not {"company", "company_ratio"} & set(frame.columns):
        return frame.drop("company", "company_ratio", strict=False)
    own = frame["me"].to_numpy()
    if "company_ratio" in frame:
        total = own * np.fmax(frame["company_ratio"].to_numpy(), 1)
    else:
        group = (frame["company"].rank("dense").cast(pl.Int64) * (1 << 20) + frame["month"]).rank("dense")
        groups = group.fill_null(0).to_numpy()
        # bincount adds in the rows' order, so the last bit does not depend on the number of threads.
        total = np.where((groups > 0) & (own > 0), np.bincount(groups, np.nan_to_num(own))[groups], own)
    frame = frame.drop("company", "company_ratio", strict=False)
    if not (shared := np.count_nonzero(total > own)):
        return frame
    how = "one of several share classes, so signals use the company's cap, and weights the class's"
    table.log.mend("market caps", shared, how)
    return frame.with_columns(pl.Series(COMPANY_CAP, total, nan_to_null=True))


def with_nasdaq_volume(table: Table, frame: pl.DataFrame, *, is_named: bool) -> pl.DataFrame:
    """Until 2004 Nasdaq counted a dealer's purchase and sale as two trades. `is_named`: a signal uses it."""
    choice = table.settings.nasdaq_volume
    if not {"vol", "exchange"} <= set(frame.columns):
        if choice == "corrected":
            table.log.filters_not_applied.append("nasdaq_volume: no column of volumes, or of US exchanges")
        return frame
    ends = np.array(list(_NASDAQ_DIVISORS), "datetime64[M]").astype(int)
    divisors = np.array([*_NASDAQ_DIVISORS.values(), 1.0])[np.searchsorted(ends, frame["month"], "right")]
    divisors[~((frame["exchange"] == NASDAQ) & (frame["vol"] > 0)).fill_null(False).to_numpy()] = 1
    what, count = "volumes of Nasdaq stocks before 2004", np.count_nonzero(divisors > 1)
    if choice == "corrected":
        table.log.mend(what, count, "divided by 2, 1.8 or 1.6, for dealers' trades that were counted twice")
        return frame.with_columns(vol=_divided(frame["vol"], divisors))
    if choice is None and count:
        remedy = "--set nasdaq_volume=corrected divides them as Gao and Ritter do"
        table.log.doubt(f"{what}, which count dealers' trades twice", count, remedy)
        if is_named:
            table.log.warn(
                f"{table.name}: the {what} count dealers' trades twice, so a sort on vol is partly one on "
                f"the exchange. {remedy}, and nasdaq_volume=reported keeps them."
            )
    return frame
