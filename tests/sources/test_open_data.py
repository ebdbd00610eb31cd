"""Real SEC filings and Yahoo prices of 313 companies: their faults, and the study that they give."""

import zipfile
from datetime import date

import msgspec
import numpy as np
import polars as pl
import pytest

import alphasieve
from alphasieve.data_schema import DataSettings, load_factors
from tests.sources.made_up import archive, plain_daily_columns, prepared, said

QUICK = {"families": [], "draws": 0, "null": "theoretical", "jobs": 1}


@pytest.fixture(scope="module")
def downloads(shared):
    data = shared / "data"
    return {
        "prices": data / "open/yahoo_daily.zip",
        "actions": data / "open/actions.csv.gz",
        "sec": data / "open/companyfacts.zip",
        "tickers": data / "open/company_tickers.json",
        "submissions": data / "open/submissions.zip",
        "factors": [
            data / f"factors/F-F_{name}.csv" for name in ("Research_Data_5_Factors_2x3", "Momentum_Factor")
        ],
    }


@pytest.fixture(scope="module")
def folder(downloads, tmp_path_factory):
    return alphasieve.prepare(**downloads, out=tmp_path_factory.mktemp("open"), jobs=1)


@pytest.fixture(scope="module")
def stocks(folder):
    return pl.read_parquet(folder.files["returns.parquet"]).with_columns(
        month=pl.col("date").dt.strftime("%Y-%m")
    )


@pytest.fixture(scope="module")
def accounts(folder, stocks):
    """The rows of a ticker's fiscal year or quarter, in the order of filing."""
    ciks = dict(stocks.select("ticker", "cik").unique().rows())
    tables = {
        name: pl.read_parquet(folder.files[f"fundamentals{name}.parquet"]) for name in ("", "_quarterly")
    }

    def rows(ticker, end=None, quarterly=False):
        found = tables["_quarterly" * quarterly].filter(cik=ciks[ticker])
        return found.filter(datadate=date.fromisoformat(end)) if end else found

    return rows


def correlation(months, values, files, factor):
    factors = load_factors(files, settings=DataSettings())
    theirs = dict(
        zip(factors.months.astype(str), factors.values[:, factors.names.index(factor)], strict=True)
    )
    pairs = [
        (v, theirs[str(m)[:7]])
        for m, v in zip(months, values, strict=True)
        if v == v and str(m)[:7] in theirs
    ]
    assert len(pairs) > 140
    return np.corrcoef(np.transpose(pairs))[0, 1]


def test_the_panel_follows_the_market_and_value_follows_hml(folder, stocks, downloads, no_report):
    held = stocks.with_columns(weight=pl.col("me").shift().over("ticker")).drop_nulls(["weight", "ret"])
    market = held.group_by("month").agg((pl.col("weight") * pl.col("ret")).sum() / pl.col("weight").sum())
    market = market.filter(pl.col("month") >= "2010-07")
    found = correlation(*market, downloads["factors"], "mkt")
    assert found >= 0.97
    run = alphasieve.run(folder.study, variables="seq,me", **QUICK | {"families": ["ratio"]})
    value = run.returns("seq/me").iloc[:, 0]
    hml = correlation(value.index, value, downloads["factors"], "hml")
    assert hml >= 0.65
    assert run.summary["warnings"][0].startswith("SurvivorshipWarning")
    print(f"market {found:.3f}, HML {hml:.3f}")


def test_caps_agree_with_another_source(stocks, shared):
    theirs = pl.read_csv(shared / "data/us_panel/returns.csv.gz").with_columns(
        month=pl.col("date").str.head(7)
    )
    ratios = (
        stocks.join(theirs, on=["ticker", "month"])
        .select(pl.col("me") / pl.col("me_right"))
        .to_series()
        .drop_nulls()
    )
    assert len(ratios) > 23_000
    assert ratios.is_between(0.9, 1.1).mean() >= 0.97
    assert ratios.is_between(0.5, 2).mean() >= 0.996


def test_quarterly_return_on_equity_follows_the_q_factor(folder, shared, no_report):
    run = alphasieve.run(
        folder.path / "study_quarterly.toml", formulas={"roe": "ib / seq"}, flow_quarters=1, **QUICK
    )
    roe = run.returns("roe").iloc[:, 0]
    found = correlation(roe.index, roe, [shared / "data/factors/q5_factors_monthly_2023.csv"], "q_roe")
    assert found >= 0.5
    print(f"ROE {found:.3f}")


