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
    from alphasieve.reports.walk_figures import plot_walk

__all__ = [
    "plot_anomalies",
    "plot_cumulative_returns",
    "plot_groups",
    "plot_histogram",
    "plot_lfdr",
    "plot_tail",
    "plot_variables",
    "plot_walk",
]

__getattr__ = lazy_names(__name__, {"figures": tuple(__all__[:-1]), "walk_figures": ("plot_walk",)})


def __dir__() -> list[str]:
    return __all__
