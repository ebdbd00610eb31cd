"""The figures of a run. Each function draws on the axes given, or on new ones, and returns them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from alphasieve.errors import InputError
from alphasieve.factor_models.sample import Sample
from alphasieve.numerics.arrays import AnyFloats, Floats
from alphasieve.reports import canvas, contents
from alphasieve.reports.canvas import BLUE, GREY, INK, ORANGE, PALE, axes_or_new
from alphasieve.run_folder import Run, layout, stored_run
from alphasieve.run_folder.stored import StoredRun

MOST_BARS = 12
LEADERS = 5
_THOUSANDS = "{x:,.0f}"
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 2, "borderaxespad": 0}


def _curves(run: StoredRun, key: str, what: str) -> dict[str, Floats]:
    if not run.curves.get(key):
        raise InputError(f"{run.path} has no {what}: no model was fitted to z-values there.")
    return {name: np.array(values, float) for name, values in run.curves.items()}


def plot_histogram(run: Run | str | Path, ax: Axes | None = None, *, log: bool = False) -> Axes:
    """The z-values against both nulls and the fitted density.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.
    log : put the counts on a log scale, which brings out the tails.

    Examples
    --------
    >>> import alphasieve, numpy as np
    >>> run = alphasieve.screen(np.random.default_rng(0).normal([8] * 20 + [0] * 980), kind="z", draws=0)
    >>> plot_histogram(run, log=True).get_yscale()
    'log'
    """
    curves, ax = _curves(stored_run(run), "edges", "histogram"), axes_or_new(ax)
    ax.stairs(curves["counts"], curves["edges"], fill=True, color=PALE, label="Observed")
    ax.plot(curves["x"], curves["fitted"], color=INK, linewidth=1, label="Fitted density")
    if curves["empirical_null"].size:
        ax.plot(curves["x"], curves["empirical_null"], color=BLUE, label="Empirical null")
    ax.plot(curves["x"], curves["theoretical_null"], color=ORANGE, linestyle="--", label="N(0, 1)")
    outside = int(curves["outside"].sum())
    ax.set(
        xlabel=f"z ({outside:,} beyond the axis)" if outside else "z",
        ylabel="Count",
        xlim=curves["edges"][[0, -1]],
    )
    if log:
        ax.set(yscale="log", ylim=(0.5, 3 * max(curves["counts"].max(), curves["theoretical_null"].max())))
    ax.yaxis.set_major_formatter(StrMethodFormatter(_THOUSANDS))
    ax.legend(loc="upper right")
    return ax


def plot_lfdr(run: Run | str | Path, ax: Axes | None = None) -> Axes:
    """The local false discovery rate at each z, with the range that was listed.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.

    Examples
    --------
    >>> import alphasieve, numpy as np
    >>> run = alphasieve.screen(np.random.default_rng(0).normal([8] * 20 + [0] * 980), kind="z", draws=0)
    >>> plot_lfdr(run).get_ylabel()
    'Probability of being null (lfdr)'
    """
    stored = stored_run(run)
    curves, ax = _curves(stored, "x", "lfdr curve"), axes_or_new(ax)
    ax.plot(curves["x"], curves["lfdr"], color=BLUE)
    if stored.summary.cut and (cut := stored.summary.cut.lfdr) is not None:
        listed = curves["lfdr"] <= cut
        ax.fill_between(curves["x"], 0, 1.03, listed, color=BLUE, alpha=0.1, linewidth=0, label="Discoveries")
        ax.axhline(cut, color=GREY, linestyle=":", label=f"lfdr at the cut, {cut:.2g}")
        ax.legend(**_ABOVE)
    ax.set(xlabel="z", ylabel="Probability of being null (lfdr)", ylim=(0, 1.03), xlim=curves["x"][[0, -1]])
    return ax


def plot_tail(run: Run | str | Path, ax: Axes | None = None) -> Axes:
    """The probability that more than a share γ of a list of each length is false, with the cut.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.

    Examples
    --------
    >>> import alphasieve, numpy as np
    >>> run = alphasieve.screen(np.random.default_rng(0).normal([8] * 20 + [0] * 980), kind="z", draws=0)
    >>> plot_tail(run).get_ylabel()
    'P(false share > 0.1)'
    """
    stored = stored_run(run)
    curves, ax = _curves(stored, "rank", "ranking"), axes_or_new(ax)
    gamma, alpha, found = stored.settings.gamma, stored.settings.alpha, stored.summary.discoveries
    ax.plot(curves["rank"], curves["tail"], color=BLUE)
    ax.axhline(alpha, color=ORANGE, linestyle="--", label=f"α = {alpha:g}")
    if found:
        ax.axvline(found, color=GREY, linestyle=":", label=f"Cut at {found:,}")
    ax.set(
        xlabel="Length of the list, best first",
        ylabel=f"P(false share > {gamma:g})",
        ylim=(-0.02, 1.03),
        xlim=(0, None),
    )
    ax.xaxis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=StrMethodFormatter(_THOUSANDS))
    ax.legend(**_ABOVE)
    return ax


def plot_anomalies(run: Run | str | Path, ax: Axes | None = None) -> Axes:
    """The significant strategies falling, and the model's Sharpe ratio rising, as each anomaly is added.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.

    Examples
    --------
    >>> import alphasieve, numpy as np, pandas as pd
    >>> months = pd.period_range("2001-01", periods=120, freq="M")
    >>> returns = np.random.default_rng(0).normal([0.02, 0, 0], 0.02, (120, 3))
    >>> run = alphasieve.screen(pd.DataFrame(returns, months, ["a", "b", "c"]), kind="returns", draws=99)
    >>> [int(bar.get_height()) for bar in plot_anomalies(run).patches]
    [1, 0]
    """
    stored = stored_run(run)
    if (search := stored.summary.anomaly_search) is None:
        raise InputError(f"{stored.path} holds no search for anomalies. Screen it again, with draws.")
    ax, steps = axes_or_new(ax), range(len(search.significant))
    bars = ax.bar(steps, search.significant, color=PALE, label="Strategies beyond the critical value")
    if len(steps) <= MOST_BARS:
        ax.bar_label(bars, fmt="{:,.0f}", color=INK, padding=2)
    ax.set(
        xlabel="Anomalies added to the factors",
        ylabel="Strategies",
        ylim=(0, 1.1 * max(*search.significant, 1)),
    )
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    ax.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=StrMethodFormatter(_THOUSANDS))
    right = ax.twinx()
    line = right.plot(
        steps, np.array(search.sharpe, float), "o-", color=BLUE, markersize=4, label="Sharpe ratio, in sample"
    )
    right.set_ylim(0, None)
    right.set_ylabel("Sharpe ratio of the model", color=BLUE)
    right.spines.right.set_visible(True)
    ax.legend(handles=[bars, *line], **_ABOVE)
    return ax


def leaders(run: StoredRun) -> list[str]:
    """The best of each of the first groups; with nothing listed, the nearest misses."""
    if groups := run.summary.evidence.groups:
        return [group.representative for group in groups[:LEADERS]]
    return [row["signal"] for row in contents.nearest_misses(run, LEADERS).rows]


def plot_cumulative_returns(
    run: Run | str | Path, ax: Axes | None = None, *, signals: Sequence[str] | None = None
) -> Axes:
    """Running sums of monthly returns, with any holdout shaded.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.
    signals : the strategies to draw. By default the leading ones, each in the direction of its alpha.

    Examples
    --------
    >>> import alphasieve, numpy as np, pandas as pd
    >>> months = pd.period_range("2001-01", periods=120, freq="M")
    >>> returns = np.random.default_rng(0).normal([0.02, 0, 0], 0.02, (120, 3))
    >>> run = alphasieve.screen(pd.DataFrame(returns, months, ["a", "b", "c"]), kind="returns", draws=99)
    >>> ax = plot_cumulative_returns(run, signals=["a", "c"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['a', 'c']
    """
    stored = stored_run(run)
    names = leaders(stored) if signals is None else [signals] if isinstance(signals, str) else list(signals)
    alphas, series = stored.table(layout.STRATEGIES, ["alpha"])["alpha"], {}
    for name, values in zip(names, stored.returns(names), strict=True):
        turned = signals is None and alphas[stored.find(name).signal] < 0
        series[f"reverse of {name}" if turned else name] = -values if turned else values
    return draw_cumulative(axes_or_new(ax), series, stored.sample)


def draw_cumulative(ax: Axes, series: Mapping[str, AnyFloats], sample: Sample) -> Axes:
    dates = sample.months.astype("datetime64[D]")
    lines = []
    for number, values in enumerate(series.values()):
        total = np.where(np.isnan(values), np.nan, np.nancumsum(values))
        lines += ax.plot(dates, total, color=canvas.PALETTE[number % len(canvas.PALETTE)], linewidth=1.3)
    labels = [canvas.label(name) for name in series]
    handles: list = list(lines)
    if sample.holdout:
        handles.append(ax.axvspan(dates[sample.holdout.start], dates[-1], color=PALE, alpha=0.6, linewidth=0))
        labels.append(("Holdout", {}))
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set(ylabel="Sum of monthly returns")
    ax.margins(x=0)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend = ax.legend(handles, ["label"] * len(handles), loc="best")
    for entry, (text, properties) in zip(legend.get_texts(), labels, strict=True):
        entry.set(text=text, **properties)
    return ax


def plot_groups(run: Run | str | Path, ax: Axes | None = None) -> Axes:
    """The largest groups of listed strategies, each under its representative's name.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.

    Examples
    --------
    >>> import alphasieve, numpy as np, pandas as pd
    >>> months = pd.period_range("2001-01", periods=120, freq="M")
    >>> returns = np.random.default_rng(0).normal([0.02, 0, 0], 0.02, (120, 3))
    >>> run = alphasieve.screen(pd.DataFrame(returns, months, ["a", "b", "c"]), kind="returns", draws=99)
    >>> [label.get_text() for label in plot_groups(run).get_yticklabels()]
    ['a']
    """
    groups = stored_run(run).summary.evidence.groups
    groups, ax = sorted(groups, key=lambda group: -group.members)[:MOST_BARS], axes_or_new(ax)
    rows = range(len(groups))
    ax.barh(rows, [group.members for group in groups], color=PALE, label="Listed")
    ax.barh(rows, [group.confirmed for group in groups], color=BLUE, label="Confirmed")
    canvas.label_rows(ax, [group.representative for group in groups])
    ax.set(xlabel="Strategies")
    ax.xaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=StrMethodFormatter(_THOUSANDS))
    ax.legend(loc="lower right")
    return ax


def plot_variables(run: Run | str | Path, ax: Axes | None = None) -> Axes:
    """How often each variable appears among the listed signals, and among all that were tested.

    Parameters
    ----------
    run : a `Run`, or its folder.
    ax : the axes to draw on; by default, those of a new pyplot figure.

    Examples
    --------
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=7, strength=8)
    >>> run = alphasieve.run(
    ...     returns=market.returns, fundamentals=market.fundamentals, factors=market.factors, draws=99
    ... )
    >>> sorted(label.get_text() for label in plot_variables(run).get_yticklabels()[:2])
    ['txp', 'txt']
    """
    variables, ax = stored_run(run).summary.evidence.variables[:MOST_BARS], axes_or_new(ax)
    rows = range(len(variables))
    ax.barh(rows, [row.listed_share for row in variables], color=BLUE, label="Among the listed")
    ax.plot(
        [row.tested_share for row in variables],
        rows,
        "|",
        color=ORANGE,
        markersize=13,
        markeredgewidth=2,
        label="Among all tested",
    )
    canvas.label_rows(ax, [row.variable for row in variables])
    ax.set(xlabel="Share of signals that use the variable")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(loc="lower right")
    return ax
