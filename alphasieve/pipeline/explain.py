"""Work out all that is shown of one strategy: its regression, its quantiles and its holdings."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from alphasieve.data_schema.findings import InfluenceWarning
from alphasieve.doubts.attribution import attribute
from alphasieve.doubts.influence import describe_influence, find_influence
from alphasieve.errors import AlphasieveWarning, DataWarning, InputError, SettingsError
from alphasieve.factor_models.regression import Status
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.numerics.arrays import Floats
from alphasieve.reports.explanation import NOT_SCREENED, Explanation
from alphasieve.run_folder import Run, layout, stored_run
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import LISTS
from alphasieve.selection.measures import STATISTICS, Regression
from alphasieve.settings import Settings
from alphasieve.strategies.decay import decay
from alphasieve.strategies.formulas import FormulaError
from alphasieve.strategies.holdings import Holdings
from alphasieve.strategies.signals.names import has_grid_form
from alphasieve.strategies.signals.operands import vocabulary_of
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.subsets import with_typed_formula

_SIGNED = ("mean_return", "alpha", "t", "z", "t_after")
LARGEST_PARTS = 100
_Described = tuple[dict[str, Any], str | None, str | None]
"""A strategy's statistics, the name under which the run lists its mirror, and its formula."""


def explain(
    run: Run | str | Path,
    signal: str,
    *,
    june: int | None = None,
    formed: str | None = None,
    holdout: bool = False,
) -> Explanation:
    """Explain one strategy of a run, or any formula on the run's data.

    Parameters
    ----------
    run : a `Run` or its folder.
    signal : a strategy's name. Any other formula is sorted now, and marked as not screened.
    june, formed : the formation whose holdings are shown, as a year or as YYYY-MM. By default the last
        before any holdout.
    holdout : show the run's holdout too, in the monthly returns, the chart and the legs' sizes. The
        statistics, the regression and the decay never use it.

    Examples
    --------
    >>> import alphasieve
    >>> market = alphasieve.simulate_market(firms=200, years=6, variables=10)
    >>> result = alphasieve.run(returns=market.returns, formulas={"size": "me"}, model="raw", draws=0)
    >>> alphasieve.explain(result, "size").screened, alphasieve.explain(result, "volatility(12)").screened
    (True, False)
    """
    if june is not None and formed is not None:
        raise SettingsError("--june and --formed both choose a formation. Leave one out.")
    stored, sorter = stored_run(run), None
    try:
        row, mirrored = stored.find(signal)
    except InputError as unknown:
        sorter, row, mirrored = _sorter_of_formula(stored, signal, unknown), 0, False
    returns = sorter.returns(np.array([0]))[0].astype(float) if sorter else stored.returns([signal])[0]
    if sorter:
        statistics, mirror_of, formula = _unscreened(stored, signal.strip(), returns)
    else:
        statistics, mirror_of, formula = _screened(stored, row, mirrored)
    name, regress = statistics["signal"], partial(_regress, returns, stored.sample, stored.settings)
    shown = stored.sample if holdout else stored.sample.without_holdout()
    series = pd.Series(returns, stored.month_index(), float, name).iloc[: len(shown.months)]
    explanation = Explanation(name, mirror_of, statistics, series, shown, regress, formula=formula)
    held = None
    if stored.grid is not None:
        held = Holdings.of(sorter or stored.sorter, row)
        held = replace(held, values=-held.values) if mirrored else held
        formed = formed if june is None else f"{june}-{stored.settings.formation_month:02d}"
        explanation = _with_portfolios(explanation, held, shown, row, mirrored, formed)
    found: list[AlphasieveWarning] = []
    if sorter:
        found += map(DataWarning, sorter.operands.formulas.doubts(vocabulary_of(sorter.panel)))
    if statistics["alpha"] is not None:
        parts = attribute(returns, held, stored.sample, stored.settings.model)
        stocks = parts.stocks()
        explanation = replace(
            explanation,
            contributions=parts.largest(LARGEST_PARTS).to_pandas(),
            stocks=None if stocks is None else stocks.to_pandas(),
        )
        found += _influence(stored, statistics, returns, held)
    for warning in found:
        warnings.warn(warning, stacklevel=2)
    return replace(explanation, warnings=tuple(found))


def _influence(
    run: StoredRun, statistics: dict[str, Any], returns: Floats, held: Holdings | None
) -> list[AlphasieveWarning]:
    listed = any(statistics.get(name) for name in LISTS)
    found = find_influence(
        statistics["signal"], listed, returns, run.sample, run.settings, (lambda: held) if held else None
    )
    heeded = InfluenceWarning.check not in run.settings.overrule
    return [InfluenceWarning(describe_influence([found]))] if found and heeded else []


