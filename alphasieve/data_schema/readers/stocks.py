"""The returns file, in any layout, as one row for each stock and month."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from alphasieve.data_schema.columns import plain
from alphasieve.data_schema.readers.checks.caps import PER_MILLION, cap_units
from alphasieve.data_schema.readers.checks.missing_codes import CRSP_CODES
from alphasieve.data_schema.readers.checks.padding import check_stock_padding
from alphasieve.data_schema.readers.checks.stock_returns import (
    blank_stock_codes,
    check_stock_returns,
    convert_stock_returns,
)
from alphasieve.data_schema.readers.checks.time_zones import local_days
from alphasieve.data_schema.readers.checks.units import STOCK_BOUNDS, infer_units
from alphasieve.data_schema.readers.further_columns import further_columns
from alphasieve.data_schema.readers.layouts.stacked import how_to_unstack, telling_columns
from alphasieve.data_schema.readers.listing_codes import listing_columns, read_listing_codes
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import codes, identifiers
from alphasieve.errors import InputError

MARKET_VARIABLES = ("me", "prc", "shrout", "vol")
_CRSP_MISSING_LETTERS = frozenset("ABCDESTP")
_LARGE_RETURN = 10.0


@dataclass(frozen=True)
class Stocks:
    """Stock-months, sorted by `stock` and `month` (counted from January 1970).

    `frame` always has `ret`. Where the file allows, it has `me`, `prc`, `shrout`, `vol`, `common`,
    `exchange`, `sic`, `dlret`, `dlstcd`, `dl_partial`, and `key`, which joins the accounts where `stock`
    does not.
    """

    frame: pl.DataFrame
    layout: str
    return_divisor: float


def month_number(days: pl.Series) -> pl.Series:
    return (days.dt.year().cast(pl.Int32) - 1970) * 12 + days.dt.month().cast(pl.Int32) - 1


def month_name(number: int) -> str:
    return str(np.datetime64(int(number), "M"))


def read_stocks(
    table: Table, stock_column: str, key_column: str, *, need_caps: bool = True, further: Collection[str] = ()
) -> Stocks:
    """Read, convert and deduplicate the returns file, with those of the `further` columns that it has."""
    date_column = table.require("date", "dates")
    form = table.settings.returns_from
    prices = table.find("prc") if form == "prices" and not table.find("ret") else None
    found = {"ret": prices or table.require("ret", "returns")}
    found |= {ours: column for ours in (*MARKET_VARIABLES, "dlret", "dlstcd") if (column := table.find(ours))}
    if need_caps and not _has_caps(found):
        raise table.lacks(
            "market caps",
            ("me", "mktcap", "mthcap", "or prc with shrout"),
            "--set columns=me=NAME; or run without caps, with --set weighting=equal",
        )
    layout = _layout(table, found["ret"])
    if layout == "CRSP CIZ":
        found = {ours: column for ours, column in found.items() if not ours.startswith("dl")}
    year_column = table.named("year") if plain(date_column) == "month" else None
    flag_column = table.named("mthdelflg")
    labels = [stock_column, key_column, date_column, year_column, flag_column, *listing_columns(table)]
    labels += delisting_dates(table) if "dlret" in found else []
    used = [label for label in labels if label] + list(found.values())
    found |= further_columns(
        table, used, set(further) - {"ret", *found, *(["me"] if _has_caps(found) else [])}
    )
    allow_crsp_letters(table, [found[ours] for ours in ("ret", "dlret") if ours in found])
    raw = table.read([label for label in dict.fromkeys(labels) if label], list(dict.fromkeys(found.values())))
    days = table.dates(with_years(raw, date_column, year_column), date_column)

    frame = pl.DataFrame(
        {
            ROW: raw[ROW],
            "stock": identifiers(raw[stock_column]),
            "day": local_days(table, raw[date_column], days, "shift_returns"),
            **({"key": identifiers(raw[key_column])} if key_column != stock_column else {}),
            **{ours: raw[column] for ours, column in found.items()},
            **read_listing_codes(table, raw),
            **(partial_delistings(table, raw) if "dlret" in found else {}),
        }
    )
    if flag_column:
        left_out = codes(raw[flag_column]).is_in(["G", "M"]).sum()
        table.log.doubt("delistings whose return CRSP left out of mthret", left_out, "mthdelflg G or M")
    del raw, days
    frame = table.keep(
        frame, frame["stock"].is_not_null() & frame["day"].is_not_null(), "no identifier or date"
    )
    if frame["ret"].is_null().all():
        example = table.tallies[found["ret"]].example or "only blanks"
        raise InputError(
            f"{table.name} has no row with a stock, a date and a number in {found['ret']!r} ({example})."
        )
    table.report_cells(list(dict.fromkeys(found.values())))

    frame = frame.with_columns(month=month_number(frame["day"]) + table.settings.shift_returns)
    frame = frame.with_columns(blank_stock_codes(table, frame["ret"]))
    divisor, units = 100.0 if table.settings.return_units == "percent" else 1.0, ""
    if form == "simple":
        check_stock_returns(table, frame, found["ret"])
        published = "decimal" if layout != "tidy" else None
        returns = frame["ret"].filter(~frame["ret"].is_in(CRSP_CODES)).to_numpy()
        divisor, units = infer_units(table, [found["ret"]], returns, "return_units", STOCK_BOUNDS, published)
        frame = frame.with_columns(clean_returns(table, frame["ret"], divisor))
    if "dlret" in found:
        frame = frame.with_columns(clean_returns(table, frame["dlret"], divisor))
    frame, caps = _with_market_variables(table, frame, found)
    frame = _one_row_a_month(table, frame, [stock_column, date_column], list(found.values()))
    if form != "simple":
        frame, units = convert_stock_returns(table, frame, found["ret"])
        frame = frame.with_columns(clean_returns(table, frame["ret"], 1.0))
        check_stock_returns(table, frame, found["ret"])
    frame = check_stock_padding(table, frame)
    _doubt_returns(table, frame)
    table.report(layout, f"returns: {units}; caps: {caps}")
    return Stocks(frame.drop(ROW, "day"), layout, divisor)


def delisting_dates(table: Table) -> list[str]:
    """The columns of the delisting and of its payment, if the table has both."""
    delisted = table.find("dlstdt") if table.role == "delistings" else table.named("dlstdt")
    paid = table.named("dlpdt")
    return [delisted, paid] if delisted and paid else []


def partial_delistings(table: Table, raw: pl.DataFrame) -> dict[str, pl.Series]:
    """CRSP dates the payment no later than the delisting where `dlret` covers only the month until then."""
    if not (columns := delisting_dates(table)):
        return {}
    delisted, paid = (table.dates(raw, column, open_ends=True) for column in columns)
    return {"dl_partial": (paid <= delisted).fill_null(False)}


def with_years(raw: pl.DataFrame, month_column: str, year_column: str | None) -> pl.DataFrame:
    """Join a column of years to a column of months, unless the months are dates already."""
    if year_column is None:
        return raw
    months = codes(raw[month_column])
    if not months.str.contains(r"^(\d\d?|[A-Z]+)$").any():
        return raw
    return raw.with_columns((codes(raw[year_column]) + "-" + months).alias(month_column))


def allow_crsp_letters(table: Table, columns: list[str]) -> None:
    for column in columns:
        table.tallies[column].missing_codes = _CRSP_MISSING_LETTERS


def clean_returns(table: Table, returns: pl.Series, divisor: float) -> pl.Series:
    """Returns in decimals. −1 is a total loss; anything below it is a missing-value code or a mistake."""
    decimals = pl.Series(returns.name, returns.to_numpy() / divisor, nan_to_null=True)
    impossible = (decimals < -1).fill_null(False)
    coded = impossible & returns.is_in(CRSP_CODES)
    table.log.drop(f"values of {returns.name}", coded.sum(), "CRSP's numeric codes for a missing return")
    if wrong := (impossible & ~coded).sum():
        table.log.drop(f"values of {returns.name}", wrong, "a loss of more than 100%")
        table.log.warn(
            f"{table.name}: {wrong:,} value(s) of {returns.name} are losses of more than 100%, such as "
            f"{returns.filter(impossible & ~coded)[0]:g}, and count as missing."
        )
    return decimals.set(impossible, None)


def _has_caps(found: dict[str, str]) -> bool:
    return "me" in found or {"prc", "shrout"} <= found.keys()


def _layout(table: Table, return_column: str) -> str:
    if plain(return_column) == "mthret" or table.named("mthdelflg", "mthcaldt"):
        return "CRSP CIZ"
    is_legacy = table.named("permno") and table.named("shrout") and not table.find("me")
    return "CRSP legacy" if is_legacy else "tidy"


def _with_market_variables(
    table: Table, frame: pl.DataFrame, found: dict[str, str]
) -> tuple[pl.DataFrame, str]:
    def divided(values: pl.Series, divisor: float) -> pl.Series:
        # polars multiplies by the reciprocal, which can differ from division in the last bit.
        return pl.Series(values.to_numpy() / divisor, nan_to_null=True)

    if "prc" in found:
        # CRSP marks a bid-ask midpoint with a minus sign and a missing price with zero.
        frame = frame.with_columns(pl.when(pl.col("prc") != 0).then(pl.col("prc").abs()).name.keep())
    if "vol" in found:
        frame = frame.with_columns(pl.when(pl.col("vol") >= 0).then(pl.col("vol")).name.keep())
        if plain(found["vol"]) == "mthvol":
            frame = frame.with_columns(vol=divided(frame["vol"], 100))
            table.notes.append("mthvol is divided by 100, to the hundreds of shares of legacy vol")
    if not _has_caps(found):
        return frame, "none"
    units = cap_units(table, frame, found.get("me"))
    caps = divided(frame["me"] if "me" in found else frame["prc"] * frame["shrout"], PER_MILLION[units])
    unusable = ((caps <= 0) | caps.is_infinite()).fill_null(False)
    table.log.drop("market caps", unusable.sum(), "zero or negative")
    frame = frame.with_columns(me=caps.set(unusable, None))
    return frame, f"{found.get('me', 'prc × shrout')} in {units}"


def _one_row_a_month(table: Table, frame: pl.DataFrame, keys: list[str], values: list[str]) -> pl.DataFrame:
    """Repeats that agree in every column that we use are one row. Others are refused."""
    frame = frame.with_columns(pl.col("stock").cast(pl.Enum(frame["stock"].unique().sort())))
    order = frame["stock"].to_physical().cast(pl.Int64) * (1 << 20) + frame["month"]
    if not order.is_sorted():
        rows = order.arg_sort()
        frame, order = frame[rows], order[rows]
    steps = order.diff().filter(frame["stock"] == frame["stock"].shift())
    if (steps >= 3).sum() > 3 and not steps.is_between(1, 2).any():
        raise InputError(
            f"{table.name} has no two months in a row: it is quarterly or annual. Give monthly returns."
        )
    repeats = (order == order.shift()).arg_true()
    if repeats.is_empty():
        return frame
    later, earlier = frame[repeats], frame[repeats - 1]
    if (later["day"] != earlier["day"]).sum() > frame.height / 2:
        raise InputError(
            f"{table.name} has several dates in each month for a stock, so it looks daily or weekly. "
            "Give monthly returns."
        )
    for column in frame.drop(ROW, "day").columns:
        if len(clashes := later[column].ne_missing(earlier[column]).arg_true()):
            one, other = earlier.row(clashes[0], named=True), later.row(clashes[0], named=True)
            telling = telling_columns(table, keys, values)
            remedy = f" {how_to_unstack(table, telling, None)}" if telling.width else ""
            raise InputError(
                f"{table.name}: stock {one['stock']} has two rows for {month_name(one['month'])} that "
                f"differ in {column}: {one[column]} at {table.place(one[ROW])} and {other[column]} at "
                f"{table.place(other[ROW])}. Keep one row for each stock and month.{remedy}"
            )
    return table.keep(frame, order.ne_missing(order.shift()), "a repeat of the same stock and month")


def _doubt_returns(table: Table, frame: pl.DataFrame) -> None:
    follows = (pl.col("stock") == pl.col("stock").shift()) & (pl.col("month").diff() == 1)
    jump = pl.col("me") / pl.col("me").shift() if "me" in frame else pl.lit(1.0)
    doubts = {
        f"returns above {_LARGE_RETURN:.0%}": pl.col("ret") > _LARGE_RETURN,
        "caps that change a hundredfold in a month": follows & ((jump > 100) | (jump < 0.01)),
    }
    for what, condition in doubts.items():
        rows = frame.select(condition).to_series().arg_true()
        if len(rows):
            first = frame.row(rows[0], named=True)
            table.log.doubt(what, len(rows), f"{first['stock']} in {month_name(first['month'])}")
