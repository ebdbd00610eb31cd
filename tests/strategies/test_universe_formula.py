"""Further columns of the returns, and the `universe` formula, against pandas."""

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import AlphasieveError

RULES = {"rebalance": "monthly", "weighting": "equal", "model": "raw", "draws": 0}
RULES |= {"quantiles": 4, "min_leg": 2, "min_months": 12}


@pytest.fixture(scope="module")
def stocks():
    rng = np.random.default_rng(3)
    months = pd.period_range("2001-01", periods=30, freq="M").to_timestamp(how="end").date
    frame = pd.MultiIndex.from_product([range(1, 61), months], names=["permno", "date"]).to_frame(index=False)
    size = len(frame)
    frame = frame.assign(ret=rng.normal(0.01, 0.1, size), prc=rng.uniform(1, 20, size))
    frame = frame.assign(Traded=rng.lognormal(size=size), score=rng.normal(size=size), note="text")
    frame.loc[rng.random(size) < 0.1, "Traded"] = np.nan
    return frame


def plain_spread(stocks, chosen, by="score"):
    """The top less the bottom quarter of the `chosen` rows, in the month after."""
    stocks = stocks.assign(later=stocks.groupby("permno")["ret"].shift(-1))[chosen]

    def spread(month):
        ordered, k = month.sort_values(by)["later"], len(month) // 4
        return ordered.iloc[-k:].mean() - ordered.iloc[:k].mean()

    return stocks.dropna(subset=by).groupby("date").apply(spread).dropna().to_numpy()


def series(result, name="x"):
    return result.returns(name)[name].to_numpy()


def test_a_further_column_is_known_at_the_end_of_its_month(stocks):
    result = alphasieve.run(returns=stocks, formulas={"x": "traded"}, **RULES)
    np.testing.assert_allclose(series(result), plain_spread(stocks, stocks["prc"] >= 3, "Traded"), atol=1e-7)
    assert result.strategies["signal"].tolist() == ["x"]


def test_a_further_column_joins_the_grid_only_when_asked(stocks):
    accounts = pd.DataFrame({"permno": range(1, 61), "datadate": "2000-06-30", "at": np.arange(60.0)})
    unasked = alphasieve.run(returns=stocks, fundamentals=accounts, formulas={"x": "score"}, **RULES)
    assert unasked.summary["variables"] == ["at", "prc"]
    asked = alphasieve.run(returns=stocks, variables="score,prc", **RULES)
    np.testing.assert_array_equal(series(asked, "score"), series(unasked))
    assert "score/prc" in set(asked.strategies["signal"])


def test_the_universe_ranks_among_the_stocks_that_pass_the_other_filters(stocks, tmp_path):
    result = alphasieve.run(
        returns=stocks, formulas={"x": "score"}, universe="rank(traded) > 0.5", out=tmp_path, **RULES
    )
    traded = stocks["Traded"].where(stocks["prc"] >= 3).groupby(stocks["date"])
    chosen = (traded.rank() - 0.5) / traded.transform("count") > 0.5
    np.testing.assert_allclose(series(result), plain_spread(stocks, chosen), atol=1e-7)
    june = chosen[stocks["date"].astype(str) == "2001-06-30"].sum()
    assert result.summary["data"]["universe"][0]["formula"] == june
    assert len(alphasieve.explain(tmp_path, "traded").returns) == 29


def test_a_column_of_signals_gives_membership_and_the_sample_starts_with_it(stocks):
    member = (stocks["permno"] % 3 > 0) & (stocks["date"].astype(str) > "2001-05")
    index = stocks.loc[member, ["permno", "date"]].assign(in_index=1)
    result = alphasieve.run(
        returns=stocks, signals=index, formulas={"x": "score"}, universe="in_index", **RULES
    )
    np.testing.assert_allclose(series(result), plain_spread(stocks, member & (stocks["prc"] >= 3)), atol=1e-7)
    assert result.summary["sample"]["start"] == "2001-06"
    assert not any("in_index" in warning for warning in result.summary["warnings"])


def test_the_universe_may_name_a_formula_and_look_back(stocks):
    formulas = {"x": "score", "before": "lag(score, months=1)"}
    result = alphasieve.run(returns=stocks, formulas=formulas, universe="before > -0.5", **RULES)
    chosen = (stocks.groupby("permno")["score"].shift() > -0.5) & (stocks["prc"] >= 3)
    np.testing.assert_allclose(series(result), plain_spread(stocks, chosen), atol=1e-7)


def test_a_name_that_the_signals_have_too_is_theirs(stocks):
    signals = stocks[["permno", "date"]].assign(score=-stocks["score"])
    result = alphasieve.run(returns=stocks, signals=signals, formulas={"x": "-score"}, **RULES)
    np.testing.assert_allclose(series(result), plain_spread(stocks, stocks["prc"] >= 3), atol=1e-7)


def test_a_formula_may_share_the_name_of_an_unread_column(stocks):
    result = alphasieve.run(returns=stocks, formulas={"score": "prc"}, **RULES)
    expected = plain_spread(stocks, stocks["prc"] >= 3, "prc")
    np.testing.assert_allclose(series(result, "score"), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("universe", "message"),
    [
        ("tradd > 1", "Did you mean traded"),
        ("rank(traded) > 50", "true of no stock"),
        ("note > 0", "blank or holds text"),
        ("ret_lead1m > 0", "future return"),
        ("traded >", "universe .the setting"),
    ],
)
def test_a_universe_that_cannot_serve_is_refused(stocks, universe, message):
    with pytest.raises(AlphasieveError, match=message):
        alphasieve.run(
            returns=stocks.assign(ret_lead1m=0.0), formulas={"x": "score"}, universe=universe, **RULES
        )
