"""Synthetic price series with known faults, and true moves that must stay."""

import tomllib

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from alphasieve.errors import InputError, SettingsError
from alphasieve.sources.prices.share_kinds import other_than_common
from tests.sources.made_up import DATES, bars, month_returns, prepared, said, walk

ROW = DATES.get_loc("2017-08-15")
MONTH_END = DATES.get_loc("2017-08-31")
EARLIER = np.arange(len(DATES)) < ROW


def used(prices, folder, **arguments):
    """Returns by month and ticker, the corrections, and the summary."""
    frame, summary = prepared(prices, folder, **arguments)
    table = frame.to_pandas().assign(month=lambda rows: rows["date"].dt.strftime("%Y-%m"))
    corrections = pd.read_csv(folder / "out/corrections.csv", keep_default_na=False)
    return table.pivot(index="month", columns="ticker", values="ret")[1:], corrections, summary


def scaled(values, rows, factor):
    values = np.array(values, float)
    values[rows] *= factor
    return values


def test_what_the_file_settles_is_mended(tmp_path):
    (true, volume), week = walk(1), slice(MONTH_END - 2, MONTH_END + 3)
    paid = np.where(np.arange(len(DATES)) % 63 == 60, 4.0, 0)
    later = paid[::-1].cumsum()[::-1] - paid
    faulty = {
        "LOST": (scaled(true, EARLIER, 2), scaled(volume, EARLIER, 1 / 2)),
        "BACK": (scaled(true, EARLIER, 1 / 4), scaled(volume, EARLIER, 4)),
        "LIST": (scaled(true, EARLIER, 1.5), volume),
        "TWICE": (scaled(true, EARLIER, 1 / 3), volume),
        "LATE": (scaled(true, slice(ROW + 2), 2), volume),
        "DOWN.L": (scaled(true, ~EARLIER, 0.01), volume),
        "UP": (scaled(true, slice(2), 0.01), volume),
        "WEEK": (scaled(true, week, 100), volume),
        "LAST.L": (scaled(true, -1, 0.01), volume),
        "MID": (scaled(true, ROW, 7), volume),
        "DAYS": (scaled(true, slice(ROW, ROW + 3), 0.4), volume),
    }
    tables = [bars(ticker, *series) for ticker, series in faulty.items()]
    tables.append(bars("ADJ", true, volume, adjusted=scaled(true, EARLIER, 0.01)))
    tables += [
        bars(t, true, volume, adjusted=true - share * later) for t, share in {"NEG": 1, "POS": 0.1}.items()
    ]
    splits = pl.DataFrame({"ticker": ["LIST", "TWICE", "LATE"], "date": "2017-08-15", "split": [1.5, 3, 2]})
    returns, corrections, summary = used(pd.concat(tables), tmp_path, actions=splits)
    for ticker in [*faulty, "ADJ"]:
        assert_allclose(returns[ticker], month_returns(true), atol=1e-9, err_msg=ticker)
    assert (true < later).any() and (true > 0.1 * later).all()
    for ticker, share in {"NEG": 1, "POS": 0.1}.items():
        total = np.cumprod(np.append(1, (true + share * paid)[1:] / true[:-1]))
        assert_allclose(returns[ticker], month_returns(total), atol=1e-9)
    assert set(corrections["action"]) == {"mended"}
    assert set(corrections["ticker"]) == set(returns)
    assert "corrections.csv" in said(summary)

    frame = pl.read_parquet(tmp_path / "out/returns.parquet")
    for column in ("dollar_volume", "to_high", "max_return"):
        clean = frame.filter(ticker="ADJ")[column]
        for ticker in ("LOST", "LIST", "TWICE", "UP", "WEEK"):
            assert_allclose(frame.filter(ticker=ticker)[column], clean, atol=1e-9, err_msg=ticker + column)


def test_a_spike_at_a_months_end_gives_way_to_the_day_before(tmp_path):
    true, volume = walk(2)
    returns, corrections, _ = used(bars("ABC", scaled(true, MONTH_END, 3), volume), tmp_path)
    true[MONTH_END] = true[MONTH_END - 1]
    assert_allclose(returns["ABC"], month_returns(true))
    assert corrections["month"].tolist() == ["2017-08", "2017-09"]


