from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal

from alphasieve.data_schema.readers.identifiers import identifier_key
from alphasieve.errors import InputError
from alphasieve.sources.prices.actions import true_split
from alphasieve.sources.prices.tickers import ticker_of_file
from tests.sources.made_up import actions, archive, daily, monthly, prepared, returns_of, said, yahoo

DAYS = daily()
T = pl.lit("ABC")


def csv(frame, **options):
    return frame.write_csv(**options)


def body(frame):
    return frame.write_csv(include_header=False)


# The text of each layout, and whether it shows the traded price by itself.
LAYOUTS = {
    "Yahoo": (csv(yahoo(DAYS)), False),
    "yfinance, three rows": (
        "Price,Adj Close,Close,Volume\nTicker,ABC,ABC,ABC\nDate,,,\n"
        + body(DAYS.select("date", "total", "close", v=1)),
        False,
    ),
    "yfinance, two rows": (
        "Date,Close,Open,Volume\n,ABC,ABC,ABC\n" + body(DAYS.select("date", "total", "close", v=1)),
        False,
    ),
    "yfinance history": (
        "Date,Close,Adj Close,Dividends,Stock Splits\n"
        + body(
            DAYS.select(pl.col("date").cast(str) + " 00:00:00-05:00", "close", "total", "dividend", "split")
        ),
        True,
    ),
    "yfinance history, adjusted": (
        "Date,Close,Dividends,Stock Splits\n" + body(DAYS.select("date", "total", "dividend", "split")),
        False,
    ),
    "Stooq bulk": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<CLOSE>\n"
        + body(
            DAYS.select(
                pl.lit("ABC.US"), pl.lit("D").alias("p"), pl.col("date").dt.strftime("%Y%m%d"), t=0, c="total"
            )
        ),
        False,
    ),
    "Tiingo": (
        csv(
            DAYS.select(
                "date",
                close="traded",
                adjClose="total",
                divCash="as_paid",
                splitFactor=pl.col("split").clip(1),
            )
        ),
        True,
    ),
    "close, dividends and split factors": (
        csv(DAYS.select("date", close="traded", divCash="as_paid", splitFactor=pl.col("split").clip(1))),
        True,
    ),
    "Sharadar": (
        csv(DAYS.select(T.alias("ticker"), "date", "close", closeadj="total", closeunadj="traded")),
        True,
    ),
    "SimFin": (
        csv(
            DAYS.select(Ticker=T, SimFinId=7, Date="date", Close="close", **{"Adj. Close": "total"}),
            separator=";",
        ),
        False,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_total_returns(layout, tmp_path):
    text, shows_traded = LAYOUTS[layout]
    (tmp_path / "abc.csv").write_text(text)
    frame, _ = prepared(tmp_path / "abc.csv", tmp_path)
    assert frame["ticker"].unique().to_list() == ["ABC"]
    assert (frame["date"][0], frame["date"][-1]) == (date(2019, 1, 31), date(2021, 2, 28))
    assert_allclose(frame["ret"][1:], returns_of(DAYS), atol=1e-12)
    assert np.allclose(frame["prc"], monthly(DAYS, "traded")) == shows_traded
    assert ("min_price = 0" in (tmp_path / "out/study.toml").read_text()) != shows_traded


def test_nasdaq_lacks_dividends_until_the_actions_give_them(tmp_path):
    rows = DAYS.reverse().select(pl.col("date").dt.strftime("%m/%d/%Y"), "$" + pl.col("close").cast(str))
    (path := tmp_path / "ABC.csv").write_text("Date,Close/Last\n" + body(rows))
    frame, summary = prepared(path, tmp_path)
    assert_allclose(frame["ret"][1:], returns_of(DAYS, "close"))
    assert "leave out dividends" in said(summary)
    for dividends in ("dividend", "as_paid"):
        frame, summary = prepared(path, tmp_path, actions=actions(DAYS, dividends=dividends))
        assert_allclose(frame["ret"][1:], returns_of(DAYS))
        assert_allclose(frame["prc"], monthly(DAYS, "traded"))
        assert not summary["warnings"]


def test_a_plain_close_is_said_to_be_ambiguous_and_each_remedy_works(tmp_path):
    def plain(column):
        return DAYS.select("date", ticker=T, close=column)

    frame, summary = prepared(plain("traded"), tmp_path)
    assert "cannot show whether the close is adjusted" in said(summary)
    assert frame.filter(pl.col("ret").is_null())["date"].to_list() == [date(2019, 1, 31), date(2020, 6, 30)]
    for column, arguments in [
        ("traded", {"actions": actions(DAYS)}),
        ("close", {"actions": actions(DAYS), "close_is": "splits"}),
        ("total", {"close_is": "total"}),
    ]:
        frame, summary = prepared(plain(column), tmp_path, **arguments)
        assert_allclose(frame["ret"][1:], returns_of(DAYS))
        assert not summary["warnings"]
    assert "cannot show" in said(prepared(plain("total"), tmp_path, actions=actions(DAYS))[1])
    assert "at odds" in said(prepared(plain("total"), tmp_path, actions=actions(DAYS), close_is="traded")[1])


def test_every_container_gives_the_same_panel(tmp_path):
    stocks = {ticker: daily(seed) for seed, ticker in enumerate(["LOW", "NA", "NAN", "OPEN"])}
    long = pl.concat(days.select("date", symbol=pl.lit(t), adj_close="total") for t, days in stocks.items())
    files = {f"{t}.csv": csv(days.select("date", adj_close="total")) for t, days in stocks.items()}
    (folder := tmp_path / "folder").mkdir()
    for name, text in (files | {"GONE.csv": "", "README.txt": "Version 2", ".DS_Store": "1"}).items():
        (folder / name).write_text(text, encoding="utf-16" if name == "NA.csv" else "utf-8")
    wide = long.pivot("symbol", index="date", values="adj_close")
    wide.write_csv(tmp_path / "wide.csv")
    wide.write_excel(tmp_path / "wide.xlsx")
    long.sample(fraction=1, shuffle=True, seed=1).write_csv(tmp_path / "long.csv")
    two_levels = pd.concat({"Close": wide.to_pandas().set_index("date")}, axis=1, names=["Price", "Ticker"])
    two_levels = pd.concat([two_levels, two_levels.rename(columns={"Close": "Open"})], axis=1)
    two_levels.to_csv(tmp_path / "download.csv")
    two_levels.swaplevel(axis=1).to_csv(tmp_path / "by_ticker.csv")
    packed = archive(tmp_path / "all.zip", {f"daily/{name}": text for name, text in files.items()})

    expected, _ = prepared(long, tmp_path)
    assert expected["ticker"].unique(maintain_order=True).to_list() == list(stocks)
    for source in (folder, packed, two_levels, *tmp_path.glob("*.csv"), tmp_path / "wide.xlsx"):
        assert_frame_equal(prepared(source, tmp_path)[0], expected)


def test_a_fault_among_many_files_names_its_file_and_line(tmp_path):
    files = {f"{ticker}.csv": csv(yahoo(DAYS)) for ticker in "ABC"}
    files["B.csv"] = files["B.csv"].replace("2019-01-04", "soon")
    with pytest.raises(InputError, match=r"B\.csv, line 4, column 'Date'"):
        prepared(archive(tmp_path / "all.zip", files), tmp_path)


@pytest.mark.parametrize(
    ("last", "finished"),
    [
        ("2021-03-30", False),
        ("2021-03-31", True),
        ("2021-01-29", True),
        ("2021-05-28", True),
        ("2024-03-28", True),
        ("2023-03-30", False),
    ],
)
def test_a_month_that_the_file_does_not_finish_is_no_return(last, finished, tmp_path):
    last = date.fromisoformat(last)
    frame, _ = prepared(daily(last=last).select("date", ticker=T, adj_close="total"), tmp_path)
    assert (frame["date"][-1].month == last.month) == finished


def test_gaps_give_no_return_and_a_stock_that_dies_keeps_its_last(tmp_path):
    halted = DAYS.filter(~pl.col("date").is_between(date(2019, 5, 10), date(2019, 6, 5)))
    dead = DAYS.filter(pl.col("date") <= date(2019, 5, 10))
    long = pl.concat(
        d.select("date", ticker=pl.lit(t), adj_close="total") for t, d in {"H": halted, "D": dead}.items()
    )
    frame, summary = prepared(long, tmp_path)
    assert [day.month for day in frame.filter(ticker="H").drop_nulls("ret")["date"][:5]] == [2, 3, 4, 7, 8]
    assert frame.filter(ticker="D")["ret"][-1] == pytest.approx(dead["total"][-1] / monthly(dead)[-1] - 1)
    assert "stop within a month" in said(summary)


def test_monthly_bars_labelled_by_their_first_day(tmp_path):
    bars = DAYS.group_by(pl.col("date").dt.month_start(), maintain_order=True).agg(
        adj_close=pl.col("total").last()
    )
    bars = bars.with_columns(ticker=T)
    today = bars.tail(1).with_columns(date=date(2021, 3, 10))
    for table in (bars, pl.concat([bars, today])):
        assert_allclose(prepared(table, tmp_path)[0]["ret"][1:], returns_of(DAYS))
    assert prepared(bars, tmp_path, prices_as_of="2021-04-02")[0]["date"][-1] == date(2021, 3, 31)


def test_a_split_after_the_download_is_not_undone(tmp_path):
    before = DAYS.filter(pl.col("date") < date(2020, 5, 8))
    then = before.select(
        "date",
        ticker=T,
        close="traded",
        adj_close=pl.col("total") / pl.col("total").last() * pl.col("traded").last(),
    )
    assert_allclose(prepared(then, tmp_path, actions=actions(DAYS))[0]["prc"], monthly(before, "traded"))

    cut_later = yahoo(before).with_columns(ticker=T)
    assert "--prices-as-of" in prepared(cut_later, tmp_path, actions=actions(DAYS))[1]["warnings"][0]
    frame, _ = prepared(cut_later, tmp_path, actions=actions(DAYS), prices_as_of="2021-03-10")
    assert_allclose(frame["prc"], monthly(before, "traded"))


def test_actions_as_people_write_them(tmp_path):
    prices = yahoo(DAYS).with_columns(ticker=pl.lit("BRK.B"))
    for text in (
        "symbol,event_type,ex_date,ratio,cash_amount\nBRK-B,split,2020-06-15,4.0,\nBRK-B,split,2020-06-15,4,\n",
        "ticker;date;split\nbrk/b;15.06.2020;4:1\n",
        "Date,Ticker,Dividends,Stock Splits\n2020-06-15,BRK-B,0,4\n2020-07-15,BRK-B,0.25,0\n",
        "date,action,ticker,value\n2020-06-15,Stock Split,BRK.B,4-for-1\n2020-06-16,listed,BRK.B,\n",
    ):
        (tmp_path / "actions.csv").write_text(text)
        assert_allclose(
            prepared(prices, tmp_path, actions=tmp_path / "actions.csv")[0]["prc"], monthly(DAYS, "traded")
        )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (DAYS.gather_every(5).select("date", ticker=T, close="close"), "7 days apart"),
        (DAYS.select("date", ticker=T, ret="close"), "holds returns"),
        (DAYS.select("date", a=pl.col("close").pct_change()), "may be returns"),
        (DAYS.select("date", ticker=T, kurs="close"), "--set columns=prc=NAME"),
        (DAYS.select("date", "close"), "Add a column named ticker"),
        (DAYS.head(15).select("date", ticker=T, close="close"), "no monthly return"),
        (
            pl.concat([DAYS, daily(1)]).select("date", ticker=T, close="close"),
            "two different rows for 2019-01-02",
        ),
    ],
)
def test_what_cannot_give_monthly_returns_is_refused_and_leaves_no_folder(table, message, tmp_path):
    with pytest.raises(InputError, match=message):
        prepared(table, tmp_path)
    assert not (tmp_path / "out").exists()