def test_dropping_later_facts_changes_no_earlier_holding(downloads, folder, stocks, tmp_path, no_report):
    cut, ciks = date(2013, 8, 31), stocks["cik"].drop_nulls().unique().sort()[::8].to_list()
    members = {}
    with zipfile.ZipFile(downloads["sec"]) as whole:
        for cik in ciks:
            company = msgspec.json.decode(whole.read(f"CIK{cik:010d}.json"))
            for tag in (tag for tags in company["facts"].values() for tag in tags.values()):
                tag["units"] = {
                    u: [f for f in facts if f["filed"] <= str(cut)] for u, facts in tag["units"].items()
                }
            members[cik] = msgspec.json.encode(company)
    with zipfile.ZipFile(downloads["prices"]) as whole:
        tickers = stocks.filter(pl.col("cik").is_in(ciks))["ticker"].unique()
        prices = archive(tmp_path / "prices.zip", {f"{t}.csv": whole.read(f"{t}.csv") for t in tickers})
    early = alphasieve.prepare(
        **downloads | {"prices": prices, "sec": archive(tmp_path / "early.zip", members)},
        out=tmp_path,
        jobs=1,
    )

    same_firms = stocks.drop("month").filter(pl.col("cik").is_in(ciks))
    for study in ("study.toml", "study_quarterly.toml"):
        settings = QUICK | {"rebalance": "monthly", "min_leg": 1, "min_months": 12, "end": "2013-09"}
        settings |= {"formulas": {"mixed": "ib / me + growth(at)"}, "min_coverage": 0}
        then = alphasieve.run(early.path / study, **settings)
        now = alphasieve.run(folder.path / study, returns=same_firms, **settings)
        assert then.returns("mixed").count().item() > 30
        assert then.returns("mixed").equals(now.returns("mixed"))
        assert alphasieve.explain(then, "mixed").holdings.equals(alphasieve.explain(now, "mixed").holdings)


@pytest.mark.parametrize(
    ("trap", "ticker", "end", "item", "first", "last"),
    [
        ("restated income", "AAPL", "2009-09-26", "ni", 5704, 8235),
        ("restated assets; fy and fp label the filing", "AAPL", "2009-09-26", "at", 53851, 47501),
        ("recast", "EBAY", "2014-12-31", "sale", 17902, 8790),
        ("recast under a new tag", "MSFT", "2017-06-30", "sale", 89950, 96571),
        ("the last copy is zero", "EQT", "2009-12-31", "at", 5957, 5957),
        ("twelve months in a 10-Q", "AMZN", "2024-12-31", "ni", 59248, 59248),
        ("a proxy statement holds the frame", "HTZ", "2021-12-31", "ni", 366, 366),
        ("the tag changes", "AAPL", "2017-09-30", "sale", 229234, 229234),
        ("Revenues is zero", "ETN", "2013-12-31", "sale", 22046, 22046),
        ("Revenues is a part", "LHX", "2012-06-29", "sale", 5451, None),
        ("Revenues is the whole", "AVB", "2019-12-31", "sale", 2325, 2325),
        ("no total of liabilities", "AMZN", "2023-12-31", "lt", 325979, 325979),
        ("no equity of the parent", "JNJ", "2023-12-31", "seq", 68774, 68774),
        ("also in afghanis", "MPWR", "2012-12-31", "sale", 213.8, 213.8),
        ("restated for a split", "AAPL", "2019-09-28", "epsfi", 11.89, 2.97),
    ],
)
def test_annual_items(accounts, trap, ticker, end, item, first, last):
    values = accounts(ticker, end)[item].drop_nulls()
    assert values[0] == pytest.approx(first, rel=2e-3 if first < 300 else 2e-4)
    assert last is None or values[-1] == pytest.approx(last, rel=2e-4)


def test_filing_days(accounts):
    assert accounts("AAPL", "2009-09-26")["filed"][:2].to_list() == [date(2009, 10, 27), date(2010, 1, 25)]
    assert accounts("SMCI", "2017-06-30")["filed"][0] == date(2019, 5, 17)
    assert accounts("MDXG", "2018-12-31")["filed"][0] == date(2020, 3, 17)
    assert date(2022, 5, 10) not in accounts("EBAY")["filed"]  # an amendment with nothing in it
    assert accounts("ROP", "2009-12-31", True)["filed"][0].year == 2010
    # The shell's own first year was a part year. Its successor's figures are not dated back to it.
    assert accounts("LIN", "2017-12-31").select("filed", "at").row(0) == (date(2019, 3, 18), 20436)
    assert accounts("LIN", "2017-12-31", True)["at"][0] == pytest.approx(9.2, abs=0.05)
    assert accounts("ORCL")["datadate"].max().year < 2030


def test_fiscal_years(accounts):
    def ends(ticker):
        return {str(day) for day in accounts(ticker)["datadate"]}

    assert {"2020-02-01", "2021-01-30"} <= ends("BBY")  # both say fy 2020
    assert "2019-09-01" in ends("COST")  # says fp Q4
    assert {"2023-01-01", "2023-12-31"} <= ends("JNJ")
    assert "2024-03-31" not in ends("AMZN")
    assert ("2013-05-31" in ends("MOS"), "2013-12-31" in ends("MOS")) == (True, False)


def test_quarters(accounts):
    assert accounts("AAPL", "2023-04-01", True)["oancf"][0] == 28560
    assert accounts("AAPL", "2023-09-30", True)["ni"][0] == 22956
    assert accounts("AMZN", "2024-03-31", True)["ni"][0] == 10431
    costco = [
        accounts("COST", end, True)["ni"][0]
        for end in ("2022-11-20", "2023-02-12", "2023-05-07", "2023-09-03")
    ]
    assert sum(costco) == accounts("COST", "2023-09-03")["ni"][0]


