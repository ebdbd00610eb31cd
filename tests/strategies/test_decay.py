import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import alphasieve
from alphasieve.run_folder import stored_run
from alphasieve.strategies.decay import decay
from alphasieve.strategies.formulas import FormulaSet
from tests.strategies.formulas.plain_study import HOLD, MIN_LEG, QUANTILES, PlainStudy, untidy_files

pytestmark = pytest.mark.usefixtures("no_report")

FORMULAS = {"value": "seq / me", "tied": "floor(2 * news)", "opposite": "-(seq / me)"}


def decay_of(run, names, **options):
    grid = stored_run(run).sorter.grid
    known = grid.names(np.arange(len(grid))).to_list()
    return decay(stored_run(run).sorter, np.array([known.index(name) for name in names]), **options)


def small_run(**settings):
    small = {"quantiles": QUANTILES, "min_leg": MIN_LEG, "min_months": 24, "draws": 0, "jobs": 1}
    return alphasieve.run(**untidy_files(False, False), formulas=FORMULAS, families=[], **small, **settings)


def assert_mean_of(figures, ours, where):
    figures = [figure for figure in figures if figure == figure]
    expected = np.mean(figures), stats.ttest_1samp(figures, 0).statistic, len(figures)
    assert_allclose([ours.mean[where], ours.t[where], ours.months[where]], expected, rtol=1e-9)


@pytest.mark.parametrize("rebalance", HOLD)
def test_it_agrees_with_a_plain_loop_that_follows_stocks_out_of_the_universe(rebalance):
    run = small_run(rebalance=rebalance, start="1973-09")
    months = stored_run(run).sorter.months.astype(int).tolist()[:36]
    ours = decay_of(run, FORMULAS, selecting=36)
    formations = PlainStudy(untidy_files(False, False), rebalance=rebalance).formations(months)
    for row, text in enumerate(list(FORMULAS.values())[:2]):
        ics, spreads = np.full((2, len(formations), 12), np.nan)
        for position, formation in enumerate(formations):
            values = FormulaSet({"f": text}).evaluate(formation)[0]
            for later in range(1, 13):
                if formation.month + later in months and formation.legs(values):
                    returns = formation.later_returns(later)
                    both = ~np.isnan(values + returns)
                    ics[position, later - 1] = np.corrcoef(
                        stats.rankdata([values[both], returns[both]], axis=1)
                    )[0, 1]
                    spreads[position, later - 1] = formation.spread(values, later)
        assert_mean_of(ics[:, : HOLD[rebalance]].ravel(), ours.ic, row)
        for later in range(12):
            assert_mean_of(ics[:, later], ours.ic_by_month, (row, later))
            assert_mean_of(spreads[:, later], ours.spread_by_month, (row, later))
    assert_allclose((-ours).table(0), ours.table(2))


def test_the_information_coefficient_is_that_of_alphalens():
    alphalens = pytest.importorskip("alphalens")
    run = small_run(rebalance="monthly", start="1974-07")
    ours = decay_of(run, ["tied"])
    study = PlainStudy(untidy_files(False, False), rebalance="monthly")
    months = stored_run(run).sorter.months.astype(int).tolist()
    # alphalens wants trading days, so each month stands as a day.
    days = pd.Series(
        pd.date_range("2000-01-01", periods=len(months) + 1), range(months[0] - 1, months[-1] + 1)
    )
    factor = pd.Series(
        {
            (days[formation.month], stock): value
            for formation in study.formations(months)
            for stock, value in zip(formation.ids, np.floor(2 * formation.values("news")), strict=True)
        }
    ).dropna()
    rows = {
        day: {stock: row["ret"] for stock, row in study.stocks[month].items()} for month, day in days.items()
    }
    returns = pd.DataFrame(rows, dtype=float).T.reindex(columns=factor.index.levels[1])
    prices = (1 + returns.fillna(0)).cumprod()
    for later in (1, 2, 12):
        # It would carry a price forward, and so count a missing return as zero.
        has_return = returns.shift(-later).stack().reindex(factor.index).notna()
        with warnings.catch_warnings(action="ignore"):
            forward = alphalens.utils.compute_forward_returns(
                factor, prices, [later], cumulative_returns=False
            )
            clean = forward.round(12).assign(factor=factor)[has_return.to_numpy()]
            theirs = alphalens.performance.factor_information_coefficient(clean).iloc[:, 0]
        assert_mean_of(theirs, ours.ic_by_month, (0, later - 1))
    assert ours.ic.mean[0] == pytest.approx(ours.ic_by_month.mean[0, 0])


def test_the_planted_news_fades_by_half_each_month():
    market = alphasieve.simulate_market(300, 6, 5, signals=2, strength=3)
    files = {"returns": market.returns, "signals": market.signals, "factors": market.factors}
    run = alphasieve.run(**files, **market.settings, weighting="equal", draws=0, jobs=1)
    ours = decay_of(run, ["news", "noise001"])
    spread = ours.table(0)
    error = (spread["spread"] / spread["spread_t"]).to_numpy()
    assert (abs(spread["spread"].to_numpy() - 0.06 * 0.5 ** np.arange(12)) < 3.5 * error).all()
    assert abs(ours.ic.t[1]) < 3 < 10 < ours.ic.t[0]
