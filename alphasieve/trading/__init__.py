"""From a strategy to a trade: what it costs, whether it survives other constructions, and what to hold."""
