"""Screen millions of accounting signals for alpha, with control of the false discovery exceedance."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names
from alphasieve._version import __version__
from alphasieve.errors import AlphasieveError, AlphasieveWarning

if TYPE_CHECKING:
    from alphasieve.pipeline.check import check
    from alphasieve.pipeline.explain import explain
    from alphasieve.pipeline.replicate import replicate
    from alphasieve.pipeline.screen import screen
    from alphasieve.pipeline.stress import stress
    from alphasieve.pipeline.study import run
    from alphasieve.run_folder import Run, open_run
    from alphasieve.sources.fetching.fetch import fetch
    from alphasieve.sources.preparing.prepare import prepare
    from alphasieve.synthetic import simulate_market
    from alphasieve.testing import fdx, local_fdr
    from alphasieve.tracking.comparison import diff

__all__ = [
    "AlphasieveError",
    "AlphasieveWarning",
    "Run",
    "__version__",
    "check",
    "diff",
    "explain",
    "fdx",
    "fetch",
    "local_fdr",
    "open_run",
    "prepare",
    "replicate",
    "run",
    "screen",
    "simulate_market",
    "stress",
]


__getattr__ = lazy_names(
    __name__,
    {
        "synthetic": ("simulate_market",),
        "pipeline.check": ("check",),
        "pipeline.screen": ("screen",),
        "pipeline.study": ("run",),
        "pipeline.stress": ("stress",),
        "pipeline.replicate": ("replicate",),
        "tracking.comparison": ("diff",),
        "pipeline.explain": ("explain",),
        "run_folder": ("Run", "open_run"),
        "sources.fetching.fetch": ("fetch",),
        "sources.preparing.prepare": ("prepare",),
        "testing": ("fdx", "local_fdr"),
    },
)


def __dir__() -> list[str]:
    return __all__
