"""Synthetic price files and company facts, with the truth behind them."""

import json
import zipfile
from collections import Counter, defaultdict
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl

import alphasieve
from alphasieve.sources.sec.accounts import annual_accounts, quarterly_accounts
from alphasieve.sources.sec.facts import parse, read_filings
from alphasieve.sources.sec.items import standard_items

SPLIT = date(2020, 6, 15)
DATES = pd.bdate_range("2015-01-01", "2019-12-31", name="Date")


def daily(seed=0, split=4.0, last=date(2021, 3, 10)):
    """A stock with one split and quarterly dividends: `traded`, `close` (split-adjusted) and `total`."""
    days = [d for d in pl.date_range(date(2019, 1, 2), last, eager=True) if d.weekday() < 5]
    rng = np.random.default_rng(seed)
    later = np.array([split if day < SPLIT else 1.0 for day in days])
    traded = (50 * np.exp(rng.normal(0, 0.01, len(days)).cumsum()) * later).round(2)
    close, paid = traded / later, np.where(np.arange(len(days)) % 63 == 30, 0.25, 0.0)
    total = np.cumprod(np.append(1, (close[1:] + paid[1:]) / close[:-1]))
    columns = {"traded": traded, "close": close, "total": total / total[-1] * close[-1], "dividend": paid}
    splits = [split if day == SPLIT else 0.0 for day in days]
    return pl.DataFrame({"date": days, **columns, "as_paid": paid * later, "split": splits})


def monthly(days, column="total"):
    """The plain way: the last row of each month, but for the file's last month."""
    last = {(row["date"].year, row["date"].month): row[column] for row in days.iter_rows(named=True)}
    return np.array(list(last.values())[:-1])


def returns_of(days, column="total"):
    levels = monthly(days, column)
    return levels[1:] / levels[:-1] - 1


def yahoo(days):
    return days.select(Date="date", Open="close", Close="close", **{"Adj Close": "total"}, Volume=100)


def actions(days, ticker="ABC", dividends="dividend"):
    kinds = [("split", "split"), ("dividend", dividends)]
    return pl.concat(
        days.filter(pl.col(column) > 0).select(
            ticker=pl.lit(ticker), date="date", action=pl.lit(kind), value=column
        )
        for kind, column in kinds
    )


def walk(seed):
    """A calm stock's closes and volumes on `DATES`."""
    rng = np.random.default_rng(seed)
    return 50 * np.exp(rng.normal(0, 0.012, len(DATES)).cumsum()), 1e5 * rng.lognormal(0, 0.25, len(DATES))


def bars(ticker, close, volume, adjusted=None):
    columns = {"Close": close, "Adj Close": close if adjusted is None else adjusted, "Volume": volume}
    return pd.DataFrame({"Ticker": ticker} | columns, DATES)


def month_returns(prices):
    ends = pd.Series(prices, DATES).groupby(DATES.strftime("%Y-%m")).last()
    return (ends / ends.shift() - 1)[1:]


def plain_daily_columns(table):
    """From their definitions, for one stock in Yahoo's layout with its dates as the index."""
    ret, dollars = table["Adj Close"] / table["Adj Close"].shift() - 1, table["Close"] * table["Volume"]
    months = table.index.to_period("M")
    ret = ret.where(ret.groupby(months).transform("count") >= 10)
    volatility, mean = ret.groupby(months).std(), dollars.groupby(months).mean()
    columns = {
        "dollar_volume": dollars.groupby(months).median() / 1e6,
        "daily_volatility": volatility,
        "max_return": ret.groupby(months).max(),
        "illiquidity": (ret.abs() / (dollars[dollars > 0] / 1e6)).groupby(months).mean(),
        "to_high": (table["Close"] / table["Close"].rolling(252).max()).groupby(months).last(),
        "spread": 8 * volatility ** (2 / 3) / mean[mean > 0] ** (1 / 3),
    }
    return pd.DataFrame(columns)


