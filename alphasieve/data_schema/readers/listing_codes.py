"""Share, exchange and industry codes, in the legacy, CIZ and plain spellings."""

import re
from collections.abc import Callable

import polars as pl

from alphasieve.data_schema.columns import ALIASES
from alphasieve.data_schema.findings import UnknownCodeWarning
from alphasieve.data_schema.readers import jkp
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import convert, label_text
from alphasieve.data_schema.tables.numbers import MISSING_WORDS
from alphasieve.data_schema.timing import guess

NYSE, AMEX, NASDAQ, ELSEWHERE = 1, 2, 3, 0
_BY_NAME = {"nyse": NYSE, "amex": AMEX, "nasdaq": NASDAQ, "other": ELSEWHERE}

# CRSP's codes, then market identifier codes, Yahoo's and Bloomberg's, then names without their punctuation.
_SPELLINGS = {
    NYSE: r"1|n|xnys|nyq|nys|un|nyse(euronext|inc)?|(the)?newyork(stockexchange(inc|nyse)?)?|bigboard",
    AMEX: r"2|a|xase|ase|ua|amx|(nyse)?(amex|american|mkt|alternext)(stockexchange|equities|llc)?|curb",
    NASDAQ: r"3|q|xnas|xngs|xnms|xncm|nms|ngs|ngm|ncm|nas|nsdq|nasd|uw|uq|ur"
    r"|(the)?nasdaq(gs|gm|cm|gsm|nm|nms|ngs|sc|omx|global|select|capital|national|smallcap|stock|market"
    r"|exchange|llc|allmarkets)*",
    ELSEWHERE: r"-?\d\d?|[rbicx]|arcx|pcx|bts|pnk|(nyse)?arca|(cboe|bats|iex|otc|pink|grey|overthecounter).*"
    r"|(halted|suspended|whenissued).*|other|unknown|none|na|",
}
_PATTERNS = {exchange: re.compile(spellings) for exchange, spellings in _SPELLINGS.items()}
_COMPUSTAT_EXCHANGES = {"11": NYSE, "12": AMEX, "14": NASDAQ}
_COMMON_SHARE_CODES = ("10", "11")
_UNKNOWN_SIC = (0, 9999)
# Together these stand for share codes 10 and 11.
_CIZ_COMMON = {
    "sharetype": ("NS",),
    "securitytype": ("EQTY",),
    "securitysubtype": ("COM",),
    "usincflg": ("Y",),
    "issuertype": ("ACOR", "CORP"),
}
# Legacy files give halted, suspended and when-issued stocks exchange codes of their own.
_CIZ_TRADING = {"conditionaltype": ("RW", "NW"), "tradingstatusflg": ("A",)}
_CIZ_FLAG = re.compile(r"[A-Z]{1,4}")


def listing_columns(table: Table) -> list[str]:
    known = [table.find("shrcd"), table.find("exchcd"), *map(table.named, _CIZ_COMMON | _CIZ_TRADING)]
    if jkp.is_jkp(table):
        known += [*jkp.flag_columns(table), *map(table.named, ("crsp_shrcd", "crsp_exchcd", "comp_exchg"))]
    return [column for column in (*known, *sic_columns(table)) if column]


def sic_columns(table: Table) -> list[str]:
    """Best first."""
    found = (table.find("siccd"), *map(table.named, ALIASES["siccd"]))
    return [column for column in dict.fromkeys(found) if column]


def read_sic(*columns: pl.Series) -> pl.Series:
    """The first of these columns that knows the industry. 0 and 9999 stand for unknown."""

    def read(cell: str) -> int | None:
        code = _code(cell)[:9]
        return int(code) if code.isdecimal() and int(code) not in _UNKNOWN_SIC else None

    return pl.select(pl.coalesce(convert(cells, read, pl.Int32) for cells in columns)).to_series()


