"""The accounts file, second pass: choosing the items, and streaming their values into a ledger."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import PeriodLengthWarning
from alphasieve.data_schema.matrix import Matrix, Rows
from alphasieve.data_schema.panel.ledger import BALANCE, FLOW, NONE, YEAR_TO_DATE, Ledger, pair
from alphasieve.data_schema.readers.accounts.records import Records
from alphasieve.data_schema.readers.accounts.rows import date_column
from alphasieve.data_schema.readers.column_names import BALANCE_NAMES, FLOW_NAMES, in_words, kind_of_key
from alphasieve.data_schema.readers.streaming import (
    columns_by_name,
    numeric_columns,
    require_names,
    stream_columns,
)
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.frames import REPEAT
from alphasieve.errors import InputError

_YEARS_KEPT = 12
"""Before a firm's first record in use: as far as a formula can look back."""
_PEEKED_ROWS = 2000
_FIRMS_TO_TELL_A_KEY = 20


def candidate_items(records: Records, market: Sequence[str], wanted: Collection[str]) -> dict[str, str]:
    """The columns to read, by name: the grid's, and those `wanted` by formulas. Some may prove to be text."""
    table, settings = records.table, records.table.settings
    columns = columns_by_name(table, records.key_columns)
    for setting in ("zero_fill", "flows"):
        require_names(setting, getattr(settings, setting), columns, f"a variable of {table.name}")
    endings = ("", "q", "y") if settings.accounts == "quarterly" else ("",)
    named = {*(settings.variables or ()), *(name + ending for name in wanted for ending in endings)}

    items, passed_over = {}, defaultdict(list)
    for name, found in columns.items():
        if name not in named and (name in settings.exclude_variables or settings.variables):
            continue
        if name in market:
            table.log.warn(
                f"{table.name}: {name!r} is not used, since the returns give a variable of that name."
            )
        elif name not in named and (kind := kind_of_key(found[0].partition(REPEAT)[0])):
            passed_over[kind].append(name)
        elif len(found) > 1:
            raise InputError(
                f"{table.name} has {len(found)} columns named {name!r}. "
                f"Rename one, or use --set exclude_variables={name}."
            )
        else:
            items[name] = found[0]
    for kind, names in passed_over.items():
        table.log.drop("columns of the fundamentals", len(names), f"{kind}: {listing(names)}")
    return dict(sorted(items.items()))


def fewest_items(table: Table, left_out: Collection[str], end: str | None) -> int:
    """How many variables the top of the file shows that a sample up to `end` will have, at the least."""
    names, date = columns_by_name(table, ()), date_column(table)
    columns = [
        found[0] for name, found in names.items() if name not in left_out and not kind_of_key(found[0])
    ]
    columns = [column for column in columns if column != date]
    table.row_limit, dropped = _PEEKED_ROWS, list(table.log.dropped)
    try:
        top = table.read([date], columns)
        if end:
            top = top.filter(table.dates(top, date, years=True).dt.year() < int(end[:4]) - 2)
        # Whole numbers may yet turn out to be keys or dates.
        return sum(not table.tallies[c].words and (top[c] != top[c].round()).any() for c in columns)
    except InputError:
        return 0  # the reading proper will say what is wrong
    finally:
        table.row_limit, table.log.dropped = None, dropped
        table.tallies.clear()


def read_ledger(
    records: Records, items: dict[str, str], used: Rows, last_month: int, named: Collection[str]
) -> tuple[Ledger, list[str], Rows]:
    """The records that those `used` can reach, the items that proved numeric, and each record's new place.

    Only records known by `last_month` have a say in what is an item. Those `named` are items in any case.
    """
    table, settings = records.table, records.table.settings
    reached = _within_reach(records.filings, used)
    filings = records.filings.filter(reached)
    destinations, judged = np.full(table.rows, NONE), np.zeros(table.rows, bool)
    destinations[filings["row"].to_numpy()] = np.arange(filings.height)
    judged[records.dated.filter(pl.col("known") <= last_month)["row"].to_numpy()] = True
    values = np.empty((filings.height, len(items)))
    matrix, numeric = Matrix(values), []
    if items:
        counts = stream_columns(table, list(items.values()), destinations, matrix, judged, _repeats(records))
        counts = [count + (name in settings.zero_fill) for name, count in zip(items, counts, strict=True)]
        numeric = numeric_columns(table, items, counts, settings.variables or (), "--variables")
        _fill_zeros(table, values, list(items))
        keys = _keys_by_value(table, values, filings, items, set(numeric) - set(named), last_month)
        numeric = [name for name in numeric if name not in keys]

    quarterly = settings.accounts == "quarterly"
    kinds = _kinds(table, numeric, (filings["quarter"] > 0).any()) if quarterly else {}
    ledger = Ledger(
        items=tuple(items),
        values=matrix,
        periods=pair(filings["firm"].to_numpy(), filings["period"].to_numpy()),
        known=filings["known"].to_numpy().astype(np.int32),
        fiscal_quarters=filings["quarter"].to_numpy(),
        kinds=tuple(kinds.get(name, BALANCE) for name in items),
        flow_quarters=settings.flow_quarters if quarterly else 0,
    )
    table.report(records.layout, "as given")
    return ledger, numeric, np.append(np.where(reached, np.cumsum(reached) - 1, NONE), NONE)


