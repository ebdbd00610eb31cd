"""Synthetic files under each timing rule, in which every row has the month from which it can be known.

That month, `known`, follows from the rule's definition. Files are made from two histories: the rows of
one that are known by some month, and the rows of another that are known only later.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from tests.look_ahead.layouts import day_in, in_utc, month_ends, month_starts

# The future is the longer part, so that it wins any vote over the whole file.
MONTHS = 44
FIRST_ACCOUNTS = -24
CHANGES = frozenset({"values", "spacing", "kinds", "firms"})


@dataclass
class History:
    """`changes` says how it departs from the usual history, besides having other random numbers."""

    rng: np.random.Generator
    changes: frozenset = frozenset()

    def rows(self, months):
        """A row for each stock and month. Where firms change, a third have gone and more have come."""
        numbers = [n for n in range(44) if n % 3] if "firms" in self.changes else range(24)
        rows = pd.MultiIndex.from_product([numbers, months], names=["number", "month"]).to_frame(index=False)
        return rows.assign(ticker=[f"S{n:02}X" for n in rows.number])

    def amounts(self, rows):
        return self.rng.lognormal(3, 0.5, len(rows)) * (1000 if "values" in self.changes else 1)

    def either(self, change, usual, changed):
        return changed if change in self.changes else usual


@dataclass
class Study:
    tables: dict
    """By role. Each has the stock and the date first, and `known` last."""
    variables: tuple
    """Formulas that between them read every column."""
    settings: dict = field(default_factory=dict)


def table(rows, known, **columns):
    return pd.DataFrame({"ticker": rows.ticker} | columns | {"known": known})


def returns(history, dated=month_ends, **further):
    rows = history.rows(range(MONTHS))
    ret = history.rng.normal(0.01, history.either("values", 0.05, 0.15), len(rows))
    more = {name: make(rows) for name, make in further.items()}
    return table(rows, rows.month, date=dated(rows.month), ret=ret, me=history.amounts(rows), **more)


def signals(history, dated=month_ends, every=(1, 12), lag=0, one_in=2):
    """`every` has the months between rows: as usual, and where the spacing changes."""
    step = history.either("spacing", *every)
    rows = history.rows(range(-13, MONTHS, step))
    score, event = history.amounts(rows), (rows.number + rows.month // step) % one_in == 0
    if "kinds" in history.changes:
        score, event = 1990 + rows.number, history.amounts(rows)  # like a year or a code; a flag no more
    return table(rows, rows.month + lag, date=dated(rows.month), score=score, event=event * 1.0)


def given(history, *, dated=month_ends, signals_dated=None, every=(1, 12), one_in=2, **settings):
    lag = settings.get("signal_lag", 0)
    tables = {
        "returns": returns(history, dated),
        "signals": signals(history, signals_dated or dated, every, lag, one_in),
    }
    return Study(tables, ("score", "event", "lag(score, months=2)", "past_return(3)"), settings)


def mixed_spacing(history):
    """A quarterly signal in a monthly file. Where the spacing changes, the two swap."""
    rows = history.rows(range(-1, MONTHS))
    slow, fast = np.where(rows.month % 3 == 2, history.amounts(rows), np.nan), history.amounts(rows)
    score, event = history.either("spacing", (slow, fast), (fast, slow))
    given = table(rows, rows.month, date=month_ends(rows.month), score=score, event=event)
    return Study({"returns": returns(history), "signals": given}, ("score", "event"))


def published(history, period, publication):
    """Quarterly signals, each announced one to three months after its period."""
    rows = history.rows(range(-7, MONTHS, 3))
    known = rows.month + history.rng.integers(1, 4, len(rows))
    columns = {
        period: month_ends(rows.month),
        publication: day_in(known, history.rng.integers(1, 29, len(rows))),
    }
    given = table(rows, known, **columns, score=history.amounts(rows))
    return Study({"returns": returns(history), "signals": given}, ("score",))


def chosen_universe(history):
    """The universe is a formula on a further column of the returns and on membership of an index."""
    stocks = returns(history, traded=history.amounts, float_share=history.amounts)
    if "kinds" in history.changes:
        stocks["float_share"] = 1.0
    rows = history.rows(range(-1, MONTHS))
    member = (history.rng.random(len(rows)) < history.either("values", 0.9, 0.5)) * 1.0
    given = table(rows, rows.month, date=month_ends(rows.month), member=member, score=history.amounts(rows))
    settings = {"universe": "member and rank(traded) > 0.2", "exclude_signals": "member"}
    return Study(
        {"returns": stocks, "signals": given}, ("score", "traded", "past_mean(float_share, 2)"), settings
    )


def share_classes(history):
    """Each company has two stocks. Where firms change, companies merge in pairs."""
    stocks = returns(history, permco=lambda rows: rows.number // history.either("firms", 2, 4))
    return Study({"returns": stocks}, ("me", "growth(me, months=2)"))


def periods(history, step):
    """A row for each firm and fiscal period. Some firms' periods end in each month of the year."""
    rows = history.rows(range(FIRST_ACCOUNTS, MONTHS))
    return rows[(rows.month - rows.number) % step == 0].reset_index(drop=True)


def items(history, rows, *names):
    columns = {name: history.amounts(rows) for name in names}
    if "kinds" in history.changes:
        columns[names[-1]] = 1990.0 + rows.number
    return columns