def test_columns_can_be_named(tmp_path):
    table = DAYS.select(tag="date", firma=T, kurs="total")
    frame, _ = prepared(table, tmp_path, columns="date=tag,id=firma,prc=kurs", close_is="total")
    assert_allclose(frame["ret"][1:], returns_of(DAYS))


def test_ratios_and_names():
    splits = {2: 2, 1.5: 1.5, 1.05: 1.05, 0.1: 0.1, 0.067: 1 / 15, 0.3333: 1 / 3, 1.998: 2}
    assert {ratio: true_split(ratio) for ratio in splits} == splits
    assert not any(map(true_split, (2.376, 2.084, 1.391, 0.487)))
    names = ["d/AAPL.csv", "aapl.us.txt", "aapl_us_d.csv", "AAPL (1).csv.gz", "daily_AAPL.parquet"]
    assert set(map(ticker_of_file, names)) == {"AAPL"}
    assert {identifier_key(ticker_of_file(name)) for name in ("BRK.B.csv", "brk-b.us.txt", "BRK_B.csv")} == {
        "BRK-B"
    }


def test_actions_that_cannot_rebuild_a_price(tmp_path):
    prices, events = yahoo(DAYS).with_columns(ticker=T), actions(DAYS)
    for ratio in (None, float("nan"), float("inf"), 0.0):
        with pytest.raises(InputError, match="row 1: a split has no positive ratio"):
            prepared(prices, tmp_path, actions=events.with_columns(events["value"].clone().scatter(0, ratio)))
    dividends_only = pl.concat(actions(DAYS, f"T{n}").filter(action="dividend") for n in range(100))
    assert "the splits are missing" in said(prepared(prices, tmp_path, actions=dividends_only)[1])
    assert "no row for most tickers" in said(prepared(prices, tmp_path, actions=actions(DAYS, "XYZ"))[1])
