"""From the user's files to the panel."""

from dataclasses import replace

import numpy as np
import polars as pl

from alphasieve.data_schema.demands import Demands
from alphasieve.data_schema.panel.calendar import Calendar
from alphasieve.data_schema.panel.coverage import covered_variables, doubt_signals, doubt_units
from alphasieve.data_schema.panel.formation import Formation, Panel
from alphasieve.data_schema.panel.given import (
    SignalTable,
    entries_of,
    join_signals,
    load_signals,
    long_signals,
    open_signals,
    plan_signals,
)
from alphasieve.data_schema.panel.history import AsOf, History, market_history
from alphasieve.data_schema.panel.ledger import NONE
from alphasieve.data_schema.panel.span import (
    Span,
    choose_sample,
    last_return,
    require_formation,
    require_match,
)
from alphasieve.data_schema.panel.survivorship import warn_of_survivors
from alphasieve.data_schema.panel.universe import narrow_universe, nyse_percentiles, select_universe
from alphasieve.data_schema.readers.accounts.items import candidate_items, fewest_items, read_ledger
from alphasieve.data_schema.readers.accounts.links import plan_join, plan_returns_alone
from alphasieve.data_schema.readers.accounts.records import Records, read_records
from alphasieve.data_schema.readers.accounts.rows import as_records
from alphasieve.data_schema.readers.column_names import kind_of_key
from alphasieve.data_schema.readers.delistings import apply_delistings
from alphasieve.data_schema.readers.further_columns import further_names, settle_further
from alphasieve.data_schema.readers.layouts.long import as_long
from alphasieve.data_schema.readers.market_variables import MARKET_VARIABLES
from alphasieve.data_schema.readers.roles import check_roles
from alphasieve.data_schema.readers.signals.files import SignalFile
from alphasieve.data_schema.readers.signals.sources import Signals, signal_sources
from alphasieve.data_schema.readers.stocks import read_stocks
from alphasieve.data_schema.readers.streaming import columns_by_name, require_names, require_numbers
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.errors import AlphasieveError, InputError

CAP_PERCENTILE = 80


def load_panel(
    returns: Source,
    fundamentals: Source | None = None,
    links: Source | None = None,
    delistings: Source | None = None,
    *,
    signals: "Signals | None" = None,
    settings: DataSettings,
    demands: Demands | None = None,
) -> tuple[Panel, ReadingLog]:
    """Read stock returns, and accounts or signals or both, and form the universe of every formation.

    The log says what each file was taken for and what was dropped. Raises `InputError` on unusable input.
    """
    log, calendar, demands = ReadingLog.under(settings), Calendar.of(settings), demands or Demands()
    sources = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    tables = {role: open_table(s, role, settings, log) for role, s in sources.items() if s is not None}
    given = open_signals(signal_sources(signals), settings, log)
    tables["returns"] = as_long(tables["returns"], "ret", [*tables.values(), *(one.table for one in given)])
    if "fundamentals" in tables:
        tables["fundamentals"] = as_records(tables["fundamentals"], list(tables.values()))
    given = long_signals(given, tables["returns"])
    check_roles(tables)
    _refuse_early(tables.get("fundamentals"), settings, demands)
    months, records, signal_files = _read_keys(tables, given, demands)
    market = [name for name in MARKET_VARIABLES if name in months]
    months = _check_names(months, records, signal_files, tables["returns"], demands)
    further = further_names(months)
    items = candidate_items(records, market, demands.items) if records else {}

    listed = _at_formations(months, records, calendar, tables["returns"])
    universe, counts = select_universe(listed, settings, log)
    # The universe formula needs the history, and may then shorten the sample: that choice is the one logged.
    last = last_return(months)
    sample = choose_sample(last, counts, calendar, settings, ReadingLog() if demands.in_universe else log)
    warn_of_survivors(months, sample.first, sample.last, log)
    universe = universe.filter(pl.col("month").is_between(sample.formations[0], sample.last))
    history, universe, entries = _history(months, universe, sample)
    del months, listed

    numeric: list[str] = []
    if records:
        used, named = universe["record"].to_numpy(), {*demands.items, *(settings.variables or ())}
        ledger, numeric, places = read_ledger(records, items, used, sample.last_screened_formation, named)
        if not numeric and not settings.variables:
            table = records.table
            raise InputError(
                f"{table.name} has no numeric accounting column. Its columns are {table.headers}."
            )
        require_numbers(records.table, set(items) - set(numeric), demands.variables)
        history, universe = replace(history, accounts=ledger), universe.with_columns(record=places[used])
    if signal_files:
        taken, last_month = _taken_names(history, numeric, market, settings), sample.last_screened_formation
        history = replace(
            history, given=load_signals(signal_files, entries, history, last_month, taken, demands)
        )

    if demands.in_universe:
        every = _formations(history, universe, sample, sample.with_upcoming, ())
        kept_stocks = np.concatenate(list(map(demands.in_universe, every)))
        universe, counts = narrow_universe(universe, counts, kept_stocks)
        sample = choose_sample(last, counts, calendar, settings, log)

    variables = _grid_variables(numeric, market, further, history, settings)
    formations = _formations(history, universe, sample, sample.formations, ())
    variables = covered_variables(formations, variables, numeric, sample.last_screened, settings, log)
    if history.accounts:
        wanted = {history.accounts.columns.get(name) for name in demands.items}
        kept = [name for name in numeric if name in variables or history.accounts.columns[name] in wanted]
        history = replace(history, accounts=history.accounts.narrowed(kept))
    every = _formations(history, universe, sample, sample.with_upcoming, tuple(variables))
    held = len(formations)
    derived = demands.formulas.intersection(settings.variables or ()) - set(settings.exclude_variables)
    panel = Panel(
        tuple(variables),
        every[:held],
        sample.months,
        calendar,
        history,
        tuple(sorted(derived)),
        *every[held:],
    )

    _count_gaps(panel, sample, log)
    doubt_units(panel, numeric, log)
    if signal_files:
        doubt_signals(panel, listing(file.table.name for file in signal_files), log)
    log.files.sort(key=lambda entry: [*tables, "signals"].index(entry.role))
    return panel, log