def test_what_is_very_likely_false_is_blank_and_named(tmp_path):
    true, volume = walk(3)
    flips = np.zeros(len(DATES), bool)
    flips[ROW : ROW + 60 : 4] = True
    tables = [
        bars("COPY", scaled(true, EARLIER, 2), 1000),
        bars("NEW", scaled(true, EARLIER, 1 / 230), scaled(volume, EARLIER, 10)),
        bars("SPIN", scaled(true, EARLIER, 2.45), volume),
        bars("BARE", scaled(true, EARLIER, 1 / 37), np.nan),
        bars("GONE", scaled(true, EARLIER, 160), np.nan),
        bars("TWO", np.where(flips, 9 * walk(4)[0], true), volume),
        bars("SIGN", true, volume, adjusted=scaled(true, EARLIER, -0.2)),
    ]
    returns, corrections, summary = used(pd.concat(tables), tmp_path)
    blank = {ticker: returns.index[returns[ticker].isna()].tolist() for ticker in returns}
    assert blank.pop("SIGN") == returns.index.tolist()
    assert blank.pop("TWO") == ["2017-08", "2017-09", "2017-10", "2017-11"]
    for ticker, months in blank.items():
        assert months == ["2017-08"], ticker
        assert_allclose(returns[ticker].dropna(), month_returns(true).drop("2017-08"))
        assert f"{ticker} 2017-08" in said(summary)
    assert set(corrections.query("action == 'blanked'")["ticker"]) == set(returns)


@pytest.mark.parametrize("has_volume", [True, False])
def test_what_is_merely_large_stays(has_volume, tmp_path):
    true, volume = walk(5)
    squeeze, news = np.ones(len(DATES)), scaled(volume, slice(ROW, ROW + 6), np.array([60, 40, 20, 9, 5, 3]))
    squeeze[ROW : ROW + 6] = [1.5, 2, 6, 0.5, 1.7, 0.7]
    news[-1] *= 300
    crash, failure = np.ones(len(DATES)), np.ones(len(DATES))
    crash[ROW : ROW + 5], failure[-1] = [0.5, 0.91, 1.07, 0.95, 1.04], 0.01
    paths = {"GME": squeeze, "HALF": crash, "FAIL": failure, "DRUG": scaled(np.ones(len(DATES)), ROW, 8.9)}
    prices = {ticker: true * moves.cumprod() for ticker, moves in paths.items()}
    table = pd.concat(bars(ticker, price, news if has_volume else np.nan) for ticker, price in prices.items())
    returns, corrections, summary = used(table, tmp_path)
    for ticker, price in prices.items():
        assert_allclose(returns[ticker], month_returns(price), err_msg=ticker)
    assert set(corrections["action"]) == {"kept"}
    assert not summary["warnings"]


def test_a_market_with_heavy_tails_and_news_is_left_alone(tmp_path):
    rng = np.random.default_rng(6)
    moves = rng.standard_t(3, (60, len(DATES))) * rng.uniform(0.005, 0.03, (60, 1))
    volumes = 1e5 * rng.lognormal(0, 0.4, moves.shape) * (1 + 40 * abs(moves)) ** 1.5
    assert (abs(moves) > np.log(1.4)).sum() > 10
    table = pd.concat(bars(f"S{n}", 50 * np.exp(moves[n].cumsum()), volumes[n]) for n in range(60))
    assert set(used(table, tmp_path)[1]["action"]) <= {"kept"}


def test_pence_and_pounds_in_monthly_bars(tmp_path):
    days = pd.date_range("2010-01-31", periods=96, freq="BME")
    true = 600 * np.exp(np.random.default_rng(7).normal(0, 0.06, (96, 40)).cumsum(axis=0))
    given = true.copy()
    given[50, 0] /= 100
    given[40:, 1] /= 100
    given[:9, 2] /= 100
    table = pd.DataFrame(given, days, [f"S{n:02}.L" for n in range(40)])
    assert_allclose(used(table, tmp_path, close_is="total")[0], true[1:] / true[:-1] - 1)


