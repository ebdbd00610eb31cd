"""Share, exchange and industry codes, in the legacy, CIZ and plain spellings."""

import polars as pl

from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import convert

NYSE, AMEX, NASDAQ, ELSEWHERE = 1, 2, 3, 0
_EXCHANGES = {
    **dict.fromkeys(("1", "N", "NYSE"), NYSE),
    **dict.fromkeys(("2", "A", "AMEX", "NYSE AMERICAN", "NYSE MKT"), AMEX),
    **dict.fromkeys(("3", "Q", "NASDAQ"), NASDAQ),
}
_COMMON_SHARE_CODES = ("10", "11")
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


def listing_columns(table: Table) -> list[str]:
    known = [table.find("shrcd"), table.find("exchcd"), *map(table.named, _CIZ_COMMON | _CIZ_TRADING)]
    return [column for column in (*known, sic_column(table)) if column]


def sic_column(table: Table) -> str | None:
    return table.find("siccd") if table.settings.exclude_financials else None


def read_sic(cells: pl.Series) -> pl.Series:
    return convert(cells, lambda cell: int(code) if (code := _code(cell)[:9]).isdecimal() else None, pl.Int32)


def read_listing_codes(table: Table, raw: pl.DataFrame) -> dict[str, pl.Series]:
    """Those of `common`, `exchange` and `sic` that the file has columns for."""
    found = {}
    common = _tests(table, raw, _CIZ_COMMON)
    if share_codes := table.find("shrcd"):
        found["common"] = _is_in(raw[share_codes], _COMMON_SHARE_CODES)
    elif common:
        found["common"] = pl.select(pl.all_horizontal(common.values())).to_series()
        for name in _CIZ_COMMON.keys() - common.keys():
            table.log.filters_not_applied.append(f"common stock, in part: the returns have no {name} column")
    if column := table.find("exchcd"):
        exchange = convert(raw[column], lambda cell: _EXCHANGES.get(_code(cell), ELSEWHERE), pl.Int8)
        if (exchange != ELSEWHERE).any():
            for trading in _tests(table, raw, _CIZ_TRADING).values():
                exchange = exchange.set(~trading & exchange.is_not_null(), ELSEWHERE)
            found["exchange"] = exchange
        else:
            table.notes.append(f"{column} names no US exchange, and is not used")
    if column := sic_column(table):
        found["sic"] = read_sic(raw[column])
    return found


def _tests(table: Table, raw: pl.DataFrame, rules: dict[str, tuple[str, ...]]) -> dict[str, pl.Series]:
    return {name: _is_in(raw[column], kept) for name, kept in rules.items() if (column := table.named(name))}


def _is_in(cells: pl.Series, kept: tuple[str, ...]) -> pl.Series:
    return convert(cells, lambda cell: _code(cell) in kept, pl.Boolean).fill_null(False)


def _code(cell: str) -> str:
    return cell.upper().replace(",", ".").partition(".")[0]
