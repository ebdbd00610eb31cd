"""Large-scale multiple testing: local fdr, exceedance control and its rivals. Arrays in, results out."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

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


__getattr__ = lazy_names(
    __name__,
    {
        "exceedance": ("FdpPosterior", "fdp_posterior", "fdx", "min_gamma"),
        "lfdr.fit": ("LocalFdr", "local_fdr"),
        "lfdr.mixture": ("oracle_lfdr",),
        "ranking": ("Cut",),
        "rivals": (
            "benjamini_hochberg",
            "benjamini_yekutieli",
            "guo_romano",
            "holm",
            "lehmann_romano",
            "p_values",
            "sun_cai",
        ),
    },
)


def __dir__() -> list[str]:
    return __all__
