"""Figures, tables and pages. Each public plot function takes a run and axes, and returns the axes."""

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
