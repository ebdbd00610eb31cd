"""The market's monthly signals, quarters and filing dates."""

import hashlib
import tomllib

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from alphasieve.synthetic import simulate_market
from alphasieve.synthetic.layouts import LAYOUTS


@pytest.mark.parametrize(
    ("arguments", "digest"),
    [
        ({"firms": 40, "years": 4, "variables": 50, "seed": 3}, "8a40202e8bfb7ca0"),
        (
            {"firms": 60, "years": 3, "variables": 12, "heavy_tails": True, "changing_volatility": True},
            "97578bb0c2ce58e7",
        ),
    ],
)
def test_a_seed_gives_the_market_that_it_gave_before_these_existed(arguments, digest):
    market = simulate_market(**arguments)
    text = "".join(frame.write_csv(float_precision=5) for frame in market.tables().values())
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == digest
    assert (market.signals, market.settings) == (None, {})


def spreads(market, values, signal, months):
    """The mean equal-weighted decile spread in each of some months after the signal's date, and its error."""
    stocks = market.returns.with_columns(
        pl.col("ret").shift(-month).over("permno").alias(str(month)) for month in months
    )
    nyse = pl.col("me").filter(pl.col("exchcd") == 1, pl.col("shrcd") <= 11).quantile(0.2).over("date")
    stocks = stocks.filter(
        pl.col("shrcd") <= 11, pl.col("exchcd") <= 3, pl.col("prc") >= 3, pl.col("me") >= nyse
    )
    stocks = stocks.join(values, on=["permno", "date"]).with_columns(x=signal).drop_nulls("x")
    share, later = pl.col("x").rank() / pl.len(), pl.col(map(str, months))
    monthly = stocks.group_by("date").agg(
        later.filter(share > 0.9).mean() - later.filter(share <= 0.1).mean()
    )
    monthly = monthly.drop("date").drop_nulls().to_numpy()
    return monthly.mean(axis=0), monthly.std(axis=0) / np.sqrt(len(monthly))


def test_the_alpha_of_news_halves_each_month_and_noise_has_none():
    market = simulate_market(400, 10, 5, signals=4, strength=3)
    assert market.planted == [{"signal": "news", "alpha": pytest.approx(0.06)}]
    mean, error = spreads(market, market.signals, pl.col("news"), (1, 2, 3, 8))
    assert (abs(mean - [0.06, 0.03, 0.015, 0]) < 3 * error).all()
    assert error.max() < 0.003
    for noise in market.signals.columns[3:]:
        mean, error = spreads(market, market.signals, pl.col(noise), (1,))
        assert abs(mean) < 3 * error


def test_accounts_tell_nothing_of_returns_that_follow_their_period():
    def t(**options):
        market = simulate_market(400, 20, 5, strength=0, **options)
        accounts = market.fundamentals.filter(pl.col("datadate").dt.month() == 3).rename({"datadate": "date"})
        mean, error = spreads(market, accounts, pl.col("at") / pl.col("me"), range(1, 10))
        return mean.sum() / np.sqrt((error**2).sum())

    assert abs(t(filing_dates=True)) < 3 < t()


def test_quarters_add_up_to_the_years_and_are_filed_afterwards():
    annual = simulate_market(40, 6, 44, filing_dates=True).fundamentals
    quarters = simulate_market(40, 6, 44, filing_dates=True, quarterly=True).fundamentals
    years = quarters.group_by("permno", "fyearq", maintain_order=True).agg(
        pl.col("datadate", "atq", "capxy", "fqtr").last(), pl.col("saleq", "niq").sum(), rows=pl.len()
    )
    assert years["datadate"].equals(annual["datadate"])
    assert set(years["rows"]) == set(years["fqtr"]) == {4}
    for name in ("atq", "capxy", "saleq", "niq"):
        assert_allclose(years[name].fill_null(0), annual[name[:-1]].fill_null(0), atol=1e-6)
    assert (quarters["capxy"].diff().filter(quarters["fqtr"] > 1) >= 0).all()
    for accounts in (annual, quarters):
        days = (accounts["filed"] - accounts["datadate"]).dt.total_days()
        assert 0 < days.min() < 30 < days.median() < 60 < 180 < days.max()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_command_writes_them_with_a_study_that_uses_them(layout, cli, tmp_path):
    sizes = ("--firms", 10, "--years", 2, "--variables", 12, "--layout", layout)
    code, *_ = cli("simulate", *sizes, "--signals", 2, "--quarterly", "--filing-dates", "--out", tmp_path)
    study = tomllib.loads((tmp_path / "study.toml").read_text())
    settings = [study[name] for name in ("rebalance", "accounts", "accounts_known")]
    assert (code, settings) == (0, ["monthly", "quarterly", "filed"])
    assert pl.read_csv(tmp_path / study["signals"]).columns[2:] == ["news", "noise001"]
    columns = pl.read_csv(tmp_path / study["fundamentals"], infer_schema=False).columns
    assert {"atq", "fqtr", "filed" if layout == "tidy" else "rdq"} <= set(columns)
    assert pl.read_csv(tmp_path / "planted.csv")["signal"].to_list() == [
        *("txpq/txtq", "growth(invtq)", "xaccq/xppq", "news")
    ]
