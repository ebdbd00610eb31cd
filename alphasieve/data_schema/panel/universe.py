"""The universe: which stocks can be held, decided from what is known at the end of each June."""

import numpy as np
import polars as pl

from alphasieve.data_schema.readers.listing_codes import ELSEWHERE, NYSE
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.data_schema.settings import DataSettings

_FINANCIAL_SIC = (6000, 6999)


def select_universe(
    junes: pl.DataFrame, settings: DataSettings, log: ReadingLog
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The June rows that pass every filter, and how many are left each year after each one."""
    passed, steps = pl.lit(True), {"listed": pl.len()}
    for step, rule in _filters(junes, settings, log).items():
        passed &= rule.fill_null(False)
        steps[step] = pl.col(f"passed_{step}").sum()
        junes = junes.with_columns(passed.alias(f"passed_{step}"))
    junes = junes.with_columns(passed=passed)
    steps["with_accounts"] = (pl.col("passed") & pl.col("row").is_not_null()).sum()
    counts = junes.group_by("year").agg(**steps).sort("year")
    return junes.filter("passed").drop(pl.selectors.starts_with("passed")), counts


def _filters(junes: pl.DataFrame, settings: DataSettings, log: ReadingLog) -> dict[str, pl.Expr]:
    rules = {"positive_cap": pl.col("me") > 0}

    def can_apply(name: str, column: str, spelled: str) -> bool:
        if column not in junes:
            log.filters_not_applied.append(f"{name}: no column of {spelled}")
        return column in junes

    if settings.us_common_only and can_apply("US common stock", "common", "share codes (shrcd)"):
        rules["common_stock"] = pl.col("common")
    if settings.us_common_only and can_apply("NYSE, AMEX or Nasdaq", "exchange", "US exchanges (exchcd)"):
        rules["exchange"] = pl.col("exchange") != ELSEWHERE
    if settings.min_price and can_apply("min_price", "prc", "prices (prc)"):
        rules["price"] = pl.col("prc") >= settings.min_price
    if settings.min_size_percentile and can_apply("min_size_percentile", "exchange", "US exchanges (exchcd)"):
        cuts = _size_cuts(junes, settings.min_size_percentile, log)
        rules["size"] = pl.col("me") >= pl.col("year").replace_strict(cuts, return_dtype=pl.Float64)
    if settings.exclude_financials:
        if can_apply("exclude_financials", "sic", "SIC codes (siccd, sich or sic)"):
            rules["not_financial"] = ~pl.col("sic").is_between(*_FINANCIAL_SIC).fill_null(False)
        else:
            log.warn("Financial firms are not left out: neither file has SIC codes (siccd, sich or sic).")
    if settings.min_years_on_file:
        rules["years_on_file"] = pl.col("years_on_file") >= settings.min_years_on_file
    return rules


def _size_cuts(junes: pl.DataFrame, percentile: float, log: ReadingLog) -> dict[int, float]:
    """Each June's percentile among NYSE common stocks, whatever their price."""
    nyse = junes.filter(pl.col("exchange") == NYSE, pl.col("me") > 0, "common" if "common" in junes else True)
    caps = nyse.select("year", "me").partition_by("year", as_dict=True)
    cuts = {year: float(np.percentile(group["me"].to_numpy(), percentile)) for (year,), group in caps.items()}
    without = sorted(set(junes["year"].unique()) - cuts.keys())
    if without:
        log.filters_not_applied.append(
            f"min_size_percentile in {len(without)} year(s) from {without[0]}: no NYSE common stock that June"
        )
    return cuts | dict.fromkeys(without, 0.0)
