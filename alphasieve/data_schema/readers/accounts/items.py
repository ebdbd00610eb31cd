"""The accounts file, second pass: choosing the items, and streaming their values into a ledger."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.matrix import Matrix
from alphasieve.data_schema.panel.ledger import BALANCE, NONE, Ledger, pair
from alphasieve.data_schema.readers.accounts.dating import CALENDAR_YEAR_ITEMS
from alphasieve.data_schema.readers.accounts.kinds import (
    KIND_SETTINGS,
    judge_kinds,
    spellings_in,
    warn_of_unused_settings,
)
from alphasieve.data_schema.readers.accounts.records import Records
from alphasieve.data_schema.readers.accounts.rows import date_column
from alphasieve.data_schema.readers.column_names import kind_of_key, snake_case
from alphasieve.data_schema.readers.forward_labels import barred_labels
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
from alphasieve.numerics.arrays import Floats, Integers, Mask

_YEARS_KEPT = 12
"""Before a firm's first record in use: as far as a formula can look back."""
_PEEKED_ROWS = 2000
_FIRMS_TO_TELL_A_KEY = 20


def candidate_items(records: Records, market: Sequence[str], wanted: Collection[str]) -> dict[str, str]:
    """The columns to read, by name: the grid's, and those `wanted` by formulas. Some may prove to be text."""
    table, settings = records.table, records.table.settings
    columns = records.item_columns
    warn_of_unused_settings(table)
    require_names("zero_fill", settings.zero_fill, columns, f"a variable of {table.name}")
    for setting in ("earnings_items", *KIND_SETTINGS):
        unknown = [name for name in getattr(settings, setting) if not spellings_in(columns, name)]
        require_names(setting, unknown, columns, f"a variable of {table.name}")
    endings = ("", "q", "y") if settings.accounts == "quarterly" else ("",)
    named = {*(settings.variables or ()), *(name + ending for name in wanted for ending in endings)}

    labels = barred_labels(table, [found[0] for found in columns.values()], wanted)
    items, passed_over = {}, defaultdict(list)
    for name, found in columns.items():
        is_excluded = {name, found[0].lower()}.intersection(settings.exclude_variables)
        if found[0] in labels or (name not in named and (is_excluded or settings.variables)):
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
            if name == f"accounts_{found[0].lower()}":
                table.notes.append(f"{found[0]} is called {name}, to tell it from the stock's")
    for kind, names in passed_over.items():
        table.drop_columns(names, kind)
    return dict(sorted(items.items()))


def fewest_items(table: Table, left_out: Collection[str], end: str | None) -> int:
    """A lower bound on the number of variables of a sample up to `end`, from the file's first rows."""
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
        return 0  # the full reading will report the fault
    finally:
        table.row_limit, table.log.dropped = None, dropped
        table.tallies.clear()


def read_ledger(
    records: Records, items: dict[str, str], used: Integers, last_month: int, named: Collection[str]
) -> tuple[Ledger, list[str], Integers]:
    """A ledger of the records `used` and their firms' earlier ones, the items that proved numeric, and each
    record's place in the ledger.

    Only records known by `last_month` decide which columns are items. Those `named` are items in any case.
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
    quarters = filings["quarter"].to_numpy()
    kinds: dict[str, int] = {}
    if quarterly:
        columns = {name: values[:, place] for place, name in enumerate(items) if name in numeric}
        kinds, quarters = judge_kinds(table, columns, filings, last_month, records.flow_kind)
    schedules, item_schedules = _schedules(table, filings, list(items))
    ledger = Ledger(
        items=tuple(items),
        values=matrix,
        periods=pair(filings["firm"].to_numpy(), filings["period"].to_numpy()),
        known=filings["known"].to_numpy().astype(np.int32),
        fiscal_quarters=quarters,
        kinds=tuple(kinds.get(name, BALANCE) for name in items),
        flow_quarters=settings.flow_quarters if quarterly else 0,
        schedules=schedules,
        item_schedules=item_schedules,
    )
    table.report(records.layout, "as given")
    return ledger, numeric, np.append(np.where(reached, np.cumsum(reached) - 1, NONE), NONE)


def _within_reach(filings: pl.DataFrame, used: Integers) -> Mask:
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


def _fill_zeros(table: Table, values: Floats, names: list[str]) -> None:
    columns = [place for place, name in enumerate(names) if name in table.settings.zero_fill]
    if (blanks := np.isnan(values[:, columns])).any():
        values[:, columns] = np.where(blanks, 0.0, values[:, columns])
        table.notes.append(f"{blanks.sum():,} blanks of {listing(table.settings.zero_fill)} count as zero")


def _keys_by_value(
    table: Table,
    values: Floats,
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
        if snake_case(items[name]).endswith("flag"):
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
        table.drop_columns(names, kind)
    return [name for names in found.values() for name in names]


def _schedules(
    table: Table, filings: pl.DataFrame, items: list[str]
) -> tuple[NDArray[np.int32] | None, Integers | None]:
    """As a ledger holds them: None where every item is known with its record."""
    earnings = {found for name in table.settings.earnings_items for found in spellings_in(items, name)}
    calendar = CALENDAR_YEAR_ITEMS.intersection(items)
    if waiting := (filings["december"] > filings["complete"]).sum() if calendar else 0:
        why = f"{listing(sorted(calendar))} run to December, so the year before's are used until then"
        table.log.mend("records", waiting, why)
    if earnings:
        table.notes.append(f"known from the earnings release: {listing(sorted(earnings), 40)}")
    if not waiting and not table.settings.earnings_items:
        return None, None
    months = filings.select("complete", "known", pl.max_horizontal("december", "complete"))
    rows = [2 if name in calendar else 1 if name in earnings else 0 for name in items]
    return np.ascontiguousarray(months.to_numpy().T, np.int32), np.array(rows, np.int64)
