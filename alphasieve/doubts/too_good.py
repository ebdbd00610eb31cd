"""Results that no honest strategy reaches, and the leak that would explain them."""

from dataclasses import dataclass

import numpy as np

from alphasieve.data_schema.reading_log import listing
from alphasieve.factor_models.performance import sharpe_ratio
from alphasieve.factor_models.regression import estimate_alphas
from alphasieve.factor_models.sample import Sample
from alphasieve.factor_models.settings import ModelSettings
from alphasieve.numerics.arrays import AnyFloats, Floats, Integers, Mask
from alphasieve.strategies.decay import late_returns
from alphasieve.strategies.sorts import Sorter

BEST_PUBLISHED = 2.1
"""The highest Sharpe ratio among the 212 anomalies of Open Source Asset Pricing."""
TOO_GOOD = 2.5
"""A Sharpe ratio that is doubted in any case. A lower one is if a month's delay takes most of its alpha."""
DELAYS = (1, 3, 6, 12)
LOST = 0.5
_BEYOND_LUCK = 1.5
_TRIED = 20


@dataclass(frozen=True)
class TooGood:
    signal: str
    sharpe: float
    lost: dict[int, float]
    """The share of the alpha that goes if the signal is so many months late. Empty without holdings."""

    @property
    def fatal_delay(self) -> int | None:
        return next((delay for delay, share in self.lost.items() if share >= LOST), None)


def suspects(t: Floats, months: Integers, is_anomaly: Mask) -> Integers:
    """The places of those whose alpha's own Sharpe ratio is past belief, and not from mining alone.

    One leak can put thousands of twins ahead of another, so it gives the best few and every such anomaly.
    """
    ratios = np.abs(t) * np.sqrt(12 / months)
    best_by_luck = np.sqrt(2 * np.log(max(len(t), 1)))
    found = np.flatnonzero((ratios > BEST_PUBLISHED) & (np.abs(t) > best_by_luck + _BEYOND_LUCK))
    found = found[np.argsort(-ratios[found], kind="stable")]
    return found[is_anomaly[found] | (np.arange(found.size) < _TRIED)]


def find_too_good(
    names: list[str],
    rows: Integers,
    series: AnyFloats,
    sample: Sample,
    settings: ModelSettings,
    sorter: Sorter | None,
) -> list[TooGood]:
    """Of the `suspects`, whose `series` have all the sample's months."""
    series, factors, se = (
        sample.in_regression(series, settings.model),
        sample.regressors(settings.model),
        settings.se,
    )
    sharpes = np.abs(sharpe_ratio(series))
    if not (high := np.flatnonzero(sharpes > BEST_PUBLISHED)).size:
        return []
    alphas, lost = estimate_alphas(series[high], factors, se=se, min_months=0).alpha, {}
    if sorter:
        for delay, late in zip(DELAYS, late_returns(sorter, rows[high], DELAYS), strict=True):
            late = np.where(np.isnan(series[high]), np.nan, late)
            lost[delay] = 1 - estimate_alphas(late, factors, se=se, min_months=0).alpha / alphas
    found = [
        TooGood(names[i], sharpes[i], {delay: shares[place] for delay, shares in lost.items()})
        for place, i in enumerate(high)
    ]
    return [one for one in found if one.sharpe > TOO_GOOD or one.fatal_delay == 1]


def remedy_for(sorter: Sorter, signal: int) -> str:
    """For each kind of file from which the signal is made."""
    grid, history, signals = sorter.grid, sorter.panel.history, np.array([signal])
    places = grid.variables_of(signals)[0]
    names = {grid.variables[place] for place in places[places >= 0]} or {grid.names(signals)[0].lower()}
    formulas = [name for name in grid.formulas if name.lower() in names]
    names = (names - {name.lower() for name in formulas}) | set(sorter.operands.formulas.needs(formulas).lags)
    monthly, given = (set(history.market), set(history.signal_numbers)) if history else (set(), set())
    remedies = (
        (names & monthly, "Check that the returns' {} are dated by the month at whose end they were known."),
        (
            names & given - monthly,
            "Check the dates of {}; delay the file with --signal-lag, or leave it out.",
        ),
        (names - given - monthly, "Check when {} became known, and raise --accounts-lag or leave it out."),
    )
    return " ".join(text.format(listing(sorted(some), 3)) for some, text in remedies if some)


def describe_too_good(found: list[TooGood], remedy: str) -> str:
    """`remedy` fits the files from which the first is made."""
    best, *others = found
    verb = "are" if len(others) > 1 else "is"
    also = f", as {verb} {listing((one.signal for one in others), 4)}" if others else ""
    lead = (
        f"{best.signal[:60]} is too good to be true{also}. Its Sharpe ratio is {best.sharpe:.1f}, and the "
        f"best of 212 published anomalies has {BEST_PUBLISHED}."
    )
    if not best.lost:
        return f"{lead} Its returns may be smoothed, hold the risk-free rate, or be made with hindsight."
    if (delay := best.fatal_delay) is None:
        finding = (
            f"A month late it loses only {max(best.lost[1], 0):.0%} of its alpha, so a leak would reach far "
            "ahead: restated or backfilled values, or stocks chosen with hindsight."
        )
    elif delay == 1:
        finding = (
            f"A month late it loses {min(best.lost[1], 1):.0%} of its alpha, so it has probably seen the "
            "return that it predicts: it is a label, or is dated a month early."
        )
    else:
        finding = (
            f"A month late it loses {max(best.lost[1], 0):.0%} of its alpha, and {delay} months late "
            f"{min(best.lost[delay], 1):.0%}, so it may be used up to {delay} months before it was known."
        )
    return f"{lead} {finding} {remedy}"
