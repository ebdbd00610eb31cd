"""Flags, winsorising, late signals and contributions, each against a loop written from its definition."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats.mstats import winsorize

import alphasieve
from alphasieve.data_schema import load_panel
from alphasieve.pipeline.demands import demands_of
from alphasieve.settings import make_settings
from alphasieve.strategies.decay import late_returns
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.winsorising import winsorised

RULES = {"rebalance": "monthly", "model": "raw", "draws": 0, "min_months": 12, "min_leg": 3}


@pytest.fixture(scope="module")
def stocks():
    rng = np.random.default_rng(5)
    months = pd.period_range("2001-01", periods=40, freq="M").to_timestamp(how="end").date
    frame = pd.MultiIndex.from_product([range(100), months], names=["permno", "date"]).to_frame(index=False)
    size = len(frame)
    frame = frame.assign(ret=0.05 * rng.standard_t(4, size).clip(-15), me=rng.lognormal(5, 1, size))
    return frame.assign(score=rng.normal(size=size), draw=rng.random(size))


def plain_spread(stocks, legs, later=1):
    """`legs` gives a month's long and short rows. They earn the return so many months on."""
    by_stock = stocks.groupby("permno")
    stocks = stocks.assign(earned=by_stock["ret"].shift(-later), cap=by_stock["me"].shift(1 - later))

    def spread(month):
        long, short = legs(month)
        if min(long.sum(), short.sum()) < RULES["min_leg"]:
            return np.nan
        return np.subtract(
            *(np.average(month["earned"][leg], weights=month["cap"][leg]) for leg in (long, short))
        )

    return stocks.dropna(subset="earned").groupby("date").apply(spread).to_numpy()


def deciles(month):
    return month["score"].rank() > 90, month["score"].rank() <= 10


def series(result, name):
    return result.returns(name)[name].to_numpy()


@pytest.mark.parametrize(
    ("flag", "legs"),
    [
        (lambda draw: 1.0 * (draw < 0.04), lambda m: (m["draw"] < 0.04, m["draw"] >= 0.04)),
        (lambda draw: 1.0 * (draw >= 0.04), lambda m: (m["draw"] >= 0.04, m["draw"] < 0.04)),
    ],
)
def test_a_rare_flag_is_traded_against_the_rest(stocks, flag, legs):
    signals = stocks[["permno", "date"]].assign(event=flag(stocks["draw"]))
    result = alphasieve.run(returns=stocks, signals=signals, formulas={"same": "2 * event"}, **RULES)
    expected = plain_spread(stocks, legs)
    assert 0 < np.isnan(expected).sum() < 20
    assert_allclose(series(result, "event"), expected, atol=1e-7)
    assert_allclose(series(result, "same"), expected, atol=1e-7)
    quantiles = alphasieve.explain(result, "event").quantile_returns
    assert_allclose(quantiles[10] - quantiles[1], expected, atol=1e-12)
    in_grid = alphasieve.run(returns=stocks, signals=signals, variables="event,me", **RULES)
    assert_allclose(series(in_grid, "event"), expected, atol=1e-7)


def test_a_signed_flag_sets_its_two_sides_against_each_other(stocks):
    place = stocks.groupby("date")["draw"].rank()
    stocks = stocks.assign(
        change=1.0 * (place > 95) - (place <= 4), mostly_zero=stocks["score"] * (place > 95)
    )
    result = alphasieve.run(returns=stocks, formulas={"x": "change", "y": "mostly_zero"}, **RULES)
    assert_allclose(
        series(result, "x"), plain_spread(stocks, lambda m: (m["change"] > 0, m["change"] < 0)), atol=1e-7
    )
    assert np.isnan(series(result, "y")).all()  # it is no flag, and its cuts are equal


def test_winsorising_changes_what_is_earned_and_not_the_signal(stocks):
    def pulled_in(month):
        return np.asarray(winsorize(month.to_numpy(), (0.03, 0.03)))

    result = alphasieve.run(returns=stocks, formulas={"x": "ret"}, winsorise=0.025, **RULES)
    expected = stocks.assign(score=stocks["ret"], ret=stocks.groupby("date")["ret"].transform(pulled_in))
    assert_allclose(series(result, "x"), plain_spread(expected, deciles), atol=1e-7)
    assert_allclose(alphasieve.explain(result, "2 * ret").returns, series(result, "x"))


def test_winsorising_twice_is_winsorising_once():
    rng = np.random.default_rng(0)
    returns = np.where(rng.random((30, 40)) < np.linspace(0, 1, 40), np.nan, rng.normal(size=(30, 40)))
    once = winsorised(returns, 0.001)
    assert np.nanmax(once[:, 0]) == np.sort(returns[:, 0])[-2]
    np.testing.assert_array_equal(np.isnan(once), np.isnan(returns))
    np.testing.assert_array_equal(winsorised(once, 0.001), once)


def test_a_late_signal_earns_the_later_months(stocks):
    settings = make_settings(RULES | {"formulas": {"x": "score"}})
    sorter = Sorter(load_panel(stocks, settings=settings, demands=demands_of(settings, None))[0], settings)
    for delay, late in zip((1, 3), late_returns(sorter, np.array([0]), (1, 3)), strict=True):
        assert_allclose(
            late[0], np.r_[[np.nan] * delay, plain_spread(stocks, deciles, 1 + delay)], atol=1e-12
        )


def test_contributions_are_what_a_return_adds_to_the_alpha(stocks):
    rng = np.random.default_rng(1)
    factors = pd.DataFrame({"date": stocks["date"].unique(), "mktrf": rng.normal(0.01, 0.04, 40)})
    result = alphasieve.run(
        returns=stocks, factors=factors, formulas={"x": "score"}, **RULES | {"model": "capm"}
    )
    explained = alphasieve.explain(result, "x")
    assert explained.stocks["contribution"].sum() == pytest.approx(explained.statistics["alpha"], abs=1e-8)
    assert explained.contributions["contribution"].abs().is_monotonic_decreasing

    def alpha(frame):
        return (
            sm.OLS(plain_spread(frame, deciles), sm.add_constant(factors["mktrf"].to_numpy()[1:]))
            .fit()
            .params[0]
        )

    for top in explained.contributions.head(3).to_dict("records"):
        month = stocks["date"].astype(str).str.startswith(top["month"])
        place = month & (stocks["permno"] == int(top["id"]))
        assert stocks["ret"][place].item() == top["return"]
        ordinary = stocks.assign(ret=stocks["ret"].mask(place, stocks["ret"][month].median()))
        assert top["contribution"] == pytest.approx(alpha(stocks) - alpha(ordinary), abs=1e-12)
