"""The universe: which stocks can be held, decided from what is known at each formation."""

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.listing_codes import ELSEWHERE, NYSE
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.timing import month_name
from alphasieve.numerics.arrays import Mask

_FINANCIAL_SIC = (6000, 6999)
MATCHES = {"with_accounts": "record", "with_signals": "entry"}
"""The counts of the universe that follow the filters, and the column that each looks for."""


def select_universe(
    listed: pl.DataFrame, settings: DataSettings, log: ReadingLog
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The stock-months at formations that pass every filter, and how many each filter leaves each `month`."""
    passed, steps = pl.lit(True), {"listed": pl.len()}
    for step, rule in _filters(listed, settings, log).items():
        passed &= rule.fill_null(False)
        steps[step] = pl.col(f"passed_{step}").sum()
        listed = listed.with_columns(passed.alias(f"passed_{step}"))
    listed = listed.with_columns(passed=passed)
    for step, column in MATCHES.items():
        if column in listed:
            steps[step] = (pl.col("passed") & (pl.col(column) >= 0)).sum()
    counts = listed.group_by("month").agg(**steps).sort("month")
    return listed.filter("passed").drop(pl.selectors.starts_with("passed")), counts


def narrow_universe(
    universe: pl.DataFrame, counts: pl.DataFrame, kept: Mask
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What `select_universe` gave, with the `universe` formula as one more filter."""
    universe = universe.filter(kept)
    matches = {step: (pl.col(column) >= 0).sum() for step, column in MATCHES.items() if step in counts}
    left = universe.group_by("month").agg(formula=pl.len(), **matches)
    counts = counts.drop(*matches).join(left, on="month", how="left", maintain_order="left")
    return universe, counts.fill_null(0)


def _filters(listed: pl.DataFrame, settings: DataSettings, log: ReadingLog) -> dict[str, pl.Expr]:
    rules = {"positive_cap": pl.col("me") > 0} if "me" in listed else {}

    def can_apply(name: str, column: str, spelled: str) -> bool:
        if column not in listed:
            log.filters_not_applied.append(f"{name}: no column of {spelled}")
        return column in listed

    if settings.us_common_only and can_apply("US common stock", "common", "share codes (shrcd)"):
        rules["common_stock"] = pl.col("common")
    if settings.us_common_only and can_apply("NYSE, AMEX or Nasdaq", "exchange", "US exchanges (exchcd)"):
        rules["exchange"] = pl.col("exchange") != ELSEWHERE
    if settings.min_price and can_apply("min_price", "prc", "prices (prc)"):
        rules["price"] = pl.col("prc") >= settings.min_price
    if (
        settings.min_size_percentile
        and can_apply("min_size_percentile", "me", "market caps (me)")
        and can_apply("min_size_percentile", "exchange", "US exchanges (exchcd)")
    ):
        cuts = _size_cuts(listed, settings.min_size_percentile, log)
        rules["size"] = pl.col("me") >= pl.col("month").replace_strict(cuts, return_dtype=pl.Float64)
    if settings.exclude_financials:
        if can_apply("exclude_financials", "sic", "SIC codes (siccd, sich or sic)"):
            rules["not_financial"] = ~pl.col("sic").is_between(*_FINANCIAL_SIC).fill_null(False)
        else:
            log.warn("Financial firms are not left out: neither file has SIC codes (siccd, sich or sic).")
    if settings.min_years_on_file and can_apply("min_years_on_file", "years_on_file", "accounts"):
        rules["years_on_file"] = pl.col("years_on_file") >= settings.min_years_on_file
    return rules


def nyse_percentiles(months: pl.DataFrame, percentile: float) -> dict[int, float]:
    """Of each month's caps among NYSE common stocks, whatever their price."""
    if not {"exchange", "me"} <= set(months.columns):
        return {}
    is_nyse = (pl.col("exchange") == NYSE, pl.col("me") > 0, "common" if "common" in months else True)
    caps = months.lazy().filter(*is_nyse).select("month", "me").collect().partition_by("month", as_dict=True)
    return {
        month: float(np.percentile(group["me"].to_numpy(), percentile)) for (month,), group in caps.items()
    }


def _size_cuts(listed: pl.DataFrame, percentile: float, log: ReadingLog) -> dict[int, float]:
    cuts = nyse_percentiles(listed, percentile)
    if without := sorted(set(listed["month"].unique()) - cuts.keys()):
        log.filters_not_applied.append(
            f"min_size_percentile at {len(without)} formation(s) from {month_name(without[0])}: no NYSE "
            "common stock"
        )
    return cuts | dict.fromkeys(without, 0.0)
