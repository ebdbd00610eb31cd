"""What it takes to keep a leg at its weights: the amounts traded, and what they cost."""

import numpy as np

from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.numerics.compiled import compiled


@compiled(error_model="numpy")
def trade_leg(leg: Mask, stocks: Integers, weights: Floats, returns: Floats, costs: Floats) -> Floats:
    """Σ|weight − last month's weight after drift|, and the same × each stock's cost: 2 × formations × months.

    The arguments are as in a stack of formations, and `costs` has a row for each of its months, or none.
    The leg's first purchase is left out.
    """
    hold = returns.shape[2]
    out, book = np.zeros((2, len(leg), hold)), np.zeros(max(stocks.max() + 1, 1))
    before, started = np.zeros(0, np.int64), False
    for f in range(len(leg)):
        members = np.nonzero(leg[f])[0]
        grown = np.zeros(members.size)
        for month in range(hold):
            row, total, wealth, traded, paid = f * hold + month, 0.0, 0.0, 0.0, 0.0
            for i in members:
                total += weights[f, i, month]
            for j, i in enumerate(members):
                stock, weight = stocks[f, i], weights[f, i, month] / total if total > 0 else 0.0
                amount = abs(weight - book[stock])
                traded += amount
                paid += amount * costs[row, stock] if amount > 0 and row < len(costs) else 0.0
                book[stock], grown[j] = 0.0, weight * (1 + returns[f, i, month]) if weight > 0 else 0.0
                wealth += grown[j]
            if month == 0:
                for stock in before:  # what is still in the book has left the leg
                    traded += book[stock]
                    paid += book[stock] * costs[row, stock] if book[stock] > 0 and row < len(costs) else 0.0
                    book[stock] = 0.0
            for j, i in enumerate(members):
                book[stocks[f, i]] = grown[j] / wealth if wealth > 0 else 0.0
            if started:
                out[0, f, month], out[1, f, month] = traded, paid
            started = started or total > 0
        before = np.empty(members.size, np.int64)
        for j, i in enumerate(members):
            before[j] = stocks[f, i]
    return out


@compiled
def charge_to_months_held(amounts: Floats, held: Mask) -> Floats:
    """Rows × months, NaN where not `held`. Closing, and all else due until the next, is a month's own.

    The first month held is NaN too, since its purchase is not counted; its closing goes to the second.
    """
    out = np.full(amounts.shape, np.nan)
    for row in range(len(amounts)):
        last, count, carried = -1, 0, 0.0
        for month in range(amounts.shape[1]):
            count += held[row, month]
            if held[row, month] and count > 1:
                last, out[row, month], carried = month, amounts[row, month] + carried, 0.0
            elif last >= 0:
                out[row, last] += amounts[row, month]
            elif count and not held[row, month]:
                carried += amounts[row, month]
    return out


@compiled
def with_band(enter: Mask, stay: Mask, stocks: Integers) -> Mask:
    """A stock is in the leg if it enters, or was in it at the formation before and may stay."""
    leg, last_held = enter.copy(), np.full(stocks.max() + 2, -2)
    for f in range(len(leg)):
        if enter[f].any():
            for i in range(leg.shape[1]):
                leg[f, i] |= stay[f, i] and last_held[stocks[f, i]] == f - 1
                if leg[f, i]:
                    last_held[stocks[f, i]] = f
    return leg
