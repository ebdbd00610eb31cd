"""A small untidy market, and a book of shares kept from the definition of a strategy's cost."""

import numpy as np
import pandas as pd

HOLD = {"annual": 12, "quarterly": 3, "monthly": 1}
RULES = {"model": "raw", "draws": 0, "anomaly_t": 1e-6, "min_months": 12, "quantiles": 4, "min_leg": 3}
RULES |= {"min_size_percentile": 0, "formulas": {"x": "score"}, "jobs": 1}


def market(seed, months=56, firms=90):
    """Stocks list late, delist and miss returns, and the signal is blank at some formations."""
    rng, rows = np.random.default_rng(seed), []
    dates = pd.period_range("2001-06", periods=months, freq="M")
    blank = {12, 18, 19, 21, 33, 35}
    for stock in range(firms):
        first, last = rng.choice([0, 0, rng.integers(months)]), rng.choice([months, rng.integers(months) + 2])
        cap, score = rng.lognormal(5, 1), rng.normal()
        fixed = {"exchcd": rng.choice([1, 3]), "siccd": rng.choice([2800, 3600, 6000])}
        for month in range(first, min(last, months)):
            ret, score = rng.normal(0.01, 0.1), 0.8 * score + 0.6 * rng.normal()
            cap *= (1 + ret) * rng.choice([1, 0.99, 1.05])
            cells = {"ret": ret if rng.random() > 0.03 else np.nan, "me": cap, "spread": rng.uniform(0, 0.02)}
            cells["score"] = np.nan if month in blank else score
            rows.append({"permno": stock, "date": dates[month], **cells, **fixed})
    return pd.DataFrame(rows)


def deciding(values, quantiles=4):
    """The long and the short leg's stocks."""
    ordered = values.dropna().sort_values()
    k = len(ordered) // quantiles
    return (set(ordered.index[-k:]), set(ordered.index[:k])) if k >= 3 else (set(), set())


def keep_books(stocks, rebalance, weighting, *, bps=0.0, legs_of=None, delay=0):
    """A row a month: the long-short return, the amount traded and its cost, each per unit of a leg."""
    wide = {name: stocks.pivot(index="date", columns="permno", values=name) for name in stocks.columns[2:]}
    dates, price = wide["ret"].index, pd.Series(1.0, wide["ret"].columns)
    shares, legs, rows, opened = [{}, {}], (set(), set()), {}, [False, False]
    for t in range(1 + delay, len(dates)):
        before, ret = dates[t - 1], wide["ret"].iloc[t]
        if (t - 1 - delay) % HOLD[rebalance] == 0:
            month = stocks[stocks["date"] == dates[t - 1 - delay]].set_index("permno")
            legs = legs_of(month, legs) if legs_of else deciding(month["score"])
        caps = wide["me"].loc[before]
        most = np.percentile(caps[wide["exchcd"].loc[before] == 1], 80) if weighting == "capped" else np.inf
        earned, traded, paid = [], 0.0, 0.0
        for side, leg in enumerate(legs):
            sizes = {
                s: 1.0 if weighting == "equal" else min(caps[s], most)
                for s in leg
                if ret[s] * caps[s] == ret[s] * caps[s]
            }
            wealth = sum(count * price[s] for s, count in shares[side].items()) or 1.0
            wanted = {s: wealth * size / sum(sizes.values()) / price[s] for s, size in sizes.items()}
            for s in wanted.keys() | shares[side].keys() if opened[side] else ():
                amount = abs(wanted.get(s, 0) - shares[side].get(s, 0)) * price[s] / wealth
                traded, paid = (
                    traded + amount,
                    paid + amount * (wide["spread"].loc[before, s] / 2 + bps / 1e4),
                )
            shares[side], opened[side] = wanted, opened[side] or bool(wanted)
            earned.append(
                sum(count * price[s] * ret[s] for s, count in wanted.items()) / wealth if wanted else np.nan
            )
        price = price * (1 + ret.fillna(0))
        rows[dates[t]] = {"ret": earned[0] - earned[1], "traded": traded, "paid": paid}
    return pd.DataFrame(rows).T


def monthly_mean(books, column):
    """Over the months with a return, less the first, whose purchase does not count."""
    return books[column].sum() / (books["ret"].count() - 1)
