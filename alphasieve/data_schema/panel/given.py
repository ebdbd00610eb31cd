"""The user's own signals on their way into the panel: opened, joined to the stock-months, and loaded."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.demands import Demands
from alphasieve.data_schema.panel.history import GivenSignals, History
from alphasieve.data_schema.panel.ledger import NONE
from alphasieve.data_schema.panel.span import require_match
from alphasieve.data_schema.readers.accounts.links import Join, plan_signal_join
from alphasieve.data_schema.readers.layouts.long import as_long
from alphasieve.data_schema.readers.signals.alignment import Alignment
from alphasieve.data_schema.readers.signals.choice import Naming
from alphasieve.data_schema.readers.signals.files import SignalFile, read_signal_file
from alphasieve.data_schema.readers.signals.sources import SignalSource
from alphasieve.data_schema.readers.signals.together import check_choice, load_together
from alphasieve.data_schema.readers.streaming import require_numbers
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.numerics.arrays import Integers


@dataclass(frozen=True)
class SignalTable:
    table: Table
    naming: Naming


def open_signals(
    sources: Sequence[SignalSource], settings: DataSettings, log: ReadingLog
) -> list[SignalTable]:
    opened, is_alone = [], len(sources) == 1
    for number, given in enumerate(sources, 1):
        table = open_table(given.source, "signals", settings, log)
        name = given.name or given.file_name() or ("signal" if is_alone else f"signal{number}")
        if not is_alone and given.file_name() is None:
            table.name = f"{table.name} {name!r}"
        opened.append(SignalTable(table, Naming(name, given.name is not None, not is_alone)))
    return opened


def long_signals(signals: Sequence[SignalTable], returns: Table) -> list[SignalTable]:
    """With a row for each stock and date. A table of dates by stocks is one signal, named after its file."""
    signals = [SignalTable(as_long(one.table, one.naming.name, [returns]), one.naming) for one in signals]
    for ours in ("signal_id", "signal_date") if signals else ():
        if not any(one.table.mapped(ours) for one in signals):
            signals[0].table.require_mapped(ours)
    return signals


def plan_signals(
    returns: Table, signals: Sequence[SignalTable], join: Join | None
) -> tuple[Join | None, list[tuple[str, str]]]:
    """The join, completed; and for each file its column of identifiers and what that meets in the returns."""
    met = []
    for given in signals:
        join, theirs, ours = plan_signal_join(returns, given.table, join)
        met.append((theirs, join.stock if ours == "stock" else join.key))
    return join, [(theirs, "stock" if join and ours == join.stock else "key") for theirs, ours in met]


def join_signals(
    months: pl.DataFrame,
    returns: Table,
    shift: int,
    signals: Sequence[SignalTable],
    columns: Sequence[tuple[str, str]],
    demands: Demands,
) -> tuple[pl.DataFrame, list[SignalFile]]:
    """The first pass over each file. Stock-months gain its latest entry, and `entry`: 0 if any is fresh."""
    when, wanted = months["month"].to_numpy(), demands.variables - {"ret", *months.columns}
    keys = {}
    for given, (theirs, ours) in zip(signals, columns, strict=True):
        alignment = Alignment(months[ours], int(when.min()), shift, returns.may_be_eves)
        file = read_signal_file(given.table, theirs, given.naming, wanted, alignment)
        require_match(months[ours], file.stocks.categories, returns, file.table)
        keys[file] = months[ours]
    files, any_fresh = check_choice(list(keys)), np.zeros(months.height, bool)
    for number, file in enumerate(files):
        latest, is_fresh = file.latest(keys[file], when)
        months = months.with_columns(pl.Series(f"entry{number}", latest.astype(np.int32)))
        any_fresh |= is_fresh
    return months.with_columns(entry=np.where(any_fresh, 0, NONE).astype(np.int8)), files


def entries_of(rows: pl.DataFrame, places: Integers, history: History) -> list[Integers]:
    """Each file's latest entry at each stock-month of the history. `places` has those of the `rows`."""
    entries = []
    for column in rows.select(pl.selectors.matches(r"^entry\d+$")):
        entries.append(np.full(history.starts[-1], NONE))
        entries[-1][places] = column.to_numpy()
    return entries


def load_signals(
    files: Sequence[SignalFile],
    entries: Sequence[Integers],
    history: History,
    last_month: int,
    taken: Collection[str],
    demands: Demands,
) -> GivenSignals:
    """`taken` are the names of the returns' and the accounts' variables, which a signal must yield."""
    months = np.repeat(history.first - history.starts[:-1], np.diff(history.starts)) + np.arange(
        history.starts[-1]
    )
    columns, values, standing = load_together(files, entries, months, last_month, demands.folder)
    labels = []
    for file in files:
        require_numbers(file.table, file.names.keys() - columns.keys(), demands.variables)
        own, helpers = [name for name in file.names if name in columns], file.choice.helpers
        if renamed := [name for name in own if name.lower() in taken and name not in helpers]:
            file.table.log.warn(
                f"{file.table.name}: {listing(renamed)} also name(s) a variable of the returns or accounts, "
                f"so the signal is listed as given_{renamed[0]}, and formulas must call it so."
            )
        labels += [(name in helpers, f"given_{name}" if name in renamed else name, name) for name in own]
    named = {label: columns[name] for _, label, name in sorted(labels)}
    strategies = sum(not is_helper for is_helper, _, _ in labels)
    return GivenSignals(tuple(named), strategies, tuple(named.values()), values, standing.astype(np.int32))
