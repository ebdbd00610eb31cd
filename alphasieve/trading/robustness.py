"""A listed strategy, built in other ways. These describe it; they are not tests, and carry no promise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.legs import Legs
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.stack import FormationStack
from alphasieve.trading.ledger import with_band
from alphasieve.trading.record import trade
from alphasieve.trading.stock_costs import StockCosts

AS_LISTED = "as_listed"
WINSORISED = 0.001
"""Of each month's returns, in each tail: Jensen, Kelly and Pedersen's share."""
ENTER, STAY = 10, 5
"""The band buys the extreme tenth, and holds while in the extreme fifth (Novy-Marx and Velikov)."""


@dataclass(frozen=True, eq=False)
class Variation:
    name: str
    stack: FormationStack
    legs: Callable[[Holdings], Legs]


def variations(sorter: Sorter) -> Iterator[Variation]:
    """Those that the data allow, and that differ from the run's own construction."""
    stack, settings, history = sorter.stack, sorter.settings, sorter.panel.history

    def same_legs(name: str, other: FormationStack) -> Variation:
        return Variation(name, other, lambda held: held.legs)

    def other_legs(name: str, **changes: object) -> Variation:
        rules = stack.varied(**changes)
        return Variation(name, stack, lambda held: rules.legs(held.values, held.named))

    larger = sorter.size_halves[1]
    yield same_legs(AS_LISTED, stack)
    if settings.weighting != "equal":
        yield same_legs("equal_weighted", stack.varied(weighting="equal"))
    elif larger.any():
        yield same_legs("value_weighted", stack.varied(weighting="value"))
    if settings.quantiles != 5:
        yield other_legs("quintiles", quantiles=5)
    if settings.breakpoints != "nyse" and sorter.panel.formations[0].nyse is not None:
        yield other_legs("nyse_breakpoints", breakpoints="nyse")
    if history and history.has_industries and settings.sort_within != "sector":
        yield other_legs("within_sectors", sort_within="sector")
    if larger.any():
        yield Variation(
            "larger_half", stack, lambda held: stack.legs(np.where(larger, held.values, np.nan), held.named)
        )
    if not settings.winsorise:
        yield same_legs("winsorised", stack.varied(winsorise=WINSORISED))
    if history:
        yield same_legs("month_late", FormationStack.of(sorter.panel, settings, delay=1))
    bands = [stack.varied(quantiles=quantiles) for quantiles in (ENTER, STAY)]

    def banded(held: Holdings) -> Legs:
        enter, stay = (band.legs(held.values, held.named) for band in bands)
        return Legs(*(with_band(*sides, stack.stocks) for sides in zip(enter, stay, strict=True)))

    yield Variation("band", stack, banded)


def build(variation: Variation, held: Holdings, costs: StockCosts) -> Floats:
    """3 × months: its returns, the amounts that it trades, and their cost."""
    legs = variation.legs(held)
    series = variation.stack.spread(legs)
    return np.array([series, *trade(variation.stack, legs, series, costs)])
