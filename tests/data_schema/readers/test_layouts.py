"""Stacked tables, and tables with a column for each month or each stock."""

import numpy as np
import pandas as pd
import pytest

from alphasieve.data_schema import DataSettings, guess_kind, load_panel, load_strategy_returns
from alphasieve.data_schema.panel.assembly import Demands
from alphasieve.errors import InputError
from tests.data_schema.helpers import assert_same_panel, dropped
from tests.data_schema.simulated import LONG_SHORT, advice, stock_panel

LONG = LONG_SHORT.reset_index().melt("date", var_name="signalname", value_name="ret")
STACKED = pd.concat(
    [LONG.assign(port=port, ret=LONG["ret"] * scale) for port, scale in (("01", 2), ("02", 3), ("LS", 1))],
    ignore_index=True,
).assign(Nlong=lambda frame: frame.index % 40)


def read(source, **settings):
    return load_strategy_returns(source, settings=DataSettings(**settings))


def assert_is_long_short(returns):
    assert (returns.labels, str(returns.months[0]), returns.warnings) == (list(LONG_SHORT), "2000-01", [])
    np.testing.assert_allclose(returns.values, LONG_SHORT.T, rtol=1e-12)


def test_a_stacked_file_names_its_port_and_both_remedies_work():
    with pytest.raises(InputError, match=r"differ in port \(01, 02, LS\)\.") as refusal:
        read(STACKED)
    one, every = (read(STACKED, **remedy) for remedy in advice(refusal.value))
    assert_is_long_short(one)
    assert dropped(one.log, "not port = LS") == 2 * len(LONG)
    assert (len(every.labels), every.labels[-1]) == (24, "s7 LS")


def test_the_remedy_works_where_no_column_has_a_labels_name():
    stacked = STACKED.rename(columns={"signalname": "anomaly"})
    with pytest.raises(InputError, match="differ in anomaly") as refusal:
        read(stacked)
    assert len(read(stacked, **advice(refusal.value)[1]).labels) == 24


def test_wide_tables_can_be_stacked_too():
    stacked = pd.concat({"equal": 2 * LONG_SHORT, "value": LONG_SHORT}, names=["weighting"])
    with pytest.raises(InputError, match=r"weighting \(equal, value\)"):
        read(stacked)
    assert_is_long_short(read(stacked, keep_rows={"Weighting": "VALUE"}))


def test_rows_are_chosen_whatever_their_leading_zeros_and_a_wrong_value_is_refused():
    assert len(read(STACKED, keep_rows="port=1|2", columns="signal=signalname+port").labels) == 16
    with pytest.raises(InputError, match=r"no row with port = 10.*It has 01, 02, LS"):
        read(STACKED, keep_rows={"port": 10})


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%b %Y", "X%Y.%m.%d", "%m/%d/%Y", "%Ym%m"])
def test_months_across(tmp_path, spelling):
    across = LONG_SHORT.set_axis(LONG_SHORT.index.strftime(spelling)).T.iloc[:, ::-1]
    across.rename_axis("fund" if "-" in spelling else None).to_csv(tmp_path / "r.csv")
    assert guess_kind(tmp_path / "r.csv", settings=DataSettings()) == "returns"
    assert_is_long_short(read(tmp_path / "r.csv"))


def test_months_across_in_a_frame_and_a_workbook_with_other_columns(tmp_path):
    across = LONG_SHORT.T.rename_axis("name").reset_index()
    across.insert(0, "style", "growth")
    across.to_excel(tmp_path / "r.xlsx", index=False)
    for source in (LONG_SHORT.T, LONG_SHORT.to_period("M").T, across, tmp_path / "r.xlsx"):
        assert_is_long_short(read(source))


def test_a_last_row_of_averages_is_no_fund():
    returns = read(LONG_SHORT.assign(Average=LONG_SHORT.mean(axis=1)).T)
    assert (returns.labels, len(returns.warnings)) == (list(LONG_SHORT), 1)


def test_a_row_for_each_year_as_on_a_fact_sheet(tmp_path):
    days = LONG["date"].dt
    sheet = LONG.assign(Year=days.year, month=days.strftime("%b")).rename(columns={"signalname": "Product"})
    sheet = sheet.pivot(index=["Product", "Year"], columns="month", values="ret").assign(YTD=0.5)
    sheet.to_csv(tmp_path / "r.csv")
    assert guess_kind(tmp_path / "r.csv", settings=DataSettings()) == "returns"
    assert_is_long_short(read(tmp_path / "r.csv"))
    np.testing.assert_array_equal(read(sheet.loc["s1"]).values[0], LONG_SHORT["s1"])


def test_funds_numbered_like_months_are_not_months(tmp_path):
    LONG_SHORT.set_axis(range(200001, 200009), axis=1).to_csv(tmp_path / "r.csv")
    assert read(tmp_path / "r.csv").labels[0] == "200001"


PANEL = stock_panel()
ACCOUNTS = (
    PANEL[PANEL["date"].dt.month == 12].rename(columns={"date": "datadate", "me": "at"}).drop(columns="ret")
)


def panel_of(returns):
    return load_panel(returns, ACCOUNTS, settings=DataSettings(), demands=Demands(caps=False))[0]


@pytest.mark.parametrize("layout", ["tickers across", "months across", "two fields", "two fields, swapped"])
def test_stock_returns_with_a_column_for_each_stock_or_month(tmp_path, layout):
    wide = PANEL.pivot(index="date", columns="ticker")
    frame = {"tickers across": wide["ret"], "months across": wide["ret"].T, "two fields": wide}.get(
        layout, wide.swaplevel(axis=1)
    )
    frame.to_csv(tmp_path / "r.csv")
    expected = panel_of(PANEL if "fields" in layout else PANEL.drop(columns="me"))
    for source in (frame, tmp_path / "r.csv"):
        assert_same_panel(panel_of(source), expected)
