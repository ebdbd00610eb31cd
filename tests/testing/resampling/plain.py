"""Slow, obvious versions of the resampling tests, and series to try them on."""

import math
from fractions import Fraction

import numpy as np

from alphasieve.numerics.least_squares import intercept_t
from alphasieve.testing.resampling.plan import plan_resampling
from alphasieve.testing.resampling.settings import ResamplingSettings


def correlated(seed, rows=600, months=120, factors=2, planted=60, effect=3.5, gaps=False):
    """Series driven by four common shocks, the first `planted` of them with an intercept of either sign."""
    rng = np.random.default_rng(seed)
    regressors = rng.normal(0.2, 1, (months, factors))
    noise = rng.standard_normal((rows, 4)) @ rng.standard_normal((4, months))
    noise += rng.standard_normal((rows, months))
    noise /= noise.std(axis=1, keepdims=True)
    noise[:planted] += effect / math.sqrt(months) * rng.choice([-1, 1], (planted, 1))
    series = noise + rng.standard_normal((rows, factors)) @ regressors.T
    if gaps:
        years = rng.random((rows, months // 12)) < 0.15
        series[np.repeat(years, 12, axis=1) & (rng.random((rows, 1)) < 0.5)] = np.nan
        regressors[5] = np.nan
    return series.astype(np.float32), regressors


def planned(series, regressors, draws=199, seed=0, se="hc1", **settings):
    t, dof = intercept_t(series, regressors)
    chosen = ResamplingSettings(**settings)
    return plan_resampling(t, dof, regressors, draws=draws, seed=seed, settings=chosen, se=se), t


def resampled_t(y, t, regressors, weights, kind, block, by_month=False):
    """One series' |t| in each draw, in float64 and with no rounding."""
    used = ~np.isnan(y) & ~np.isnan(regressors).any(axis=1)
    n, y, x = used.sum(), y[used].astype(float), regressors[used]
    full = np.column_stack([np.ones(n), x])
    w = np.linalg.pinv(full)[0]
    fitted_on = full if kind == "stationary" else x
    hat = fitted_on @ np.linalg.pinv(fitted_on)
    scores, share = w * (y - hat @ y) / np.sqrt(1 - np.diag(hat)), w**2 / (w @ w)
    if kind == "stationary":
        scores -= scores.sum() * share
        sums, squares = scores @ weights[used], scores**2 @ weights[used]
        ratio = t / (w @ y) * np.linalg.norm(scores) / math.sqrt(1 - (2 * block - 2) / n)
        return np.abs(ratio * sums) / np.sqrt(squares - sums**2 / n)
    blocks = np.flatnonzero(used) // block
    s, omega = np.bincount(blocks, scores), np.bincount(blocks, share)
    spread = np.linalg.norm(s)
    s, omega = (scores, share) if by_month else (s, omega)
    parts = s * np.clip(3 * s / np.linalg.norm(s), -1, 1) if kind == "adaptive" else s**2
    shrink = max(2 * np.average(omega, weights=parts) - omega @ omega, 0)

    def studentised(total):
        return np.abs(total) / np.sqrt(s @ s - shrink * total**2)

    sums = scores @ weights[used]
    if kind == "adaptive":
        centred = w * (y - full @ np.linalg.pinv(full) @ y) / np.sqrt(1 - np.diag(hat))
        c, squares = np.bincount(blocks, centred), np.bincount(blocks, centred**2 / (centred @ centred))
        skewness = c @ squares / np.linalg.norm(c)
        fall = min(1.1 * max(abs(np.sign(c) @ squares), abs(skewness)), 0.6)
        variance = 1 + np.maximum(0.8 * skewness * sums / spread, -fall)
        unbiased = np.abs(sums - centred @ np.diag(hat)) / np.sqrt(variance * (s @ s - shrink * sums**2))
        return abs(t) * unbiased / studentised(w @ y)
    return abs(t) * studentised(sums) / studentised(w @ y)


def k_stepm(observed, draws, k, alpha):
    """Romano and Wolf (2007), Algorithm 2.2: the number rejected. Rows are in descending order."""
    rejected = 0
    while rejected < len(observed):
        remaining = draws[max(rejected - k + 1, 0) :]
        kth_largest = np.sort(remaining, axis=0)[-k] if k <= len(remaining) else np.zeros(draws.shape[1])
        hurdle = np.sort(kth_largest)[-math.floor(alpha * (draws.shape[1] + 1) + 1e-9)]
        passed = int((observed > hurdle).sum())
        if passed <= rejected:
            break
        rejected = passed
        if rejected < k:
            break
    return rejected


def fdp_stepm(observed, draws, gamma, alpha):
    """Romano, Shaikh and Wolf (2008): raise k until the rejections are too few to justify it."""
    order = np.argsort(-observed)
    k = 1
    while True:
        rejected = k_stepm(observed[order], draws[order], k, alpha)
        if k > Fraction(str(gamma)) * (rejected + 1):
            return rejected
        k += 1