def _refuse_early(accounts: Table | None, settings: DataSettings, demands: Demands) -> None:
    """Refuse too large a grid from the header alone, unless `min_coverage` may yet leave columns out."""
    if settings.min_coverage or not accounts:
        return
    if settings.variables:
        demands.limit_variables(len(set(settings.variables) - set(settings.exclude_variables)))
        return
    try:
        demands.limit_variables(len(accounts.columns))
    except AlphasieveError:
        last = min(filter(None, [settings.end, settings.holdout_from]), default=None)
        demands.limit_variables(fewest_items(accounts, settings.exclude_variables, last))


def _read_keys(
    tables: dict[str, Table], signals: list[SignalTable], demands: Demands
) -> tuple[pl.DataFrame, Records | None, list[SignalFile]]:
    """The stock-months, with their entries among the signals, and the first pass over the other files."""
    returns, accounts = tables["returns"], tables.get("fundamentals")
    join = plan_join(returns, accounts, tables.get("links")) if accounts else None
    join, signal_columns = plan_signals(returns, signals, join)
    join = join or plan_returns_alone(returns)
    further = {*demands.variables, *demands.optional_monthly, *(returns.settings.variables or ())}
    sorts_on_volume = "vol" in {
        *(demands.variables - demands.only_for_costs),
        *(returns.settings.variables or ()),
    }
    stocks = read_stocks(
        returns,
        join.stock,
        join.key,
        need_caps=demands.caps,
        further=further - demands.formulas,
        groups=demands.only_groups - set(returns.settings.variables or ()),
        sorts_on_volume=sorts_on_volume,
    )
    months = apply_delistings(stocks, tables.get("delistings"), join.stock, returns.settings, returns.log)
    if "me" not in months:
        returns.log.warn(f"{returns.name} has no market caps, so there is no variable me and no size filter.")
    keys = months["key" if "key" in months else "stock"]
    records = read_records(accounts, join, tables.get("links"), keys) if accounts else None
    if not signals:
        return months, records, []
    months, files = join_signals(months, returns, stocks.shift, signals, signal_columns, demands)
    return months, records, files


def _check_names(
    months: pl.DataFrame,
    records: Records | None,
    signals: list[SignalFile],
    returns: Table,
    demands: Demands,
) -> pl.DataFrame:
    """Check what the study names against what the files have. Returns `months` less its unused columns."""
    given = {name for file in signals for name in file.choice.offered}
    items = records.item_names if records else set()
    named = {*demands.variables, *(returns.settings.variables or ())}
    months = settle_further(months, {*items, *given}, named, returns)
    monthly = {*(name for name in MARKET_VARIABLES if name in months), *further_names(months), *given}
    unread = {name for name in columns_by_name(returns, ()) if not kind_of_key(name)} - named - items
    demands.check_names(items, monthly | unread - demands.formulas)  # for a hint to lead to
    for group in sorted(demands.groups & (monthly | items) - {"sic", "exchange"}):
        returns.log.warn(
            f"In formulas, {group} is made from SIC codes. For your own column write `{group}`, in backticks."
        )
    known = monthly | items | demands.formulas
    what = f"a variable of {(records.table if records else returns).name}"
    for setting in ("variables", "exclude_variables"):
        require_names(setting, getattr(returns.settings, setting) or (), known, what)
    return months


