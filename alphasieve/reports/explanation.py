"""One strategy in full, as `explain` returns it: its regression, its quantiles and its holdings."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import polars as pl

from alphasieve.errors import AlphasieveWarning
from alphasieve.factor_models.sample import Sample
from alphasieve.reports.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOT_SCREENED = "not_screened"


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Everything is for the signal as it was asked for, also where the grid holds its mirror.

    What needs holdings is None for the user's own return series, whose stocks we never saw.
    A run's holdout is left out, unless `explain` was asked for it.

    Examples
    --------
    >>> import tempfile
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=10)
    >>> result = alphasieve.run(returns=market.returns, formulas={"size": "me"}, model="raw", draws=0)
    >>> size = alphasieve.explain(result, "size")
    >>> size.plot().get_ylabel()
    'Sum of monthly returns'
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     size.save(folder)
    ...     Path(folder, "explain_holdings.csv").exists()
    True
    """

    signal: str
    mirror_of: str | None
    statistics: dict[str, Any]
    """Its row of the strategies table."""
    returns: pd.Series
    _sample: Sample = field(repr=False)
    _regress: Callable[[], Any] = field(repr=False)
    quantile_returns: pd.DataFrame | None = None
    """A row a month, a column a quantile, from the short leg (1) to the long."""
    leg_sizes: pd.DataFrame | None = None
    june: int | None = None
    """The year of `formed`."""
    holdings: pd.DataFrame | None = None
    formed: str | None = None
    """The month, YYYY-MM, at whose end `holdings` were chosen."""
    ic: float | None = None
    """The information coefficient: the mean rank correlation of the signal with a held month's returns."""
    ic_t: float | None = None
    decay: pd.DataFrame | None = None
    """A row for each of the 12 months after formation: the information coefficient and the spread in it."""
    formula: str | None = None
    """The text of a formula."""
    contributions: pd.DataFrame | None = None
    """The 100 stock-months that move the alpha most; for your own series, the months."""
    stocks: pd.DataFrame | None = None
    """Each stock's part of the alpha, the largest first. The parts sum to the alpha."""
    warnings: tuple[AlphasieveWarning, ...] = ()

    @cached_property
    def regression(self) -> Any:
        """statsmodels' results, or None if the strategy has no alpha."""
        return None if self.statistics["alpha"] is None else self._regress()

    @property
    def screened(self) -> bool:
        """False for a formula that the run did not hold. No list's promise covers it."""
        return bool(self.statistics["status"] != NOT_SCREENED)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The running sum of its monthly returns.

        Parameters
        ----------
        ax : the axes to draw on; by default, those of a new pyplot figure.
        """
        from alphasieve.reports import canvas
        from alphasieve.reports.figures import draw_cumulative

        return draw_cumulative(canvas.axes_or_new(ax), {self.signal: self.returns.to_numpy()}, self._sample)

    def save(self, folder: str | Path) -> None:
        """Write the chart as PDF and PNG, the tables as CSV, and the regression as text.

        Every name starts with ``explain_``, so that none can replace a data file such as ``returns.csv``.

        Parameters
        ----------
        folder : where to write. It is made if need be.
        """
        from alphasieve.reports import canvas

        folder = Path(folder)
        canvas.render(self.plot, folder / "explain_chart")
        monthly = pd.concat([self.returns.rename("long_short"), self.quantile_returns], axis=1)
        monthly = monthly.set_axis(monthly.index.astype(str)).rename(columns=str).reset_index()
        for name, frame in {
            "returns": monthly,
            "leg_sizes": self.leg_sizes,
            "holdings": self.holdings,
            "decay": self.decay,
            "contributions": self.contributions,
            "stocks": self.stocks,
        }.items():
            if frame is not None:
                write_csv(pl.from_pandas(frame), folder / f"explain_{name}.csv")
        (folder / "explain_regression.txt").write_text(f"{self!r}\n", encoding="utf-8")

    def __repr__(self) -> str:
        title = self.signal if self.screened else f"{self.signal} (not screened)"
        if self.regression is None:
            return f"{title}: no alpha ({self.statistics['status' if self.screened else 'why']})"
        return f"{title}\n{self.regression.summary(yname='long-short')}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"
