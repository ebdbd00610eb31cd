import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from alphasieve.strategies.formulas import (
    CLASSIC_ITEMS,
    CLASSICS,
    FormulaSet,
    Vocabulary,
    available_classics,
    in_words,
    item_name,
)
from alphasieve.strategies.formulas.compustat.words import ITEM_NAMES
from alphasieve.synthetic.accounts import item_names

DAILY = ("daily_volatility", "dollar_volume", "illiquidity", "max_return", "spread", "to_high")
MARKET = ("me", "ret", "vol", "shrout", *DAILY)
ITEMS = sorted(set(CLASSIC_ITEMS) - set(DAILY))
ALL = FormulaSet({name: classic.formula for name, classic in CLASSICS.items()})
# Each classic's name in Open Source Asset Pricing.
PUBLISHED = {
    **{"size": "Size", "book_to_market": "BMdec", "earnings_to_price": "EP", "cash_flow_to_price": "CF"},
    **{"sales_to_price": "SP", "enterprise_multiple": "EntMult", "net_payout_yield": "NetPayoutYield"},
    **{
        "market_leverage": "Leverage",
        "rd_to_market": "RD",
        "gross_profitability": "GP",
        "cash_holdings": "Cash",
    },
    **{"operating_profitability": "OperProf", "return_on_equity": "RoE", "operating_leverage": "OPLeverage"},
    **{
        "accruals": "Accruals",
        "net_operating_assets": "NOA",
        "asset_growth": "AssetGrowth",
        "hiring": "hire",
    },
    **{"investment_to_assets": "InvestPPEInv", "inventory_change": "ChInv", "external_financing": "XFIN"},
    **{"share_issuance": "ShareIss1Y", "momentum": "Mom12m", "short_term_reversal": "STreversal"},
    **{"long_term_reversal": "LRreversal", "volatility": "IdioRisk", "turnover": "ShareVol"},
    **{"max_return": "MaxRet", "illiquidity": "Illiquidity", "52_week_high": "High52"},
    **{"dollar_volume": "DolVol", "bid_ask_spread": "BidAskSpread"},
}


class RandomFirms:
    stocks = 60

    def __init__(self, absent=()):
        self.absent = absent

    def values(self, name, months_back):
        rng = np.random.default_rng([months_back, *name.encode()])
        values = rng.lognormal(size=self.stocks) - 0.2
        return np.where(rng.random(self.stocks) < (1 if name in self.absent else 0.02), np.nan, values)


def test_full_compustat_allows_every_classic():
    vocabulary = Vocabulary(ITEMS, MARKET)
    ALL.check(vocabulary)
    choice = available_classics(vocabulary)
    assert (list(choice.formulas), choice.simplified, choice.left_out) == (list(CLASSICS), {}, {})
    assert max(ALL.needs().lags[item][-1] for item in ITEMS) == 12


def test_a_fitted_classic_is_the_full_one_with_the_absent_items_missing():
    rng = np.random.default_rng(0)
    for _ in range(25):
        absent = set(rng.choice(ITEMS, 10).tolist())
        vocabulary = Vocabulary(set(ITEMS) - absent, MARKET)
        choice, firms = available_classics(vocabulary), RandomFirms(absent)
        fitted = FormulaSet(choice.formulas)
        fitted.check(vocabulary)
        assert_array_equal(fitted.evaluate(firms), ALL.evaluate(firms, choice.formulas))
        assert np.isnan(ALL.evaluate(firms, choice.left_out)).all()


def test_it_says_what_is_lacking():
    choice = available_classics(Vocabulary(["AT", "lt", "sale"], ["me", "ret"]))
    assert choice.formulas["classic_book_to_market"] == "where(at - lt > 0, (at - lt) / me)"
    assert "pstk" in choice.simplified["classic_book_to_market"]
    assert choice.left_out["classic_gross_profitability"] == "needs cogs"
    assert choice.left_out["classic_turnover"] == "needs shrout, vol"


