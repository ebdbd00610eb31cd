"""Results that a few prices carry, and results that are too good to be true."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import alphasieve
from alphasieve.data_schema.findings import InfluenceWarning
from alphasieve.errors import AlphasieveWarning, InputError

pytestmark = pytest.mark.usefixtures("no_report")
RULES = {"rebalance": "monthly", "weighting": "equal", "model": "raw", "draws": 99, "jobs": 1}
STRICT = {"strict": True, "overrule": "survivorship"}
MONTHS = pd.period_range("2001-01", periods=121, freq="M")


def messages(result, name):
    return [text for text in result.summary["warnings"] if text.startswith(name)]


@pytest.fixture(scope="module")
def stocks():
    rng = np.random.default_rng(8)
    index = pd.MultiIndex.from_product([[f"S{i:03d}" for i in range(200)], MONTHS.astype(str)])
    frame = index.to_frame(index=False, name=["ticker", "date"])
    return frame.assign(ret=rng.normal(0.01, 0.08, len(frame)), score=rng.normal(size=len(frame)))


def with_jumps(stocks, count, size):
    """In `count` months, the stock that had the highest score earns `size`."""
    best = stocks.groupby("date")["score"].idxmax().to_numpy()[3::5][:count] + 1
    return stocks.assign(ret=stocks["ret"].mask(stocks.index.isin(best), size)), stocks.loc[best]


def plain_alpha(stocks):
    later = stocks.assign(
        ret=stocks.groupby("ticker")["ret"].shift(-1), rank=stocks.groupby("date")["score"].rank()
    )
    legs = (later[side].groupby("date")["ret"].mean() for side in (later["rank"] > 180, later["rank"] <= 20))
    return np.subtract(*legs).mean()


def test_one_bad_price_is_named_with_the_alpha_without_it(stocks, tmp_path, cli):
    spoilt, jumps = with_jumps(stocks, 1, 500.0)
    result = alphasieve.run(returns=spoilt, formulas={"x": "score"}, out=tmp_path, **RULES)
    (message,) = messages(result, "InfluenceWarning")
    assert f"{jumps['ticker'].item()} in {jumps['date'].item()} (+50,000%" in message
    assert "winsorise" in message
    (found,) = result.summary["evidence"]["influence"]
    assert found["alpha"] == pytest.approx(plain_alpha(spoilt), rel=1e-6)
    without = plain_alpha(spoilt.assign(ret=spoilt["ret"].where(spoilt["ret"] < 100)))
    assert found["alpha_without"] == pytest.approx(without, abs=1e-8)
    assert found["outliers"][0]["share"] == pytest.approx(500 / 20 / 120 / found["alpha"], rel=1e-3)

    with pytest.warns(InfluenceWarning, match=jumps["ticker"].item()):
        alphasieve.explain(result, "-score")
    _, shown, warned = cli("explain", tmp_path, "x")
    assert "Stocks that matter most" in shown and "InfluenceWarning" in warned
    assert len(messages(alphasieve.screen(result, gamma=0.2), "InfluenceWarning")) == 1
    assert not messages(alphasieve.screen(result, holdout_from="2001-05", min_months=3), "InfluenceWarning")


def test_a_listed_strategy_of_the_grid_that_jumps_carry(stocks):
    spoilt, _ = with_jumps(stocks, 22, 9.0)
    rules = RULES | {"variables": "score", "families": "level", "returns": spoilt}
    result = alphasieve.run(**rules)
    (found,) = result.summary["evidence"]["influence"]
    assert result.summary["confirmed"] == 1 and found["listed"] and len(found["outliers"]) == 22
    assert not messages(alphasieve.run(**rules, winsorise=0.001), "InfluenceWarning")
    assert not messages(alphasieve.run(**rules, overrule="influence"), "InfluenceWarning")
    with pytest.raises(InputError, match="overrule=influence"):
        alphasieve.run(**rules, **STRICT)


def test_a_true_alpha_with_one_large_month_is_left_in_peace(stocks):
    earning = stocks.assign(ret=stocks["ret"] + 0.003 * stocks.groupby("ticker")["score"].shift().fillna(0))
    result = alphasieve.run(returns=with_jumps(earning, 1, 4.0)[0], formulas={"x": "score"}, **RULES)
    assert not messages(result, "InfluenceWarning")


def test_screen_names_the_months_that_carry_a_series():
    series = pd.DataFrame(np.random.default_rng(0).normal(0, 0.03, (121, 30)), MONTHS).add_prefix("f")
    assert not messages(alphasieve.screen(series, kind="returns", draws=0), "InfluenceWarning")
    series.loc[MONTHS[[40, 77]], "f7"] = 1.5, 0.9
    result = alphasieve.screen(series, kind="returns", draws=0)
    assert "2 months carry the alpha of f7: 2004-05 (+150%" in messages(result, "InfluenceWarning")[0]
    without = result.summary["evidence"]["influence"][0]["alpha_without"]
    assert without == pytest.approx(series["f7"].drop(MONTHS[[40, 77]]).mean())


def test_free_prices_unfiltered_name_the_warrant(shared):
    days = pl.scan_parquet(shared / "data/free_market/prices.parquet")
    days = days.rename(lambda name: name.lower().replace(" ", "_")).sort("ticker", "date")
    ends = days.group_by("ticker", pl.col("date").dt.month_end(), maintain_order=True).agg(
        pl.col("adj_close").last()
    )
    returns = ends.select("ticker", "date", ret=pl.col("adj_close").cast(float).pct_change().over("ticker"))
    formulas = {"momentum": "past_return(12, 2)"}
    result = alphasieve.run(returns=returns.collect(), formulas=formulas, return_units="decimal", **RULES)
    assert "XBIOW in 2022-12" in messages(result, "InfluenceWarning")[0]


def leaking(stocks, months, noise):
    """A column that knows the sum of the next months' returns, roughly."""
    future = sum(stocks.groupby("ticker")["ret"].shift(-ahead) for ahead in range(1, months + 1))
    return stocks.assign(quality=future + noise * stocks["score"])