def test_each_action_can_be_undone(cli, tmp_path):
    true, volume = walk(8)
    given = scaled(scaled(true, EARLIER, 0.01), slice(200), 1 / 300)
    table = pd.concat(bars(ticker, given, volume) for ticker in ("ALL", "BRK-B"))
    table.to_csv(tmp_path / "prices.csv")

    def as_given(**arguments):
        returns, corrections, _ = used(table, tmp_path, **arguments)
        same = returns.apply(lambda ret: np.isclose(ret, month_returns(given)))
        undone = corrections.query("action == 'undone'")
        assert all(
            same.loc[month, ticker] for ticker, month in zip(undone["ticker"], undone["month"], strict=True)
        )
        return (~same).sum().tolist(), len(undone)

    assert as_given() == ([2, 2], 0)
    assert as_given(keep="all") == ([0, 2], 2)
    assert as_given(keep=["brk.b:2017-08"]) == ([2, 1], 1)
    assert as_given(mend=False) == ([0, 0], 4)
    assert "undoes nothing" in said(used(table, tmp_path, keep="ALL:2019-01")[2])
    with pytest.raises(SettingsError, match="no such ticker"):
        used(table, tmp_path, keep="ALL:August")
    command = ["prepare", "--prices", tmp_path / "prices.csv", "--out", tmp_path / "out"]
    for flags, count in [(["--keep", "ALL,BRK-B:2017-08"], 3), (["--no-mend"], 4), ([], 0)]:
        code, out, _ = cli(*command, *flags)
        assert (code, (tmp_path / "out/corrections.csv").read_text().count("undone")) == (0, count)
    assert "ALL 2017-08" in out


def test_tickers_that_are_no_common_stock():
    def sure(tickers):
        return {
            ticker for ticker, kind in other_than_common(dict.fromkeys(tickers, 0)).items() if kind.is_sure
        }

    stocks = ["SNOW", "INTU", "LULU", "CARR", "APP", "W", "U", "BRK-B", "BF.A", "GOOGL", "CMCSA", "REI-UN.TO"]
    marked = {"BAC-PL", "BAC.PR.L", "ABpC", "IONQ-WT", "IONQ.WS", "AAC.U", "GAB-RT", "C^K", "SNOWW", "APPWW"}
    assert sure([*stocks, *marked, "XBIOW"]) == marked
    nasdaq = {"XBIOW", "AIMBU", "ALSAR", "COOLW", "BHFAP"}
    assert sure([*stocks, "A", "T", *nasdaq]) == nasdaq
    assert not sure([*stocks, "WIPRO", "DABUR", "SUPER", "ARROW", "NAHAR", "RELIANCE", "INFOSYS"])
    assert not other_than_common({"ARROW": 0, "ARRO": 700})["ARROW"].is_sure


def test_the_study_leaves_out_warrants_until_told_otherwise(tmp_path):
    table = pd.concat(bars(ticker, *walk(9)) for ticker in ("SOUN", "SOUNW", "IONQ-WT"))

    def left_out(**arguments):
        frame, _ = prepared(table, tmp_path, **arguments)
        if "keep_rows" not in tomllib.loads((tmp_path / "out/study.toml").read_text()):
            return set()
        return set(frame.filter(pl.col("share_kind") != "stock")["ticker"])

    assert left_out() == {"SOUNW", "IONQ-WT"}
    assert left_out(keep="sounw") == {"IONQ-WT"}
    assert left_out(all_tickers=True) == set()


@pytest.mark.parametrize("delay", [0, 2])
def test_a_crash_beside_a_split_that_is_adjusted_for_stays(delay, tmp_path):
    """Small firms often sell shares just after a reverse split."""
    true, volume = walk(8)
    true = scaled(50 * (true / 50) ** 4, slice(ROW + delay, None), 0.58)
    splits = pl.DataFrame({"ticker": ["ABC"], "date": "2017-08-15", "split": [0.5]})
    returns, _, _ = used(bars("ABC", true, scaled(volume, ROW + delay, 30)), tmp_path, actions=splits)
    assert_allclose(returns["ABC"], month_returns(true))


def test_a_refusal_names_the_fault_that_left_no_return(tmp_path):
    true, volume = walk(9)
    with pytest.raises(InputError, match="ABC has an adjusted close that crosses zero"):
        prepared(bars("ABC", true, volume, adjusted=scaled(true, EARLIER, -0.3)), tmp_path)
