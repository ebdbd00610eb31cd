"""What a study's signals need of its files, and whether the panel that was read can give it."""

from collections import ChainMap
from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from alphasieve.data_schema.demands import Demands
from alphasieve.data_schema.panel.formation import Panel
from alphasieve.data_schema.readers.further_columns import DAILY_COLUMNS
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.errors import DataWarning, InputError, SettingsError
from alphasieve.execution.resources import require_signal_limit
from alphasieve.settings import Settings
from alphasieve.strategies.enough_stocks import check_groups, require_enough_stocks
from alphasieve.strategies.formulas import (
    CLASSIC_ITEMS,
    CLASSICS,
    GROUPS,
    FormulaSet,
    Vocabulary,
    available_classics,
)
from alphasieve.strategies.rules import RULES, Rule, grouping_rule, own_grouping
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.names import find_signal
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading.stock_costs import constant_cost


def rules_of(settings: Settings, panel: Panel | None = None) -> dict[str, Rule]:
    """The settings that hold a formula. The `panel` settles whose `sector` or `industry` makes the groups."""
    texts = {name: getattr(settings, name, None) for name in RULES}
    if constant_cost(settings.cost) is not None:
        del texts["cost"]
    rules = {name: Rule(name, text, settings) for name, text in texts.items() if text}
    if panel and settings.sort_within:
        rules["sort_within"] = grouping_rule(settings, panel.formations[0])
    return rules


def demands_of(settings: Settings, folder: Path | None) -> Demands:
    """Refuses a formula that cannot be parsed, before any file is opened."""
    formulas = FormulaSet(settings.formulas)
    names, rules = frozenset(name.lower() for name in formulas.names), rules_of(settings)
    for rule in rules.values():
        if (
            named := min(CLASSICS.keys() & rule.needs.lags.keys(), default=None)
            if settings.classics
            else None
        ):
            raise SettingsError(f"{rule.name} cannot name {named}. Write its formula out.")
        formulas = FormulaSet(formulas.texts | rule.formulas.texts)
    universe = rules.get("universe")
    needs, quarterly = formulas.needs(), settings.accounts == "quarterly"
    grouping = rules["sort_within"].name if "sort_within" in rules else None
    reading = formulas
    if grouping and (own := own_grouping(settings)):  # it is read if some file has it
        reading = FormulaSet(formulas.texts | {grouping: f"`{own}`"})
    others = [rule.formulas.texts for name, rule in rules.items() if name != "cost"]
    without_cost = FormulaSet(dict(ChainMap(*others, settings.formulas)))
    # Which classics the data allow is known only later, when the formulas are checked in full.
    classics = CLASSICS.keys() & needs.lags.keys() if settings.classics else set()

    def check_names(items: Collection[str], monthly: Collection[str]) -> None:
        short = [name[:-1] for name in items if quarterly and name.endswith(("q", "y"))]
        formulas.check(
            Vocabulary([*items, *short], [*monthly, *classics, "ret"], GROUPS, 3 if quarterly else 12)
        )

    return Demands(
        formulas=names,
        variables=frozenset(reading.needs().lags),
        only_groups=reading.only_groups([grouping] if grouping else []),
        only_for_costs=frozenset(needs.lags.keys() - without_cost.needs().lags.keys()),
        optional=frozenset(CLASSIC_ITEMS if settings.classics else ()),
        optional_monthly=frozenset(DAILY_COLUMNS if settings.classics else ()),
        in_universe=(lambda formation: np.abs(universe(formation)) > 0) if universe else None,
        groups=reading.needs().groups,
        caps=settings.weighting != "equal",
        check_names=check_names,
        limit_variables=partial(require_signal_limit, settings=settings, at_least=not settings.variables),
        folder=folder,
    )


def prepare_sorter(panel: Panel, settings: Settings, source: str, log: ReadingLog) -> Sorter:
    """`source` names the returns."""
    require_signal_limit(len(panel.variables) + len(panel.formula_variables), settings)
    sorter = Sorter(panel, settings)
    grid = sorter.grid
    if settings.classics:
        _log_classics(panel, log)
    if not len(grid):
        raise SettingsError(
            "The study has no signal. Give --signals or --formula, or --fundamentals with enough variables "
            f"for the families ({', '.join(settings.families) or 'none are chosen'})."
        )
    require_enough_stocks(panel, settings, source)
    _require_distinct_names(grid)
    _point_out_shadowed(sorter, log)
    rules = {rule.name: rule.formulas.texts[rule.name] for rule in rules_of(settings, panel).values()}
    formulas = FormulaSet(sorter.operands.formulas.texts | rules)
    formulas.check(vocabulary_of(panel))
    for doubt in formulas.doubts(vocabulary_of(panel)):
        log.warn(doubt)
    if settings.sort_within:
        check_groups(sorter, log)
        own, history = own_grouping(settings), panel.history
        if own and panel.formations[0].known.has(own) and history and history.has_industries:
            log.warn(
                f"sort_within = {own!r} uses your own column {own}. For the one made from SIC codes, write "
                f'sort_within = "({own})".'
            )
    return sorter


def _log_classics(panel: Panel, log: ReadingLog) -> None:
    choice = available_classics(vocabulary_of(panel))
    for name, why in choice.left_out.items():
        log.drop("classic anomalies", 1, f"{name} {why}")
    for name, absent in choice.simplified.items():
        log.mend("classic anomalies", 1, f"{name} is built without {listing(absent)}")


def _require_distinct_names(grid: SignalGrid) -> None:
    mined = SignalGrid(grid.variables, [family.name for family in grid.chosen])
    for name in grid.named if grid.mined else ():
        if not name.isidentifier() and name.lower() in _grid_name(mined, name):
            raise InputError(f"{name!r} names both a signal of yours and one of the grid. Rename yours.")


def _grid_name(grid: SignalGrid, text: str) -> list[str]:
    try:
        return grid.names(np.array([find_signal(grid, text).signal])).to_list()
    except InputError:
        return []


def _point_out_shadowed(sorter: Sorter, log: ReadingLog) -> None:
    history = sorter.panel.history
    assert history is not None
    used = sorter.operands.formulas.needs().lags.keys() - {"ret"}
    if both := sorted(used & history.market.keys() & history.signal_numbers.keys()):
        log.warn(
            f"In formulas, {listing(both)} is the column of the returns, not the given signal of that name. "
            "Rename the signal to use it in one."
        )


def untested_by_name(named: pl.DataFrame, settings: Settings) -> list[DataWarning]:
    """The grid is full of signals too sparse to test, but the user will look for one that they named."""
    untested = named.filter(~pl.col("status").cast(pl.String).is_in(["tested", "duplicate"]))
    # Membership of an index, say, is the same for all its members.
    in_rules = [
        name for rule in rules_of(settings).values() for name in (*rule.needs.lags, *rule.needs.groups)
    ]
    untested = untested.filter(~pl.col("signal").str.to_lowercase().is_in(in_rules))
    if untested.is_empty():
        return []
    names = listing(f"{name[:20]} ({status})" for name, status in untested["signal", "status"].iter_rows())
    message = (
        f"No alpha for {names}. A portfolio needs quantiles × min_leg stocks with a value, and two cuts that "
        "differ; an alpha needs min_months."
    )
    return [DataWarning(message)]
