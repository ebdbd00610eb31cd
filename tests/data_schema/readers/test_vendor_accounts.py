"""Accounts as vendors ship them give the clean file's panel, or a message that names the cause."""

import numpy as np
import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import assert_same_panel, dropped, load, stock_months, table, warned

FIRMS = range(1, 31)
RETURNS = stock_months(FIRMS, "2000-06", "2003-06")
YEAR = pl.col("datadate").str.head(4).cast(int)
_KEYS = pl.DataFrame(
    [(f, f"{y}-06-30") for f in FIRMS for y in range(1998, 2003)], ["permno", "datadate"], orient="row"
)
CLEAN = _KEYS.with_columns(
    at=np.random.default_rng(0).lognormal(5, 1, 150), emp=np.random.default_rng(1).integers(1, 3000, 150)
)
HALVES = CLEAN.with_columns(pl.col("datadate").str.replace("06-30", "12-31"), pl.col("at") / 2)

VENDORS = {
    "keys by name": CLEAN.with_columns(
        YEAR.alias("Fiscal Year"),
        SimFinId="permno",
        calendarYear=YEAR,
        permaticker=5,
        ajexq=1.5,
        srcq=5,
        updq=3,
        scfq=7,
    ),
    "keys by value": CLEAN.with_columns(
        jahr=YEAR + 1, ref=pl.col("permno") * 7, seen=YEAR * 10_000 + 915, ok_flag=1
    ),
    "half years": pl.concat(
        [CLEAN.with_columns(period=pl.lit("FY")), HALVES.with_columns(period=pl.lit("H1"))]
    ),
    "report date": CLEAN.with_columns(YEAR.alias("Fiscal Year")).rename({"datadate": "Report Date"}),
    "items in rows": CLEAN.unpivot(index=["permno", "datadate"], variable_name="item").reverse(),
    "company names and an item called value": CLEAN.with_columns(
        name=pl.format("Firm {}", "permno"), value=None
    ),
}


@pytest.mark.parametrize("kind", VENDORS)
def test_the_clean_files_panel(kind):
    assert_same_panel(load(RETURNS, VENDORS[kind])[0], load(RETURNS, CLEAN)[0])


def test_keys_are_listed_and_can_be_asked_for():
    assert dropped(load(RETURNS, VENDORS["keys by value"])[1], "only tells the firms apart: ref") == 1
    assert load(RETURNS, VENDORS["keys by value"], variables="ref,at")[0].variables == ("at", "ref")


@pytest.mark.parametrize("column", ["currency", "curcdq", "Reported Currency"])
def test_other_currencies_are_left_out(column):
    mixed = CLEAN.with_columns(
        pl.when(pl.col("permno") > 6).then(pl.lit("USD")).otherwise(pl.lit("JPY")).alias(column)
    )
    panel, log = load(RETURNS, mixed)
    assert_same_panel(panel, load(RETURNS, CLEAN.filter(pl.col("permno") > 6))[0])
    assert dropped(log, "is not USD") == 30
    assert warned(load(RETURNS, mixed, currency="any")[1], "JPY, USD, and all are kept")


def test_half_years_without_a_label_get_a_warning():
    assert warned(load(RETURNS, pl.concat([CLEAN, HALVES]))[1], "half-yearly")
    assert not warned(load(RETURNS, pl.concat([CLEAN, HALVES[:5]]))[1], "half-yearly")


def test_clashing_records_name_the_column_that_differs():
    updated = pl.concat([CLEAN.with_columns(update_flag=0), CLEAN[:3].with_columns(update_flag=1)])
    with pytest.raises(InputError, match=r"They differ in update_flag.*exclude_variables=update_flag"):
        load(RETURNS, updated)
    assert_same_panel(load(RETURNS, updated, exclude_variables="update_flag")[0], load(RETURNS, CLEAN)[0])
    rows = VENDORS["items in rows"]
    with pytest.raises(
        InputError, match="firm 30 has two values of 'emp' for 2002-06-30, at row 1 and row 301"
    ):
        load(RETURNS, pl.concat([rows, rows[:1].with_columns(value=0.5)]))


@pytest.mark.parametrize("unknown", ["", "0", "9999"])
def test_an_unknown_industry_leaves_it_to_the_next_column(unknown):
    accounts = table(f"permno,datadate,sich,sic,at\n1,2000-12-31,{unknown},6020,1\n2,2000-12-31,2000,6020,1")
    panel, _ = load(stock_months((1, 2), siccd=9999), accounts, exclude_financials=True)
    assert list(panel.formations[0].ids) == ["2"]


def _wide_layouts():
    long = CLEAN.with_columns(pl.format("F.{}", "permno").alias("ticker")).drop("permno").to_pandas()
    by_date = long.pivot(index="datadate", columns="ticker")
    by_firm = long.melt(["ticker", "datadate"], var_name="item").pivot(
        index=["ticker", "item"], columns="datadate"
    )
    return {
        "item over firm": by_date,
        "firm over item": by_date.swaplevel(axis=1).sort_index(axis=1),
        "dates across": by_firm["value"],
        "other spellings": long.assign(ticker=long["ticker"].str.lower().str.replace(".", "-")).set_index(
            "ticker"
        ),
    }


@pytest.mark.parametrize("layout", ["item over firm", "firm over item", "dates across", "other spellings"])
def test_every_layout_and_spelling_gives_the_clean_files_panel(layout, tmp_path):
    returns = stock_months([f"F.{firm}" for firm in FIRMS], "2000-06", "2003-06", identifier="ticker")
    clean = CLEAN.with_columns(ticker=pl.format("F.{}", "permno")).drop("permno")
    _wide_layouts()[layout].to_csv(path := tmp_path / "accounts.csv")
    assert_same_panel(load(returns, path)[0], load(returns, clean)[0])


@pytest.mark.parametrize(("index", "across"), [("datadate", "permno"), ("permno", "datadate")])
def test_a_table_of_one_item_is_named_after_its_file(index, across, tmp_path):
    CLEAN.pivot(across, index=index, values="at").write_csv(path := tmp_path / "at.csv")
    assert_same_panel(load(RETURNS, path)[0], load(RETURNS, CLEAN.drop("emp"))[0])
