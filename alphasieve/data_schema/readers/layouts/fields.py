"""Headers that name both a field and a stock, as yfinance's do, so that no field is taken for a stock."""

import re
from collections.abc import Collection, Sequence
from itertools import permutations

from alphasieve.data_schema.columns import ALIASES, IDENTIFIERS, name_key, name_keys
from alphasieve.data_schema.readers.column_names import BALANCE_NAMES, FLOW_NAMES
from alphasieve.data_schema.readers.layouts.across import find_date_column
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.dates import looks_like_date
from alphasieve.data_schema.tables.frames import UNNAMED
from alphasieve.data_schema.tables.header import unmerged
from alphasieve.errors import InputError

PRICE_FIELDS = ("adj close", "adjusted close", "adjusted", "close", "px_last", "nav", *ALIASES["prc"])
"""What returns can be made from, best first."""
_QUOTES = "open high low last bid ask vwap dividends stocksplits capitalgains repaired pxvolume"
_STOCK_FIELDS = ("ret", "me", "prc", "shrout", "vol")
_MARKET_FIELDS = frozenset(
    name_keys([*PRICE_FIELDS, *_QUOTES.split(), *(name for ours in _STOCK_FIELDS for name in ALIASES[ours])])
)
_ITEMS = frozenset(name_keys([*FLOW_NAMES, *BALANCE_NAMES]))
_STOCK_LEVELS = {*IDENTIFIERS, "tickers", "symbols", "stock", "asset", "security"}
# As `name_key` spells them, which leaves nothing of % and $.
_UNITS = re.compile(
    r"(in)?((usd|eur|gbp|gbx|jpy|chf|cad|aud|cny|inr)[mk]?|mn|mm|bn|(million|thousand|billion|unit|dollar)s?)*"
    r"|(in)?(pct|percent(age)?|decimal)|bps|ratio|number|float\d*|double|numeric"
)

Grid = dict[str, dict[str, str]]


def market_fields(table: Table) -> frozenset[str]:
    """The `name_key` of each name that prices, returns and the like go by, the user's own included."""
    mapped = table.settings.columns
    return _MARKET_FIELDS | {name_key(mapped[ours]) for ours in _STOCK_FIELDS if ours in mapped}


def known_share(table: Table, names: Collection[str]) -> float:
    """The share of these names that are fields of market data or items of accounts."""
    keys = set(name_keys(list(names)))
    return len(keys & (market_fields(table) | _ITEMS)) / max(len(keys), 1)


def stock_fields(table: Table) -> Grid:
    """The column of each stock and field, both as written. Empty unless the header names both.

    A stock may lack some fields. Where dates stand in the stocks' place, they are the outer keys.
    """
    if len(table.header_rows) == 1:
        return _in_one_row(table)
    date, least = find_date_column(table), min(2, len(table.columns) - 1)
    # The name of the index has a row to itself.
    filled = [row for row in table.header_rows if sum(map(bool, row[1:])) >= least]
    filled = [row for row in filled if not _holds_units(row[1:])]
    if len(filled) < 2:
        return {}
    # The first column is an index, unless its headings recur, as when the dates come last.
    start = int(not any(row[0] and row[0] in row[1:] for row in filled))
    places = [p for p, column in enumerate(table.columns) if p >= start and column != date and filled[-1][p]]
    rows = [unmerged([row[p] for p in places]) for row in filled]
    ranked = []
    for field, stock in permutations(range(len(rows)), 2):
        fields, stocks = set(rows[field]), set(rows[stock])
        is_known, is_named = known_share(table, fields) >= 0.5, name_key(filled[stock][0]) in _STOCK_LEVELS
        if _cross(rows[field], rows[stock], is_known or is_named):
            is_dated = all(map(looks_like_date, stocks))
            ranked.append(
                (is_dated, is_named, is_known, -known_share(table, stocks), len(stocks), stock, field)
            )
    if not ranked:
        return {}
    *_, stock, field = max(ranked)
    return _grid(table, [table.columns[p] for p in places], rows[stock], rows[field])


def _holds_units(cells: list[str]) -> bool:
    return all(_UNITS.fullmatch(name_key(cell)) for cell in cells)


def _cross(fields: list[str], stocks: list[str], is_expected: bool) -> bool:
    """Whether two rows cross fields with stocks. A row of labels or units does not: it follows the other."""
    pairs = set(zip(fields, stocks, strict=True))
    if not pairs or len(pairs) < len(fields) or not all(fields + stocks) or all(map(looks_like_date, fields)):
        return False
    if len(set(stocks)) == 1:
        return is_expected
    if len(set(fields)) == 1:
        return is_expected
    return len(set(fields)) < len(pairs) > len(set(stocks))


def _in_one_row(table: Table) -> Grid:
    """Names such as AAPL.Close, as R's quantmod writes them, or ret_10001, as a pivot does."""
    known = market_fields(table)
    columns = [c for c in table.columns[1:] if not c.startswith(UNNAMED)]

    def split(column: str) -> tuple[str, str] | None:
        cuts = [(column[: m.start()], column[m.end() :]) for m in re.finditer(r"[._ |:]+", column)]
        found = [(a, b) for a, b in cuts if name_key(b) in known] + [
            (b, a) for a, b in cuts if name_key(a) in known
        ]
        if name_key(column) in known or not found:
            return None
        # In Close_LOW the capitals are the ticker.
        return max(found, key=lambda pair: (not pair[1].isupper(), len(pair[1])))

    if len(columns) < 4 or not all(map(split, columns[-4:])):
        return {}
    pairs = [pair for pair in map(split, columns) if pair]
    stocks, fields = zip(*pairs, strict=True)
    is_crossed = 1 < len(set(fields)) < len(pairs) and len(set(stocks)) < len(pairs) == len(columns)
    return _grid(table, columns, stocks, fields) if is_crossed else {}


def _grid(table: Table, columns: Sequence[str], stocks: Sequence[str], fields: Sequence[str]) -> Grid:
    grid: Grid = {}
    for column, stock, field in zip(columns, stocks, fields, strict=True):
        if grid.setdefault(stock, {}).setdefault(field, column) != column:
            raise InputError(f"{table.name} has two columns for {field} of {stock}. Rename or remove one.")
    return grid
