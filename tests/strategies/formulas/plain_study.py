"""A study in plain loops over the rows of untidy files. It shares no code with the readers or the panel."""

from collections import defaultdict
from datetime import timedelta
from functools import cache

import numpy as np
import polars as pl

from alphasieve import simulate_market

NAN = float("nan")
HOLD = {"annual": 12, "quarterly": 3, "monthly": 1}
FLOWS = {"sale", "cogs", "xsga", "oibdp", "dp", "xint", "txt", "ni", "xrd", "xad"}
QUANTILES, MIN_LEG = 5, 3


def month_of(day):
    return (day.year - 1970) * 12 + day.month - 1


@cache
def untidy_files(quarterly, restated):
    """Shuffled, with rows missing, signals dated within their month, and perhaps accounts filed again."""
    market = simulate_market(50, 5, 40, seed=5, signals=2, quarterly=quarterly, filing_dates=True)
    accounts = market.fundamentals.sample(fraction=0.95, seed=0)
    if restated:
        again = accounts.sample(fraction=0.2, seed=1).with_columns(
            pl.col("filed") + timedelta(days=200), pl.col(pl.Float64) * (1 + pl.col("permno") % 5 / 4)
        )
        accounts = pl.concat([accounts, again])
    signals = market.signals.with_columns(pl.col("date") - pl.duration(days=pl.col("permno") % 4))
    return {
        "returns": market.returns.sample(fraction=0.99, seed=2, shuffle=True),
        "fundamentals": accounts.sample(fraction=1, seed=3, shuffle=True),
        "signals": signals.rename({"news": "News"}).sample(fraction=0.9, seed=4, shuffle=True),
        "factors": market.factors,
    }


class PlainStudy:
    def __init__(self, files, **settings):
        self.settings = {"rebalance": "annual", "formation_month": 6, "accounts_lag": 6, "signal_lag": 0}
        self.settings |= {"accounts": "annual", "accounts_known": "lag", **settings}
        self.stocks, self.records = defaultdict(dict), defaultdict(list)
        for row in files["returns"].to_dicts():
            self.stocks[month_of(row["date"])][row["permno"]] = row
        for row in files["fundamentals"].sort("filed").to_dicts():
            self.records[row["permno"]].append(row)
        self.signals = {
            (row["permno"], month_of(row["date"]) + self.settings["signal_lag"]): row
            for row in files["signals"].rename(str.lower).to_dicts()
        }

    def market(self, name, stock, month):
        value = self.stocks[month].get(stock, {}).get(name)
        return NAN if value is None else value

    def formations(self, months):
        hold = HOLD[self.settings["rebalance"]]
        formed = range(months[0] - hold, months[-1])
        return [
            PlainFormation(self, m) for m in formed if (m + 1 - self.settings["formation_month"]) % hold == 0
        ]

    def returns(self, signal, months):
        """Signals × `months`, given a function from a formation to signals × stocks."""
        by_month = {}
        for formation in self.formations(months):
            values = signal(formation)
            for later in range(1, HOLD[self.settings["rebalance"]] + 1):
                by_month[formation.month + later] = [formation.spread(row, later) for row in values]
        return np.array([by_month[month] for month in months]).T


class PlainFormation:
    def __init__(self, study, month):
        self.study, self.month = study, month
        rows = study.stocks[month].values()
        common = [row for row in rows if row["shrcd"] in (10, 11) and row["exchcd"] in (1, 2, 3)]
        floor = np.percentile([row["me"] for row in common if row["exchcd"] == 1] or [0], 20)
        self.rows = [row for row in common if row["prc"] >= 3 and row["me"] >= floor]
        self.ids, self.stocks = [row["permno"] for row in self.rows], len(self.rows)
        self.books = {stock: self._known_records(stock) for stock in self.ids}

    def _known_records(self, stock):
        """By the month in which the period ends, and the last of those months if its record is in use."""
        settings = self.study.settings
        known = {}
        for row in self.study.records[stock]:
            end = month_of(row["datadate"])
            filed = settings["accounts_known"] == "filed"
            # Under every rule, a record waits for a filing date in its own row.
            if max(month_of(row["filed"]), 0 if filed else end + settings["accounts_lag"]) <= self.month:
                known[end] = row
        latest = max(known, default=-(10**6))
        usual = {"rebalance": "annual", "formation_month": 6, "accounts_lag": 6, "accounts_known": "lag"}
        last_calendar_year = settings.items() >= (usual | {"accounts": "annual"}).items()
        return known, latest if self.month - latest <= 18 - last_calendar_year else None

    def _item(self, name, stock, months_back):
        known, latest = self.books[stock]
        if latest is None:
            return NAN

        def cell(column, back):
            value = known.get(latest - months_back - back, {}).get(column)
            return NAN if value is None else value

        if self.study.settings["accounts"] == "annual":
            return cell(name, 0)
        if name in FLOWS:
            return sum(cell(name + "q", back) for back in (0, 3, 6, 9))
        if name + "y" in known[latest]:
            column = name + "y"
            return sum(
                cell(column, b) - (0 if cell("fqtr", b) == 1 else cell(column, b + 3)) for b in (0, 3, 6, 9)
            )
        return cell(name + "q", 0)

    def values(self, name, months_back=0):
        month = self.month - months_back
        if name in ("ret", "me", "prc", "shrout", "vol"):
            values = [self.study.market(name, stock, month) for stock in self.ids]
        elif name in ("news", "noise001"):
            listed = [stock if stock in self.study.stocks[month] else None for stock in self.ids]
            values = [self.study.signals.get((stock, month), {}).get(name) for stock in listed]
        else:
            values = [self._item(name, stock, months_back) for stock in self.ids]
        return np.array(values, float)

    def sic(self):
        return np.array([row["siccd"] for row in self.rows], float)

    def exchange(self):
        return np.array([row["exchcd"] for row in self.rows], float)

    def later_returns(self, later):
        return np.array([self.study.market("ret", stock, self.month + later) for stock in self.ids])

    def legs(self, values):
        """Long and short, or None."""
        ordered = sorted(value for value in values if value == value)
        k = len(ordered) // QUANTILES
        if k < MIN_LEG or ordered[k - 1] == ordered[-k]:
            return None
        return np.flatnonzero(values >= ordered[-k]), np.flatnonzero(values <= ordered[k - 1])

    def spread(self, values, later):
        if not (legs := self.legs(values)):
            return NAN
        means = []
        for leg in legs:
            earned = weight = 0.0
            for stock in (self.ids[member] for member in leg):
                cap = self.study.market("me", stock, self.month + later - 1)
                gain = cap * self.study.market("ret", stock, self.month + later)
                if gain == gain:
                    earned, weight = earned + gain, weight + cap
            means.append(earned / weight if weight else NAN)
        return means[0] - means[1]
