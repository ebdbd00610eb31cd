"""Large-scale multiple testing: local fdr, exceedance control and its rivals. Arrays in, results out.

Names load on first use, so that importing the settings does not import scipy or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphasieve.testing.exceedance import FdpPosterior, fdp_posterior, fdx, min_gamma
    from alphasieve.testing.lfdr.fit import LocalFdr, local_fdr
    from alphasieve.testing.lfdr.mixture import oracle_lfdr
    from alphasieve.testing.ranking import Cut
    from alphasieve.testing.rivals import (
        benjamini_hochberg,
        benjamini_yekutieli,
        guo_romano,
        holm,
        lehmann_romano,
        p_values,
        sun_cai,
    )

__all__ = [
    "Cut",
    "FdpPosterior",
    "LocalFdr",
    "benjamini_hochberg",
    "benjamini_yekutieli",
    "fdp_posterior",
    "fdx",
    "guo_romano",
    "holm",
    "lehmann_romano",
    "local_fdr",
    "min_gamma",
    "oracle_lfdr",
    "p_values",
    "sun_cai",
]

_MODULES = ("ranking", "rivals", "exceedance", "lfdr.mixture", "lfdr.fit")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            found = vars(import_module(f"{__name__}.{module}")).get(name)
            if found is not None:
                globals()[name] = found
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
