"""What the numbers and codes in a file of stock returns mean."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from alphasieve.data_schema import DataSettings, ReadingLog, findings
from alphasieve.data_schema.readers.delistings import apply_delistings
from alphasieve.data_schema.readers.listing_codes import AMEX, ELSEWHERE, NASDAQ, NYSE, exchange_of
from alphasieve.data_schema.readers.stocks import read_stocks
from alphasieve.data_schema.tables import open_table
from alphasieve.errors import InputError
from tests.data_schema.helpers import table
from tests.data_schema.simulated import advice, stock_panel

PANEL = stock_panel()
BY_STOCK = PANEL.groupby("ticker")
NUMBER, AGE = BY_STOCK.ngroup(), BY_STOCK.cumcount()


def read(source, delistings=None, key="ticker", **chosen):
    settings = DataSettings(**chosen)
    log = ReadingLog.under(settings)
    stocks = read_stocks(open_table(source, "returns", settings, log), key, key)
    events = None if delistings is None else open_table(delistings, "delistings", settings, log)
    return apply_delistings(stocks, events, key, settings, log), log


def remedies(source, kind, **settings):
    (warning,) = read(source, **settings)[1].warnings
    assert type(warning) is kind
    return str(warning), advice(warning)


def assert_same(result, expected, columns=("month", "ret", "me")):
    frame, log = result
    assert log.warnings == []
    np.testing.assert_allclose(frame[list(columns)], read(expected)[0][list(columns)], rtol=1e-9)


def test_usual_spellings_of_exchanges():
    spellings = {
        NYSE: ["1.0", "NYQ", "XNYS", "New York Stock Exchange, Inc.", "nyse"],
        AMEX: ["NYSE American", "NYSEAMERICAN", "NYSE MKT", "ASE", "American Stock Exchange"],
        NASDAQ: [
            "NasdaqGS",
            "NasdaqCM",
            "NASDAQ-GM",
            "Nasdaq Global Select Market",
            "NMS",
            "XNAS",
            "NASDAQ/NGS",
        ],
        ELSEWHERE: ["NYSE Arca", "NYSEArca", "OTC Markets", "BATS", "-2", "4", "33", "X"],
        None: ["Nasdaq Stockholm", "NYSE Euronext Paris", "LSE"],
    }
    assert {meant: [meant] * len(texts) for meant, texts in spellings.items()} == {
        meant: list(map(exchange_of, texts)) for meant, texts in spellings.items()
    }


def test_an_unknown_exchange_is_named_with_its_count():
    panel = PANEL.assign(exchange=np.where(NUMBER < 5, "Tech Board", "NYSE"))
    message, options = remedies(panel, findings.UnknownCodeWarning)
    assert "Tech Board (300)" in message
    assert all(read(panel, **option)[1].warnings == [] for option in options)
    assert read(panel, **options[0])[0]["exchange"].unique().sort().to_list() == [NYSE, NASDAQ]


def test_an_unknown_share_code_is_named():
    message, _ = remedies(
        PANEL.assign(shrcd=np.where(NUMBER < 1, "Common", "11")), findings.UnknownCodeWarning
    )
    assert "Common (60)" in message


def test_an_unknown_industry_yields_to_the_next_column():
    panel = PANEL.assign(siccd=np.array([0, 9999, np.nan, 3571])[NUMBER % 4], sich=6020)
    assert read(panel)[0].group_by("stock", maintain_order=True).first()["sic"][:4].to_list() == [
        6020
    ] * 3 + [3571]


@pytest.mark.parametrize("fill", ["zero", "last"])
def test_dead_stocks_that_were_padded(fill):
    alive = (NUMBER >= 6) | (20 + 7 * NUMBER >= AGE)
    padded = PANEL.assign(me=PANEL["me"].where(alive).ffill(), ret=PANEL["ret"].where(alive))
    padded["ret"] = padded["ret"].fillna(0) if fill == "zero" else padded["ret"].ffill()
    _, (remedy,) = remedies(padded, findings.PaddingWarning)
    assert_same(read(padded, **remedy), PANEL[alive])


@pytest.mark.parametrize(("factor", "units"), [(1, "millions"), (1e3, "thousands"), (1e6, "units")])
def test_caps_are_checked_against_price_times_shares(factor, units):
    panel = PANEL.assign(prc=20.0, shrout=PANEL["me"] * 50, me=PANEL["me"] * factor).rename(
        columns={"me": "mktcap"}
    )
    result = read(panel)
    assert_same(result, PANEL)
    assert result[1].files[0].units.endswith(units)


def test_caps_that_price_times_shares_cannot_settle():
    in_millions = PANEL.assign(prc=20.0, shrout=PANEL["me"] / 20)
    assert_same(read(in_millions), PANEL)
    for panel in (
        in_millions.assign(prc=2000.0 * 1.5),
        in_millions.assign(me=PANEL["me"] * 50, shrout=PANEL["me"] * 2.5),
    ):
        _, options = remedies(panel, findings.CapUnitsWarning)
        assert all(read(panel, **option)[1].warnings == [] for option in options)


def test_prices_and_log_returns_in_place_of_returns():
    prices = 30 * (1 + PANEL["ret"]).groupby(PANEL["ticker"]).cumprod()
    with pytest.raises(InputError, match="levels") as refusal:
        read(PANEL.assign(ret=prices))
    for panel in (PANEL.assign(ret=prices), PANEL.drop(columns="ret").assign(prc=-prices)):
        assert_same(read(panel, **advice(refusal.value)[0]), PANEL.assign(ret=PANEL["ret"].where(AGE > 0)))
    logs = PANEL.assign(logret=np.log1p(PANEL["ret"])).drop(columns="ret")
    _, (remedy,) = remedies(logs, findings.LogReturnsWarning, columns="ret=logret")
    assert_same(read(logs, columns="ret=logret", **remedy), PANEL)


def test_overlapping_stock_returns():
    yearly = BY_STOCK["ret"].transform(lambda returns: (returns / 2).rolling(6).sum())
    assert "over 6 months" in remedies(PANEL.assign(ret=yearly), findings.OverlapWarning)[0]


def test_a_code_in_percent_is_told_from_a_real_loss_by_its_number():
    percent = 100 * PANEL["ret"].mask(PANEL.index == 7, -0.66)
    coded = PANEL.assign(ret=percent.mask(AGE == 30, -99))
    assert_same(read(coded), PANEL.assign(ret=percent.mask(AGE == 30) / 100))


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("code", "paid", "fill", "expected"),
    [
        (574, "2001-07-12", "shumway", -0.314),
        (574, "2001-07-12", "none", -0.02),
        (574, "2001-07-13", "shumway", -0.02),
        (574, "", "shumway", -0.02),
        (233, "2001-07-12", "shumway", -0.02),
    ],
)
def test_a_delisting_return_for_part_of_a_month_gets_the_fill(apart, code, paid, fill, expected):
    returns = table("permno,date,ret,me\n1,2001-06-29,0.01,5\n1,2001-07-31,,")
    event = table(f"permno,dlstdt,dlstcd,dlret,dlpdt\n1,2001-07-12,{code},-0.02,{paid}")
    inline = pl.concat([returns[:1], returns[1:].hstack(event.drop("permno"))], how="diagonal")
    frame, _ = read(*((returns, event) if apart else (inline,)), key="permno", delisting_fill=fill)
    assert frame["ret"].to_list() == pytest.approx([0.01, expected])


def test_stacked_stock_returns_name_what_differs():
    stacked = pd.concat([PANEL.assign(basis="usd"), PANEL.assign(basis="yen", ret=PANEL["ret"] / 2)])
    with pytest.raises(InputError, match=r"differ in basis \(usd, yen\)") as refusal:
        read(stacked.reset_index(drop=True))
    assert_same(read(stacked, **advice(refusal.value)[0]), PANEL)


@pytest.mark.parametrize(
    ("column", "factor", "kind"),
    [("ret", 100, findings.ScaleWarning), ("me", 1000, findings.CapUnitsWarning)],
)
@pytest.mark.parametrize("months", [AGE < 18, AGE >= 58], ids=["the first months", "the last two"])
def test_months_in_another_unit_are_named(column, factor, kind, months):
    mixed = PANEL.assign(**{column: PANEL[column].mask(months, factor * PANEL[column])})
    assert [type(w) for w in read(mixed)[1].warnings if "convert one part" in str(w)] == [kind]
