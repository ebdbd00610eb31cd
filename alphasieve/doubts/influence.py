"""Whether a few stock-months, or a few months, carry a strategy's alpha."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alphasieve.data_schema.reading_log import listing
from alphasieve.factor_models.influence import month_weights, outlying_months
from alphasieve.factor_models.loadings import coefficients
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.strategies.contributions import positions
from alphasieve.strategies.holdings import Holdings

CARRIED = 0.5
"""The share of an alpha that must go with them."""
STANDARD_ERRORS, IF_LISTED = 3.0, 2.0
"""It must also move by so many, since half of next to nothing is always a few months' work."""
FEW_STOCK_MONTHS = 25
FEW_MONTHS = 10
FAR_OUT = 6.0
"""Standard deviations from what the factors explain, for a month of a series. Real ones often pass 4."""
MOST_CARRIED = 30
"""A run stores so many findings, and those of all its anomalies."""
_NAMED, _DESCRIBED = 4, 3
_REMEDY = (
    "Check those prices. If they are true, keep such stocks out with a filter that is known beforehand, such "
    'as min_price or universe = "rank(dollar_volume) > 0.5", or limit them with --winsorise 0.001.'
)


@dataclass(frozen=True)
class Outlier:
    stock: str | None
    """None for a month of a series whose stocks we never saw."""
    month: str
    value: float
    share: float


@dataclass(frozen=True)
class Influence:
    signal: str
    listed: bool
    alpha: float
    t: float
    alpha_without: float
    t_without: float
    outliers: list[Outlier]
    """Largest first."""


def worth_a_look(series: AnyFloats, alphas: Floats, listed: Mask) -> Floats:
    """Above 0 for the series that might be carried, and higher for the likelier. Its bars are set low."""
    deviations, spreads = outlying_months(series)
    months = np.count_nonzero(series == series, axis=1)
    pull, error = np.abs(deviations).sum(axis=1) / months, spreads / np.sqrt(months)
    possible = (pull >= CARRIED / 3 * np.abs(alphas)) & (listed | (pull >= STANDARD_ERRORS / 2 * error))
    return np.divide(pull, error, out=np.zeros(len(pull)), where=possible & (error > 0))


def find_influence(
    signal: str,
    listed: bool,
    series: AnyFloats,
    sample: Sample,
    settings: ModelSettings,
    held: Callable[[], Holdings] | None,
) -> Influence | None:
    """`series` has all the sample's months. `held` is None for the user's own series."""
    factors, months = sample.regressors(settings.model), sample.months
    series = sample.in_regression(series.astype(float), settings.model)
    weights, ((deviations,), (spread,)) = month_weights(series, factors), outlying_months(series[None])
    needed = max(
        CARRIED * abs(np.nansum(weights * series)),
        0 if listed else STANDARD_ERRORS * spread * np.linalg.norm(weights),
    )
    if abs(weights @ deviations) < needed / 2:  # too little to be worth tracing the holdings
        return None
    if held is None:
        # A crash that the factors share is no outlier, and the ordinary months say what they explain.
        loadings = coefficients(np.where(deviations == 0, series, np.nan), factors, "ols").values[1:]
        (unexplained,), (spread,) = outlying_months((series - factors @ loadings)[None])
        parts = np.where(np.abs(unexplained) > FAR_OUT * spread, weights * unexplained, 0)
        when = chosen = _largest(parts, FEW_MONTHS)
        stocks, values = [None] * chosen.size, series[when]
        without = series.copy()
        without[when] = np.nan
    else:
        found = positions(holdings := held(), deviations != 0)
        # A stock counts only if it alone moved the strategy by more than an ordinary month does.
        parts = np.where(np.abs(found.effects) > spread, weights[found.months] * found.effects, 0)
        chosen = _largest(parts, FEW_STOCK_MONTHS)
        stocks = holdings.stack.ids[found.stocks[chosen]].tolist()
        when, values = found.months[chosen], found.returns[chosen]
        without = found.series_without(chosen, series)
    fits = estimate_alphas(np.array([series, without]), factors, se=settings.se, min_months=0)
    (alpha, alpha_without), moved = fits.alpha, abs(fits.alpha[0] - fits.alpha[1])
    if not (chosen.size and moved >= CARRIED * abs(alpha) > 0):
        return None
    if (
        not moved
        >= (IF_LISTED if listed and abs(alpha_without) < abs(alpha) else STANDARD_ERRORS) * fits.se[1]
    ):
        return None
    outliers = map(
        Outlier, stocks, months[when].astype(str).tolist(), values.tolist(), (parts[chosen] / alpha).tolist()
    )
    return Influence(signal, listed, alpha, fits.t[0], alpha_without, fits.t[1], list(outliers))


def _largest(parts: Floats, most: int) -> Integers:
    order = np.argsort(-np.abs(parts), kind="stable")[:most]
    return order[parts[order] != 0]


def describe_influence(found: list[Influence]) -> str:
    """One message for all, which says most of the first."""
    sentences = [_describe(one, _NAMED if one is found[0] else 1) for one in found[:_DESCRIBED]]
    if others := found[_DESCRIBED:]:
        sentences.append(f"The same holds for {listing((one.signal for one in others), 5)}.")
    if found[0].outliers[0].stock is None:
        return " ".join([*sentences, "Blank any that is false. True ones may not come again."])
    return " ".join([*sentences, _REMEDY])


def _describe(one: Influence, named: int) -> str:
    count, what = len(one.outliers), "month" if one.outliers[0].stock is None else "stock-month"
    verb = "hide" if abs(one.alpha_without) > abs(one.alpha) else "carry"
    lead = (
        f"{count} {what}s {verb}" if count > 1 else f"One {what} {'hides' if verb == 'hide' else 'carries'}"
    )
    examples = "; ".join(
        f"{f'{outlier.stock[:40]} in ' if outlier.stock else ''}{outlier.month} ({outlier.value:+,.0%}, "
        f"{outlier.share:,.0%} of the alpha)"
        for outlier in one.outliers[:named]
    )
    return (
        f"{lead} the alpha of {one.signal[:60]}{', above all' if count > named else ':'} {examples}. It is "
        f"{one.alpha:.2%} a month (t = {one.t:.1f}), and without {'them' if count > 1 else 'that'} "
        f"{one.alpha_without:.2%} (t = {one.t_without:.1f})."
    )
