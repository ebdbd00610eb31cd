"""What the market shows of other returns: whether they are long-only, and whether their dates are right."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from alphasieve.data_schema.columns import FACTORS, name_key, name_keys
from alphasieve.data_schema.findings import DateShiftWarning, TotalMarketWarning
from alphasieve.data_schema.readers.checks.profile import some_rows
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.numerics.arrays import Floats, Mask

MOST_SERIES = 400
"""These are judgements on a family, for which so many of its series are enough."""
_LEAST_MONTHS = 24
_ROUNDING = 1.01e-4
_MARKETS = ("mkt", "q_mkt")
_OTHER_MARKETS = re.compile(r"mkt|market|benchmark|^(rm|mf|spx|spy|s&?p ?500|vwretd)$")


@dataclass(frozen=True)
class LongOnly:
    """Series that move with the market as a portfolio of stocks does."""

    share: float
    beta: float
    example: str


def market_of(factors: Mapping[str, Floats]) -> Floats | None:
    names = [*(name for name in _MARKETS if name in factors), *filter(_OTHER_MARKETS.search, factors)]
    return factors[names[0]] if names else None


def long_only(labels: Sequence[str], values: Floats, factors: Mapping[str, Floats]) -> LongOnly | None:
    """`values` are series × the months of `factors`."""
    if (market := market_of(factors)) is None:
        return None
    rows = some_rows(len(values), MOST_SERIES)
    labels, (beta, correlation, months) = labels[rows], _fit(values[rows], market)
    # A column that is the market itself, and says that it is in excess, leaves no doubt.
    judged = (months >= _LEAST_MONTHS) & np.array(
        [not name_key(name).endswith(("rf", "mkt")) for name in labels]
    )
    is_clear = judged & (np.abs(correlation) * np.sqrt(months) > 3.5)
    # Either most series lean on the market, or some follow it closely. Long-short ones lean both ways.
    for least_beta, least_correlation, least_share in ((0.5, 0.4, 0.5), (0.2, 0.8, 0.5), (0.7, 0.85, 0.05)):
        long, short = (
            is_clear & (sign * beta > least_beta) & (sign * correlation > least_correlation)
            for sign in (1, -1)
        )
        if long.sum() >= max(least_share * judged.sum(), 4 * short.sum(), 1):
            example = min(labels[row] for row in np.flatnonzero(long).tolist())
            return LongOnly(long.sum() / judged.sum(), float(np.median(beta[long])), example)
    return None


def factors_among(
    labels: Sequence[str],
    values: Floats,
    factors: Mapping[str, Floats],
    used: Collection[str],
    total: bool,
    log: ReadingLog,
) -> Mask:
    """The series that are themselves factors of the model, and so no strategies. `values` still hold any rf.

    Among `total` returns, the other known factors are no strategies either: they hold no rf to take off.
    """
    found, rate = np.zeros(len(values), bool), factors.get("rf", 0.0)
    names = [name for name in factors if name in used or (total and name in FACTORS and name != "rf")]
    spellings = {spelling: name for name, known in FACTORS.items() for spelling in known}
    for name in names:
        for factor in (factors[name], factors[name] + rate) if name in _MARKETS else (factors[name],):
            # A few months rule out nearly every series.
            months = np.flatnonzero(np.abs(factor) > 0)[-3:]
            rows = np.flatnonzero(~(np.abs(values[:, months] - factor[months]) > _ROUNDING).any(axis=1))
            gaps = np.abs(values[rows] - factor)
            found[rows[(np.isfinite(gaps).sum(axis=1) >= 12) & ~(gaps > _ROUNDING).any(axis=1)]] = True
    # Another vintage of a factor has its name, and nearly its returns.
    for row, key in enumerate(name_keys(labels)):
        if (name := spellings.get(key, "")) in names:
            found[row] |= _fit(values[row : row + 1], factors[name])[1][0] > 0.95
    example = listing(labels[row] for row in np.flatnonzero(found).tolist())
    log.mend("series", found.sum(), f"a factor is no strategy, and is not tested: {example}")
    return found


def flag_rate_taken_twice(values: Floats, factors: Mapping[str, Floats], log: ReadingLog) -> None:
    """Long-only series lag a total market by the risk-free rate, whatever that market is called."""
    if "mkt" not in factors or "rf" not in factors:
        return
    some = values[some_rows(len(values), MOST_SERIES)]
    counts = np.isfinite(some).sum(axis=0)
    months = (counts > 0) & np.isfinite(factors["mkt"] + factors["rf"])
    if months.sum() < _LEAST_MONTHS:
        return
    average, market = np.nansum(some[:, months], axis=0) / counts[months], factors["mkt"][months]
    (beta,), _, _ = _fit(average[None], market)
    lag, rate = beta * market - average, beta * factors["rf"][months].mean()
    is_clear = lag.mean() > 4 * lag.std() / np.sqrt(len(lag))
    # Fees alone could pass for a low rate.
    if beta > 0.5 and 0.002 < rate < 0.02 and is_clear and 0.7 < lag.mean() / rate < 1.3:
        log.flag(
            TotalMarketWarning,
            f"The series lag the market by {lag.mean():.2%} a month, which is about the risk-free rate. "
            "If the market factor still holds that rate, use --set market_is=total, and if not, --set "
            "market_is=excess. Check too that the rate has not been taken off the series twice.",
        )


def flag_date_shift(
    name: str, values: Floats, factors: Mapping[str, Floats], settings: DataSettings, log: ReadingLog
) -> None:
    """Flag returns that a factor explains far better a month before or after their dates."""
    values = _tamed(values[some_rows(len(values), MOST_SERIES // 4)])
    fits: dict[int, list[float]] = {-1: [], 0: [], 1: []}
    risky = [factor for factor in factors if factor != "rf"][:12]
    months = np.median(np.isfinite(values).sum(axis=1))
    for factor in risky:
        padded = np.r_[np.nan, _tamed(factors[factor][None])[0], np.nan]
        for shift, found in fits.items():
            _, correlation, common = _fit(values, padded[1 + shift : len(padded) - 1 + shift])
            usable = (common >= _LEAST_MONTHS) & np.isfinite(correlation)
            # Less what chance alone would explain.
            found.append((correlation[usable] ** 2 - 1 / common[usable]).mean() if usable.any() else 0.0)
            months = min(months, np.median(common[usable])) if usable.any() else months
    if not risky:
        return
    shift = max((-1, 1), key=lambda shift: max(fits[shift]))
    best, own = int(np.argmax(fits[shift])), max(fits[0])
    if fits[shift][best] > max(0.1, 20 / max(months, 1), 3 * own):
        log.flag(
            DateShiftWarning,
            f"{name}: the returns seem to be dated a month too {'early' if shift > 0 else 'late'}. "
            f"{risky[best]} explains {max(fits[0][best], 0):.0%} of their variance as dated, and "
            f"{fits[shift][best]:.0%} with that shift. Use --set "
            f"shift_returns={settings.shift_returns + shift} or, if it is the factors' dates that are wrong, "
            f"--set shift_factors={settings.shift_factors - shift}.",
        )


def _tamed(values: Floats) -> Floats:
    """Clipped, so that two wild months which happen to coincide make no correlation."""
    count = np.maximum(np.isfinite(values).sum(axis=1, keepdims=True), 1)
    limit = 4 * np.nansum(np.abs(values), axis=1, keepdims=True) / count
    return np.clip(values, -limit, limit)


def _fit(values: Floats, factor: Floats) -> tuple[Floats, Floats, Floats]:
    """Each series' slope on a factor, their correlation, and the number of months that both have."""
    present = np.isfinite(values) & np.isfinite(factor)
    y, x, weights = np.where(present, values, 0.0), np.nan_to_num(factor), present.astype(float)
    months, sum_x, sum_y = weights.sum(axis=1), weights @ x, y.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        xy, xx = y @ x - sum_x * sum_y / months, weights @ x**2 - sum_x**2 / months
        yy = np.einsum("st,st->s", y, y) - sum_y**2 / months
        return xy / xx, np.where((xx > 1e-14) & (yy > 1e-14), xy / np.sqrt(xx * yy), np.nan), months
