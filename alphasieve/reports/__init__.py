"""Figures, tables and pages. Each public plot function takes a run and axes, and returns the axes."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

if TYPE_CHECKING:
    from alphasieve.reports.figures import (
        plot_anomalies,
        plot_cumulative_returns,
        plot_groups,
        plot_histogram,
        plot_lfdr,
        plot_tail,
        plot_variables,
    )

__all__ = [
    "plot_anomalies",
    "plot_cumulative_returns",
    "plot_groups",
    "plot_histogram",
    "plot_lfdr",
    "plot_tail",
    "plot_variables",
]

__getattr__ = lazy_names(__name__, {"figures": tuple(__all__)})


def __dir__() -> list[str]:
    return __all__