def read_listing_codes(table: Table, raw: pl.DataFrame, days: pl.Series) -> dict[str, pl.Series]:
    """Those of `common`, `exchange` and `sic` that the file has columns for."""
    found = _jkp_codes(table, raw) if jkp.is_jkp(table) else {}
    common = _tests(table, raw, _CIZ_COMMON)
    if share_codes := table.find("shrcd"):
        found["common"] = _is_in(raw[share_codes], _COMMON_SHARE_CODES)
        _flag_unknown(table, raw[share_codes], lambda cell: _code(cell).isdecimal(), "Use CRSP's share codes")
    elif common:
        for column in map(table.named, common):
            _flag_unknown(
                table, raw[str(column)], lambda cell: _CIZ_FLAG.fullmatch(_code(cell)), "Use CRSP's flags"
            )
        found["common"] = pl.select(pl.all_horizontal(common.values())).to_series()
        for name in _CIZ_COMMON.keys() - common.keys():
            table.log.filters_not_applied.append(f"common stock, in part: the returns have no {name} column")
    if column := table.find("exchcd"):
        given = {name.lower(): _BY_NAME[meant] for name, meant in table.settings.exchanges.items()}

        def read(cell: str) -> int | None:
            return given.get(cell.lower(), exchange_of(cell))

        exchange = convert(raw[column], lambda cell: read(cell) or ELSEWHERE, pl.Int8)
        if _names_us_exchanges(table, column, exchange, days):
            remedy = 'Say what each is (nyse, amex, nasdaq or other), as in --set "exchanges={}=nasdaq"'
            _flag_unknown(table, raw[column], lambda cell: read(cell) is not None, remedy)
            for trading in _tests(table, raw, _CIZ_TRADING).values():
                exchange = exchange.set(~trading & exchange.is_not_null(), ELSEWHERE)
            found["exchange"] = exchange
        else:
            table.notes.append(f"{column} names no US exchange, and is not used")
    if columns := sic_columns(table):
        found["sic"] = read_sic(*raw[columns])
    return found


def _names_us_exchanges(table: Table, column: str, exchange: pl.Series, days: pl.Series) -> bool:
    """If no row does, the market is a foreign one, and the filter on exchanges would leave no stock."""
    is_american = (exchange != ELSEWHERE).fill_null(False)

    def decide(rows: pl.Series) -> str:
        return "American" if (is_american & rows).any() else "foreign"

    remedy = "--set us_common_only=false keeps every stock."
    return guess(table, f"the market in {column}", days, decide, remedy, "American") == "American"


def _jkp_codes(table: Table, raw: pl.DataFrame) -> dict[str, pl.Series]:
    """Rows that come from Compustat have no CRSP codes."""
    found, exchanges = {}, []
    common = [jkp.is_set(raw[flag]) for flag in jkp.flag_columns(table)]
    if column := table.named("crsp_shrcd"):
        has_code = convert(raw[column], lambda cell: _code(cell).isdecimal(), pl.Boolean).fill_null(False)
        common.append(_is_in(raw[column], _COMMON_SHARE_CODES) | ~has_code)
    if common:
        found["common"] = pl.select(pl.all_horizontal(common)).to_series()
    if column := table.named("crsp_exchcd"):
        exchanges.append(convert(raw[column], lambda cell: exchange_of(cell) or None, pl.Int8))
    if column := table.named("comp_exchg"):
        exchanges.append(convert(raw[column], lambda cell: _COMPUSTAT_EXCHANGES.get(_code(cell)), pl.Int8))
    if exchanges and (exchange := pl.select(pl.coalesce(exchanges)).to_series()).count():
        found["exchange"] = exchange.fill_null(ELSEWHERE)
    return found


def _flag_unknown(table: Table, cells: pl.Series, is_known: Callable[[str], object], remedy: str) -> None:
    """Name the codes that we cannot read. `remedy` has a place for the commonest."""
    texts = {cell: label_text(cell) for cell in cells.unique().drop_nulls()}
    strange = [
        cell for cell, text in texts.items() if text.lower() not in MISSING_WORDS and not is_known(text)
    ]
    if not strange:
        return
    counts = cells.filter(cells.is_in(strange)).value_counts(name=f"{cells.name} rows").rows()
    counts = sorted((-count, texts[cell]) for cell, count in counts)
    named = listing(f"{text[:24]} ({-count:,})" for count, text in counts)
    rows = -sum(count for count, _ in counts)
    table.log.doubt(f"rows with an unknown {cells.name}", rows, named)
    if table.settings.us_common_only:
        table.log.flag(
            UnknownCodeWarning,
            f"{table.name}: {rows:,} of {len(cells):,} rows have a code in {cells.name!r} that we do not "
            f"know, and stay out of the universe: {named}. {remedy.format(counts[0][1])}, or keep every "
            "stock with --set us_common_only=false.",
        )


def _tests(table: Table, raw: pl.DataFrame, rules: dict[str, tuple[str, ...]]) -> dict[str, pl.Series]:
    return {name: _is_in(raw[column], kept) for name, kept in rules.items() if (column := table.named(name))}


def _is_in(cells: pl.Series, kept: tuple[str, ...]) -> pl.Series:
    return convert(cells, lambda cell: _code(cell) in kept, pl.Boolean).fill_null(False)


def _code(cell: str) -> str:
    return cell.upper().replace(",", ".").partition(".")[0]


def exchange_of(cell: str) -> int | None:
    """None if the spelling is not one that we know."""
    if number := re.fullmatch(r"(-?)0*(\d+)([.,]0*)?", cell):
        text = number[1] + number[2]
    else:
        text = re.sub(r"[\W_]+", "", cell.lower())
    return next((exchange for exchange, form in _PATTERNS.items() if form.fullmatch(text)), None)
