"""Files and frames in; one validated panel out. Also the synthetic market."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

if TYPE_CHECKING:
    from alphasieve.data_schema.account import Account
    from alphasieve.data_schema.factors import Factors, canonical_factor, load_factors
    from alphasieve.data_schema.panel import Formation, Panel
    from alphasieve.data_schema.preparation import load_panel
    from alphasieve.data_schema.settings import DataSettings
    from alphasieve.data_schema.sources import Source, fingerprint, source_path
    from alphasieve.data_schema.statistics import Statistics, guess_kind, load_statistics
    from alphasieve.data_schema.strategy_returns import StrategyReturns, load_strategy_returns
    from alphasieve.data_schema.synthetic import Market, simulate_market


__all__ = [
    "Account",
    "DataSettings",
    "Factors",
    "Formation",
    "Market",
    "Panel",
    "Source",
    "Statistics",
    "StrategyReturns",
    "canonical_factor",
    "fingerprint",
    "guess_kind",
    "load_factors",
    "load_panel",
    "load_statistics",
    "load_strategy_returns",
    "simulate_market",
    "source_path",
]


__getattr__ = lazy_names(
    __name__,
    {
        "account": ("Account",),
        "factors": ("Factors", "canonical_factor", "load_factors"),
        "panel": ("Formation", "Panel"),
        "preparation": ("load_panel",),
        "settings": ("DataSettings",),
        "sources": ("Source", "fingerprint", "source_path"),
        "statistics": ("Statistics", "guess_kind", "load_statistics"),
        "strategy_returns": ("StrategyReturns", "load_strategy_returns"),
        "synthetic": ("Market", "simulate_market"),
    },
)
