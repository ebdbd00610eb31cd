"""Which stocks a prepared study holds, given what the files tell of their size and trading."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.sources.preparing.corrections import SHARE_KIND, STOCK
from alphasieve.sources.prices.daily import BAR_DOLLAR_VOLUME, DOLLAR_VOLUME

_MOST = 0.8
# In a smaller leg at equal weights, the stocks' own news drowns what they have in common.
_SMALLEST_DECILE = 30


@dataclass(frozen=True)
class Universe:
    words: str
    formula: str | None = None
    is_applied: bool = False
    needs_quintiles: bool = False
    """Half of the stocks are too few for deciles."""


def choose_universe(stocks: pl.DataFrame, log: ReadingLog) -> Universe:
    """Without caps the weights are equal, and stocks that nobody can trade would decide every sort."""
    stocks = stocks.filter(pl.col(SHARE_KIND) == STOCK) if SHARE_KIND in stocks else stocks
    volumes = [name for name in (DOLLAR_VOLUME, BAR_DOLLAR_VOLUME) if name in stocks]
    volume = max(volumes, key=lambda name: stocks[name].count(), default=None)
    formula = f"rank({volume}) > 0.5" if volume else None
    tickers = stocks["ticker"].n_unique()

    def lacking(column: str) -> list[str]:
        counts = stocks.group_by("ticker").agg(pl.col(column).count())
        return counts.filter(pl.col(column) == 0)["ticker"].sort().to_list()

    if "me" in stocks:
        capped = tickers - len(lacking("me"))
        words = f"The study holds the stocks that have a market cap: {capped:,} of {tickers:,} tickers."
        if capped < _MOST * tickers and tickers >= 10:
            log.warn(
                f"{words} The others ({listing(lacking('me'), 5)}) are in no portfolio. For a study of all "
                "the prices, prepare them without --sec."
            )
        return Universe(words, formula)
    if volume is None:
        return Universe(
            "With neither caps nor volumes, the study holds every stock at equal weight. If some are hardly "
            "traded, they will decide its results: give prices with volumes."
        )
    without = lacking(volume)
    if len(without) > (1 - _MOST) * tickers:
        words = (
            f"{len(without):,} of {tickers:,} tickers have no volumes ({listing(without, 5)}), so the study "
            "holds every stock, however little it is traded. Give volumes for all."
        )
        log.warn(words)
        return Universe(words, formula)
    log.doubt("tickers without volumes, which the study never holds", len(without), listing(without, 5))
    counts = stocks.group_by("date").agg(pl.col(volume).count())[volume].to_numpy()
    is_small = bool(np.median(counts) / 2 < 10 * _SMALLEST_DECILE)
    return Universe(
        "There are no market caps, so the study keeps each month's more traded half of the stocks"
        + (f", in quintiles since a decile would hold under {_SMALLEST_DECILE}" if is_small else "")
        + ". For all of them, delete its line `universe`.",
        formula,
        is_applied=True,
        needs_quintiles=is_small,
    )
