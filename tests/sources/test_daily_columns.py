"""What daily bars tell, and the universe that a prepared study makes of it. All prices are synthetic."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import alphasieve
from tests.sources.made_up import DATES, bars, plain_daily_columns, prepared, said, walk

COLUMNS = ["dollar_volume", "daily_volatility", "max_return", "illiquidity", "to_high", "spread"]
# As an earlier release wrote it.
OLD_STUDY = """\
# Written by `alphasieve prepare` (be39a4d4), which keeps it up to date until you edit it.
returns = "returns.parquet"
model = "raw"  # no factors were given, so an alpha is a mean return
return_units = "decimal"
weighting = "equal"  # there are no market caps
min_price = 0  # prc may be adjusted for later splits, so using it would look ahead
exclude_variables = ["prc"]
rebalance = "monthly"
# signals = "signals.csv"  # your own: ticker, date and a column for each signal

[formulas]
momentum = "past_return(12, 2)"
reversal = "past_return(1, 1)"
long_reversal = "past_return(60, 13)"
"""


def columns_of(table, folder, **arguments):
    return prepared(table, folder, **arguments)[0].to_pandas()[COLUMNS]


def study_of(folder):
    return tomllib.loads((folder / "out/study.toml").read_text())


def test_the_columns_equal_plain_pandas(tmp_path):
    close, volume = walk(1)
    volume[np.random.default_rng(1).random(len(DATES)) < 0.2] = 0
    volume[400:450], volume[700] = 0, np.nan
    table = bars("ABC", close, volume, adjusted=close * np.linspace(0.8, 1, len(close))).iloc[15:]
    table = table.drop(DATES[[90, 91, 500]])
    assert_allclose(columns_of(table, tmp_path), plain_daily_columns(table)[COLUMNS], rtol=1e-9)


def vendors(last):
    """One stock as each vendor gives it on the day of row `last`. It splits once, and pays dividends."""
    close, volume = (values[:last] for values in walk(2))
    rows = np.arange(last)
    split, paid = np.where(rows == 900, 4.0, 1), np.where(rows % 63 == 30, 0.5, 0)
    traded, shares, paid = close / split.cumprod(), volume * split.cumprod(), paid / split.cumprod()
    later = split.prod() / split.cumprod()
    factors = np.append((1 - (paid * split)[1:] / traded[:-1])[::-1].cumprod()[::-1], 1)
    close, total, adjusted = traded / later, traded / later * factors, shares * later
    layouts = {
        "Yahoo": {"Close": close, "Adj Close": total, "Volume": adjusted},
        "yfinance": {
            "Close": total,
            "Volume": adjusted,
            "Dividends": paid / later,
            "Stock Splits": np.where(split > 1, split, 0),
        },
        "Tiingo": {"close": traded, "adjClose": total, "volume": shares, "splitFactor": split},
        "EODHD": {"Close": traded, "Adjusted_close": total, "Volume": adjusted},
        "as traded": {"Close": traded, "Adj Close": total, "Volume": shares},
        "Sharadar": {"close": close, "closeadj": total, "closeunadj": traded, "volume": adjusted},
    }
    return {name: pd.DataFrame(fields, DATES[:last]).assign(ticker="ABC") for name, fields in layouts.items()}


@pytest.mark.parametrize("vendor", vendors(99))
def test_no_column_knows_of_a_later_split_or_dividend(vendor, tmp_path):
    now = columns_of(vendors(len(DATES))[vendor], tmp_path)
    then = columns_of(vendors(800)[vendor], tmp_path)
    assert_allclose(now[: len(then)], then, rtol=1e-9)
    assert_allclose(now, plain_daily_columns(vendors(len(DATES))["Yahoo"])[COLUMNS], rtol=1e-9)


def test_the_study_holds_the_more_traded_half_of_the_stocks(tmp_path, no_report):
    tables = [bars(f"S{n:03}", walk(n)[0], 2.0**n / walk(n)[0]) for n in range(110)]
    tables.append(bars("ABC-WT", walk(0)[0], 1e40))
    _, summary = prepared(pd.concat(tables), tmp_path)
    assert "more traded half" in summary["universe"]
    run = alphasieve.run(tmp_path / "out/study.toml", draws=0, min_months=24, jobs=1)
    held = set(alphasieve.explain(run, "reversal").holdings["id"])
    assert len(held) >= 22
    assert held <= {f"S{n:03}" for n in range(55, 110)}


def test_the_universe_follows_the_volumes_that_there_are(tmp_path):
    def table(without):
        return pd.concat(bars(f"S{n}", walk(n)[0], walk(n)[1] if n >= without else 0) for n in range(10))

    assert "never holds 1 S0" in said(prepared(table(1), tmp_path)[1])
    assert study_of(tmp_path)["universe"] == "rank(dollar_volume) > 0.5"
    assert "5 of 10 tickers have no volumes" in said(prepared(table(5), tmp_path)[1])
    assert "universe" not in study_of(tmp_path)
    assert "neither caps nor volumes" in prepared(table(10), tmp_path)[1]["universe"]
    frame, _ = prepared(table(0).loc[DATES[DATES.month != (DATES + pd.offsets.BDay()).month]], tmp_path)
    assert frame.columns[4:] == ["bar_dollar_volume"]
    assert study_of(tmp_path)["universe"] == "rank(bar_dollar_volume) > 0.5"


def test_a_study_of_an_earlier_release_runs_and_is_brought_up_to_date(tmp_path, no_report):
    table, study = pd.concat(bars(f"S{n}", *walk(n)) for n in range(100)), tmp_path / "out/study.toml"
    prepared(table, tmp_path)
    current = study.read_text()
    study.write_text(OLD_STUDY + 'low = "-daily_volatility"\n')
    run = alphasieve.run(study, draws=0, min_months=24, jobs=1)
    assert {"momentum", "low"} <= set(run.strategies["signal"])

    warning = said(prepared(table, tmp_path)[1])
    assert 'universe = "rank(dollar_volume) > 0.5"' in warning
    assert study.read_text().endswith('"-daily_volatility"\n')
    assert study.with_suffix(".new.toml").read_text() == current

    study.write_bytes(OLD_STUDY.replace("\n", "\r\n").encode())
    assert "brought up to date" in said(prepared(table, tmp_path)[1])
    assert study.read_text() == current
    assert not study.with_suffix(".new.toml").exists()