def _screened(run: StoredRun, row: int, mirrored: bool) -> _Described:
    statistics = run.table(layout.STRATEGIES).row(row, named=True)
    name = statistics["signal"]
    if run.grid is None:
        return statistics, None, None
    if mirrored:
        negated = {key: -statistics[key] for key in _SIGNED if statistics.get(key) is not None}
        return statistics | negated | {"signal": run.grid.mirrored_name(row)}, name, None
    texts = (text for formula, text in run.grid.formulas.items() if name in (formula, formula.lower()))
    return statistics, None, next(texts, None)


def _sorter_of_formula(run: StoredRun, text: str, unknown: InputError) -> Sorter:
    """`unknown` says why the run has no such signal, which is the better answer to a mistyped name."""
    if run.grid is None:
        raise unknown
    try:
        return with_typed_formula(run.sorter, text)
    except FormulaError as error:
        raise (unknown if has_grid_form(run.grid, text) else InputError(str(error))) from None


def _unscreened(run: StoredRun, text: str, returns: Floats) -> _Described:
    regression = Regression.of(run.sample.regressors(run.settings.model), run.sample.window, run.settings)
    (measured,) = regression.measure(regression.window.of(returns[None]))
    statistics = dict.fromkeys(run.scan(layout.STRATEGIES).collect_schema())
    statistics |= layout.as_json({key: measured[key] for key in ("months", *STATISTICS)})
    if measured["status"] != Status.TESTED:
        statistics["why"] = Status(measured["status"]).name.lower()
    return statistics | {"signal": text, "family": "formula", "status": NOT_SCREENED}, None, text


def _regress(returns: Floats, sample: Sample, settings: Settings) -> Any:
    from statsmodels.regression.linear_model import OLS, RegressionResultsWrapper
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    design = pd.DataFrame(sample.selection_regressors(settings.model), columns=model_factors(settings.model))
    design.insert(0, "alpha", 1.0, allow_duplicates=True)
    y = sample.window.of(returns)
    present = ~np.isnan(y) & design.notna().all(axis=1).to_numpy()
    model = OLS(y[present], design[present])
    if not settings.se.startswith("nw:"):
        return model.fit(cov_type="nonrobust" if settings.se == "ols" else settings.se.upper(), use_t=True)
    lags = int(settings.se[3:])
    fit = model.fit().get_robustcov_results(
        "HAC", use_t=True, maxlags=min(lags, len(y) - 1), use_correction=True
    )
    # statsmodels counts lags in rows, across gaps. Zero scores in the gaps make them calendar months.
    scores, bread = np.zeros(design.shape), fit.normalized_cov_params
    scores[present] = model.exog * fit.resid[:, None]
    fit.cov_params_default = bread @ S_hac_simple(scores, lags) @ bread * fit.nobs / fit.df_resid
    return RegressionResultsWrapper(fit)


def _with_portfolios(
    explanation: Explanation, held: Holdings, sample: Sample, row: int, mirrored: bool, formed: str | None
) -> Explanation:
    sorter, sizes = held.sorter, held.leg_sizes()
    formations = sizes["formed"].to_list()
    if formed and formed not in formations:
        calendar, (first, last) = sorter.panel.calendar, (sizes["june"][end] for end in (0, -1))
        when = f"in {calendar.occasion} {first} to {last}"
        if calendar.hold < 12:
            when = f"every {calendar.hold} month(s) from {formations[0]} to {formations[-1]}"
        raise SettingsError(f"Portfolios were formed {when}, not in {formed}. Choose one of those.")
    sizes = sizes.filter(pl.col("formed") < str(sample.months[-1]))  # those held in the months shown
    formed = formed or (sizes.filter(pl.col("long") > 0)["formed"].to_list() or sizes["formed"])[-1]
    # Ties at the inner cuts fall to the lower quantile, so a mirror's quantiles are the original's, reversed.
    quantiles = (replace(held, values=-held.values) if mirrored else held).quantile_returns()
    quantiles = quantiles[:, : len(sample.months)]
    fading = decay(sorter, np.array([row]), sample.window.stop)
    if mirrored:
        quantiles, fading = quantiles[::-1], -fading
    return replace(
        explanation,
        quantile_returns=pd.DataFrame(quantiles.T, explanation.returns.index, range(1, len(quantiles) + 1)),
        leg_sizes=sizes.to_pandas(),
        june=int(formed[:4]),
        formed=formed,
        holdings=held.at(formations.index(formed)).to_pandas(),
        ic=layout.as_json(fading.ic.mean[0]),
        ic_t=layout.as_json(fading.ic.t[0]),
        decay=fading.table().to_pandas(),
    )
