"""One strategy in full: its regression, its quantiles and its holdings."""

import html
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import polars as pl

from alphasieve.errors import InputError, SettingsError
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.reports.tables import write_csv
from alphasieve.run_folder import Run, layout, open_run
from alphasieve.settings import Settings
from alphasieve.strategies import holdings
from alphasieve.strategies.decay import decay
from alphasieve.strategies.formulas import FormulaError
from alphasieve.strategies.signals.names import has_grid_form
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.subsets import with_typed_formula

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOT_SCREENED = "not_screened"
_SIGNED = ("mean_return", "alpha", "t", "z")


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Everything is for the signal as it was asked for, also where the grid holds its mirror.

    From `quantile_returns` on, all is None for the user's own return series, whose stocks we never saw.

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
    _settings: Settings = field(repr=False)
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

    @cached_property
    def regression(self) -> Any:
        """statsmodels' results, or None if the strategy has no alpha."""
        if self.statistics["alpha"] is None:
            return None
        return _regress(self.returns.to_numpy(), self._sample, self._settings)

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


def explain(
    run: Run | str | Path, signal: str, *, june: int | None = None, formed: str | None = None
) -> Explanation:
    """Explain one strategy of a run, or any formula on the run's data.

    Parameters
    ----------
    run : a `Run` or its folder.
    signal : a strategy's name. Any other formula is sorted now, and marked as not screened.
    june, formed : the formation whose holdings are shown, as a year or as YYYY-MM. By default the last.

    Examples
    --------
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=10)
    >>> result = alphasieve.run(returns=market.returns, formulas={"size": "me"}, model="raw", draws=0)
    >>> alphasieve.explain(result, "size").screened, alphasieve.explain(result, "volatility(12)").screened
    (True, False)
    """
    run = open_run(run)
    try:
        row, mirrored = run._find(signal)
    except InputError as unknown:
        sorter, row, mirrored = _sorter_of_formula(run, signal, unknown), 0, False
        explanation = _unscreened(run, signal.strip(), sorter)
    else:
        explanation = _screened(run, signal, row, mirrored)
        if run._grid is None:
            return explanation
        sorter = run._sorter
    return _with_portfolios(explanation, sorter, row, mirrored, _formation_asked(run, june, formed))


def _screened(run: Run, signal: str, row: int, mirrored: bool) -> Explanation:
    returns = run.returns([signal])[signal]
    statistics = run._table(layout.STRATEGIES).row(row, named=True)
    name = stored_name = statistics["signal"]
    if mirrored:
        assert run._grid is not None
        name = run._grid.mirrored_name(row)
        negated = {key: -statistics[key] for key in (*_SIGNED, "t_after") if statistics.get(key) is not None}
        statistics |= negated | {"signal": name}
    texts = run._grid.formulas.items() if run._grid else ()
    formula = next((text for formula, text in texts if name in (formula, formula.lower())), None)
    mirror_of = stored_name if mirrored else None
    return Explanation(
        name, mirror_of, statistics, returns.rename(name), run._sample, run._settings, formula=formula
    )


def _sorter_of_formula(run: Run, text: str, unknown: InputError) -> Sorter:
    """`unknown` says why the run has no such signal, which is the better answer to a mistyped name."""
    if run._grid is None:
        raise unknown
    try:
        return with_typed_formula(run._sorter, text)
    except FormulaError as error:
        raise (unknown if has_grid_form(run._grid, text) else InputError(str(error))) from None


def _unscreened(run: Run, text: str, sorter: Sorter) -> Explanation:
    from alphasieve.factor_models.regression import Status, estimate_alphas

    sample, settings = run._sample, run._settings
    series = sorter.returns(np.array([0]))
    factors = sample.selection_regressors(settings.model)
    measured = estimate_alphas(series, factors, se=settings.se, min_months=settings.min_months)
    status = Status(measured.status[0])
    figures = {key: getattr(measured, key)[0].item() for key in ("months", "se", *_SIGNED)}
    statistics = dict.fromkeys(run._table(layout.STRATEGIES).columns) | layout.plain(figures)
    statistics |= {"signal": text, "family": "formula", "status": NOT_SCREENED}
    if status != Status.TESTED:
        statistics["why"] = status.name.lower()
    months = pd.PeriodIndex(sample.months.astype(str), freq="M", name="month")
    returns = pd.Series(series[0], months, float, text)
    return Explanation(text, None, statistics, returns, sample, settings, formula=text)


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


def _formation_asked(run: Run, june: int | None, formed: str | None) -> str | None:
    if june is not None and formed is not None:
        raise SettingsError("--june and --formed both choose a formation. Leave one out.")
    return formed if june is None else f"{june}-{run._settings.formation_month:02d}"


def _with_portfolios(
    explanation: Explanation, sorter: Sorter, row: int, mirrored: bool, formed: str | None
) -> Explanation:
    sizes = holdings.leg_sizes(sorter, row)
    formations = sizes["formed"].to_list()
    formed = formed or (sizes.filter(pl.col("long") > 0)["formed"].to_list() or formations)[-1]
    if formed not in formations:
        calendar, (first, last) = sorter.panel.calendar, (sizes["june"][end] for end in (0, -1))
        when = f"in {calendar.occasion} {first} to {last}"
        if calendar.hold < 12:
            when = f"every {calendar.hold} month(s) from {formations[0]} to {formations[-1]}"
        raise SettingsError(f"Portfolios were formed {when}, not in {formed}. Choose one of those.")
    quantiles, held = (
        holdings.quantile_returns(sorter, row),
        holdings.holdings(sorter, formations.index(formed), row),
    )
    fading = decay(sorter, np.array([row]), explanation._sample.selecting)
    if mirrored:
        quantiles, sizes, fading = quantiles[::-1], sizes.with_columns(long="short", short="long"), -fading
        held = held.with_columns(pl.col("leg").replace({"long": "short", "short": "long"}), -pl.col("value"))
    return replace(
        explanation,
        quantile_returns=pd.DataFrame(quantiles.T, explanation.returns.index, range(1, len(quantiles) + 1)),
        leg_sizes=sizes.to_pandas(),
        june=int(formed[:4]),
        formed=formed,
        holdings=held.sort("leg", maintain_order=True).to_pandas(),
        ic=layout.plain(fading.ic.mean[0]),
        ic_t=layout.plain(fading.ic.t[0]),
        decay=fading.table().to_pandas(),
    )
