import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import alphasieve
from alphasieve.errors import AlphasieveWarning, InputError
from tests.trading.plain import HOLD, RULES, deciding, market

pytestmark = pytest.mark.usefixtures("no_report")
FORMATS = Path(__file__).parents[1] / "formats"


def plain_weights(stocks, formed, sizes):
    long, short = deciding(stocks[stocks["date"] == formed].set_index("permno")["score"])
    legs = [sizes.reindex(sorted(leg)).dropna() for leg in (long, short)]
    return pd.concat([legs[0] / legs[0].sum(), -legs[1] / legs[1].sum()]).rename(str)


@pytest.mark.parametrize("last", ["2004-06", "2004-10"])
@pytest.mark.parametrize("rebalance", HOLD)
def test_it_is_next_months_legs_at_todays_caps(rebalance, last):
    stocks, last = market(1), pd.Period(last)
    result = alphasieve.run(returns=stocks[stocks["date"] <= last], rebalance=rebalance, **RULES)
    ours, direction = result.portfolio().set_index("id"), np.sign(result.anomalies["alpha"][0])
    today, before = (stocks[stocks["date"] == month].set_index("permno") for month in (last, last - 1))
    formed, earlier = (month - (month.month - 6) % HOLD[rebalance] for month in (last, last - 1))
    weights = direction * plain_weights(stocks, formed, today["me"])
    drifted = direction * plain_weights(stocks, earlier, before["me"] * (1 + today["ret"]))
    assert ours["weight"][ours["weight"] != 0].to_dict() == pytest.approx(weights.to_dict())
    assert ours["trade"].to_dict() == pytest.approx(weights.sub(drifted, fill_value=0).to_dict())
    assert (ours.attrs["month"], ours.attrs["formed"]) == (str(last + 1), str(formed))


@pytest.mark.parametrize(("rebalance", "last"), [("annual", "1977-06"), ("monthly", "1978-02")])
def test_on_data_cut_at_a_month_it_is_what_the_full_run_holds_next(small_market, rebalance, last):
    files = {name: getattr(small_market, name).to_pandas() for name in ("returns", "fundamentals")}
    rules = {"model": "raw", "draws": 0, "variables": "txp,txt,me", "min_months": 24, "rebalance": rebalance}
    rules["universe"] = "rank(at) > 0.1"
    end = pd.Period(last).end_time
    cut = {
        name: rows[pd.to_datetime(rows[date]) <= end]
        for (name, rows), date in zip(files.items(), ("date", "datadate"), strict=True)
    }
    early, full = alphasieve.run(**cut, **rules), alphasieve.run(**files, **rules)
    for signal in ("txp/txt", "(me-txp)/txt"):
        ours = early.portfolio(signal).set_index("id")["weight"]
        ours = np.sign(early.strategies.set_index("signal")["alpha"][signal]) * ours[ours != 0]
        held = alphasieve.explain(full, signal, formed=last).holdings.set_index("id")
        assert set(ours.index) == set(held.index)
        for leg, sign in (("long", 1), ("short", -1)):
            earning = held["weight"][(held["leg"] == leg) & (held["weight"] > 0)]
            assert (sign * ours[earning.index] / ours[earning.index].abs().sum()).to_dict() == pytest.approx(
                earning.to_dict()
            )


def test_the_command_prints_a_table_csv_and_json_and_nets_one_book(finished, cli):
    each, (_, shown, _) = finished.portfolio(), cli("portfolio", finished.path)
    assert set(each["signal"]) == set(finished.anomalies["signal"])
    assert "To hold in" in shown and "accounts have been known since" in shown
    _, text, age = cli("portfolio", finished.path, "--combine", "--format", "csv")
    book = pd.read_csv(io.StringIO(text), dtype={"id": str}).set_index("id")
    expected = each.groupby("id")["weight"].sum() / len(finished.anomalies)
    assert book["weight"].to_dict() == pytest.approx(expected.to_dict()) and "To hold in" in age
    assert len(json.loads(cli("portfolio", finished.path, "--json")[1])["holdings"]) == len(each)


def test_a_mirror_is_the_same_trade(finished):
    pd.testing.assert_frame_equal(finished.portfolio("(txp-at)/txt"), finished.portfolio("(at-txp)/txt"))


def test_runs_of_earlier_formats():
    with pytest.warns(AlphasieveWarning, match="approximate"):
        held = alphasieve.open_run(FORMATS / "v2/run").portfolio(["txp/txt", "momentum"])
    assert held.groupby(["signal", held["weight"] > 0])["weight"].sum().tolist() == pytest.approx([-1, 1] * 2)
    with pytest.raises(InputError, match="format version 1"):
        alphasieve.open_run(FORMATS / "v1/run").portfolio()


def test_a_signal_that_has_run_out_is_closed_and_said_to_be():
    stocks = market(1)
    result = alphasieve.run(returns=stocks[stocks["date"] <= "2004-03"], rebalance="monthly", **RULES)
    with pytest.warns(AlphasieveWarning, match="No portfolio for x"):
        held = result.portfolio()
    assert not held["weight"].any() and held["trade"].abs().sum() == pytest.approx(2)


def test_a_last_month_that_lacks_most_stocks_is_pointed_out():
    stocks = market(1)
    partial = stocks[(stocks["date"] < stocks["date"].max()) | (stocks["permno"] % 2 == 0)]
    with pytest.warns(AlphasieveWarning, match="2006-01, so that month looks incomplete.*--end 2005-12"):
        alphasieve.run(returns=partial, **RULES).portfolio()


@pytest.mark.parametrize("layout", ["legacy", "ciz"])
def test_a_stock_delisted_in_the_last_month_is_not_bought(layout):
    stocks = market(1)
    largest = alphasieve.run(returns=stocks, **RULES).portfolio()["id"][0]
    gone = (stocks["permno"] == int(largest)) & (stocks["date"] == stocks["date"].max())
    if layout == "legacy":
        stocks = stocks.assign(dlret=np.where(gone, -0.3, np.nan), dlstcd=np.where(gone, 552, np.nan))
    else:
        stocks = stocks.rename(columns={"ret": "mthret", "date": "mthcaldt"})
        stocks["mthdelflg"] = np.where(gone, "A", "N")
    held = alphasieve.run(returns=stocks, **RULES).portfolio().set_index("id")["weight"]
    assert held[largest] == 0 and held.abs().sum() == pytest.approx(2)