@pytest.mark.parametrize(
    ("trap", "ticker", "month", "billions"),
    [
        ("the close is split-adjusted", "AAPL", "2012-06", 546),
        ("a split since the count", "AAPL", "2020-08", 2207),
        ("the count is already split", "NFLX", "2015-07", 48.7),
        ("the count is already split", "SHW", "2021-04", 73),
        ("a split after the download", "NVDA", "2023-12", 1223),
        ("a spin-off booked as a split", "EBAY", "2015-06", 73),
        ("a spin-off booked as a split", "EBAY", "2015-07", 34),
        ("a million times too many shares", "ORCL", "2012-09", 152),
        ("a thousand times too few", "CMG", "2022-04", 40.7),
        ("no count on the cover", "GOOGL", "2023-12", 1752),
        ("no count on the cover", "META", "2023-12", 912),
        ("nine tickers", "JPM", "2019-12", 437),
        ("none", "MSFT", "2023-12", 2795),
        ("none", "XOM", "2012-06", 400),
        ("a spin-off with a reverse split", "HLT", "2017-01", None),
        ("counts by class only", "V", "2019-12", None),
        ("a second ticker", "GOOG", "2023-06", None),
        ("a new filer with old prices", "DIS", "2018-12", None),
    ],
)
def test_caps(stocks, trap, ticker, month, billions):
    cap = stocks.filter(ticker=ticker, month=month)["me"].item()
    assert cap is None if billions is None else cap == pytest.approx(1000 * billions, rel=0.01)


def test_no_error_of_scale_reaches_a_cap(stocks):
    change = pl.col("me") / pl.col("me").shift().over("ticker") / (1 + pl.col("ret"))
    assert stocks.filter(~change.is_between(1 / 20, 20)).is_empty()


def test_what_is_left_out_is_counted(folder, stocks):
    text = said(folder.summary)
    for reason in (
        "impossible dates",
        "another currency",
        "under IFRS",
        "not from an annual",
        "HTZWW",
        "splits after the last price",
        "have stopped filing",
    ):
        assert reason in text
    assert stocks.filter(ticker="FI")["me"].count() > 100  # FISV in the map, FI in the submissions
    assert stocks["month"].max() == "2024-02"


def test_other_layouts_agree_with_yahoo(stocks, downloads, shared, tmp_path):
    apple = stocks.filter(ticker="AAPL")
    for path in (shared / "data/open/layouts").iterdir():
        if "CALM" not in path.name:
            frame, summary = prepared(path, tmp_path, actions=downloads["actions"])
            both = frame.filter(ticker="AAPL").join(apple, on="date").drop_nulls("ret")
            assert both.height >= 11
            assert (both["ret"] - both["ret_right"]).abs().median() < 1e-4, path.name
            assert bool(summary["warnings"]) == ("stooq" in path.name)
            if path.name.startswith(("unadjusted", "nasdaq")):
                assert (both["prc"] / both["prc_right"] - 1).abs().max() < 0.004


def test_sound_prices_are_left_alone(folder):
    changes = pl.read_csv(folder.files["corrections.csv"]).filter(
        pl.col("action").is_in(["mended", "blanked"])
    )
    # Yahoo has -29% for Expedia's spin-off of TripAdvisor, where Stooq has +4%.
    assert changes.select("ticker", "month").rows() == [("EXPE", "2011-12")]


def test_a_whole_market_with_its_faults(downloads, shared, tmp_path, no_report):
    path = shared / "data/free_market/prices.parquet"
    frame, _ = prepared(path, tmp_path, factors=downloads["factors"])

    def ret(ticker, year, month):
        return frame.filter(pl.col("date").dt.month_start() == date(year, month, 1), ticker=ticker)[
            "ret"
        ].item()

    assert min(ret("GME", 2021, 1), ret("KOSS", 2021, 1)) > 16
    assert {ret("CHRD", 2020, 11), ret("AMPY", 2016, 10), ret("XBIOW", 2022, 12)} == {None}
    assert frame.filter(ticker="EMP")["ret"].max() < 1
    for ticker in ("AAON", "GME", "KOSS"):
        days = (
            pl.read_parquet(path).filter(Ticker=ticker).to_pandas().set_index("Date").drop(columns="Ticker")
        )
        plain = plain_daily_columns(days.astype(float))[:-1]
        np.testing.assert_allclose(frame.filter(ticker=ticker)[list(plain)].to_numpy(), plain, rtol=1e-6)

    run = alphasieve.run(tmp_path / "out/study.toml", **QUICK)
    momentum = run.returns("momentum").iloc[:, 0]
    found = correlation(momentum.index, momentum, downloads["factors"], "mom")
    assert found >= 0.75
    assert run.strategies["alpha"].abs().max() < 0.02
    print(f"momentum {found:.3f}", run.strategies[["signal", "alpha"]])
