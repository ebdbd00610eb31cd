"""Tests of many intercepts at once that learn their dependence by resampling months jointly.

Names load on first use, so that importing the settings does not import scipy or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphasieve.testing.resampling.experiment import stress
    from alphasieve.testing.resampling.procedures import confirm, fdp_stepm, stepm
    from alphasieve.testing.resampling.result import ResampledCut
    from alphasieve.testing.resampling.worlds import Cell

_HOMES = {
    "Cell": "worlds",
    "ResampledCut": "result",
    "confirm": "procedures",
    "fdp_stepm": "procedures",
    "stepm": "procedures",
    "stress": "experiment",
}

__all__ = [
    "Cell",
    "ResampledCut",
    "confirm",
    "fdp_stepm",
    "stepm",
    "stress",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