def last_saturdays(months):
    ends = month_ends(months)
    return ends - pd.to_timedelta((ends.day_of_week + 2) % 7, "D")


def lagged_accounts(history, *, dated=(month_ends, last_saturdays), june=False, **settings):
    """`dated` gives the periods' dates: as usual, and where the spacing changes."""
    rows = periods(history, 12)
    known = rows.month // 12 * 12 + 17 if june else rows.month + settings.get("accounts_lag", 6)
    ends = history.either("spacing", *dated)(rows.month)
    accounts = table(rows, known, datadate=ends, **items(history, rows, "at", "backlog"))
    return Study({"returns": returns(history), "fundamentals": accounts}, ("backlog", "growth(at)"), settings)


def filed_accounts(history, *, blank=0.0, restated=False, **settings):
    """A share `blank` of the first filings has no date, and is known after the lag."""
    rows, rng = periods(history, 12), history.rng
    filed = rows.month + rng.integers(1, 10, len(rows))
    undated = rng.random(len(rows)) < history.either("kinds", blank, blank and 0.9)
    if restated:
        again = rng.random(len(rows)) < 0.7
        filed = pd.concat([filed, (rows.month + rng.integers(10, 30, len(rows)))[again]], ignore_index=True)
        rows = pd.concat([rows, rows[again]], ignore_index=True)
        undated = np.append(undated, np.zeros(again.sum(), bool))
    known = filed.mask(undated, rows.month + 6)
    if settings.get("accounts_known") != "filed":
        known = np.maximum(known, rows.month + 6)
    day = day_in(filed, history.either("spacing", 15, 28)).where(~undated)
    columns = {"datadate": month_ends(rows.month), "filed": day} | items(history, rows, "at", "backlog")
    accounts = table(rows, known, **columns)
    return Study({"returns": returns(history), "fundamentals": accounts}, ("backlog", "growth(at)"), settings)


def quarterly_accounts(history, *, announced=False, **settings):
    """With `rdq`, the earnings release, a record is known no sooner than three months after its period."""
    rows = periods(history, 3)
    quarter = (rows.month - rows.number) // 3 % 4 + 1
    year = (rows.month - rows.number) // 12
    columns = {"datadate": month_ends(rows.month), "fqtr": quarter, "fyearq": 2000 + year}
    known = rows.month + settings.get("accounts_lag", 6)
    if announced:
        release = rows.month + 1 + (rows.number + quarter) % 5
        columns["rdq"], known = day_in(release, 20), np.maximum(release, rows.month + 3)
    columns |= items(history, rows, "atq", "saleq", "oancfy", "backlog")
    columns["oancfy"] = pd.Series(columns["oancfy"]).groupby([rows.number, year]).cumsum()
    if "spacing" in history.changes:  # sales come for the year to date
        columns["saleq"] = pd.Series(columns["saleq"]).groupby([rows.number, year]).cumsum()
    tables = {"returns": returns(history), "fundamentals": table(rows, known, **columns)}
    variables = ("saleq", "oancfy", "backlog", "change(atq, months=3)")
    return Study(tables, variables, settings | {"accounts": "quarterly"})


def stamped(zone):
    return lambda months: in_utc(month_starts(months), zone)


def moved(by):
    return lambda months: month_ends(np.asarray(months) + by)


RULES = {
    "monthly signals that turn yearly": given,
    "yearly signals that turn monthly": partial(given, every=(12, 1)),
    "quarterly and monthly signals": mixed_spacing,
    "a rare flag": partial(given, every=(1, 1), one_in=12),
    "signal_lag": partial(given, every=(3, 1), signal_lag=2),
    "signal_life": partial(given, every=(3, 1), signal_life=5),
    "signal_lives": partial(given, every=(3, 1), signal_lives={"score": 2}),
    "first of the month": partial(given, dated=month_starts),
    "Berlin in UTC": partial(given, dated=stamped("Europe/Berlin")),
    "signals alone in UTC": partial(given, signals_dated=stamped("Asia/Tokyo")),
    "Tokyo in UTC, and shift_returns": partial(given, dated=stamped("Asia/Tokyo"), shift_returns=1),
    "returns dated a month early": partial(
        given, dated=moved(-1), signals_dated=month_ends, shift_returns=1, shift_signals=0
    ),
    "both dated a month early": partial(given, dated=moved(-1), shift_returns=1),
    "returns dated a month late": partial(given, dated=moved(1), signals_dated=month_ends, shift_returns=-1),
    "accounts_lag": partial(lagged_accounts, accounts_lag=12),
    "periods dated by their month": partial(
        lagged_accounts, dated=(month_starts, month_ends), accounts_lag=2
    ),
    "the June rule": partial(lagged_accounts, june=True),
    # The rest need long files, for a second date or a further column.
    "signals with rdq": partial(published, period="datadate", publication="rdq"),
    "signals with ann_date": partial(published, period="period_end", publication="ann_date"),
    "universe": chosen_universe,
    "share classes": share_classes,
    "restatements": partial(filed_accounts, restated=True, accounts_known="filed"),
    "blank filing dates": partial(filed_accounts, blank=0.4, restated=True, accounts_known="filed"),
    "blank filing dates under the lag": partial(filed_accounts, blank=0.4, restated=True),
    "quarterly accounts": partial(quarterly_accounts, accounts_lag=4),
    "quarterly accounts with rdq": partial(quarterly_accounts, announced=True, accounts_known="filed"),
}
