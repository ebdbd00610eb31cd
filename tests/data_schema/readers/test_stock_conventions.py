"""Share classes, Nasdaq's volume, JKP's file as returns, and columns of the returns that hold the future."""

import numpy as np
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.demands import Demands
from alphasieve.data_schema.readers.forward_labels import is_forward_label
from alphasieve.errors import InputError
from alphasieve.pipeline.demands import demands_of
from alphasieve.settings import Settings
from tests.data_schema.helpers import changed, dropped, monthly, stock_months, table, warned


def load(returns, fundamentals=None, signals=None, named=(), **settings):
    chosen = DataSettings(**{"rebalance": "monthly"} | settings)
    demands = Demands(variables=frozenset(named))
    return load_panel(returns, fundamentals, signals=signals, settings=chosen, demands=demands)


CLASSES = pl.concat(
    stock_months((stock,), permco=company, me=cap)
    for stock, company, cap in ((1, "7", 30.0), (2, "7", 70.0), (3, "8", 5.0), (4, "", 6.0), (5, "", 9.0))
)


def test_signals_see_the_companys_cap_and_weights_the_classs():
    panel, log = load(changed(CLASSES, "2001-07", 2, me=None))
    june, july = panel.formations[:2]
    assert june.known.read(["me"]).tolist() == [[100, 100, 5, 6, 9]]
    assert june.caps[:, 0].tolist() == [30, 70, 5, 6, 9]
    assert july.known.read(["me"]).tolist() == [[30, 5, 6, 9]]
    assert july.known.read(["me"], 1).tolist() == [[100, 5, 6, 9]]
    assert dropped(log, "several share classes") == 24


def test_the_classs_own_cap_can_be_asked_for():
    june = load(CLASSES, share_classes="class")[0].formations[0]
    assert june.known.read(["me"]).tolist() == [[30, 70, 5, 6, 9]]


def test_a_volume_that_only_serves_the_cost_draws_no_warning():
    returns = pl.concat(stock_months((n,), exchcd=n, vol=72.0) for n in (1, 3))
    for formula, is_warned in (("me", False), ("vol / me", True)):
        settings = Settings(formulas={"f": formula}, cost="10 / vol", rebalance="monthly")
        _, log = load_panel(returns, settings=settings, demands=demands_of(settings, None))
        assert warned(log, "twice") == is_warned
        assert "twice" in log.suspect[0].what


def test_nasdaqs_volume_is_pointed_out_or_corrected():
    returns = pl.concat(stock_months((n,), "2001-01", "2004-02", exchcd=n, vol=72.0) for n in (1, 3))

    def volumes(**settings):
        panel, log = load(returns, min_size_percentile=0, **settings)
        found = np.hstack([f.known.read(["vol"]).T for f in panel.formations])
        return found[0].tolist(), found[1].tolist(), log

    nyse, nasdaq, log = volumes(nasdaq_volume="corrected")
    assert (nyse, nasdaq) == ([72] * 37, [36] + [40] * 11 + [45] * 24 + [72])
    _, nasdaq, log = volumes()
    assert (nasdaq, log.suspect[0].count, warned(log, "twice")) == ([72] * 37, 36, False)
    assert warned(volumes(named=["vol"])[2], "nasdaq_volume=corrected")
    assert not warned(volumes(named=["vol"], nasdaq_volume="reported")[2], "twice")


RATE = 0.002


@pytest.fixture(scope="module")
def jkp():
    """Stocks 1 to 10 are on the NYSE. 11 is tiny, 12 is a second listing, and 13 fails in 2001-10."""
    rows = stock_months(range(1, 15), identifier="id", excntry="USA").rename({"date": "eom"})
    stock, exit = pl.col("id"), (pl.col("id") == 13) & (pl.col("eom") == "2001-10-31")
    rows = rows.with_columns(ret=np.random.default_rng(0).normal(0, 0.1, rows.height))
    rows = rows.with_columns(
        ret=pl.when(exit).then(-0.6).otherwise("ret"),
        me=pl.when(stock == 11).then(1.0).otherwise(100.0),
        permno=pl.when(stock < 14).then(stock),
        crsp_exchcd=pl.when(stock <= 10).then(1).when(stock < 14).then(3),
        crsp_shrcd=pl.when(stock < 14).then(11),
        comp_exchg=pl.when(stock == 14).then(14),
        primary_sec=(stock != 12).cast(int),
    )
    rows = rows.with_columns(
        ret_exc=pl.col("ret") - RATE,
        ret_exc_wins=pl.col("ret") - RATE,
        ret_exc_lead1m=pl.col("ret").shift(-1).over("id") - RATE,
        me_company=pl.col("me") * pl.when(stock == 1).then(3).otherwise(1),
        be_me=stock * 0.1,
    )
    return rows.filter((stock != 13) | (pl.col("eom") < "2001-10"))


