"""The walk forward as a plain loop, from its definition."""

import numpy as np
import pandas as pd


def fit(y, x):
    """The alpha, its HC1 t and the loadings, over the months that have everything."""
    used = ~np.isnan(y) & ~np.isnan(x).any(axis=1)
    design = np.column_stack([np.ones(used.sum()), x[used]])
    inverse = np.linalg.pinv(design)
    beta = inverse @ y[used]
    n, k = design.shape
    variance = np.sum((inverse[0] * (y[used] - design @ beta)) ** 2) * n / (n - k)
    return beta[0], beta[0] / np.sqrt(variance), beta[1:]


def plain_walk(returns, factors, rule, first, every=12, window=None, min_months=60):
    """`returns` is months × strategies, and `first` the position of the first month held."""
    values, rows = returns.to_numpy(), []
    for month in range(first, len(values), every):
        past = slice(max(month - window, 0) if window else 0, month)
        seen, fits = [], {}
        for name in sorted(returns):
            y = np.where(np.isnan(factors[past]).any(axis=1), np.nan, returns[name].to_numpy()[past])
            copy = any(np.array_equal(sign * y, other, equal_nan=True) for other in seen for sign in (1, -1))
            if np.count_nonzero(~np.isnan(y)) >= min_months and not copy:
                seen.append(y)
                fits[name] = fit(y, factors[past])
        best = sorted(fits, key=lambda name: -abs(fits[name][1]))
        if rule == "top1":
            members = best[: int(np.ceil(len(best) / 100))]
        else:
            members = [name for name in best if abs(fits[name][1]) > int(rule[1])]
        for held in range(month, min(month + every, len(values))):
            earned = []
            for name in members:
                alpha, _, loadings = fits[name]
                if not np.isnan(y := values[held, returns.columns.get_loc(name)]):
                    earned.append(np.sign(alpha) * np.array([y, y - loadings @ factors[held], alpha]))
            means = np.mean(earned, axis=0) if earned else [np.nan] * 3
            rows.append((str(returns.index[held]), len(earned), *means))
    return pd.DataFrame(rows, columns=["month", "members", "return", "alpha", "promised"])
