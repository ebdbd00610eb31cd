"""From the user's files to the panel."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.panel.coverage import covered_variables, doubt_values, narrowed
from alphasieve.data_schema.panel.formation import HOLDING_MONTHS, Formation, Panel
from alphasieve.data_schema.panel.span import JUNE, Span, choose_sample
from alphasieve.data_schema.panel.universe import select_universe
from alphasieve.data_schema.panel.variables import Destination, candidate_items, stream_items
from alphasieve.data_schema.readers.delistings import apply_delistings
from alphasieve.data_schema.readers.fundamentals import Records, read_records
from alphasieve.data_schema.readers.links import plan_join
from alphasieve.data_schema.readers.listing_codes import NYSE
from alphasieve.data_schema.readers.roles import check_roles
from alphasieve.data_schema.readers.stocks import MARKET_VARIABLES, month_name, read_stocks
from alphasieve.data_schema.reading_log import ReadingLog, listing
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.source import Source
from alphasieve.data_schema.tables import Table, open_table
from alphasieve.errors import InputError


def load_panel(
    returns: Source,
    fundamentals: Source,
    links: Source | None = None,
    delistings: Source | None = None,
    *,
    settings: DataSettings,
) -> tuple[Panel, ReadingLog]:
    """Read stock returns and company accounts, and form the universe of every June.

    The log says what each file was taken for and what was dropped. Raises `InputError` on unusable input.
    """
    log = ReadingLog()
    sources = {"returns": returns, "fundamentals": fundamentals, "links": links, "delistings": delistings}
    tables = {role: open_table(s, role, settings, log) for role, s in sources.items() if s is not None}
    check_roles(tables)
    stock_table, accounts = tables["returns"], tables["fundamentals"]
    join = plan_join(stock_table, accounts, tables.get("links"))

    stocks = read_stocks(stock_table, join.stock, join.key)
    months = apply_delistings(stocks, tables.get("delistings"), join.stock, settings, log)
    del stocks
    records = read_records(accounts, join, tables.get("links"))
    market = [name for name in MARKET_VARIABLES if name in months]
    items = candidate_items(accounts, records, market)

    junes = _junes(months, records, market, stock_table, accounts)
    universe, counts = select_universe(junes, settings, log)
    sample = choose_sample(months, counts, settings, log)
    market = [
        m for m in market if m in (settings.variables or market) and m not in settings.exclude_variables
    ]
    variables = sorted([*items, *market])
    formations, destinations = _formations(months, universe, sample, variables, market, log)
    del months, junes, universe

    numeric = stream_items(accounts, records, items, variables, destinations, sample.last_screened_year - 1)
    del destinations
    accounts.report(records.layout, "as given")
    if not numeric and not settings.variables:
        raise InputError(
            f"{accounts.name} has no numeric accounting column. Its columns are {accounts.headers}."
        )
    kept = covered_variables(formations, variables, numeric | set(market), sample, settings, log)
    log.files.sort(key=lambda entry: list(sources).index(entry["role"]))
    panel = Panel(tuple(kept), narrowed(formations, variables, kept), sample.months)
    doubt_values(panel, numeric, log)
    return panel, log


def _junes(
    months: pl.DataFrame, records: Records, market: list[str], returns: Table, accounts: Table
) -> pl.DataFrame:
    """Every stock's June row, with its market variables of a year before and the position of its accounts."""
    junes = months.filter(pl.col("month") % 12 == JUNE).with_columns(year=pl.col("month") // 12 + 1970)
    if junes.is_empty():
        first, last = months["month"].to_numpy().min(), months["month"].to_numpy().max()
        raise InputError(
            f"{returns.name} runs from {month_name(first)} to {month_name(last)} and has no June, when "
            "portfolios are formed. Give monthly returns that cover a June and the months after it."
        )
    if "key" not in junes:
        junes = junes.with_columns(key=pl.col("stock").cast(pl.String))
    ours, theirs = junes["key"].drop_nulls().unique().sort(), records.linked["key"].unique().sort()
    if not ours.is_in(theirs.implode()).any():
        raise InputError(
            f"No identifier of {returns.name} ({listing(ours, 3)}) matches one of {accounts.name} "
            f"({listing(theirs, 3) or 'none has a link in force'}). Check that the files cover the same "
            "firms, and choose the column that joins them with --set identifier=NAME or give --links."
        )
    before = junes.select("stock", pl.col("year") + 1, pl.col(market).name.prefix("prior_"))
    served = records.linked.drop("firm", "datadate").with_columns(pl.col("year") + 1)
    junes = junes.join(before, on=["stock", "year"], how="left").join(served, on=["key", "year"], how="left")
    return junes.with_columns(pl.coalesce("sic", "sic_right")) if "sic_right" in junes else junes


def _formations(
    months: pl.DataFrame,
    universe: pl.DataFrame,
    sample: Span,
    variables: list[str],
    market: list[str],
    log: ReadingLog,
) -> tuple[list[Formation], list[Destination]]:
    """Formations with their returns, caps and market variables, and the places that await the accounts."""
    keys = _stock_month(months["stock"], months["month"].to_numpy())
    all_returns, all_caps = months["ret"].to_numpy(), months["me"].to_numpy()
    formations, destinations = [], []
    unweighted = no_return = 0
    for year in sample.years:
        stocks = universe.filter(pl.col("year") == year).sort("stock")
        span = (year - 1970) * 12 + JUNE + np.arange(HOLDING_MONTHS + 1)
        wanted = _stock_month(stocks["stock"], 0)[:, None] + span
        rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        found = keys[rows] == wanted
        inside = (span[1:] >= sample.first) & (span[1:] <= sample.last)
        returns = np.where(found[:, 1:] & inside, all_returns[rows[:, 1:]], np.nan)
        caps = np.where(found[:, :-1] & inside, all_caps[rows[:, :-1]], np.nan)
        unweighted += int((np.isnan(caps) & ~np.isnan(returns)).sum())
        no_return += int((found[:, 1:] & inside & np.isnan(returns)).sum())

        values, lagged = (np.full((len(variables), stocks.height), np.nan) for _ in range(2))
        for array, prefix in ((values, ""), (lagged, "prior_")):
            for name in market:
                array[variables.index(name)] = stocks[prefix + name].to_numpy()
            destinations.append(
                Destination(array, stocks[prefix + "row"].cast(pl.Int64).fill_null(-1).to_numpy())
            )
        ids = np.array(stocks["stock"].to_list(), dtype=np.str_)
        nyse = stocks["exchange"].eq_missing(NYSE).to_numpy() if "exchange" in stocks else None
        formations.append(Formation(year, ids, values, lagged, nyse, returns, caps))
    log.drop(
        "stock-months of the universe", unweighted, "no cap at the end of the month before, so no weight"
    )
    log.drop("stock-months of the universe", no_return, "no return")
    return formations, destinations


def _stock_month(stock: pl.Series, month: NDArray[np.int32] | int) -> NDArray[np.int64]:
    return (stock.to_physical().to_numpy().astype(np.int64) << 20) + month
