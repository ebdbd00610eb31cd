"""Files and frames in; one validated panel out."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

if TYPE_CHECKING:
    from alphasieve.data_schema.panel.assembly import load_panel
    from alphasieve.data_schema.panel.formation import Formation, Panel
    from alphasieve.data_schema.readers.factors import Factors, canonical_factor, load_factors
    from alphasieve.data_schema.readers.statistics import Statistics, guess_kind, load_statistics
    from alphasieve.data_schema.readers.strategy_returns import StrategyReturns, load_strategy_returns
    from alphasieve.data_schema.reading_log import ReadingLog
    from alphasieve.data_schema.settings import DataSettings
    from alphasieve.data_schema.source import Source, fingerprint, source_path


__all__ = [
    "DataSettings",
    "Factors",
    "Formation",
    "Panel",
    "ReadingLog",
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
    "source_path",
]


__getattr__ = lazy_names(
    __name__,
    {
        "reading_log": ("ReadingLog",),
        "readers.factors": ("Factors", "canonical_factor", "load_factors"),
        "panel.formation": ("Formation", "Panel"),
        "panel.assembly": ("load_panel",),
        "settings": ("DataSettings",),
        "source": ("Source", "fingerprint", "source_path"),
        "readers.statistics": ("Statistics", "guess_kind", "load_statistics"),
        "readers.strategy_returns": ("StrategyReturns", "load_strategy_returns"),
    },
)