def _within_reach(filings: pl.DataFrame, used: Rows) -> NDArray[np.bool_]:
    in_use = np.zeros(filings.height, bool)
    in_use[used[used >= 0]] = True
    year = pl.col("year")
    years_in_use = year.filter("in_use")
    reached = year.is_between(years_in_use.min().over("firm") - _YEARS_KEPT, years_in_use.max().over("firm"))
    return filings.with_columns(in_use=in_use).select(reached.fill_null(False)).to_series().to_numpy()


def _repeats(records: Records) -> pl.DataFrame:
    repeats = records.dated.filter(pl.struct("firm", "datadate", "filed").is_duplicated())
    filed = pl.format(" filed on {}", "filed").fill_null("")
    return repeats.select(
        "row", label=pl.format("firm {} has two different records for {}{}", "firm", "datadate", filed)
    )


def _fill_zeros(table: Table, values: NDArray[np.float64], names: list[str]) -> None:
    columns = [place for place, name in enumerate(names) if name in table.settings.zero_fill]
    if (blanks := np.isnan(values[:, columns])).any():
        values[:, columns] = np.where(blanks, 0.0, values[:, columns])
        table.notes.append(f"{blanks.sum():,} blanks of {listing(table.settings.zero_fill)} count as zero")


def _keys_by_value(
    table: Table,
    values: NDArray[np.float64],
    filings: pl.DataFrame,
    items: dict[str, str],
    doubted: set[str],
    last_month: int,
) -> list[str]:
    """The columns that hold years, a number for each firm, or flags, under names that do not show it."""
    rows = np.flatnonzero(filings["known"].to_numpy() <= last_month)[:_PEEKED_ROWS]
    firms, years = filings["firm"].to_numpy()[rows], filings["year"].to_numpy()[rows] + 1970
    distinct = np.unique(firms).size
    found: defaultdict[str, list[str]] = defaultdict(list)
    for name, column in zip(items, values[rows].T, strict=True):
        if name not in doubted or not (column == column.round()).all():
            continue
        if in_words(items[name]).endswith("flag"):
            found["a flag"].append(name)
        elif distinct < _FIRMS_TO_TELL_A_KEY or len(rows) < 2 * distinct:
            continue
        elif (np.abs(column - years) <= 1).all():
            found["a year"].append(name)
        elif (np.abs(column // 10_000 - years) <= 2).all():
            found["a date"].append(name)
        elif np.unique(column).size == distinct == np.unique([firms, column], axis=1).shape[1]:
            found["a number that only tells the firms apart"].append(name)
    for kind, names in found.items():
        table.log.drop("columns of the fundamentals", len(names), f"{kind}: {listing(names)}")
    return [name for names in found.values() for name in names]


def _kinds(table: Table, items: list[str], has_quarters: bool) -> dict[str, int]:
    """Which quarterly items are flows. Compustat ends a quarter's name in q, and the year's so far in y."""
    compustat = has_quarters or table.named("fyearq", "rdq", "datacqtr") or {"atq", "saleq"} & set(items)
    kinds, unknown = {}, []
    for name in items:
        spellings = {in_words(name), name.removesuffix("q")}
        if name in table.settings.flows or spellings & FLOW_NAMES:
            kinds[name] = FLOW
        elif compustat and name.endswith("y") and not spellings & BALANCE_NAMES:
            kinds[name] = YEAR_TO_DATE
        elif compustat and name.endswith("q") and table.named(name[:-1] + "y"):
            kinds[name] = FLOW
        elif not spellings & BALANCE_NAMES:
            unknown.append(name)
    cumulative = [name for name, kind in kinds.items() if kind == YEAR_TO_DATE]
    if cumulative and not has_quarters:
        raise InputError(
            f"{table.name}: {listing(cumulative)} run from the start of the fiscal year, and no column says "
            "which quarter a row is. Export fqtr too, or leave them out with --set exclude_variables=NAMES."
        )
    quarters = table.settings.flow_quarters
    if kinds:
        table.notes.append(f"flows, over {quarters} quarter(s): {listing(kinds, 40)}")
    if unknown and not table.settings.flows and quarters > 1:
        table.log.flag(
            PeriodLengthWarning,
            f"{table.name}: {listing(unknown)} are taken as balances, as they stand. Name those that are a "
            f"quarter's flows with --set flows=A,B, and they will be summed over {quarters} quarters.",
        )
    return kinds
