"""Each month's cost of any number of strategies: drives the kernel of costs over the formations."""

import threading
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Integers
from alphasieve.strategies.kernel.simd import ROW, SHORT_ROW, WORD
from alphasieve.strategies.kernel.spreads import aligned_zeros
from alphasieve.strategies.sorts import Sorter
from alphasieve.trading.kernel import CostScratch, CostTable, cost_formation
from alphasieve.trading.ledger import charge_to_months_held
from alphasieve.trading.stock_costs import StockCosts

SIGNALS_AT_ONCE = 4096

_tables: WeakKeyDictionary[StockCosts, WeakKeyDictionary[Sorter, list[CostTable]]] = WeakKeyDictionary()
"""Laying them out takes as long as costing hundreds of strategies, so they last while their sources do."""
_lock = threading.Lock()


def monthly_costs(sorter: Sorter, costs: StockCosts, signals: Integers) -> Floats:
    """Signals × months: `TradingRecord.costs` alone, from float32 sums. Threads may share the arguments."""
    with _lock:
        known = _tables.setdefault(costs, WeakKeyDictionary())
        if sorter not in known:
            known[sorter] = list(_lay_out(sorter, costs))
    out = np.empty((len(signals), len(sorter.months)))
    for start in range(0, len(signals), SIGNALS_AT_ONCE):
        some = slice(start, start + SIGNALS_AT_ONCE)
        out[some] = _cost_batch(sorter, known[sorter], signals[some])
    return out


def _cost_batch(sorter: Sorter, tables: list[CostTable], signals: Integers) -> Floats:
    shape, widest = (len(tables), len(signals), tables[0].hold), max(t.opening.shape[1] for t in tables)
    paid, held, opened = np.zeros(shape), np.ones(shape, bool), np.zeros((len(signals), 2), bool)
    scratch = CostScratch(
        aligned_zeros((widest + WORD,), np.int32),
        aligned_zeros((widest + 1,), np.float32),
        *(aligned_zeros((rows, ROW), np.float32) for rows in (2, 2, 3)),
    )
    before = np.zeros((len(signals), 2, 0), np.uint64)
    for position, (table, legs) in enumerate(zip(tables, sorter.masks(signals), strict=True)):
        cost_formation(table, legs, before, scratch, opened, paid[position], held[position])
        scratch.book[table.opening.shape[1]] = 0  # where the leavers went
        before = legs

    def by_month(figures: NDArray) -> NDArray:
        in_order = figures.swapaxes(0, 1).reshape(len(signals), -1)
        return np.ascontiguousarray(in_order[:, sorter.stack.start :][:, : len(sorter.months)])

    return charge_to_months_held(by_month(paid), by_month(held))


def _lay_out(sorter: Sorter, costs: StockCosts) -> Iterator[CostTable]:
    stack, hold = sorter.stack, sorter.panel.calendar.hold
    earlier, carried, earlier_width = np.zeros(0, np.int64), np.zeros(0), 0
    for position in range(len(sorter.panel.formations)):
        order, width = sorter.arrangement(position).order, sorter.arrangement(position).width
        stocks, weights = stack.stocks[position, order], stack.weights[position, order]
        # Each month is divided by its own sum in the end, so this only keeps float32 in range.
        weights = weights / np.where(weights.any(axis=0), weights.max(axis=0, initial=0), 1)
        grown = np.where(weights > 0, weights * (1 + stack.true_returns[position, order]), 0)
        prices = _prices(costs, stocks, position * hold, hold)

        half = max(hold, SHORT_ROW // 2)
        sizes, priced = (aligned_zeros((width + 1 if hold > 1 else 0, 2 * half), np.float32) for _ in "12")
        if hold > 1:
            for first, amounts in ((1, weights[:, 1:]), (half + 1, grown[:, :-1])):
                part = np.s_[: stocks.size, first : first + hold - 1]
                sizes[part], priced[part] = amounts, _priced(amounts, prices[:, 1:])

        columns = np.full(len(stack.ids), width, np.uint32)
        columns[stocks] = np.arange(stocks.size)
        places = np.full(earlier_width, width, np.uint32)
        places[: earlier.size] = columns[earlier]
        sold = _priced(carried, _prices(costs, earlier, position * hold, 1)[:, 0])
        yield CostTable(
            opening=_padded(width, weights[:, 0], _priced(weights[:, 0], prices[:, 0])),
            sizes=sizes,
            priced=priced,
            closing=_padded(earlier_width, carried, sold * (columns[earlier] == width)),
            carried=_padded(earlier_width, sold)[0],
            places=places,
            hold=hold,
        )
        earlier, carried, earlier_width = stocks, grown[:, -1], width


def _prices(costs: StockCosts, stocks: Integers, first: int, months: int) -> Floats:
    """Stocks × months: what a unit costs to trade."""
    prices, known = np.full((stocks.size, months), costs.flat), costs.table[first : first + months]
    if len(known):
        prices[:, : len(known)] += known[:, stocks].T
    return prices


def _priced(amounts: Floats, prices: Floats) -> Floats:
    """A stock that is not held may have no cost."""
    return np.where(amounts > 0, amounts * prices, 0)


def _padded(width: int, *rows: Floats) -> NDArray[np.float32]:
    out = aligned_zeros((len(rows), width), np.float32)
    out[:, : rows[0].size] = rows
    return out
