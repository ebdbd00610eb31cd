"""Another path to `manifest`, by which `prepare` imports it."""

from alphasieve.sources.fetching.manifest import FACTS, SUBMISSIONS, TICKER_MAP, fetched_factors

__all__ = ["FACTS", "SUBMISSIONS", "TICKER_MAP", "fetched_factors"]
