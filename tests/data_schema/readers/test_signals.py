"""The user's own signals: when a row counts, the layouts, and columns that are no signals."""

import numpy as np
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, load_panel
from alphasieve.data_schema.demands import Demands
from alphasieve.errors import InputError
from tests.data_schema.helpers import dropped, stock_months, table, warned

RETURNS = stock_months(first="2000-01", last="2002-01")


def load(signals, returns=RETURNS, fundamentals=None, demands=None, **settings):
    chosen = DataSettings(**{"rebalance": "monthly"} | settings)
    return load_panel(returns, fundamentals, signals=signals, settings=chosen, demands=demands)


def standing(panel):
    """The first stock's first signal at each formation that has it."""
    found = {str(np.datetime64(f.month, "M")): f.known.given([0])[0, 0] for f in panel.formations}
    return {month: value for month, value in found.items() if not np.isnan(value)}


def contents(panel):
    return panel.given, np.hstack([f.known.given(range(len(panel.given))) for f in panel.formations])


QUARTERS = table("permno,date,x\n1,2000-03-31,1\n1,2000-06-30,\n1,2000-09-30,3\n1,2001-06-15,4")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "2000-03 2000-04 2000-05 2000-09 2000-10 2000-11 2001-06 2001-07 2001-08"),
        ({"signal_life": 1}, "2000-03 2000-09 2001-06"),
        ({"signal_life": 1, "signal_lag": 2}, "2000-05 2000-11 2001-08"),
        (
            {"signal_life": 12, "rebalance": "quarterly"},
            "2000-03 2000-09 2000-12 2001-03 2001-06 2001-09 2001-12",
        ),
        ({"rebalance": "annual", "formation_month": 11}, "2000-11"),
    ],
)
def test_a_row_stands_from_its_month_until_the_next_or_the_usual_spacing(settings, expected):
    assert " ".join(standing(load(QUARTERS, **settings)[0])) == expected


def test_the_last_row_of_a_month_counts_and_two_for_one_day_must_agree():
    rows = "permno,date,x\n1,2000-03-30,2\n1,2000-03-01,1\n1,2000-03-30,"
    panel, log = load(table(rows + "2.0"), signal_life=1)
    assert (standing(panel), dropped(log, "last of its month")) == ({"2000-03": 2}, 2)
    with pytest.raises(
        InputError, match=r"stock 1 has two rows for 2000-03-30, at row 1 and row 3.*differ in x"
    ):
        load(table(rows + "3"))


@pytest.fixture(scope="module")
def market():
    rng = np.random.default_rng(0)
    returns = stock_months(range(1, 41), "2000-01", "2002-12")
    returns = returns.with_columns(
        ret=rng.normal(0, 0.1, returns.height), me=rng.lognormal(5, 1, returns.height)
    )
    signals = returns.select("permno", "date").with_columns(
        pl.Series(name, rng.normal(size=returns.height)).set(
            pl.Series(rng.random(returns.height) < 0.2), None
        )
        for name in ("Mom12m", "bm", "r&d")
    )
    return returns, signals


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("shape", ["shuffled", "long", "long csv", "pandas index", "year and month"])
def test_every_shape_gives_the_same_panel(market, shape, on_disk, tmp_path, monkeypatch):
    returns, wide = market
    expected = contents(load(wide, returns)[0])
    assert expected[0] == ("Mom12m", "bm", "r&d")
    monkeypatch.setattr("alphasieve.data_schema.tables.frame_table.FrameTable._BATCH_CELLS", 1)
    if on_disk:
        monkeypatch.setattr("alphasieve.data_schema.matrix.MOST_IN_MEMORY", 0)
    other = wide.sample(fraction=1, shuffle=True, seed=0).select(reversed(wide.columns))
    if shape.startswith("long"):
        other = other.unpivot(index=["date", "permno"], variable_name="signal").drop_nulls()
    if shape == "long csv":
        other.write_csv(tmp_path / "long.csv")
        other = tmp_path / "long.csv"
    elif shape == "pandas index":
        other = other.to_pandas().set_index(["date", "permno"])
    elif shape == "year and month":
        parts = pl.col("date").str.split("-")
        other = other.with_columns(year=parts.list[0], month=parts.list[1]).drop("date")
    names, values = contents(load(other, returns)[0])
    assert names == expected[0]
    np.testing.assert_array_equal(values, expected[1])


def test_in_a_long_file_each_signal_has_its_own_days():
    rows = """permno,date,name,value
        1,20000330,a,1
        1,20000331,b,2
        1,20000301,a,9
        1,20000330,B ,8
        1,20000330,a,"""
    assert contents(load(table(rows + "1"))[0])[1][:, 0].tolist() == [2, 1]  # B, a
    with pytest.raises(InputError, match="stock 1 has two values of 'a' for 2000-03-30"):
        load(table(rows + "5"))


