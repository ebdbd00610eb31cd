"""All that the files say of the stocks that were ever in the universe, held once and read as of a month."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import NONE, Ledger
from alphasieve.data_schema.readers.further_columns import FURTHER, further_names
from alphasieve.data_schema.readers.market_variables import COMPANY_CAP, DELISTED, MARKET_VARIABLES
from alphasieve.numerics.arrays import Floats, Integers, Singles
from alphasieve.numerics.compiled import compiled


@dataclass(frozen=True, eq=False)
class GivenSignals:
    """The user's own signals."""

    names: tuple[str, ...]
    """As the file spells them, in code-point order: the strategies, then what only formulas use."""
    strategies: int
    columns: tuple[int, ...]
    """Of each name in `values`."""
    values: Matrix
    standing: NDArray[np.int32]
    """For each stock-month of the history, the row of `values` that stands at its end, or `NONE`."""


@dataclass(frozen=True, eq=False)
class History:
    """Each stock has a row for every month from its first to its last, and none after the sample's end."""

    ids: NDArray[np.str_]
    first: NDArray[np.int32]
    """Each stock's first month."""
    starts: Integers
    """Each stock's first row, and the number of rows."""
    market: dict[str, Floats]
    """`ret`; those of `me`, `prc`, `shrout` and `vol` that the file has; `COMPANY_CAP`; further columns."""
    cap_limits: dict[int, float]
    """The 80th percentile of NYSE caps at the end of each month that has one."""
    has_exchanges: bool
    has_industries: bool
    accounts: Ledger | None = None
    given: GivenSignals | None = None

    def rows(self, stocks: NDArray[np.integer], months: NDArray[np.integer] | int) -> Integers:
        rows = self.starts[stocks] + (months - self.first[stocks])
        return np.where((rows >= self.starts[stocks]) & (rows < self.starts[stocks + 1]), rows, NONE)

    @cached_property
    def signal_numbers(self) -> dict[str, int]:
        """Given signals as formulas name them, in lower case."""
        return {name.lower(): i for i, name in enumerate(self.given.names if self.given else ())}

    @property
    def nbytes(self) -> int:
        tables = sum(part.values.nbytes for part in (self.accounts, self.given) if part)
        return tables + sum(values.nbytes for values in self.market.values())


def market_history(
    months: pl.DataFrame, cap_limits: dict[int, float], *, has_industries: bool
) -> tuple[History, Integers]:
    """The history of stock-months that are in order of `stock` and `month`, and the row of each."""
    spans = months.group_by("stock", maintain_order=True).agg(
        first=pl.col("month").first(), last=pl.col("month").last(), rows=pl.len()
    )
    first = spans["first"].to_numpy().astype(np.int32)
    starts = np.r_[0, np.cumsum(spans["last"].to_numpy() - first + 1, dtype=np.int64)]
    places = np.repeat(starts[:-1] - first, spans["rows"].to_numpy()) + months["month"].to_numpy()
    columns = {name: name for name in ("ret", *MARKET_VARIABLES, COMPANY_CAP, DELISTED) if name in months}
    columns |= {name: FURTHER + name for name in further_names(months)}
    market = {name: np.full(starts[-1], np.nan) for name in columns}
    for name, values in market.items():
        values[places] = months[columns[name]].to_numpy()
    ids = np.array(spans["stock"].to_list(), dtype=np.str_)
    return History(ids, first, starts, market, cap_limits, "exchange" in months, has_industries), places


@dataclass(frozen=True, eq=False)
class AsOf:
    """The history of one formation's stocks, as it stood at the end of `month`."""

    history: History
    month: int
    stocks: NDArray[np.int32]
    records: NDArray[np.int32]
    """Each stock's accounts in the ledger, or `NONE`."""
    sic: Singles
    exchange: Singles

    def has(self, name: str) -> bool:
        history = self.history
        items = history.accounts.columns if history.accounts else ()
        return name in history.market or name in items or name in history.signal_numbers

    def read(self, names: Sequence[str], months_back: int = 0) -> Floats:
        if months_back < 0:
            raise ValueError("A formation cannot read the future.")
        history, ledger = self.history, self.history.accounts
        values = np.empty((len(names), len(self.stocks)))
        items, signals = {}, {}
        for row, name in enumerate(names):
            if name in history.market:
                # Accounts are the whole company's, so a signal must set them against all its share classes.
                source = COMPANY_CAP if name == "me" and COMPANY_CAP in history.market else name
                values[row] = self.market(source, np.array([self.month - months_back]))[0]
            elif ledger and name in ledger.columns:
                items[row] = ledger.columns[name]
            else:
                signals[row] = history.signal_numbers[name]
        if ledger and items:
            records = self.records.astype(np.int64)
            values[list(items)] = ledger.read(list(items.values()), records, self.month, months_back)
        if signals:
            values[list(signals)] = self.given(list(signals.values()), months_back)
        return values

    def moved_to(self, month: int) -> "AsOf":
        """Those of its stocks that are still listed in a later month, with the latest accounts on file."""
        kept, accounts = self.history.rows(self.stocks, month) >= 0, self.history.accounts
        records = accounts.latest(self.records[kept], month) if accounts else self.records[kept]
        return AsOf(self.history, month, self.stocks[kept], records, self.sic[kept], self.exchange[kept])

    def given(self, numbers: Sequence[int], months_back: int = 0) -> Floats:
        given, rows = self.history.given, self.history.rows(self.stocks, self.month - months_back)
        assert given is not None
        standing = np.where(rows >= 0, given.standing[rows], NONE)
        return given.values.take(standing, [given.columns[number] for number in numbers])

    def market(self, name: str, months: NDArray[np.integer]) -> Floats:
        history = self.history
        if name not in history.market:
            return np.full((len(months), len(self.stocks)), np.nan)
        months = np.asarray(months, np.int64)
        return _in_months(history.market[name], history.starts, history.first, self.stocks, months)

    def caps(self, months: NDArray[np.integer]) -> Floats:
        if "me" in self.history.market:
            return self.market("me", months)
        return np.ones((len(months), len(self.stocks)))

    def cap_limits(self, months: NDArray[np.integer]) -> Floats:
        return np.array([self.history.cap_limits.get(month, np.inf) for month in months.tolist()])


@compiled
def _in_months(
    values: Floats, starts: Integers, first: NDArray[np.int32], stocks: NDArray[np.int32], months: Integers
) -> Floats:
    """Months × stocks. `History.rows` does the same, but a formula asks for dozens of months, one by one."""
    out = np.empty((months.size, stocks.size))
    for place, stock in enumerate(stocks):
        for i, month in enumerate(months):
            row = starts[stock] + month - first[stock]
            out[i, place] = values[row] if starts[stock] <= row < starts[stock + 1] else np.nan
    return out
