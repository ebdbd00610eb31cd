"""Delisting returns: the one place where they are filled in and compounded."""

import polars as pl

from alphasieve.data_schema.readers.listing_codes import NASDAQ
from alphasieve.data_schema.readers.stocks import (
    Stocks,
    allow_crsp_letters,
    clean_returns,
    delisting_dates,
    month_name,
    month_number,
    partial_delistings,
)
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import identifiers
from alphasieve.errors import InputError

_ACTIVE = 100
_SHUMWAY, _NYSE_AMEX, _NASDAQ = -0.30, -0.35, -0.55


def apply_delistings(
    stocks: Stocks, table: Table | None, stock_column: str, settings: DataSettings, log: ReadingLog
) -> pl.DataFrame:
    """The stock-months with each delisting return inside `ret`."""
    frame = stocks.frame
    if stocks.layout == "CRSP CIZ":
        if table:
            log.warn(f"{table.name} is not used: CIZ returns already include delisting returns.")
        return frame.drop("dlret", "dl_partial", "dl_flag", "dl_for_cause", strict=False)
    if table is None and not {"dlret", "dlstcd"} & set(frame.columns):
        if stocks.layout == "CRSP legacy":
            log.warn(
                "The legacy CRSP returns come without dlret and dlstcd, so delisting losses are left out. "
                "Export those columns, or give the delisting table as --delistings."
            )
        return frame
    frame = frame.with_columns(
        pl.lit(None, pl.Float64).alias(c) for c in ("dlret", "dlstcd") if c not in frame
    )
    frame = frame if "dl_partial" in frame else frame.with_columns(dl_partial=pl.lit(None, pl.Boolean))
    if table:
        frame = _join_events(frame, _read_events(table, stock_column, stocks.return_divisor), table)

    code, ret = pl.col("dlstcd"), pl.col("ret")
    for_cause = (code == 500) | code.is_between(520, 584)
    is_partial = for_cause & pl.col("dl_partial") & (pl.col("dlret") > -1)
    unknown_loss = for_cause & pl.col("dlret").is_null()
    if settings.delisting_fill != "none":
        how = "cover only part of a month (dlpdt is not after dlstdt), so the fill is compounded with them"
        log.mend("delisting returns", frame.select(is_partial.sum()).item(), how)
    if count := frame.select(unknown_loss.sum()).item():
        outcome = "left missing" if settings.delisting_fill == "none" else "filled in"
        log.doubt(f"missing delisting returns, {outcome}", count, f"delisting_fill={settings.delisting_fill}")
    fill = _fill(frame, settings)
    completed = pl.coalesce((1 + pl.col("dlret")) * (1 + fill) - 1, "dlret")
    dlret = pl.when(unknown_loss).then(fill).when(is_partial).then(completed)
    dlret = dlret.when(code.ne_missing(_ACTIVE)).then("dlret")
    return frame.with_columns(ret=pl.coalesce((1 + ret) * (1 + dlret) - 1, ret, dlret)).drop(
        "dlret", "dlstcd", "dl_partial"
    )


def _fill(frame: pl.DataFrame, settings: DataSettings) -> pl.Expr:
    if settings.delisting_fill != "exchange":
        return pl.lit(_SHUMWAY if settings.delisting_fill == "shumway" else None, pl.Float64)
    if "exchange" not in frame:
        raise InputError(
            "delisting_fill=exchange needs exchange codes (exchcd) in the returns. "
            "Export them, or use --set delisting_fill=shumway."
        )
    # A stock's last row often has no exchange code.
    last_exchange = pl.when(pl.col("exchange") > 0).then("exchange").forward_fill().over("stock")
    return pl.when(last_exchange == NASDAQ).then(_NASDAQ).otherwise(_NYSE_AMEX)


def _read_events(table: Table, stock_column: str, divisor: float) -> pl.DataFrame:
    stock = table.named(stock_column)
    if stock is None:
        raise table.lacks("stock identifiers", [stock_column], "the same header as in the returns")
    returns, day = table.require("dlret", "delisting returns"), table.require("dlstdt", "delisting dates")
    code = table.find("dlstcd")
    numbers = [returns, code] if code else [returns]
    allow_crsp_letters(table, [returns])
    raw = table.read([*dict.fromkeys([stock, day, *delisting_dates(table)])], numbers)
    table.report_cells(numbers)
    divisor = 1.0 if table.tallies[returns].percent_signs else divisor
    events = pl.DataFrame(
        {
            "stock": identifiers(raw[stock]),
            "month": month_number(table.dates(raw, day)),
            "dlret": clean_returns(table, raw[returns].alias("dlret"), divisor),
            "dl_partial": pl.repeat(False, raw.height, eager=True),
            **partial_delistings(table, raw),
        }
    ).with_columns(dlstcd=raw[code] if code else pl.lit(None, pl.Float64))
    events = table.keep(
        events, events["stock"].is_not_null() & events["month"].is_not_null(), "no stock or date"
    )
    events = table.keep(events, events["dlstcd"].ne_missing(_ACTIVE), "code 100: the stock is still active")
    events = table.keep(events, events.to_struct().is_first_distinct(), "a repeat of the same delisting")
    clashes = events.filter(events.select("stock", "month").is_duplicated())
    if clashes.height:
        raise InputError(
            f"{table.name}: stock {clashes['stock'][0]} has two different delistings in "
            f"{month_name(clashes['month'][0])}. Keep one."
        )
    table.report("CRSP delistings", "as the returns")
    return events


def _join_events(frame: pl.DataFrame, events: pl.DataFrame, table: Table) -> pl.DataFrame:
    """A delisting in a month for which the stock has no row gets a row of its own."""
    events = events.with_columns(pl.col("stock").cast(frame["stock"].dtype, strict=False))
    if events.height and events["stock"].is_null().all():
        table.log.warn(f"No stock of {table.name} occurs in the returns, so no delisting return is used.")
    inside = events["stock"].is_not_null() & events["month"].is_between(
        frame["month"].min(), frame["month"].max()
    )
    events = table.keep(events, inside, "a stock or month outside the returns")
    keys = ["stock", "month"]
    joined = frame.join(events, on=keys, how="left", suffix="_event", maintain_order="left")
    joined = joined.with_columns(
        *(pl.coalesce(c, f"{c}_event") for c in ("dlret", "dlstcd")),
        dl_partial=pl.col("dl_partial") | pl.col("dl_partial_event"),
    ).select(frame.columns)
    extra = events.join(frame.select(keys), on=keys, how="anti")
    return pl.concat([joined, extra], how="diagonal").sort(keys) if extra.height else joined
