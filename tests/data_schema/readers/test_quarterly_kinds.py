"""Quarterly items in each way that vendors give them come out as the sum of the true quarters."""

import numpy as np
import polars as pl
import pytest

from alphasieve.errors import InputError
from tests.data_schema.helpers import load, stock_months, warned

FIRMS, QUARTERS = 40, 32
RETURNS = stock_months(range(FIRMS), "2002-06", "2007-06").with_columns(
    ret=np.random.default_rng(0).normal(0, 0.05, FIRMS * 61)
)
SETTINGS = {"accounts": "quarterly", "accounts_lag": 0, "rebalance": "quarterly", "overrule": "survivorship"}
ENDS = pl.date_range(pl.date(2000, 3, 1), pl.date(2007, 12, 1), "3mo", eager=True).dt.month_end()


def amounts(seed=0, mean=None):
    """Firms × quarters of sales, or of gains and losses about `mean`."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(FIRMS, QUARTERS))
    return rng.lognormal(4, 1, (FIRMS, 1)) * (np.exp(0.3 * noise) if mean is None else mean + noise)


def fiscal_quarters(first=1):
    return (np.arange(QUARTERS) + np.broadcast_to(first, FIRMS)[:, None] - 1) % 4 + 1


def as_given(three, form, quarters=None):
    quarters, given = fiscal_quarters() if quarters is None else quarters, three.copy()
    for firm, t in np.ndindex(three.shape):
        back = {"quarter": 1, "year_to_date": quarters[firm, t], "twelve": 4}.get(form)
        back = back or (4 if quarters[firm, t] == 4 else 1)
        given[firm, t] = three[firm, t + 1 - back : t + 1].sum() if back <= t + 1 else np.nan
    return given


def accounts(**columns):
    keys = {"permno": np.repeat(np.arange(FIRMS), QUARTERS), "datadate": pl.concat([ENDS] * FIRMS)}
    return pl.DataFrame(keys | {name: np.ravel(v) for name, v in columns.items()}, nan_to_null=True)


def read(frame, **settings):
    return load(RETURNS, frame, **SETTINGS | settings)


def assert_summed(panel, item, three, quarters=4):
    for formation in panel.formations:
        last = (formation.month - 362) // 3
        expected = three[formation.ids.astype(int), last + 1 - quarters : last + 1].sum(axis=1)
        np.testing.assert_allclose(formation.known.read([item])[0], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("form", ["year_to_date", "year_in_q4"])
@pytest.mark.parametrize(
    ("first", "labelled"),
    [(1, False), (4, False), (np.arange(FIRMS) % 7 % 4 + 1, False), (np.arange(FIRMS) % 4 + 1, True)],
    ids=["December", "March", "mixed", "mixed, with fqtr"],
)
def test_the_numbers_show_what_the_name_does_not(form, first, labelled):
    sales, gains, other, quarters = amounts(1), amounts(2, mean=0.3), amounts(3), fiscal_quarters(first)
    given = {"revenue": sales, "net_income": gains, "bookings": other}
    frame = accounts(
        **{name: as_given(three, form, quarters) for name, three in given.items()},
        capex=other,
        assets=sales,
        **{"fqtr": quarters} if labelled else {},
    )
    panel, log = read(frame)
    for name, three in (given | {"capex": other}).items():
        assert_summed(panel, name, three)
    assert_summed(panel, "assets", sales, 1)
    assert warned(log, f"--set {form}=bookings,net_income,revenue")
    assert warned(log, "has no fqtr") != labelled
    panel, log = read(frame, flow_quarters=1, **{form: list(given)})
    assert_summed(panel, "revenue", sales, 1)
    assert len(log.warnings) == (not labelled)


def test_a_running_total_of_gains_and_losses_alone():
    gains = amounts(4, mean=0)
    frame = accounts(ni=as_given(gains, "year_to_date"), fqtr=fiscal_quarters())
    assert_summed(read(frame)[0], "ni", gains)


@pytest.mark.parametrize("seed", range(2))
def test_true_quarters_draw_no_warning_however_seasonal(seed):
    seasons = np.tile([0.7, 0.9, 1.0, 1.4], QUARTERS // 4)
    sales, gains = amounts(seed) * seasons, amounts(seed, mean=0) * seasons
    frame = accounts(saleq=sales, niq=gains, atq=sales.cumsum(axis=1), fqtr=fiscal_quarters())
    panel, log = read(frame if seed % 2 else frame.drop("fqtr"))
    assert_summed(panel, "niq", gains)
    assert not log.warnings


@pytest.mark.parametrize(
    "name", ["inventory", "book_equity", "Total Equity", "cshprq", "cshpry", "money", "liquidity"]
)
def test_a_balance_stands_whatever_its_last_letter(name):
    level = 100 + amounts().cumsum(axis=1)
    frame = accounts(**dict.fromkeys(["atq", "cshprq", "cshpry", name], level), fqtr=fiscal_quarters())
    assert_summed(read(frame)[0], name.lower(), level, 1)


def test_compustats_rarer_names_in_y_are_the_year_to_date_unless_their_numbers_deny_it():
    three = amounts()
    frame = accounts(
        txbcofy=as_given(three, "year_to_date"), txbcofq=three, capxy=three, fqtr=fiscal_quarters()
    )
    panel, log = read(frame)
    for name in ("txbcofy", "txbcofq", "capxy"):
        assert_summed(panel, name, three)
    assert [str(warning).split(": ")[1][:39] for warning in log.warnings] == [
        "capxy are read as three months' amounts"
    ]


def test_a_setting_is_obeyed_and_doubted_where_the_numbers_deny_it():
    sales = amounts()
    to_date = as_given(sales, "year_to_date")
    frame = accounts(revenue=to_date, saleq=sales, backlog=sales, fqtr=fiscal_quarters())
    panel, log = read(frame, flows="revenue", balances="sale,backlog")
    assert_summed(panel, "revenue", to_date)
    assert_summed(panel, "saleq", sales, 1)
    assert [warning.check for warning in log.warnings] == ["period_length"]
    assert warned(log, "use --set year_to_date=revenue")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"flows": "saleq", "balances": "sale"}, "'saleq' is in both balances and flows"),
        ({"balances": "salesq"}, "Did you mean 'saleq'"),
        ({"year_to_date": "saleq"}, "Export fqtr too"),
    ],
)
def test_a_setting_that_cannot_be_obeyed_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        read(accounts(saleq=amounts()), **settings)


@pytest.mark.parametrize(("early", "late"), [("quarter", "year_to_date"), ("year_to_date", "quarter")])
def test_later_rows_do_not_change_how_earlier_ones_are_read(early, late):
    sales = amounts()
    changed = np.where(np.arange(QUARTERS) < 16, as_given(sales, early), as_given(sales, late))
    panel, log = read(accounts(revenue=changed, fqtr=fiscal_quarters()))
    whole = read(accounts(revenue=as_given(sales, early), fqtr=fiscal_quarters()))[0]
    for one, other in zip(panel.formations[:7], whole.formations, strict=False):
        np.testing.assert_array_equal(one.values, other.values)
    assert warned(log, "but their latest numbers")


@pytest.mark.parametrize("share", [0.3, 0.5, 0.75])
def test_firms_that_give_an_item_in_different_ways_are_warned_of(share):
    sales = amounts()
    mixed = np.where(np.arange(FIRMS)[:, None] < share * FIRMS, as_given(sales, "year_to_date"), sales)
    assert warned(read(accounts(revenue=mixed))[1], "for some firms only")


@pytest.mark.parametrize("label", ["ART", "TTM"])
def test_rows_of_twelve_months_stand_as_they_are(label):
    sales = amounts()
    trailing = accounts(revenue=as_given(sales, "twelve")).with_columns(dimension=pl.lit(label))
    panel, log = read(trailing)
    assert_summed(panel, "revenue", sales)
    assert not log.warnings
    stacked = pl.concat([trailing, accounts(revenue=sales).with_columns(dimension=pl.lit("ARQ"))])
    assert_summed(read(stacked, flow_quarters=2)[0], "revenue", sales, 2)
    assert_summed(read(stacked, accounts="annual")[0], "revenue", sales)
    with pytest.raises(InputError, match="twelve months already, so flow_quarters cannot apply"):
        read(trailing, flow_quarters=1)


def test_twelve_months_without_a_label_are_warned_of():
    sales = amounts()
    frame = accounts(revenue=as_given(sales, "twelve"))
    assert warned(read(frame)[1], "--set balances=revenue")
    assert_summed(read(frame, balances="revenue")[0], "revenue", sales)


@pytest.mark.parametrize(
    ("labels", "form"),
    [("Q1 Q2 Q3 FY", "year_in_q4"), ("Q1 H1 9M FY", "year_to_date"), ("Q1 Q2 Q3 FY", "quarter")],
)
def test_a_report_for_the_year_stands_for_its_fourth_quarter(labels, form):
    sales = amounts()
    frame = accounts(revenue=as_given(sales, form), fp=np.tile(labels.split(), FIRMS * QUARTERS // 4))
    assert_summed(read(frame)[0], "revenue", sales)


def test_a_report_for_the_year_beside_its_fourth_quarter_is_left_out():
    sales = amounts()
    quarters = accounts(revenue=sales, fp=np.tile(["Q1", "Q2", "Q3", "Q4"], FIRMS * QUARTERS // 4))
    years = accounts(revenue=as_given(sales, "twelve")).gather_every(4, 3).with_columns(fp=pl.lit("FY"))
    assert_summed(read(pl.concat([quarters, years]))[0], "revenue", sales)
