"""One strategy in full: its regression, its quantiles and its holdings."""

import html
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from matplotlib.axes import Axes

from alphasieve.errors import SettingsError
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.reports import canvas
from alphasieve.reports.figures import draw_cumulative
from alphasieve.reports.tables import write_csv
from alphasieve.run_folder import Run, layout, open_run
from alphasieve.settings import Settings
from alphasieve.strategies import holdings

_SIGNED = ("mean_return", "alpha", "t", "z")


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Everything is for the signal as it was asked for, also where the grid holds its mirror.

    The last four are None for the user's own return series, whose stocks we never saw.
    """

    signal: str
    mirror_of: str | None
    statistics: dict[str, Any]
    """Its row of the strategies table."""
    returns: pd.Series
    regression: Any
    """statsmodels' results, or None if the strategy has no alpha."""
    _sample: Sample = field(repr=False)
    quantile_returns: pd.DataFrame | None = None
    """A row a month, a column a quantile, from the short leg (1) to the long."""
    leg_sizes: pd.DataFrame | None = None
    june: int | None = None
    holdings: pd.DataFrame | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """The running sum of its monthly returns."""
        return draw_cumulative(canvas.axes_or_new(ax), {self.signal: self.returns.to_numpy()}, self._sample)

    def save(self, folder: str | Path) -> None:
        """Write the chart as PDF and PNG, the tables as CSV, and the regression as text.

        Every name starts with ``explain_``, so that none can replace a data file such as ``returns.csv``.
        """
        folder = Path(folder)
        canvas.render(self.plot, folder / "explain_chart")
        monthly = pd.concat([self.returns.rename("long_short"), self.quantile_returns], axis=1)
        monthly = monthly.set_axis(monthly.index.astype(str)).rename(columns=str).reset_index()
        for name, frame in {
            "returns": monthly,
            "leg_sizes": self.leg_sizes,
            "holdings": self.holdings,
        }.items():
            if frame is not None:
                write_csv(pl.from_pandas(frame), folder / f"explain_{name}.csv")
        (folder / "explain_regression.txt").write_text(f"{self!r}\n", encoding="utf-8")

    def __repr__(self) -> str:
        if self.regression is None:
            return f"{self.signal}: no alpha ({self.statistics['status']})"
        return f"{self.signal}\n{self.regression.summary(yname='long-short')}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def explain(run: Run | str | Path, signal: str, *, june: int | None = None) -> Explanation:
    """Explain one strategy. `june` picks the formation whose holdings are shown: by default the last."""
    run = open_run(run)
    returns = run.returns([signal])[signal]
    row, mirrored = run._find(signal)
    statistics = run._table(layout.STRATEGIES).row(row, named=True)
    name = stored_name = statistics["signal"]
    if mirrored:
        assert run._grid is not None
        name = run._grid.mirrored_name(row)
        statistics |= {key: -statistics[key] for key in _SIGNED if statistics[key] is not None} | {
            "signal": name
        }
    regression = (
        None if statistics["alpha"] is None else _regress(returns.to_numpy(), run._sample, run._settings)
    )
    inside = {} if run._grid is None else _portfolios(run, row, mirrored, june, returns.index)
    return Explanation(
        name,
        stored_name if mirrored else None,
        statistics,
        returns.rename(name),
        regression,
        run._sample,
        **inside,
    )


def _regress(returns: np.ndarray, sample: Sample, settings: Settings) -> Any:
    from statsmodels.regression.linear_model import OLS
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    design = pd.DataFrame(sample.selection_regressors(settings.model), columns=model_factors(settings.model))
    design.insert(0, "alpha", 1.0, allow_duplicates=True)
    y = returns[: sample.selecting]
    present = ~np.isnan(y) & design.notna().all(axis=1).to_numpy()
    model = OLS(y[present], design[present])
    if not settings.se.startswith("nw:"):
        return model.fit(cov_type="nonrobust" if settings.se == "ols" else settings.se.upper(), use_t=True)
    lags = min(int(settings.se[3:]), len(y) - 1)
    fit = model.fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": True}, use_t=True)
    # statsmodels counts lags in rows, across gaps. Zero scores in the gaps make them calendar months.
    scores = np.zeros(design.shape)
    scores[present] = model.exog * np.asarray(fit.resid)[:, None]
    bread = np.asarray(fit.normalized_cov_params)
    fit._results.cov_params_default = (
        bread @ S_hac_simple(scores, int(settings.se[3:])) @ bread * fit.nobs / fit.df_resid
    )
    return fit


def _portfolios(run: Run, row: int, mirrored: bool, june: int | None, months: pd.Index) -> dict[str, Any]:
    sorter = run._sorter
    quantiles, sizes = holdings.quantile_returns(sorter, row), holdings.leg_sizes(sorter, row)
    junes = sizes["june"].to_list()
    if june is None:
        june = (sizes.filter(pl.col("long") > 0)["june"].to_list() or junes)[-1]
    if june not in junes:
        raise SettingsError(
            f"Portfolios were formed in June {junes[0]} to {junes[-1]}, not in {june}. Choose one of those."
        )
    held = holdings.holdings(sorter, junes.index(june), row)
    if mirrored:
        quantiles, sizes = quantiles[::-1], sizes.with_columns(long="short", short="long")
        held = held.with_columns(pl.col("leg").replace({"long": "short", "short": "long"}), -pl.col("value"))
    return {
        "quantile_returns": pd.DataFrame(quantiles.T, index=months, columns=range(1, len(quantiles) + 1)),
        "leg_sizes": sizes.to_pandas(),
        "june": june,
        "holdings": held.sort("leg", maintain_order=True).to_pandas(),
    }
