import numpy as np
import pytest

import alphasieve
from alphasieve.errors import SettingsError
from tests.trading.plain import HOLD, RULES, deciding, keep_books, market, monthly_mean

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def stocks():
    return market(0)


def listed(stocks, **settings):
    return alphasieve.run(returns=stocks, **RULES | settings).discoveries.iloc[0]


@pytest.mark.parametrize("weighting", ["value", "equal", "capped"])
@pytest.mark.parametrize("rebalance", HOLD)
def test_costs_and_turnover_equal_a_book_of_shares(stocks, rebalance, weighting):
    row = listed(stocks, rebalance=rebalance, weighting=weighting, cost="spread / 2", cost_bps=7)
    books = keep_books(stocks, rebalance, weighting, bps=7)
    assert books["ret"].isna().any()
    assert row["alpha"] == pytest.approx(books["ret"].mean(), abs=1e-7)
    assert row["turnover"] == pytest.approx(monthly_mean(books, "traded") / 4, rel=1e-10)
    assert row["cost"] == pytest.approx(monthly_mean(books, "paid"), rel=1e-10)
    assert row["net_as_traded"] == pytest.approx(abs(row["alpha"]) - row["cost"])
    assert row["net_alpha"] == pytest.approx(np.sign(row["alpha"]) * row["net_as_traded"])


def test_each_variation_equals_its_own_book(stocks):
    def within_sectors(month, _):
        sides = [deciding_small(group) for _, group in month.groupby(month["siccd"] >= 6000)]
        return tuple(set().union(*leg) for leg in zip(*sides, strict=True))

    def deciding_small(group):
        ordered, k = group["score"].dropna().sort_values(), group["score"].count() // 4
        return (set(ordered.index[-k:]), set(ordered.index[:k])) if k else (set(), set())

    def at_nyse_cuts(month, _):
        long, short = deciding(month["score"][month["exchcd"] == 1])
        high, low = month["score"][list(long)].min(), month["score"][list(short)].max()
        return set(month.index[month["score"] >= high]), set(month.index[month["score"] <= low])

    def banded(month, before):
        enter, stay = deciding(month["score"], 10), deciding(month["score"], 5)
        return tuple(new and new | (old & kept) for new, kept, old in zip(enter, stay, before, strict=True))

    ways = {
        "as_listed": {},
        "equal_weighted": {"weighting": "equal"},
        "quintiles": {"legs_of": lambda month, _: deciding(month["score"], 5)},
        "nyse_breakpoints": {"legs_of": at_nyse_cuts},
        "within_sectors": {"legs_of": within_sectors},
        "larger_half": {"legs_of": lambda m, _: deciding(m["score"][m["me"] > m["me"].median()])},
        "month_late": {"delay": 1},
        "band": {"legs_of": banded},
    }
    rules = RULES | {"rebalance": "quarterly", "cost": "spread / 2"}
    result = alphasieve.run(returns=stocks, **rules)
    table = result.query("select * from robustness").set_index("variation")
    assert set(table.index) == {*ways, "winsorised"}
    for name, changes in ways.items():
        books, row = keep_books(stocks, "quarterly", **{"weighting": "value"} | changes), table.loc[name]
        assert (row["months"], row["alpha"]) == pytest.approx((books["ret"].count(), books["ret"].mean())), (
            name
        )
        assert row["cost"] == pytest.approx(monthly_mean(books, "paid"), rel=1e-10), name
        assert row["net_alpha"] == pytest.approx(row["alpha"] - row["direction"] * row["cost"])
    winsorised = alphasieve.run(returns=stocks, winsorise=0.001, **rules).discoveries.iloc[0]
    assert table.loc["winsorised", ["t", "cost"]].tolist() == pytest.approx(
        winsorised[["t", "cost"]].tolist(), rel=1e-4
    )


def test_a_stock_without_a_cost_takes_its_neighbours_and_is_counted(stocks):
    # Every stock of the larger half costs the same, and so does every stock of the smaller.
    place = stocks.groupby("date")["me"].rank(pct=True)
    known = stocks.assign(spread=np.where(place > 0.5, 0.001, 0.01))
    missing = ((place - 0.5).abs() > 0.25) & (stocks["permno"] % 3 == 0)
    holes = known.assign(spread=known["spread"].mask(missing))
    result = alphasieve.run(returns=holes, cost="spread", rebalance="monthly", **RULES)
    assert result.discoveries["cost"][0] == pytest.approx(
        listed(known, cost="spread", rebalance="monthly")["cost"]
    )
    assert (
        result.summary["evidence"]["costs"]["filled"]
        == (missing & (stocks["date"] < stocks["date"].max())).sum()
    )


def test_months_without_any_cost_are_named(stocks):
    late = stocks.assign(spread=stocks["spread"].where(stocks["date"] >= "2002-01"))
    assert any(
        "every stock in 7 month(s)" in text
        for text in alphasieve.run(returns=late, cost="spread", **RULES).summary["warnings"]
    )


def test_a_stored_run_takes_another_cost(stocks):
    result = alphasieve.run(returns=stocks, **RULES)
    sized = alphasieve.screen(result, cost="0.02 / sqrt(me)").discoveries["cost"][0]
    assert sized == listed(stocks, cost="0.02 / sqrt(me)")["cost"]
    assert alphasieve.screen(result, cost=0.001).discoveries["cost"][0] == listed(stocks, cost_bps=10)["cost"]
    with pytest.raises(SettingsError, match="did not store"):
        alphasieve.screen(result, cost="spread")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost": "100 * spread"}, "probably in percent"),
        ({"cost": "10000 * spread"}, "probably in basis points"),
        ({"cost": 25}, "probably in basis points"),
        ({"cost": "spread - 0.001"}, "negative"),
        ({"cost": "log(-spread)"}, "missing for every stock"),
        ({"screen_on": "net"}, "needs a cost"),
    ],
)
def test_a_cost_that_cannot_be_right_is_refused(stocks, settings, message):
    with pytest.raises(SettingsError, match=message):
        listed(stocks, **settings)


def test_the_holdouts_costs_neither_show_nor_stand_in_for_earlier_ones(stocks):
    rules, held_out = RULES | {"cost": "spread", "holdout_from": "2004-10"}, stocks["date"] >= "2004-10"
    dearer = stocks.assign(spread=stocks["spread"].mask(held_out, 0.04))
    one, other = (alphasieve.run(returns=rows, **rules) for rows in (stocks, dearer))
    assert one.summary["evidence"]["costs"] == other.summary["evidence"]["costs"]
    assert one.robustness.equals(other.robustness)
    with pytest.raises(SettingsError, match="only in the holdout"):
        alphasieve.run(returns=stocks.assign(spread=stocks["spread"].where(held_out)), **rules)
