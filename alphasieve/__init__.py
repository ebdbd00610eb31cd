"""Screen millions of accounting signals for alpha, with control of the false discovery exceedance."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names
from alphasieve._version import __version__
from alphasieve.errors import AlphasieveError, AlphasieveWarning

if TYPE_CHECKING:
    from alphasieve.data_schema import simulate_market
    from alphasieve.pipeline.api import check, run, screen
    from alphasieve.pipeline.replicate import replicate
    from alphasieve.pipeline.stress_test import stress
    from alphasieve.reports.comparison import diff
    from alphasieve.reports.explanation import explain
    from alphasieve.run_folder import Run, open_run
    from alphasieve.testing import fdx, local_fdr

__all__ = [
    "AlphasieveError",
    "AlphasieveWarning",
    "Run",
    "__version__",
    "check",
    "diff",
    "explain",
    "fdx",
    "local_fdr",
    "open_run",
    "replicate",
    "run",
    "screen",
    "simulate_market",
    "stress",
]


__getattr__ = lazy_names(
    __name__,
    {
        "data_schema": ("simulate_market",),
        "pipeline.api": ("check", "run", "screen"),
        "pipeline.stress_test": ("stress",),
        "pipeline.replicate": ("replicate",),
        "reports.comparison": ("diff",),
        "reports.explanation": ("explain",),
        "run_folder": ("Run", "open_run"),
        "testing": ("fdx", "local_fdr"),
    },
)


def __dir__() -> list[str]:
    return __all__
