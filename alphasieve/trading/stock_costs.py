"""The cost of trading each stock at the end of each month."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from alphasieve.data_schema.panel.calendar import month_from_name
from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.data_schema.panel.history import AsOf
from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.rules import Rule
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.stack import medians
from alphasieve.trading.settings import TradingSettings

NEIGHBOURS = 10
"""A stock without a cost takes the median of so many that have one, half smaller and half larger."""
HIGHEST_TYPICAL = 0.05
"""Even among microcaps, the typical stock costs less than this to buy."""


@dataclass(frozen=True, eq=False)
class StockCosts:
    """As decimals of the amount traded. A stock's cost is `flat` plus its entry in `table`."""

    flat: float
    table: Floats
    """Months from the first formation's on × the stack's `ids`. Empty without a formula."""
    stock_months: int = 0
    filled: int = 0
    """Stock-months that took their neighbours' cost."""
    borrowed_months: int = 0
    """Months in which no stock had a cost, and all took the median of the nearest month, earlier first."""
    capped: int = 0
    """Costs above the whole amount, which count as the whole."""
    median: float | None = None


def constant_cost(text: str | None) -> float | None:
    """The number, if the formula is no more than one."""
    try:
        return float(text or "")
    except ValueError:
        return None


def stock_costs(panel: Panel, sorting: SortSettings, settings: TradingSettings) -> StockCosts:
    """If the `settings` have a holdout, its costs fill no earlier month, and are left out of the counts."""
    flat, text = settings.cost_bps / 1e4, settings.cost
    if text is None:
        return StockCosts(flat, np.zeros((0, 0)))
    if (constant := constant_cost(text)) is not None:
        _require_decimals(np.array([constant]), text)
        return StockCosts(flat + constant, np.zeros((0, 0)))
    if panel.history is None:
        raise SettingsError(
            "This run was stored by an earlier version, which kept too little of each month for a formula "
            "of costs. Use --cost-bps, or repeat the run."
        )
    rule = Rule("cost", text, sorting)
    vocabulary = vocabulary_of(panel)
    if absent := [name for name in rule.needs.lags if not vocabulary.has_variable(name)]:
        raise SettingsError(
            f"cost = {text!r} names {absent[0]}, which this run did not store. Give the cost to `run`."
        )
    for group in rule.needs.groups:
        if not vocabulary.has_group(group):
            raise SettingsError(f"cost = {text!r}: {vocabulary.why_no_group(group)}")
    first, hold = panel.formations[0].month, panel.calendar.hold
    table = np.full((int(panel.months[-1].astype(int)) - first, len(panel.history.ids)), np.nan)
    stated, gaps, lacking = [], np.zeros(len(table), int), []
    for row, costs in enumerate(table):
        # Those held next month, and those of the two months before, which may have to be sold.
        recent = dict.fromkeys(max(row - back, 0) // hold for back in range(3))
        traded = _as_of([panel.formations[position] for position in recent], first + row)
        stocks, values = cast(AsOf, traded.known).stocks, rule(traded)
        stated.append(values[~np.isnan(values)])
        if stated[-1].size:
            gaps[row] = values.size - stated[-1].size
            costs[stocks] = _with_neighbours(values, traded.known.market("me", np.array([first + row]))[0])
        elif values.size:
            lacking.append(row)
    holdout = getattr(settings, "holdout_from", None)
    stop = max(month_from_name(holdout) - first, 1) if holdout else len(table)
    screened, filled = np.concatenate(stated[:stop]), int(gaps[:stop].sum())
    if not screened.size and any(values.size for values in stated):
        raise SettingsError(
            f"cost = {text!r} has values only in the holdout. Give a fallback, as in "
            "coalesce(spread / 2, 0.02 / sqrt(me))."
        )
    _require_decimals(np.concatenate(stated), text)
    known = np.flatnonzero([values.size for values in stated])
    for row in lacking:
        table[row] = np.median(stated[known[max(int(np.searchsorted(known, row)) - 1, 0)]])
    counts = screened.size + filled, filled, sum(row < stop for row in lacking), int((screened > 1).sum())
    return StockCosts(flat, np.minimum(table, 1, out=table), *counts, float(np.median(screened)))


def _as_of(formations: Sequence[Formation], month: int) -> Formation:
    """Their stocks that are listed in `month`, seen from its end, with the first formation's accounts."""
    views = [cast(AsOf, formation.known) for formation in formations]
    history = views[0].history
    stocks, firsts = np.unique(np.concatenate([view.stocks for view in views]), return_index=True)
    chosen = firsts[history.rows(stocks, month) >= 0]
    parts = (
        np.concatenate([getattr(view, name) for view in views])[chosen]
        for name in ("stocks", "records", "sic", "exchange")
    )
    known = AsOf(history, month, *parts)
    return replace(formations[0], month=month, ids=history.ids[known.stocks], known=known)


def _with_neighbours(costs: Floats, caps: Floats) -> Floats:
    """A stock without a cap, too, takes the median of all."""
    missing = np.isnan(costs)
    if not missing.any():
        return costs
    out = np.where(missing, np.median(costs[~missing]), costs)
    donors, takers = (np.flatnonzero(side & ~np.isnan(caps)) for side in (~missing, missing))
    if donors.size and takers.size:
        donors, count = donors[np.argsort(caps[donors], kind="stable")], min(NEIGHBOURS, donors.size)
        starts = (np.searchsorted(caps[donors], caps[takers]) - count // 2).clip(0, donors.size - count)
        out[takers] = medians(costs[donors[starts[:, None] + np.arange(count)]], axis=1)
    return out


def _require_decimals(costs: Floats, text: str) -> None:
    lead = f"cost = {text!r}"
    if not np.isfinite(costs).any():
        raise SettingsError(f"{lead} is missing for every stock. Check its columns, or use --cost-bps.")
    if (negative := costs < 0).any():
        raise SettingsError(
            f"{lead} is negative for {negative.sum():,} stock-month(s), down to {costs.min():g}. A cost is a "
            f"positive decimal of the amount traded. If those are codes for missing, use where({text} >= 0, "
            f"{text})."
        )
    if (typical := np.median(costs)) > HIGHEST_TYPICAL:
        unit, divisor = ("percent", 100) if typical <= 2 else ("basis points", 10_000)
        raise SettingsError(
            f"{lead} is typically {typical:.3g}, or {typical:,.0%} of the amount traded, so it is probably "
            f'in {unit}. Give a decimal: cost = "({text}) / {divisor}".'
        )
