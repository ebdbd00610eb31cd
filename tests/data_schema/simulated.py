"""Synthetic monthly series with no alpha, clean or spoilt, and the advice that a message gives."""

import re
import shlex

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from alphasieve.settings import parse_assignment

RF = 0.004


def dated(values, names=None, first="2000-01"):
    """A frame of months × series."""
    months = pd.period_range(first, periods=len(values), freq="M").to_timestamp(how="end").normalize()
    names = names or [f"s{place}" for place in range(values.shape[1])]
    return pd.DataFrame(values, months.rename("date"), names)


_rng = np.random.default_rng(5)
FACTORS = dated(_rng.normal([0.006, 0, 0], [0.045, 0.03, 0.03], (120, 3)), ["Mkt-RF", "SMB", "HML"]).assign(
    RF=RF
)
LONG_SHORT = dated(_rng.normal(0, 0.03, (120, 8)))
FUNDS = dated(_rng.normal(0, 0.008, (120, 8))).add(FACTORS["Mkt-RF"], axis=0)
"""Long-only, in excess of the risk-free rate."""


def clean_input(seed, most_persistent=0.8):
    """Long-short returns and their factors, of many sizes, tails and degrees of persistence."""
    rng = np.random.default_rng(seed)
    months, count = rng.choice([36, 60, 120, 240, 600]), rng.choice([1, 3, 8, 40])
    shape = (months + 50, count)
    noise = rng.standard_t(rng.choice([2.5, 3, 5, 100]), shape)
    if rng.random() < 0.3:  # volatility that clusters
        noise *= np.exp(lfilter([0.2], [1, -0.9], rng.normal(size=(shape[0], 1)), axis=0))
    if rng.random() < 0.3:  # a common factor
        noise = 0.5 * noise + rng.standard_t(4, (shape[0], 1))
    rho = rng.choice([0, 0, -0.2, 0.2, 0.4, 0.6, most_persistent])
    noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[50:]
    factors = rng.standard_t(5, (months, 3)) * [0.035, 0.025, 0.025] + [0.006, 0.002, 0.003]
    values = noise * rng.uniform(0.005, 0.05, count) + rng.normal(0, 0.003, count)
    values = np.maximum(values + factors @ rng.normal(0, 0.2, (3, count)), -0.95)
    if rng.random() < 0.3:  # series that start late, and have holes
        values[np.arange(months)[:, None] < rng.integers(0, months // 3, count)] = np.nan
        values[rng.random(values.shape) < 0.03] = np.nan
    values = (100 * values).round(2) if rng.random() < 0.5 else values.round(rng.choice([4, 6]))
    return dated(values, first="1970-01"), dated(factors, ["Mkt-RF", "SMB", "HML"], "1970-01").assign(RF=RF)


def advice(message):
    """Each `--set KEY=VALUE` of a message, as keywords, the way a shell would pass it."""
    found = re.findall(r"""--set ('[^']*'|"[^"]*"|\S+?)(?=[.,;:]?(?:\s|$))""", str(message))
    return [dict([parse_assignment(shlex.split(text)[0])]) for text in found]


def stock_panel(stocks=20, months=60):
    """In the tidy schema, a stock at a time."""
    rng = np.random.default_rng(2)
    returns = dated(rng.normal(0.01, 0.08, (months, stocks)), [f"F{number:02}" for number in range(stocks)])
    caps = rng.uniform(300, 3000, stocks) * (1 + returns).cumprod()
    columns = {"ret": returns.unstack(), "me": caps.unstack()}
    return pd.DataFrame(columns).rename_axis(["ticker", "date"]).reset_index()
