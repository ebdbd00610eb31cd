"""Screen millions of accounting signals for alpha, with control of the false discovery exceedance.

Names load on first use, so that importing the package loads no heavy library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from alphasieve._version import __version__
from alphasieve.errors import AlphasieveError, AlphasieveWarning

if TYPE_CHECKING:
    from alphasieve.data_schema import simulate_market
    from alphasieve.pipeline.api import check, run, screen
    from alphasieve.pipeline.stress_test import stress
    from alphasieve.replication import replicate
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

_HOMES = {
    "Run": "run_folder",
    "check": "pipeline.api",
    "diff": "reports.comparison",
    "explain": "reports.explanation",
    "fdx": "testing",
    "local_fdr": "testing",
    "open_run": "run_folder",
    "replicate": "replication",
    "run": "pipeline.api",
    "screen": "pipeline.api",
    "simulate_market": "data_schema",
    "stress": "pipeline.stress_test",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