def test_a_faint_leak_is_doubted_whatever_its_name(stocks):
    signals = leaking(stocks, 1, 0.7)[["ticker", "date", "quality"]]
    result = alphasieve.run(returns=stocks, signals=signals, **RULES)
    (message,) = messages(result, "TooGoodWarning")
    assert "seen the return that it predicts" in message and "--signal-lag" in message
    assert len(messages(alphasieve.screen(result, gamma=0.2), "TooGoodWarning")) == 1
    with pytest.raises(InputError, match="too good to be true"):
        alphasieve.run(returns=stocks, signals=signals, **STRICT, **RULES)
    assert not messages(alphasieve.run(returns=stocks, signals=signals, signal_lag=1, **RULES), "TooGood")


def test_a_leak_in_the_accounts_is_found_in_the_grid(stocks):
    rows = leaking(stocks, 12, 0.2).query("date.str.endswith('-06')")
    ends = (rows["date"].str[:4].astype(int) - 1).astype(str) + "-12-31"
    accounts = pd.DataFrame(
        {"ticker": rows["ticker"], "datadate": ends, "ni": rows["quality"], "at": 1 + rows["score"] ** 2}
    )
    result = alphasieve.run(returns=stocks, fundamentals=accounts, **RULES | {"rebalance": "annual"})
    (message,) = messages(result, "TooGoodWarning")
    assert "months before it was known" in message and "--accounts-lag" in message


def test_a_series_too_smooth_to_be_true_is_doubted():
    series = pd.DataFrame(np.random.default_rng(0).normal(0.002, 0.02, (121, 30)), MONTHS).add_prefix("f")
    assert not messages(alphasieve.screen(series, kind="returns", draws=0), "TooGoodWarning")
    result = alphasieve.screen(series.assign(f3=0.01 + series["f3"] / 3), kind="returns", draws=0)
    assert messages(result, "TooGoodWarning")[0].startswith("TooGoodWarning: f3 is too good")


def test_many_twins_of_one_doubted_series_do_not_hide_another_anomaly():
    rng = np.random.default_rng(0)
    series = pd.DataFrame(rng.normal(0, 0.02, (121, 70)), MONTHS).add_prefix("f")
    series.iloc[:, :25] = rng.normal(0.03, 0.02, (121, 1)) + series.iloc[:, :25] / 10
    series["f30"] += 0.02
    result = alphasieve.screen(series, kind="returns", draws=99, jobs=1)
    assert "f30" in result.anomalies["signal"].tolist()
    assert set(result.anomalies["signal"]) <= set(result.summary["evidence"]["too_good"])


def test_a_carried_anomaly_is_on_record_however_many_are_carried(stocks, monkeypatch):
    monkeypatch.setattr("alphasieve.pipeline.conclusion.doubts.MOST_CARRIED", 0)
    result = alphasieve.run(returns=with_jumps(stocks, 22, 9.0)[0], formulas={"x": "score"}, **RULES)
    assert [one["signal"] for one in result.summary["evidence"]["influence"]] == ["x"]
    with pytest.warns(AlphasieveWarning, match="A few returns carry or hide the alpha: x"):
        result.portfolio()


def test_the_stocks_that_matter_most_are_the_same_to_the_bit(stocks):
    result = alphasieve.run(returns=stocks, formulas={"x": "score"}, **RULES)
    first, *others = (alphasieve.explain(result, "x").stocks for _ in range(3))
    assert all(first.equals(other) for other in others)
