"""One strategy in the terminal."""

from functools import partial

import numpy as np

from alphasieve.cli.console import say, show_table, warn
from alphasieve.data_schema.panel.calendar import month_from_name, month_in_words
from alphasieve.factor_models.loadings import coefficients
from alphasieve.factor_models.sample import Sample, model_factors
from alphasieve.reports import contents
from alphasieve.reports.explanation import Explanation
from alphasieve.reports.tables import Column, Exhibit
from alphasieve.reports.text import decimal, percent
from alphasieve.run_folder.layout import as_json
from alphasieve.run_folder.stored import StoredRun
from alphasieve.run_folder.summary import LISTS

CHART_WIDTH, CHART_HEIGHT = 68, 9
LARGEST_HOLDINGS, LARGEST_PARTS = 10, 5


def show_explanation(explanation: Explanation, run: StoredRun) -> None:
    statistics = explanation.statistics
    verdicts = LISTS if explanation.screened else ()
    show_table(Exhibit.of((*contents.CORE, *verdicts), [statistics]))
    if explanation.formula and explanation.screened:
        say(f"Formula: {explanation.formula}")
    if explanation.mirror_of:
        say(f"The run lists this as {explanation.mirror_of}, with the opposite sign.")
    if not explanation.screened:
        say(
            "This formula was not screened: it was sorted just now, and its t allows for no search. To test "
            "it with the others, add it to the run with --formula NAME=TEXT."
        )
        if "why" in statistics:
            say(f"It has no alpha ({statistics['why']}). {contents.STATUSES[statistics['why']]}")
    elif statistics["status"] != "tested":
        twin = f" See {statistics['duplicate_of']}." if statistics["duplicate_of"] else ""
        say(f"Not tested ({statistics['status']}). {contents.STATUSES[statistics['status']]}{twin}")
    if first := run.settings.holdout_from:
        if len(explanation.returns) > len(run.sample.window):
            say(f"The holdout, from {first}, is in the chart and has its own column among the quantiles.")
        else:
            say(f"The holdout, from {first}, is left out of everything here. Add --holdout to see it.")
    if statistics["alpha"] is not None:
        _show_regression(explanation, run)
    say("", *_chart(explanation))
    for title, parts in zip(contents.PARTS, (explanation.contributions, explanation.stocks), strict=True):
        if parts is not None:
            rows = parts.head(LARGEST_PARTS).rename(columns={"return": "value"}).to_dict("records")
            show_table(Exhibit.of(contents.CONTRIBUTIONS, rows), title)
    if explanation.quantile_returns is not None:
        _show_decay(explanation)
        _show_portfolios(explanation, run.sample)
    warn(warning.describe() for warning in explanation.warnings)


def _show_regression(explanation: Explanation, run: StoredRun) -> None:
    """Not statsmodels' summary, which takes longer to import than all the rest of the command takes."""
    sample, settings = run.sample, run.settings
    returns = sample.window.of(explanation.returns.to_numpy())
    fit = coefficients(returns, sample.selection_regressors(settings.model), settings.se)
    names = ("alpha", *model_factors(settings.model))
    rows = [
        {"name": a, "value": b, "se": c, "t": b / c}
        for a, b, c in zip(names, fit.values, fit.se, strict=True)
    ]
    exact = partial(decimal, places=4)
    columns = (
        Column("name", ""),
        Column("value", "Coefficient", exact),
        Column("se", "Standard error", exact),
    )
    title = f"Regression on the factors: {settings.se} standard errors, R-squared {decimal(fit.r_squared)}"
    show_table(Exhibit.of((*columns, "t"), rows), title)


def _show_decay(explanation: Explanation) -> None:
    assert explanation.decay is not None
    if explanation.ic is None:
        return
    correlation = "{:.3f}".format
    columns = (
        "month",
        Column("ic", "Rank IC", correlation),
        Column("ic_t", "t", decimal),
        Column("spread", "Long-short return", percent),
        Column("spread_t", "t", decimal),
    )
    t = "" if explanation.ic_t is None else f" (t {decimal(explanation.ic_t)})"
    say("", f"Rank information coefficient (IC) while held: {correlation(explanation.ic)}{t}.")
    show_table(
        Exhibit.of(columns, as_json(explanation.decay.to_dict("records"))), "Each month after formation"
    )


def _show_portfolios(explanation: Explanation, sample: Sample) -> None:
    quantiles, sizes, held = explanation.quantile_returns, explanation.leg_sizes, explanation.holdings
    assert quantiles is not None and sizes is not None and held is not None and explanation.formed
    before, later = quantiles.iloc[: sample.window.stop], quantiles.iloc[sample.holdout.start :]
    means = [
        {
            "quantile": q,
            "mean_return": before[q].mean(),
            "months": before[q].count(),
            "later": later[q].mean(),
        }
        for q in quantiles
    ]
    columns = ("quantile", "mean_return", "months", Column("later", "In the holdout", percent))
    show_table(Exhibit.of(columns, as_json(means)), "Each quantile, from the short leg to the long")
    yearly = sizes[sizes["formed"].str[5:] == explanation.formed[5:]]
    title = "Stocks at each formation" if len(yearly) == len(sizes) else "Stocks at one formation a year"
    show_table(Exhibit.of(("formed", "with_value", "long", "short"), yearly.to_dict("records")), title)
    described = ("leg", Column("id", "Stock"), Column("value", "Signal", "{:.5g}".format), "weight")
    formed = month_in_words(month_from_name(explanation.formed))
    title = f"The largest of the {len(held):,} holdings formed in {formed}"
    largest = held.groupby("leg").head(LARGEST_HOLDINGS).to_dict("records")
    show_table(Exhibit.of(described, largest), title)


def _chart(explanation: Explanation) -> list[str]:
    returns = explanation.returns.dropna()
    if returns.empty:
        return ["It has no monthly returns."]
    total = explanation.returns.loc[returns.index[0] : returns.index[-1]].fillna(0).cumsum().to_numpy()
    low, high = min(total.min(), 0), max(total.max(), 0)
    sampled = total[np.linspace(0, len(total) - 1, CHART_WIDTH).round().astype(int)]
    heights = np.round((sampled - low) / ((high - low) or 1) * (CHART_HEIGHT - 1))
    edges = {0: percent(low, 0), CHART_HEIGHT - 1: percent(high, 0)}
    rows = [
        f"{edges.get(row, ''):>7} |" + "".join("*" if height == row else " " for height in heights).rstrip()
        for row in reversed(range(CHART_HEIGHT))
    ]
    return [
        "Sum of monthly returns",
        *rows,
        f"{'':9}{returns.index[0]}{returns.index[-1]!s:>{CHART_WIDTH - 7}}",
    ]
