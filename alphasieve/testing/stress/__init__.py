"""Simulated worlds in which the truth is known, and how each list fares in them."""