def test_a_wide_file_may_have_company_names_and_a_signal_called_value(market):
    returns, signals = market
    named = signals.rename({"bm": "value"}).with_columns(name=pl.format("Firm {}", "permno"))
    assert load(named, returns)[0].given == ("Mom12m", "r&d", "value")


def test_open_source_asset_pricing(market):
    returns, signals = market
    osap = signals.with_columns(pl.col("date").str.replace("-", "").str.head(6).cast(int)).rename(
        {"date": "yyyymm"}
    )
    panel, log = load(osap, returns)
    assert log.files[1].layout == "Open Source Asset Pricing"
    np.testing.assert_array_equal(contents(panel)[1], contents(load(signals, returns)[0])[1])


def next_return():
    return pl.col("ret").shift(-1).over("permno")


def test_jkp_serves_as_both_files_and_its_future_return_is_no_signal(market):
    returns, signals = market
    jkp = returns.join(signals, on=["permno", "date"]).with_columns(
        id="permno", eom="date", excntry=pl.lit("USA"), size_grp=pl.lit("mega"), ret_exc_lead1m=next_return()
    )
    jkp = jkp.with_columns(
        ret_exc="ret", ff49=3, common=1, obs_main=(pl.col("id") > 1).cast(int), permno=None
    )
    panel, log = load(jkp, jkp)
    assert panel.given == ("Mom12m", "bm", "r&d")
    assert (log.files[1].layout, dropped(log, "obs_main is not 1")) == ("Jensen, Kelly and Pedersen", 36)
    assert warned(log, "left out ret_exc_lead1m")
    with pytest.raises(InputError, match="names 'ret_exc_lead1m', which by its name"):
        load(jkp, jkp, demands=Demands(variables=frozenset(["ret_exc_lead1m"])))
    assert warned(load(jkp, jkp, signal_names="ret_exc_lead1m")[1], "impossibly well")


@pytest.mark.parametrize("rebalance", ["monthly", "annual"])
def test_foresight_is_named_under_any_name_and_its_remedies_work(market, rebalance):
    returns, signals = market
    leaky = signals.with_columns(returns.select(score=-next_return() + pl.col("ret").shuffle(0) / 2))
    found = [str(warning) for warning in load(leaky, returns, rebalance=rebalance)[1].warnings]
    assert "score (-0." in found[0]
    assert "bm" not in found[0]
    for remedy in ({"exclude_signals": "score"}, {"signal_lag": 1}):
        assert not warned(load(leaky, returns, rebalance=rebalance, **remedy)[1], "impossibly")
    with pytest.raises(InputError, match="overrule=foresight"):
        load(leaky, returns, rebalance=rebalance, strict=True, overrule="survivorship")


def test_keys_and_text_are_left_out_unless_a_formula_or_a_setting_names_them():
    signals = table("permno,date,x,y,gvkey,sector,note,blank\n1,2000-03-31,1,2,3,4,hello,")
    panel, log = load(signals)
    assert (panel.given, dropped(log, "")) == (("x", "y"), 4)
    assert load(signals, signal_names="Y,sector")[0].given == ("sector", "y")
    panel, _ = load(signals, exclude_signals="y", demands=Demands(variables=frozenset(["y", "sector"])))
    assert (panel.given, panel.formations[0].known.read(["sector", "y"]).tolist()) == (("x",), [[4], [2]])
    with pytest.raises(InputError, match="a formula names note, which is blank or holds text"):
        load(signals, demands=Demands(variables=frozenset(["note"])))
    with pytest.raises(InputError, match="Did you mean 'sector'"):
        load(signals, signal_names="sectr")


def test_signals_and_accounts_may_know_a_stock_by_different_columns():
    returns = stock_months(("A", "B"), "2001-01", identifier="ticker", cik=7)
    signals = table("ticker,date,at\nA,2001-06-30,1\nB,2001-06-30,2")
    panel, log = load(signals, returns, table("cik,datadate,at\n7,2000-12-31,5"), rebalance="annual")
    assert panel.formations[0].known.read(["at", "given_at"]).tolist() == [[5, 5], [1, 2]]
    assert warned(log, "listed as given_at")


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        ("asset,date,x\n1,2000-03-31,1", "columns=signal_id=NAME", "signal_id=asset"),
        ("permno,when,x\n1,2000-03-31,1", "columns=signal_date=NAME", "signal_date=when"),
        ("permno,date,x\n2,2000-03-31,1", "No identifier of the returns frame", None),
        ("permno,date,x\n1,1990-03-31,1", "No stock of the universe has signals", None),
        ("permno,date,x\n1,2000-03-31,high", "no numeric signal", None),
        ("permno,date\n1,2000-03-31", "no column of signals", None),
    ],
)
def test_unusable_signals_get_a_message_whose_remedy_works(text, message, remedy):
    with pytest.raises(InputError, match=message):
        load(table(text))
    if remedy:
        assert standing(load(table(text), columns=remedy, signal_life=1)[0]) == {"2000-03": 1}
