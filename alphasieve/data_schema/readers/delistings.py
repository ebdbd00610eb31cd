"""Delisting returns: the one place where they are filled in and compounded."""

import polars as pl

from alphasieve.data_schema.readers.delisting_codes import ciz_delisting_columns, read_ciz_delistings
from alphasieve.data_schema.readers.identifiers import other_spellings, read_identifiers
from alphasieve.data_schema.readers.listing_codes import NASDAQ
from alphasieve.data_schema.readers.market_variables import DELISTED
from alphasieve.data_schema.readers.stocks import (
    Stocks,
    allow_crsp_letters,
    clean_returns,
    delisting_dates,
    partial_delistings,
)
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.data_schema.settings import DataSettings
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import month_name, month_number
from alphasieve.errors import InputError

_ACTIVE = 100
_SHUMWAY, _NYSE_AMEX, _NASDAQ = -0.30, -0.35, -0.55
_DETAILS = {
    "dlret": pl.Float64,
    "dlstcd": pl.Float64,
    "dl_partial": pl.Boolean,
    "dl_for_cause": pl.Boolean,
}


def apply_delistings(
    stocks: Stocks, table: Table | None, stock_column: str, settings: DataSettings, log: ReadingLog
) -> pl.DataFrame:
    """The stock-months with each delisting return inside `ret`."""
    frame, is_ciz = stocks.frame, stocks.layout == "CRSP CIZ"
    if not is_ciz and table is None and not {"dlret", "dlstcd"} & set(frame.columns):
        if stocks.layout == "CRSP legacy":
            log.warn(
                "The legacy CRSP returns come without dlret and dlstcd, so delisting losses are left out. "
                "Export those columns, or give the delisting table as --delistings."
            )
        return frame
    frame = frame.with_columns(pl.lit(None, kind).alias(c) for c, kind in _DETAILS.items() if c not in frame)
    flagged = frame["dl_flag"] != "N" if "dl_flag" in frame else None
    frame = frame.with_columns(pl.lit(flagged, pl.Boolean).alias(DELISTED))
    if is_ciz:
        frame = _left_out_of_ciz(frame, table, stock_column, stocks.return_divisor, settings, log)
    elif table:
        events = _read_events(table, stock_column, stocks.return_divisor)
        frame = _join_events(frame, _of_these_stocks(events, frame, table), table)

    code, ret = pl.col("dlstcd"), pl.col("ret")
    gone = pl.coalesce(DELISTED, code > _ACTIVE, pl.col("dlret") != 0)
    frame = frame.with_columns(pl.when(gone).then(1.0).alias(DELISTED))
    for_cause = pl.coalesce((code == 500) | code.is_between(520, 584), "dl_for_cause")
    is_partial = for_cause & pl.col("dl_partial") & (pl.col("dlret") > -1)
    unknown_loss = for_cause & pl.col("dlret").is_null()
    if settings.delisting_fill != "none":
        how = "cover only part of a month (dlpdt is not after dlstdt), so the fill is compounded with them"
        log.mend("delisting returns", frame.select(is_partial.sum()).item(), how)
    if count := frame.select(unknown_loss.sum()).item():
        outcome = "left missing" if settings.delisting_fill == "none" else "filled in"
        log.doubt(f"missing delisting returns, {outcome}", count, f"delisting_fill={settings.delisting_fill}")
    if is_ciz and not count and frame["dlret"].is_null().all():
        return frame.drop(_DETAILS)
    fill = _fill(frame, settings)
    completed = pl.coalesce((1 + pl.col("dlret")) * (1 + fill) - 1, "dlret")
    dlret = pl.when(unknown_loss).then(fill).when(is_partial).then(completed)
    dlret = dlret.when(code.ne_missing(_ACTIVE)).then("dlret")
    return frame.with_columns(ret=pl.coalesce((1 + ret) * (1 + dlret) - 1, ret, dlret)).drop(_DETAILS)


def _left_out_of_ciz(
    frame: pl.DataFrame,
    table: Table | None,
    stock_column: str,
    divisor: float,
    settings: DataSettings,
    log: ReadingLog,
) -> pl.DataFrame:
    """The stock-months, with the details of only those delistings whose return `mthret` lacks.

    CRSP flags them M. Under A, P and V the return is in `mthret` already. Under G it came after a gap in
    trading, and belongs to no month in which the stock could be held.
    """
    events = _read_events(table, stock_column, divisor) if table else None
    if "dl_flag" in frame:
        log.doubt(
            "delistings whose return came too late for mthret", (frame["dl_flag"] == "G").sum(), "mthdelflg G"
        )
        lacking = (frame["dl_flag"] == "M").fill_null(False)
    else:
        lacking = pl.repeat(False, frame.height, eager=True)
        if table or frame["dl_for_cause"].any() or settings.delisting_fill == "exchange":
            log.warn(
                "The CIZ returns come without mthdelflg, which says whether they already include a delisting "
                "return. So none is added or filled in. Export mthdelflg too."
            )
    frame = frame.with_columns(pl.when(lacking).then(pl.col(_DETAILS)).name.keep()).drop(
        "dl_flag", strict=False
    )
    if table and events is not None:
        events = _in_flagged_months(_of_these_stocks(events, frame, table), frame.filter(lacking))
        frame = _join_events(frame, events, table)
    is_blank = pl.all_horizontal(pl.col("dlret", "dlstcd", "dl_for_cause").is_null())
    unexplained = lacking & frame.select(is_blank).to_series()
    log.doubt("delistings whose return CRSP left out of mthret", unexplained.sum(), "mthdelflg M")
    if unexplained.any() and settings.delisting_fill != "none":
        first = frame.filter(unexplained).row(0, named=True)
        log.warn(
            f"{unexplained.sum():,} CIZ return(s) lack the return of their delisting (mthdelflg M), such as "
            f"{first['stock']}'s in {month_name(first['month'])}. Without its reason delisting_fill cannot "
            "apply, so those losses are left out. Give CRSP's table stkdelists, with all its columns, as "
            "--delistings."
        )
    return frame


