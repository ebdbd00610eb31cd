"""sheets.json: what the report shows of each anomaly, beyond its row in the tables.

Every figure is for the anomaly traded in the direction of its alpha.
"""

from collections.abc import Sequence

from alphasieve.run_folder.summary import JsonModel

Figures = list[float | None]


class Estimate(JsonModel):
    label: str
    value: float | None
    t: float | None


class SignalDecay(JsonModel):
    """The lists are for the first, second and later months after formation."""

    ic: float | None
    ic_t: float | None
    ic_by_month: Figures
    spread_by_month: Figures


class Contribution(JsonModel):
    """A stock-month's part of the alpha, or a stock's over all its months. Without holdings, a month's."""

    id: str | None = None
    month: str | None = None
    months: int | None = None
    weight: float | None = None
    value: float | None = None
    """The stock's return."""
    contribution: float
    share: float | None


class Sheet(JsonModel):
    signal: str
    direction: int
    abnormal_returns: Figures
    """Each month's return less its factors' part, at the loadings from before any holdout."""
    loadings: list[Estimate]
    periods: list[Estimate]
    """Alphas."""
    sizes: Sequence[Estimate] = ()
    quantiles: Sequence[Estimate] = ()
    """Mean returns, from the lowest values of the signal to the highest, whatever the direction."""
    decay: SignalDecay | None = None
    contributions: Sequence[Contribution] = ()
    stocks: Sequence[Contribution] = ()
