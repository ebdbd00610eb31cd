"""Tests of many intercepts at once that learn their dependence by resampling months jointly."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

if TYPE_CHECKING:
    from alphasieve.testing.resampling.procedures import confirm, fdp_stepm, find_anomalies, stepm
    from alphasieve.testing.resampling.result import Anomalies, ResampledCut


__all__ = [
    "Anomalies",
    "ResampledCut",
    "confirm",
    "fdp_stepm",
    "find_anomalies",
    "stepm",
]


__getattr__ = lazy_names(
    __name__,
    {
        "procedures": ("confirm", "fdp_stepm", "find_anomalies", "stepm"),
        "result": ("Anomalies", "ResampledCut"),
    },
)
