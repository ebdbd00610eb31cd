"""Tests of many intercepts at once that learn the dependence by resampling months jointly."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphasieve.testing.resampling.plan import Plan, Tally, plan_resampling
    from alphasieve.testing.resampling.result import ResamplingResult

__all__ = ["Plan", "ResamplingResult", "Tally", "plan_resampling"]

_HOMES = {"Plan": "plan", "ResamplingResult": "result", "Tally": "plan", "plan_resampling": "plan"}


def __getattr__(name: str) -> Any:
    # Lazy, so that reading the settings loads neither SciPy nor numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