def test_volatility_is_daily_where_it_can_be_and_says_which():
    classic = CLASSICS["classic_volatility"]
    daily, monthly = (available_classics(Vocabulary((), names)) for names in (MARKET, ["ret"]))
    assert [c.formulas[classic.name] for c in (daily, monthly)] == ["daily_volatility", "volatility(12)"]
    assert [c.simplified.get(classic.name) for c in (daily, monthly)] == [None, ("daily_volatility",)]
    assert "last month's daily returns" in classic.describe(daily.formulas[classic.name])
    assert "a year of monthly returns" in classic.describe(monthly.formulas[classic.name])


def test_a_signal_or_an_item_is_not_taken_for_a_daily_measure():
    assert set(DAILY) <= set(CLASSIC_ITEMS)
    choice = available_classics(Vocabulary(["to_high"], ["ret", "spread", "max_return"], given=["Spread"]))
    assert choice.left_out["classic_bid_ask_spread"] == "needs spread"
    assert choice.left_out["classic_52_week_high"] == "needs to_high"
    assert "classic_max_return" in choice.formulas


def test_the_direction_of_the_source_stands_apart_from_the_description():
    assert not [
        name for name, classic in CLASSICS.items() if re.search(r"\bearn\b|winn", classic.description)
    ]
    size = CLASSICS["classic_size"]
    assert size.beside_source(1).startswith("This direction is the opposite of what Banz (1981) found: small")
    assert "agrees" in size.beside_source(-1)


def test_accruals_and_net_operating_assets_as_their_sources_write_them():
    def now(item):
        return RandomFirms().values(item, 0)

    def change(item):
        return now(item) - RandomFirms().values(item, 12)

    before = now("at") - change("at")
    accruals = change("act") - change("che") - (change("lct") - change("dlc") - change("txp")) - now("dp")
    operating_liabilities = now("at") - sum(map(now, ("dlc", "dltt", "mib", "pstk", "ceq")))
    expected = [
        accruals / (before + change("at") / 2),
        (now("at") - now("che") - operating_liabilities) / before,
    ]
    ours = ALL.evaluate(RandomFirms(), ["classic_accruals", "classic_net_operating_assets"])
    complete = np.isfinite(expected)
    assert complete.mean() > 0.6
    assert_allclose(ours[complete], np.array(expected)[complete])


def test_signs_authors_and_years_are_those_of_open_source_asset_pricing(shared):
    listed = pd.read_excel(shared / "data/strategies/PredictorSummary.xlsx", index_col="signalname")
    for name, classic in CLASSICS.items():
        theirs = listed.loc[PUBLISHED[name.removeprefix("classic_")]]
        assert classic.sign == theirs["Sign"], name
        assert theirs["Authors"].replace(",", " ").split()[0] in classic.source
        # This vintage dates two of the papers a year earlier than later vintages do.
        assert int(classic.source[-5:-1]) - theirs["Year"] in (0, 1), name


def test_the_manual_lists_every_classic():
    page = (Path(__file__).parents[3] / "docs/formulas.md").read_text(encoding="utf-8")
    for name, classic in CLASSICS.items():
        row = f"| `{name.removeprefix('classic_')}` | {'+' if classic.sign > 0 else '−'} | {classic.source} |"
        assert row in page


def test_the_usual_items_have_distinct_names():
    assert len(set(ITEM_NAMES.values())) == len(ITEM_NAMES) > 200
    assert all(map(item_name, [*item_names(40), *ITEMS]))
    assert [item_name(item) for item in ("ATQ", "capxy", "seq", "item041")] == [
        *("total assets", "capital expenditure", "shareholders' equity", None)
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(act-lct)/at", "(current assets − current liabilities) ÷ total assets"),
        ("growth(invt)", "growth of inventories over a year"),
        ("change(sale)/lag(at, years=2)", "(change in sales over a year) ÷ (total assets 2 years earlier)"),
        ("rank(gp / me, industry)", "rank of (gp ÷ market cap) within industry"),
        ("where(ni >= 0, coalesce(dv, 0), 1)", "(cash dividends or else 0) if (net income ≥ 0), else 1"),
        ("past_return(12, 2)", "return over months t−12 to t−2"),
        ("item041/item042", None),
        ("GP", None),
        ("Small Growth (1)", None),
    ],
)
def test_words(text, words):
    assert in_words(text, own_names=["GP"]) == words