def prepared(prices, folder, **arguments):
    """The stock-months, and the summary."""
    result = alphasieve.prepare(prices, out=folder / "out", jobs=1, **arguments)
    return pl.read_parquet(result.files["returns.parquet"]), result.summary


def said(summary):
    entries = [*summary["dropped"], *summary["suspect"]]
    return "\n".join([*summary["warnings"], *(" ".join(map(str, entry.values())) for entry in entries)])


def report(form, filed, end, start=None, unit=None, **values):
    """Facts of one period in one filing. Dollars are given in millions."""
    facts = []
    for tag, value in values.items():
        of_shares = "Shares" in tag
        fact = {
            "end": str(end),
            "val": value * 1e6,
            "form": form,
            "filed": str(filed),
            "accn": f"{form}{filed}",
        }
        facts.append(
            (tag, unit or ("shares" if of_shares else "USD"), fact | ({"start": str(start)} if start else {}))
        )
    return facts


def document(*reports, cik=1):
    facts = defaultdict(lambda: defaultdict(lambda: {"label": None, "units": defaultdict(list)}))
    for tag, unit, fact in (fact for facts in reports for fact in facts):
        facts["dei" if tag.startswith("Entity") else "us-gaap"][tag]["units"][unit].append(fact)
    return json.dumps({"cik": cik, "entityName": "SYNTHETIC", "facts": facts}).encode()


def rows_of(content, items, quarterly=False):
    """(period end, filing day, *items) of each row of the accounts."""
    table = standard_items()
    read = quarterly_accounts if quarterly else annual_accounts
    found = read(read_filings(parse(content), table, Counter()), table, Counter())
    values = found.values[:, [table.names.index(item) for item in items.split()]]
    return [
        (
            str(date.fromordinal(end)),
            str(date.fromordinal(filed)),
            *(None if v != v else round(v, 6) for v in row),
        )
        for end, filed, row in zip(found.ends.tolist(), found.filed.tolist(), values.tolist(), strict=True)
    ]


def filer(
    seed, years=range(2018, 2021), shares=lambda day: 100 * (4 if day >= SPLIT else 1), restating=False
):
    """The reports of a company that files flows for the year to date only, and its true quarterly income."""
    rng = np.random.default_rng(seed)
    ends = [date(y + m // 12, m % 12 + 1, 1) - timedelta(1) for y in years for m in (3, 6, 9, 12)]
    income = dict(zip(ends, rng.integers(1, 200, len(ends)).tolist(), strict=True))
    reports = []
    for place, end in enumerate(ends):
        form, filed = "10-K" if end.month == 12 else "10-Q", end + timedelta(40)
        for period in [end, *ends[max(place - 4, 0) :][: place >= 4]]:
            so_far = sum(v for day, v in income.items() if day.year == period.year and day <= period)
            so_far += int(rng.integers(3)) * (restating and period != end)
            reports.append(report(form, filed, period, date(period.year, 1, 1), NetIncomeLoss=so_far))
            reports.append(
                report(form, filed, period, Assets=9000 + seed, StockholdersEquity=4000 + 99 * seed)
            )
        cover = filed - timedelta(5)
        reports.append(report(form, filed, cover, EntityCommonStockSharesOutstanding=shares(cover)))
    return reports, income


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(f"CIK{name:010d}.json" if isinstance(name, int) else name, content)
    return path


def ticker_map(**ciks):
    rows = {str(i): {"cik_str": cik, "ticker": t, "title": t} for i, (t, cik) in enumerate(ciks.items())}
    return json.dumps(rows).encode()


def factor_text(last_year=2021, names="Mkt-RF,SMB,HML,RMW,CMA,RF", seed=0):
    rng = np.random.default_rng(seed)
    months = [f"{year}{month:02d}" for year in range(2015, last_year + 1) for month in range(1, 13)]
    rows = [",".join([month, *(f"{rng.normal(0, 3):.2f}" for _ in names.split(","))]) for month in months]
    return "\r\n".join(["Synthetic factors.", "", f",{names}", *rows, ""])
