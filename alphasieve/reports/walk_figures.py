"""The figures of a walk forward."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, PercentFormatter, StrMethodFormatter

from alphasieve.errors import InputError
from alphasieve.reports.canvas import BLUE, GREEN, GREY, INK, ORANGE, PALE, PINK, YELLOW, axes_or_new
from alphasieve.reports.walk import TITLES, leading_rule
from alphasieve.run_folder import Run, layout, stored_run
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import WalkSummary

_LINES: dict[str, dict[str, Any]] = {
    "anomaly": {"color": ORANGE, "linewidth": 1.6, "zorder": 3},
    "confirmed": {"color": BLUE, "linewidth": 1.6, "zorder": 4},
    "discovery": {"color": GREEN, "linewidth": 1.6},
    "t2": {"color": GREY, "linewidth": 1, "linestyle": "--"},
    "t3": {"color": PINK, "linewidth": 1, "linestyle": "--"},
    "top1": {"color": YELLOW, "linewidth": 1, "linestyle": "--"},
}
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3, "borderaxespad": 0}


def _walk_of(run: StoredRun) -> WalkSummary:
    if run.summary.walk is None:
        raise InputError(f"{run.path} has no walk forward. Screen it again with --walk-from.")
    return run.summary.walk


def _years(months: list[str], after: int = 0) -> np.ndarray:
    return 1970 + (np.array(months, "datetime64[M]").astype(int) + after) / 12


def _finish(ax: Axes, label: str) -> Axes:
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    ax.set_ylabel(label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**_ABOVE)
    return ax


def plot_walk(run: Run | str | Path, ax: Axes | None = None, *, net: bool = False) -> Axes:
    """The running sum of each rule's hedged return in the walk forward.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.
    net : take the costs off.

    Examples
    --------
    >>> import alphasieve, numpy as np, pandas as pd
    >>> months = pd.period_range("2000-01", periods=120, freq="M")
    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0.01, 0.02, (120, 2)), months, ["a", "b"])
    >>> run = alphasieve.screen(returns, kind="returns", model="raw", draws=0, walk_from="auto")
    >>> plot_walk(run).get_ylabel()
    'Cumulative alpha'
    """
    stored = stored_run(run)
    walk, table = _walk_of(stored), stored.table(layout.WALK)
    if net and not table["cost"].count():
        raise InputError(f"The walk in {stored.path} has no costs. Screen it again with cost or cost_bps.")
    ax = axes_or_new(ax)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for name in (name for name, rule in walk.rules.items() if rule.months):
        rows = table.filter(rule=name)
        total = np.r_[0, rows["net_alpha" if net else "alpha"].fill_null(0).cum_sum()]
        ends = np.r_[_years([walk.start]), _years(rows["month"].to_list(), after=1)]
        ax.plot(ends, total, label=TITLES[name], **_LINES[name])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, "Cumulative alpha after costs" if net else "Cumulative alpha")


def plot_years(run: StoredRun, ax: Axes) -> Axes:
    """Promised against earned, for the rule that speaks for the walk."""
    walk = _walk_of(run)
    name = leading_rule(walk) or "top1"
    years = np.array(list(walk.rules[name].years), int)
    promised, earned = (
        np.array([means[key] for means in walk.rules[name].years.values()], float)
        for key in ("promised", "alpha")
    )
    ax.bar(years, promised, 0.9, color=PALE, label=f"{TITLES[name]}: when listed")
    ax.bar(years, earned, 0.5, color=_LINES[name]["color"], label="Afterwards")
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return _finish(ax, "Monthly alpha")


def plot_sizes(run: StoredRun, ax: Axes) -> Axes:
    walk = _walk_of(run)
    edges = np.r_[_years([screen.held_from for screen in walk.screens]), _years([walk.end], after=1)]
    for name in (name for name, rule in walk.rules.items() if rule.months):
        sizes = [screen.listed.get(name, 0) for screen in walk.screens]
        ax.step(edges, [*sizes, sizes[-1]], where="post", label=TITLES[name], **_LINES[name])
    ax.set_yscale("symlog", linthresh=1, linscale=0.4)
    ax.set_ylim(-0.1, 1.5 * max(1, *(size for one in walk.screens for size in one.listed.values())))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.yaxis.set_minor_locator(NullLocator())
    return _finish(ax, "Members")