def _at_formations(
    months: pl.DataFrame, records: Records | None, calendar: Calendar, returns: Table
) -> pl.DataFrame:
    """Every stock's row at each formation, with the `record` of accounts that serves it."""
    listed = months.filter(calendar.since_formation(pl.col("month")) == 0)
    require_formation(months, listed, calendar, returns)
    if not records:
        return listed
    keys, when = listed["key" if "key" in listed else "stock"], listed["month"].to_numpy()
    require_match(keys, records.linked["key"], returns, records.table)
    found = records.in_force(keys, when)
    listed = listed.with_columns(record=found.astype(np.int32))
    if returns.settings.min_years_on_file:
        listed = listed.with_columns(years_on_file=records.years_on_file(found, when))
    if records.filings["sic"].is_not_null().any():
        theirs = records.filings["sic"].gather(pl.Series(found).replace(NONE, None))
        listed = listed.with_columns(sic=pl.coalesce("sic", theirs) if "sic" in listed else theirs)
    return listed


def _history(
    months: pl.DataFrame, universe: pl.DataFrame, sample: Span
) -> tuple[History, pl.DataFrame, list[np.ndarray]]:
    """The history, the universe with each stock's place in it, and the signals' entries for each row."""
    held = universe["stock"].unique().sort()
    rows = months.filter(pl.col("stock").is_in(held.implode()), pl.col("month") <= sample.last)
    history, places = market_history(
        rows,
        nyse_percentiles(
            months.filter(pl.col("month").is_between(sample.first - 1, sample.last)), CAP_PERCENTILE
        ),
        has_industries="sic" in universe,
    )
    entries = entries_of(rows, places, history)
    stocks = np.searchsorted(held.to_physical().to_numpy(), universe["stock"].to_physical().to_numpy())
    return history, universe.with_columns(stock=stocks.astype(np.int32)).sort("month", "stock"), entries


def _taken_names(history: History, items: list[str], market: list[str], settings: DataSettings) -> set[str]:
    """Those that mean something else than a given signal. Quarterly `gpq` also answers to `gp`."""
    if not (accounts := history.accounts):
        return set(market).intersection(settings.variables or ())
    return {*market, *(name for name, column in accounts.columns.items() if accounts.items[column] in items)}


def _grid_variables(
    items: list[str], market: list[str], further: list[str], history: History, settings: DataSettings
) -> list[str]:
    if settings.variables:
        names = {*items, *market, *further, *history.signal_numbers} & set(settings.variables)
    else:
        names = {*(name for name in items if not kind_of_key(name)), *market} if history.accounts else set()
    return sorted(names - set(settings.exclude_variables))


def _formations(
    history: History, universe: pl.DataFrame, sample: Span, months: range, variables: tuple[str, ...]
) -> tuple[Formation, ...]:
    def column(name: str, absent: float, dtype: type) -> np.ndarray:
        values = universe[name].to_numpy() if name in universe else np.full(universe.height, absent)
        return values.astype(dtype)

    columns = (
        column("stock", NONE, np.int32),
        column("record", NONE, np.int32),
        column("sic", np.nan, np.float32),
        column("exchange", np.nan, np.float32),
    )
    bounds = np.searchsorted(universe["month"].to_numpy(), [*months, months[-1] + 1])
    views = (
        AsOf(history, month, *(part[start:stop] for part in columns))
        for month, start, stop in zip(months, bounds[:-1], bounds[1:], strict=True)
    )
    return tuple(Formation.of(view, sample.calendar.hold, sample.months, variables) for view in views)


def _count_gaps(panel: Panel, sample: Span, log: ReadingLog) -> None:
    unweighted = no_return = 0
    for formation in panel.formations:
        assert isinstance(formation.known, AsOf)
        months = formation.months.astype(int)
        listed = formation.known.history.rows(formation.known.stocks[:, None], months) >= 0
        unweighted += int((np.isnan(formation.caps) & ~np.isnan(formation.returns)).sum())
        no_return += int((listed & (months >= sample.first) & np.isnan(formation.returns)).sum())
    what = "stock-months of the universe"
    log.drop(what, unweighted, "no cap at the end of the month before, so no weight")
    log.drop(what, no_return, "no return")