@pytest.mark.parametrize(
    ("without", "loss"), [((), -0.6), (("ret",), -0.6 - RATE), (("ret", "ret_exc"), -0.6 - RATE)]
)
def test_jkp_as_returns_is_filtered_and_keeps_its_exit_months(jkp, without, loss):
    panel, log = load(jkp.drop(without))
    june = panel.formations[0]
    assert sorted(map(int, june.ids)) == [*range(1, 11), 13, 14]
    assert (june.known.read(["me"])[0, 0], june.caps[0, 0]) == (300, 100)
    assert monthly(panel, "2001-10", "13") == pytest.approx(loss)
    assert (log.files[0].layout, str(panel.months[-1])) == ("Jensen, Kelly and Pedersen", "2002-06")


def test_jkps_returns_are_no_signals(jkp):
    assert load(jkp, signals=jkp)[0].given == ("be_me",)


def test_next_months_return_moves_without_the_cap_beside_it():
    clean = stock_months((1, 2)).with_columns(ret=np.linspace(-0.1, 0.1, 26), me=np.arange(26) + 50.0)
    ahead = clean.with_columns(fwd_ret=pl.col("ret").shift(-1).over("permno")).drop("ret")
    found = load(ahead, columns="ret=fwd_ret", shift_returns=1)[0]
    for one, other in zip(found.formations, load(clean)[0].formations, strict=True):
        assert (one.returns.tolist(), one.caps.tolist()) == (other.returns.tolist(), other.caps.tolist())
    assert warned(load(ahead, columns="ret=fwd_ret")[1], "shift_returns=1")


@pytest.mark.parametrize("name", ["ret_exc_lead1m", "LABEL0", "NextMonthReturn"])
def test_a_further_column_that_holds_the_future_is_refused(jkp, name):
    with pytest.raises(InputError, match="by its name is a future return"):
        load(jkp.rename({"ret_exc_lead1m": name}), named=[name.lower()])


def test_forward_labels_are_known_by_name():
    labels = """1D 21D 1D6h LABEL0 label label_5d target target_nomi_20 y_true fwd_1m forward_21d next_close
        ret(t+1) ret_t+1 ret_tp1 f1_ret fret R1M_Usd Ref($close,-2)/Ref($close,-1)-1 fwd_ret"""
    signals = """y ret_12_1 mom_5d forward_pe target_price target_price_12m leadership Ref($close,5) 12M
        alpha001 label0x future_eps_growth ret_1_0 frontier ROC5 cost+1"""
    assert [name for name in labels.split() if not is_forward_label(name)] == []
    assert [name for name in signals.split() if is_forward_label(name)] == []


def test_a_signal_is_not_hidden_by_the_short_name_of_a_quarterly_item():
    ends = ["2000-03-31", "2000-06-30", "2000-09-30", "2000-12-31"]
    accounts = table("\n".join(["permno,datadate,gpq", *(f"1,{end},1" for end in ends)]))
    signals = table("permno,date,gp\n1,2001-06-30,9")
    panel, log = load(stock_months(), accounts, signals, accounts="quarterly")
    assert panel.formations[0].known.read(["gp", "given_gp"]).tolist() == [[4], [9]]
    assert warned(log, "given_gp")


def test_us_exchanges_that_appear_only_late_are_warned_of():
    returns = changed(stock_months((1, 2), exchange="LSE"), "2002-05", 1, exchange="NYSE")
    assert warned(load(returns, us_common_only=False)[1], "taken as foreign before")


def test_compustats_real_estate_is_not_the_stocks_return():
    ends = ["2000-03-31", "2000-06-30", "2000-09-30", "2000-12-31"]
    accounts = table("\n".join(["permno,datadate,retq,atq", *(f"1,{end},7,9" for end in ends)]))
    panel, _ = load(stock_months(), accounts, accounts="quarterly", named=["ret"])
    assert "ret" not in panel.variables
    assert panel.formations[0].known.read(["ret", "retq"]).tolist() == [[0.01], [7]]