def _in_flagged_months(events: pl.DataFrame, flagged: pl.DataFrame) -> pl.DataFrame:
    """`delistingdt` is the last day of trading, so at a month's end CRSP can flag the month after."""
    pairs = events.join(flagged.select("stock", flagged="month"), on="stock")
    pairs = pairs.filter((pl.col("flagged") - pl.col("month")).is_between(0, 1))
    nearest = pairs.sort("stock", "month", "flagged").unique(
        ["stock", "month"], keep="first", maintain_order=True
    )
    moved = nearest.with_columns(month="flagged").drop("flagged")
    return moved.unique(["stock", "month"], keep="last", maintain_order=True)


def _fill(frame: pl.DataFrame, settings: DataSettings) -> pl.Expr:
    if settings.delisting_fill != "exchange":
        return pl.lit(_SHUMWAY if settings.delisting_fill == "shumway" else None, pl.Float64)
    if "exchange" not in frame:
        raise InputError(
            "delisting_fill=exchange needs exchange codes (exchcd or primaryexch) in the returns. "
            "Export them, or use --set delisting_fill=shumway."
        )
    # A stock's last row often has no exchange code.
    last_exchange = pl.when(pl.col("exchange") > 0).then("exchange").forward_fill().over("stock")
    return pl.when(last_exchange == NASDAQ).then(_NASDAQ).otherwise(_NYSE_AMEX)


def _read_events(table: Table, stock_column: str, divisor: float) -> pl.DataFrame:
    stock = table.named(stock_column)
    if stock is None:
        raise table.lacks("stock identifiers", [stock_column], "the same header as in the returns")
    returns = table.find("dlret") or table.named("delret") or table.require("dlret", "delisting returns")
    day = table.named("delistingdt") or table.require("dlstdt", "delisting dates")
    code = table.find("dlstcd")
    numbers = [returns, code] if code else [returns]
    allow_crsp_letters(table, [returns])
    labels = [stock, day, *delisting_dates(table), *ciz_delisting_columns(table)]
    raw = table.read([*dict.fromkeys(labels)], numbers)
    table.report_cells(numbers)
    divisor = 1.0 if table.tallies[returns].percent_signs else divisor
    events = pl.DataFrame(
        {
            "stock": read_identifiers(table, raw[stock]),
            "month": month_number(table.dates(raw, day)),
            "dlret": clean_returns(table, raw[returns].alias("dlret"), divisor),
            **({"dlstcd": raw[code]} if code else {}),
            **partial_delistings(table, raw),
            **read_ciz_delistings(table, raw),
        }
    )
    details = (pl.col(c) if c in events else pl.lit(None, kind).alias(c) for c, kind in _DETAILS.items())
    events = events.select("stock", "month", *details)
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


def _of_these_stocks(events: pl.DataFrame, frame: pl.DataFrame, table: Table) -> pl.DataFrame:
    """With each stock as the returns spell it, or null. Most stocks have no delisting, which is no fault."""
    spellings = other_spellings(events["stock"], frame["stock"])
    table.log.mend("identifiers of the delistings", len(spellings), "spelled as in the returns")
    events = events.with_columns(pl.col("stock").replace(spellings).cast(frame["stock"].dtype, strict=False))
    if events.height and events["stock"].is_null().all():
        table.log.warn(f"No stock of {table.name} occurs in the returns, so no delisting return is used.")
    return events


def _join_events(frame: pl.DataFrame, events: pl.DataFrame, table: Table) -> pl.DataFrame:
    """A delisting in a month for which the stock has no row gets a row of its own."""
    inside = events["stock"].is_not_null() & events["month"].is_between(
        frame["month"].min(), frame["month"].max()
    )
    events = table.keep(events, inside, "a stock or month outside the returns")
    keys = ["stock", "month"]
    joined = frame.join(events, on=keys, how="left", suffix="_event", maintain_order="left")
    joined = joined.with_columns(
        *(pl.coalesce(c, f"{c}_event") for c in ("dlret", "dlstcd", "dl_for_cause")),
        dl_partial=pl.col("dl_partial") | pl.col("dl_partial_event"),
    ).select(frame.columns)
    extra = events.join(frame.select(keys), on=keys, how="anti")
    return pl.concat([joined, extra], how="diagonal").sort(keys) if extra.height else joined
