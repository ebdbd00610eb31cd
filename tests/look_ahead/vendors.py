"""A synthetic market in which no return can be foreseen, as each vendor would deliver it.

Each vendor's files hold a trap: a number that is dated before the return that it gives away. `leak` is the
signal that a reader who fell into it would sort on.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

import alphasieve
from tests.look_ahead.bars import as_yahoo_shows, in_rows, traded_bars
from tests.look_ahead.layouts import day_in, in_utc, month_ends, month_starts, save

MONTHS, STOCKS = 120, 100


@dataclass
class Delivery:
    arguments: dict
    """Of `alphasieve.run`."""
    tested: set
    """Signals that must get an alpha, so that leaving everything out does not pass."""
    leak: pd.DataFrame
    returns: pd.DataFrame
    """What the mistaken reader would earn. Both are months × stocks."""
    absent: set = field(default_factory=set)
    """Columns that must not be signals."""


class Market:
    def __init__(self, seed, folder, months=MONTHS):
        self.rng, self.folder, self.months = np.random.default_rng(seed), folder, months
        # Two further years, for what vendors add in hindsight.
        self.ret = self.rng.normal(0.005, 0.08, (months + 24, STOCKS))
        self.month, self.stock = (axis.ravel() for axis in np.indices((months, STOCKS)))

    def noise(self, like):
        return self.rng.lognormal(3, 0.3, len(like))

    def later(self, months_on, month=None, stock=None):
        """The return so many months after each row."""
        month, stock = (self.month, self.stock) if month is None else (month, stock)
        return self.ret[month + months_on, stock]

    def periods(self, step):
        """The month and stock of each fiscal period. Some firms' periods end in each month."""
        ends = (self.month - self.stock) % step == 0
        return self.month[ends], self.stock[ends]

    def save(self, name, columns, **options):
        return save(pd.DataFrame(columns), self.folder / name, **options)

    def matrix(self, values, month=None, stock=None):
        month, stock = (self.month, self.stock) if month is None else (month, stock)
        cells = pd.Series(np.asarray(values), pd.MultiIndex.from_arrays([month, stock]))
        return cells.unstack().reindex(range(self.months))

    def delivery(self, tested, leak, absent=(), **arguments):
        if "returns" not in arguments:
            arguments["returns"] = self.tidy_returns()
        return Delivery(arguments, set(tested), leak, self.matrix(self.later(0)), set(absent))

    def tidy_returns(self, dated=month_ends):
        columns = {"ticker": tickers(self.stock), "date": dated(self.month), "ret": self.later(0)}
        return self.save("returns.parquet", columns | {"me": self.noise(self.month)})

    def crsp_legacy(self, **changed):
        columns = {"PERMNO": 10000 + self.stock, "date": last_weekdays(self.month).strftime("%Y%m%d")}
        columns |= {
            "SHRCD": 11,
            "EXCHCD": 1,
            "RET": self.later(0),
            "PRC": self.noise(self.month),
            "SHROUT": 9000,
        }
        return self.save("msf.csv", columns | changed)

    def crsp_ciz(self, **changed):
        price = changed.get("MthPrc", self.noise(self.month))
        columns = {
            "PERMNO": 10000 + self.stock,
            "MthCalDt": last_weekdays(self.month),
            "MthRet": self.later(0),
        }
        columns |= {
            "MthPrc": price,
            "MthCap": price * 9000,
            "ShrOut": 9000,
            "MthDelFlg": "N",
            "PrimaryExch": "N",
        }
        columns |= {"ShareType": "NS", "SecurityType": "EQTY", "SecuritySubType": "COM", "USIncFlg": "Y"}
        columns |= {"IssuerType": "CORP", "ConditionalType": "RW", "TradingStatusFlg": "A"}
        return self.save("msf_v2.parquet", columns | changed)

    def compustat(self, month, stock, **items):
        """The accounts and their links."""
        keys = {"gvkey": [f"{1000 + n:06}" for n in stock], "datadate": month_ends(month)}
        keys |= {"indfmt": "INDL", "datafmt": "STD", "popsrc": "D", "consol": "C"}
        firms = np.arange(STOCKS)
        links = {"gvkey": 1000 + firms, "LPERMNO": 10000 + firms, "LINKTYPE": "LC", "LINKPRIM": "P"}
        links |= {"LINKDT": 19900101, "LINKENDDT": "E"}
        return {
            "fundamentals": self.save("compustat.parquet", keys | items),
            "links": self.save("links.csv", links),
        }


def tickers(stock):
    return [f"S{n:02}X" for n in stock]


def last_weekdays(months):
    ends = month_ends(months)
    return ends - pd.to_timedelta(np.maximum(ends.day_of_week - 4, 0), "D")


