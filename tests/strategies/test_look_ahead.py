"""Nothing dated or filed after a formation may affect its holdings, under any calendar, rule or formula."""

from datetime import date
from functools import cache
from typing import get_args

import numpy as np
import polars as pl
import pytest

import alphasieve
from alphasieve.data_schema import load_panel
from alphasieve.data_schema.panel.calendar import month_from_name
from alphasieve.pipeline.demands import demands_of
from alphasieve.settings import Settings
from alphasieve.strategies.formulas.functions import FUNCTIONS
from alphasieve.strategies.settings import FamilyName
from alphasieve.strategies.sorts import Sorter

USES = {
    **{name: f"{name}(txp / me * 50 + news)" for name in ("abs", "log", "exp", "sqrt", "sign", "floor")},
    "not": "not(txp > lag(txp))",
    "is_missing": "is_missing(lag(at, years=2))",
    **{name: f"{name}(lag(news), txp / at, ret)" for name in ("min", "max", "coalesce")},
    "where": "where(prc > 20, txt, at)",
    "lag": "lag(at / me, years=2) + lag(news, months=1)",
    "change": "change(txt) + change(me, months=3)",
    "growth": "growth(at)",
    "past_return": "past_return(12, 1)",
    "volatility": "volatility(6)",
    **{f"past_{name}": f"past_{name}(news + ret, 3)" for name in ("mean", "std", "min", "max", "rank")},
    "rank": "rank(txp / me, industry)",
    "demean": "demean(news, exchange)",
    "group_mean": "group_mean(past_return(3, 1), sector)",
}
FORMULAS = {f"f_{name}": text for name, text in USES.items()}
CALENDARS = [("annual", 6), ("annual", 2), ("quarterly", 1), ("monthly", 6)]
RULES = [
    {},
    {"accounts_lag": 2, "signal_lag": 2, "signal_life": 4},
    {"accounts_known": "filed", "min_years_on_file": 2},
    {"accounts": "quarterly", "accounts_lag": 3},
    {"accounts": "quarterly", "accounts_known": "filed", "exclude_financials": True},
]


def month_of(column):
    return (pl.col(column).dt.year().cast(pl.Int32) - 1970) * 12 + pl.col(column).dt.month() - 1


@cache
def files(quarterly):
    market = alphasieve.simulate_market(40, 5, 8, seed=3, signals=2, filing_dates=True, quarterly=quarterly)
    accounts, rng = market.fundamentals, np.random.default_rng(0)
    items = [name for name in accounts.columns if name.removesuffix("q") in ("at", "txp", "txt")]
    accounts = accounts.select("permno", "datadate", "filed", *items, pl.col("^(fqtr|fyearq)$"))
    accounts = accounts.unique(["permno", "datadate"], keep="first", maintain_order=True)
    accounts = accounts.with_columns(sich=rng.choice([2000, 3500, 6020, 7300], accounts.height))
    later = pl.col("filed") + pl.duration(days=pl.Series(rng.integers(20, 700, accounts.height)))
    restated = accounts.with_columns(pl.col(items) * 1.3, filed=later).sample(fraction=0.4, seed=0)
    returns = market.returns.drop("siccd", strict=False)
    return returns, pl.concat([accounts, restated]), market.signals, items


def with_another_future(frame, future, columns, rng):
    """Those rows get each other's values, a tenth of them go, and some turn up under new stocks."""
    rows = frame.filter(future)
    rows = rows.with_columns(pl.col(name).shuffle(int(rng.integers(1 << 30))) for name in columns)
    newcomers = rows.head(30).with_columns(pl.col("permno") + 500_000)
    return pl.concat([frame.filter(~future), rows.filter(rng.random(rows.height) < 0.9), newcomers])


def formed(returns, accounts, signals, settings, month):
    """The stocks, their weights, and every signal's values and cuts."""
    panel, _ = load_panel(
        returns, accounts, signals=signals, settings=settings, demands=demands_of(settings, None)
    )
    sorter, position = Sorter(panel, settings), [f.month for f in panel.formations].index(month)
    formation, values = panel.formations[position], sorter.values(position, np.arange(len(sorter.grid)))
    weights = np.minimum(formation.caps[:, 0], formation.known.cap_limits(np.array([month])))
    return (
        formation.ids,
        weights,
        values,
        np.array(sorter.legs(position, np.arange(len(sorter.grid)), values)),
    )


def test_every_function_is_tried():
    assert USES.keys() == FUNCTIONS.keys()


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: "-".join(map(str, rule.values())))
@pytest.mark.parametrize(("rebalance", "formation_month"), CALENDARS)
def test_the_future_has_no_say(rebalance, formation_month, rule):
    returns, accounts, signals, items = files(rule.get("accounts") == "quarterly")
    settings = Settings(
        rebalance=rebalance,
        formation_month=formation_month,
        formulas=FORMULAS,
        variables=[*items, "me", "f_rank"],
        families=get_args(FamilyName),
        quantiles=3,
        min_leg=2,
        **rule,
    )
    rng = np.random.default_rng([formation_month, len(rebalance), RULES.index(rule)])
    hold = {"annual": 12, "quarterly": 3, "monthly": 1}[rebalance]
    month = month_from_name(f"1975-{formation_month:02d}") + hold * int(rng.integers(0, 12 // hold + 1))
    expected = formed(returns, accounts, signals, settings, month)
    assert np.isfinite(expected[2]).mean() > 0.6

    if settings.accounts_known == "filed":
        known = month_of("filed")
    elif rule or formation_month != 6 or rebalance != "annual":
        known = month_of("datadate") + settings.accounts_lag
    else:
        known = month_of("datadate") // 12 * 12 + 17  # the next June

    def changed(last):
        market = [name for name in returns.columns if name not in ("permno", "date")]
        return (
            with_another_future(returns, month_of("date") > max(last, month), market, rng),
            with_another_future(accounts, known > last, [*items, "sich"], rng),
            with_another_future(signals, month_of("date") + settings.signal_lag > last, ["news"], rng),
        )

    for before, after in zip(expected, formed(*changed(month), settings, month), strict=True):
        np.testing.assert_array_equal(after, before)
    if not rule:  # the test can fail: the formation's own month does count
        assert not np.array_equal(
            formed(*changed(month - 1), settings, month)[2], expected[2], equal_nan=True
        )


def test_a_later_link_or_filing_of_another_firm_has_no_say():
    months = pl.date_range(date(2001, 1, 1), date(2002, 12, 1), "1mo", eager=True).dt.month_end()
    returns = pl.DataFrame({"permno": 1, "date": months, "ret": 0.01, "me": 9.0})
    accounts = pl.DataFrame(
        {"gvkey": [7, 8], "datadate": "2000-12-31", "filed": ["2001-03-01", "2001-09-01"], "at": [7, 8]}
    )
    links = pl.DataFrame({"gvkey": [7, 8], "lpermno": 1, "linkprim": ["C", "P"]})
    panel, _ = load_panel(
        returns, accounts, links, settings=Settings(rebalance="quarterly", accounts_known="filed")
    )
    assert [formation.values[0, 0] for formation in panel.formations[:4]] == [7, 7, 8, 8]
