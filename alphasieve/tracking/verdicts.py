"""Has a listed anomaly held, or decayed? The answer may be read every month."""

import numpy as np
import polars as pl

from alphasieve.run_folder.layout import TRACK_COLUMNS
from alphasieve.run_folder.summary import TrackRow
from alphasieve.run_folder.track_record import Listing
from alphasieve.testing.sequential import count_to_tell, radius

LEVEL = 0.05
FEWEST_MONTHS = 12
"""Before that, returns are too far from normal for the interval."""


def benchmark(alpha: float, se: float) -> float:
    """What an anomaly must fall below to have decayed. Its alpha when listed is flattered by being picked."""
    return max(alpha - 2 * se, alpha / 2)


def judge(listing: Listing) -> TrackRow:
    hedged = np.array([value for value in listing.hedged if value is not None])
    bar, count = benchmark(listing.alpha, listing.se), hedged.size
    effect, mean, low, high = bar / listing.volatility, float(hedged.mean()) if count else None, None, None
    verdict = "too_early"
    if mean is not None and count >= FEWEST_MONTHS:
        reach = float(radius(count, effect, LEVEL) * hedged.std(ddof=1) / np.sqrt(count))
        if np.isfinite(reach):
            low, high = mean - reach, mean + reach
            verdict = "decayed" if high < bar else "holding" if low > 0 else verdict
    waits = (count_to_tell(shift / listing.volatility, effect, LEVEL) for shift in (listing.alpha, bar))
    if_steady, if_dead = (wait and max(wait, FEWEST_MONTHS) for wait in waits)
    return TrackRow.model_validate(
        {
            **listing.model_dump(
                include={"signal", "definition", "first_listed", "direction", "listed_as", "followed"}
            ),
            "alpha_then": listing.alpha,
            "benchmark": bar,
            "months": count,
            "alpha_since": mean,
            "low": low,
            "high": high,
            "verdict": verdict,
            "months_if_steady": if_steady,
            "months_if_dead": if_dead,
        }
    )


def record_table(listings: list[Listing]) -> pl.DataFrame:
    return pl.DataFrame([judge(listing).model_dump() for listing in listings], schema=TRACK_COLUMNS)