def until_replaced(market, values, month, stock, months=12):
    return market.matrix(values, month, stock).ffill(limit=months - 1)


def compustat_calendar_year_prices(market):
    """Years end in June, but `prcc_c` is the close of the December after."""
    market = Market(market.rng, market.folder, months=192)
    month, stock = market.month[market.month % 12 == 5], market.stock[market.month % 12 == 5]
    close = market.noise(month)
    december = close * np.prod([1 + market.later(n, month, stock) for n in range(1, 7)], axis=0)
    files = market.compustat(month, stock, fyear=2000 + month // 12, fyr=6, prcc_f=close, prcc_c=december)
    leak = until_replaced(market, december / close, month, stock)
    formulas = {"rise": "prcc_c / prcc_f", "close": "prcc_f"}
    return market.delivery(
        formulas, leak, returns=market.crsp_legacy(), **files, formulas=formulas, accounts_lag=0
    )


def compustat_restated_summaries(market):
    """Beside each standard row stands one of `SUMM_STD`, restated with hindsight."""
    month, stock = market.periods(12)
    restated = 100 * (1 + sum(market.later(n, month, stock) for n in range(7, 19)))
    sales, formats = np.append(restated, market.noise(month)), np.repeat(["SUMM_STD", "STD"], len(month))
    files = market.compustat(np.tile(month, 2), np.tile(stock, 2), datafmt=formats, sale=sales)
    leak = until_replaced(market, restated, month + 6, stock)
    return market.delivery({"f"}, leak, returns=market.crsp_legacy(), **files, formulas={"f": "sale"})


def compustat_quarterly(market):
    """Earnings come on `rdq`, late for some. The balance sheet comes with the filing, in the third month."""
    month, stock = market.periods(3)
    wait = np.where(stock % 2, 1, 5)
    earnings, inventory = market.later(wait, month, stock), 1 + market.later(3, month, stock)
    quarters = {"fyearq": 2000 + (month - stock) // 12, "fqtr": (month - stock) // 3 % 4 + 1}
    files = market.compustat(
        month, stock, **quarters, rdq=day_in(month + wait, 20), ibq=earnings, invtq=inventory
    )
    leak = until_replaced(market, inventory, month + wait, stock, 3)
    settings = {"accounts": "quarterly", "accounts_known": "filed", "flow_quarters": 1}
    formulas = {"earnings": "ibq", "inventory": "invtq"}
    return market.delivery(formulas, leak, returns=market.crsp_ciz(), **files, **settings, formulas=formulas)


def undated_first_filings(market, **settings):
    """The first filing has no date. Its restatement, a year after the period, follows the price."""
    month, stock = market.periods(12)
    restated = 100 * (1 + sum(market.later(n, month, stock) for n in range(7, 13)))
    keys = {"ticker": tickers(stock), "datadate": month_ends(month)}
    first = pd.DataFrame(keys | {"filed": pd.NaT, "item": "at", "value": 5 * market.noise(month)})
    again = pd.DataFrame(keys | {"filed": day_in(month + 12, 15), "value": restated})
    rows = pd.concat([first, again.assign(item="at"), again.assign(item="spi")], ignore_index=True)
    # Under the lag, restatements are not read, and so neither is an item that only they have.
    formulas = {"assets": "at"} | ({"special": "coalesce(spi, at)"} if settings else {})
    leak = until_replaced(market, restated, month + 6, stock)
    accounts = market.save("accounts.csv", rows)
    return market.delivery(formulas, leak, fundamentals=accounts, formulas=formulas, **settings)


def failing_firms(market):
    """Cheap stocks often fail, and then lose 30%. Those that live earn just enough to make up for it."""
    risk = np.where(market.stock % 2, 0.15, 0)
    fails = market.rng.random(len(risk)) < risk
    survived = (1 + market.later(0)) / (1 - 0.3 * risk) - 1
    generation = market.matrix(fails).shift(fill_value=False).cumsum().to_numpy().ravel()
    price = market.noise(risk) * np.where(risk, 0.5, 3)
    permno = 10000 + 100 * generation + market.stock
    return (
        fails,
        survived,
        price,
        permno,
        Delivery({}, {"price"}, market.matrix(price), market.matrix(survived)),
    )


def crsp_legacy_delistings(market):
    """The last month has no codes. Its loss is in another table, or is missing there."""
    fails, ret, price, permno, delivery = failing_firms(market)
    codes = pd.array(np.where(fails, None, 11), "Int64")
    returns = market.crsp_legacy(PERMNO=permno, RET=ret, PRC=-price, SHRCD=codes, EXCHCD=codes - 10)
    losses = np.where(market.rng.random(fails.sum()) < 0.5, "-0.3", "S")
    columns = {
        "PERMNO": permno[fails],
        "DLSTDT": day_in(market.month[fails], 20),
        "DLSTCD": 574,
        "DLRET": losses,
    }
    delistings = market.save("msedelist.csv", columns)
    delivery.arguments = {"returns": returns, "delistings": delistings, "formulas": {"price": "prc"}}
    return delivery


def crsp_ciz_delistings(market):
    """Under the flag M, `MthRet` lacks the loss."""
    fails, ret, price, permno, delivery = failing_firms(market)
    flags = {"MthDelFlg": np.where(fails, "M", "N"), "TradingStatusFlg": np.where(fails, "D", "A")}
    returns = market.crsp_ciz(PERMNO=permno, MthRet=ret, MthPrc=price, **flags)
    columns = {"PERMNO": permno[fails], "DelistingDt": day_in(market.month[fails], 20), "DelRet": np.nan}
    columns |= {
        "DelActionType": "GDR",
        "DelStatusType": "VCL",
        "DelReasonType": "BKPY",
        "DelPaymentType": "PRCF",
    }
    delistings = market.save("stkdelists.csv", columns)
    delivery.arguments = {"returns": returns, "delistings": delistings, "formulas": {"price": "prc"}}
    return delivery


def jkp(market):
    """One file is the returns and the signals, and has next month's return in each row."""
    columns = {
        "id": 10000 + market.stock,
        "eom": month_ends(market.month),
        "excntry": "USA",
        "crsp_exchcd": 1,
    }
    columns |= dict.fromkeys(("common", "exch_main", "primary_sec", "obs_main"), 1)
    columns |= {"me": market.noise(market.month), "ret": market.later(0), "ret_exc": market.later(0) - 0.002}
    columns |= {"ret_exc_lead1m": market.later(1) - 0.002, "ret_exc_wins": market.later(0).clip(-0.2, 0.2)}
    file = market.save(
        "USA.parquet", columns | {"ret_1_0": market.later(0), "be_me": market.noise(market.month)}
    )
    absent = {"ret_exc_lead1m", "ret_exc_wins"}
    return market.delivery(
        {"ret_1_0", "be_me"}, market.matrix(market.later(1)), absent, returns=file, signals=file
    )


def osap(market):
    """A row is known at the end of `yyyymm`, and moves with that month's return."""
    columns = {
        "permno": 10000 + market.stock,
        "yyyymm": month_starts(market.month).strftime("%Y%m").astype(int),
    }
    file = market.save("signed_predictors_dl_wide.csv", columns | {"MaxRet": -np.exp(market.later(0))})
    return market.delivery(
        {"maxret"}, market.matrix(market.later(1)), returns=market.crsp_ciz(), signals=file
    )


def sharadar(market, role):
    """`marketcap` is that of `datekey`, the filing day. Rows of MRQ are restated, yet dated by period."""
    month, stock = market.periods(3)
    cap = 1e9 * (1 + market.later(1, month, stock) + market.later(2, month, stock))
    keys = {
        "ticker": tickers(stock),
        "dimension": "ARQ",
        "calendardate": month_ends((month + 2) // 3 * 3 - 1),
    }
    keys |= {
        "datekey": last_weekdays(month + 2),
        "reportperiod": month_ends(month),
        "lastupdated": "2012-01-05",
    }
    rows = pd.DataFrame(keys | {"assets": 1e7 * market.noise(month), "marketcap": cap})
    leak = until_replaced(market, cap, month, stock, 3)
    if role == "signals":
        return market.delivery({"marketcap"}, leak, signals=market.save("SF1.csv", rows))
    restated = rows.assign(
        dimension="MRQ", datekey=rows.reportperiod, assets=1 + market.later(7, month, stock)
    )
    accounts = market.save("SF1.csv", pd.concat([rows, restated], ignore_index=True))
    formulas = {"cap": "marketcap", "size": "assets"}
    settings = {"accounts": "quarterly", "accounts_known": "filed", "formulas": formulas}
    return market.delivery(formulas, leak, fundamentals=accounts, **settings)


def simfin(market):
    """The values are those of `Restated Date`, not of `Publish Date`."""
    month, stock = market.periods(12)
    restated = 1e9 * (2 + sum(market.later(n, month, stock) for n in range(3, 12)))
    columns = {
        "Ticker": tickers(stock),
        "SimFinId": 500 + stock,
        "Currency": "USD",
        "Fiscal Year": 2000 + month // 12,
    }
    columns |= {
        "Fiscal Period": "FY",
        "Report Date": month_ends(month),
        "Publish Date": day_in(month + 2, 20),
    }
    columns |= {"Restated Date": day_in(month + 11, 20), "Revenue": restated}
    accounts = market.save("us-income-annual.csv", columns, sep=";")
    leak = until_replaced(market, restated, month + 2, stock)
    return market.delivery(
        {"f"}, leak, fundamentals=accounts, accounts_known="filed", formulas={"f": "revenue"}
    )


def labelled(market, date, stock, labels):
    """Beside a factor stand the returns that it is meant to predict, each over a part of next month."""
    columns = {
        date: last_weekdays(market.month),
        stock: tickers(market.stock),
        "factor": market.noise(market.month),
    }
    columns |= {
        name: 0.05 * market.later(1) + market.rng.normal(0, 0.02, len(market.month)) for name in labels
    }
    signals, leak = market.save("factor.csv", columns), market.matrix(columns[labels[0]])
    return market.delivery({"factor"}, leak, {name.lower() for name in labels}, signals=signals)


def announced(market, period, publication, dated_one_in=1):
    """A quarterly surprise. The price reacts when it is announced, in the month after its period."""
    month, stock = market.periods(3)
    surprise = market.later(1, month, stock)
    days = day_in(month + 1, 25).where(stock % dated_one_in == 0)
    columns = {"ticker": tickers(stock), period: month_ends(month), publication: days}
    signals = market.save("surprises.csv", columns | {"sue": surprise})
    return market.delivery({"sue"}, until_replaced(market, surprise, month, stock, 3), signals=signals)


def stamped(market, returns, signals, **settings):
    """The signal is its own month's return. In UTC, a stamp of one file or both falls in another month."""
    columns = {"ticker": tickers(market.stock), "date": signals(market.month), "gain": market.later(0)}
    files = {"returns": market.tidy_returns(returns), "signals": market.save("signals.csv", columns)}
    return market.delivery({"gain"}, market.matrix(market.later(1)), **files, **settings)


def starts_in(zone):
    return lambda months: in_utc(month_starts(months), zone)


def last_second_in_new_york(months):
    return in_utc(month_starts(months + 1) - pd.Timedelta(seconds=1), "America/New_York")


def yfinance(market):
    """`Close` is adjusted for later splits, so a low one marks a stock that is going to rise."""
    days = pd.bdate_range("2000-01-03", "2005-12-30")
    fields = as_yahoo_shows(traded_bars(market.rng, days, tickers(range(STOCKS)), volatility=0.06))
    prices = market.save("prices.parquet", in_rows(fields))
    study = alphasieve.prepare(prices, out=market.folder / "study", jobs=1).study
    closes, totals = (fields[name].resample("ME").last() for name in ("Close", "Adj Close"))
    return Delivery({"study": study, "formulas": {"price": "prc"}}, {"price"}, closes, totals.pct_change())


BERLIN, TOKYO = starts_in("Europe/Berlin"), starts_in("Asia/Tokyo")
VENDORS = {
    "CRSP legacy, delistings": crsp_legacy_delistings,
    "CRSP CIZ, delistings": crsp_ciz_delistings,
    "Compustat annual, calendar-year prices": compustat_calendar_year_prices,
    "Compustat annual, restated summaries": compustat_restated_summaries,
    "Compustat quarterly, rdq": compustat_quarterly,
    "undated first filings": partial(undated_first_filings, accounts_known="filed"),
    "undated first filings, under the lag": undated_first_filings,
    "JKP": jkp,
    "OSAP": osap,
    "Sharadar as accounts": partial(sharadar, role="accounts"),
    "Sharadar as signals": partial(sharadar, role="signals"),
    "SimFin": simfin,
    "qlib": partial(
        labelled, date="datetime", stock="instrument", labels=["LABEL0", "Ref($close, -2) / $close - 1"]
    ),
    "alphalens": partial(labelled, date="date", stock="asset", labels=["1D", "5D", "10D"]),
    "surprises with rdq": partial(announced, period="datadate", publication="rdq"),
    "surprises, mostly undated": partial(announced, period="date", publication="ann_date", dated_one_in=4),
    "Tushare": partial(announced, period="end_date", publication="ann_date"),
    "Berlin in UTC": partial(stamped, returns=BERLIN, signals=BERLIN),
    "Tokyo in UTC, and shift_returns": partial(stamped, returns=TOKYO, signals=TOKYO, shift_returns=1),
    "signals alone in UTC": partial(stamped, returns=month_ends, signals=TOKYO),
    "returns at New York's last second": partial(
        stamped, returns=last_second_in_new_york, signals=month_ends
    ),
    "yfinance": yfinance,
}
