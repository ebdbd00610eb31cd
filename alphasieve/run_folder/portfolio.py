"""Next month's portfolio of a stored run, and how old the data behind it are."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.reading_log import listing
from alphasieve.errors import AlphasieveWarning, InputError
from alphasieve.run_folder import layout
from alphasieve.run_folder.stored import StoredRun
from alphasieve.trading.portfolio import NextMonth, combined, next_holdings

_COMPLETE = 0.8
"""The share of stocks that last from one month to the next is far above this, even in a crash."""


@dataclass(frozen=True)
class Vintage:
    """Months, as YYYY-MM."""

    month: str
    """In which the portfolio is to be held."""
    formed: str
    """At whose end its stocks were chosen."""
    prices: str
    """At whose end it was weighted."""
    accounts: str | None
    """In which the median stock's accounts became known."""
    oldest_accounts: str | None

    def describe(self, today: np.datetime64) -> str:
        def aged(month: str) -> str:
            months = int((today.astype("datetime64[M]") - np.datetime64(month)).astype(int)) - 1
            return f"{month} ({months} month{'' if months == 1 else 's'} ago)" if months > 0 else month

        text = (
            f"To hold in {self.month}. The stocks were chosen at the end of {self.formed}, and are weighted "
            f"at the end of {aged(self.prices)}."
        )
        if self.accounts:
            text += (
                f" Their accounts have been known since {aged(self.accounts)} at the median, and "
                f"{self.oldest_accounts} at the oldest."
            )
        return text


@dataclass(frozen=True, eq=False)
class Portfolio:
    holdings: pl.DataFrame
    vintage: Vintage
    warnings: list[AlphasieveWarning]


def portfolio_of(run: StoredRun, names: list[str] | None, combine: bool) -> Portfolio:
    """By default, of each anomaly."""
    if run.grid is None:
        raise InputError(f"{run.path} screened series or statistics of your own, whose stocks it never saw.")
    if not run.has_history:
        raise InputError(
            f"{run.path} has format version 1, which kept too little of the last month. Repeat the run."
        )
    asked = run.anomalies["signal"].to_list() if names is None else names
    signals = np.array(list(dict.fromkeys(run.find(name).signal for name in asked)), np.int64)
    rows = run.table(layout.STRATEGIES)[signals]
    if (blank := rows.filter(pl.col("alpha").is_null())).height:
        raise InputError(
            f"{blank['signal'][0]} has no alpha ({blank['status'][0]}), and so no direction to trade."
        )
    coming, directions = NextMonth.of(run.sorter.panel), np.sign(rows["alpha"].to_numpy())
    holdings = next_holdings(run.sorter, coming, signals, rows["signal"].to_list(), directions)
    held = holdings.filter(pl.col("weight") != 0)
    doubts = _doubts(run, coming, rows, set(held["signal"]))
    known = coming.accounts_known(np.isin(coming.formation.ids, held["id"].to_numpy()))
    of_accounts = [int(np.median(known)), int(known.min())] if known.size else []
    month, formed, prices, *accounts = (
        str(np.datetime64(month, "M"))
        for month in (coming.last + 1, coming.formation.month, coming.last, *of_accounts)
    )
    return Portfolio(
        combined(holdings, len(signals)) if combine else holdings,
        Vintage(month, formed, prices, *(accounts or (None, None))),
        list(map(AlphasieveWarning, doubts)),
    )


def _doubts(run: StoredRun, coming: NextMonth, rows: pl.DataFrame, held: set[str]) -> list[str]:
    if rows.is_empty():
        why = f"{run.path} lists no anomaly" if run.anomalies.is_empty() else "No signal was named"
        return [f"{why}, so there is nothing to hold. Name a signal to see its legs."]
    doubts = []
    if coming.approximate:
        doubts.append(
            f"{run.path} was stored by an earlier version, without the formation after its last month. "
            "This portfolio is approximate: it keeps the universe of the formation before, and only the "
            "accounts that the run stored. Repeat the run before you trade it."
        )
    left, before = coming.stocks_left(run.sorter.panel)
    if left < _COMPLETE * before:
        last = np.datetime64(coming.last, "M")
        doubts.append(
            f"Only {left:,} of {before:,} stocks have a return in {last}, so that month looks incomplete. "
            f"The portfolio drops any stock without a row. Complete it, or run with --end {last - 1}."
        )
    evidence = run.summary.evidence
    for doubted, words in (
        (evidence.too_good, "Too good to be true"),
        ([one.signal for one in evidence.influence], "A few returns carry or hide the alpha"),
    ):
        if named := rows.filter(pl.coalesce("duplicate_of", "signal").is_in(doubted))["signal"].to_list():
            doubts.append(f"{words}: {listing(named)}. Read the run's warnings before you trade.")
    if empty := [name for name in rows["signal"] if name not in held]:
        doubts.append(
            f"No portfolio for {listing(empty)}: too few stocks have a value and a cap when the data end. "
            "Check that all the files reach that far."
        )
    listed = pl.any_horizontal(pl.selectors.by_name("anomaly", "confirmed", require_all=False))
    passed = run.table(layout.LISTED).filter(listed)["signal"]
    if unlisted := rows.filter(~pl.coalesce("duplicate_of", "signal").is_in(passed.implode()))[
        "signal"
    ].to_list():
        doubts.append(f"Neither an anomaly nor confirmed: {listing(unlisted)}. Its alpha may be luck.")
    return doubts
