"""A seeded synthetic market, for demonstrations, tests and benchmarks."""

from alphasieve.synthetic.market import Market, simulate_market

__all__ = ["Market", "simulate_market"]
