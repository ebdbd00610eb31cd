"""The returns file, in any layout, as one row for each stock and month."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from alphasieve.data_schema.columns import name_key
from alphasieve.data_schema.readers import jkp
from alphasieve.data_schema.readers.checks.missing_codes import CRSP_CODES
from alphasieve.data_schema.readers.checks.padding import check_stock_padding
from alphasieve.data_schema.readers.checks.stock_returns import (
    blank_stock_codes,
    check_stock_returns,
    convert_stock_returns,
)
from alphasieve.data_schema.readers.checks.units import STOCK_BOUNDS, infer_units
from alphasieve.data_schema.readers.delisting_codes import ciz_delisting_columns, read_ciz_delistings
from alphasieve.data_schema.readers.forward_labels import is_forward_label
from alphasieve.data_schema.readers.further_columns import FURTHER, further_columns, with_names_as_codes
from alphasieve.data_schema.readers.identifiers import read_identifiers
from alphasieve.data_schema.readers.layouts.stacked import how_to_unstack, telling_columns
from alphasieve.data_schema.readers.listing_codes import listing_columns, read_listing_codes
from alphasieve.data_schema.readers.market_variables import (
    COMPANY_CAP,
    MARKET_VARIABLES,
    has_caps,
    with_company_caps,
    with_market_variables,
    with_nasdaq_volume,
)
from alphasieve.data_schema.tables import ROW, Table
from alphasieve.data_schema.tables.labels import codes, identifiers
from alphasieve.data_schema.timing import month_name, month_number
from alphasieve.errors import InputError

_CRSP_MISSING_LETTERS = frozenset("ABCDESTP")
_LARGE_RETURN = 10.0
_HELPERS = frozenset({"next_ret", COMPANY_CAP})
"""Columns that only serve to work out others."""


@dataclass(frozen=True)
class Stocks:
    """Stock-months, sorted by `stock` and `month` (counted from January 1970).

    `frame` always has `ret`. Where the file allows, it has `me`, `COMPANY_CAP`, `prc`, `shrout`, `vol`,
    `common`, `exchange`, `sic`, what it says of delistings, and `key`, which joins the accounts where `stock`
    does not.
    """

    frame: pl.DataFrame
    layout: str
    return_divisor: float
    shift: int = 0
    """Months that were added to the dates of whole rows, beyond what their time zone explains."""


def read_stocks(
    table: Table,
    stock_column: str,
    key_column: str,
    *,
    need_caps: bool = True,
    further: Collection[str] = (),
    groups: Collection[str] = (),
    sorts_on_volume: bool = False,
) -> Stocks:
    """Read, convert and deduplicate the returns file, with those of the `further` columns that it has.

    Those that are `groups` may hold names.
    """
    settings, date_column = table.settings, table.require("date", "dates")
    found = _number_columns(table, need_caps)
    layout = _layout(table, found["ret"])
    year_column = table.named("year") if name_key(date_column) == "month" else None
    company = table.named("permco") if settings.share_classes == "company" else None
    labels = [stock_column, key_column, date_column, year_column, company, *listing_columns(table)]
    labels += [*ciz_delisting_columns(table), *(delisting_dates(table) if "dlret" in found else [])]
    used = [label for label in labels if label] + [found[ours] for ours in found if ours not in _HELPERS]
    found |= further_columns(
        table, used, set(further) - {"ret", *(["me"] if has_caps(found) else []), *(found.keys() - _HELPERS)}
    )
    allow_crsp_letters(table, [found[ours] for ours in ("ret", "dlret") if ours in found])
    raw = table.read([label for label in dict.fromkeys(labels) if label], list(dict.fromkeys(found.values())))
    raw = with_names_as_codes(
        table, raw, [found[FURTHER + name] for name in groups if FURTHER + name in found]
    )
    days = table.dates(with_years(raw, date_column, year_column), date_column)

    frame = pl.DataFrame(
        {
            ROW: raw[ROW],
            "stock": read_identifiers(table, raw[stock_column], days),
            "day": days,
            **({"key": read_identifiers(table, raw[key_column], days)} if key_column != stock_column else {}),
            **{ours: raw[column] for ours, column in found.items()},
            **({"company": identifiers(raw[company])} if company else {}),
            **read_listing_codes(table, raw, days),
            **(partial_delistings(table, raw) if "dlret" in found else {}),
            **(read_ciz_delistings(table, raw) if layout == "CRSP CIZ" else {}),
        }
    )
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

    # Next month's return stands beside this month's cap and codes, so there the return alone is moved.
    ahead = _months_ahead(table, found["ret"])
    frame = frame.with_columns(month=month_number(frame["day"]) + (0 if ahead else settings.shift_returns))
    frame = frame.with_columns(blank_stock_codes(table, frame["ret"], frame["day"]))
    form, divisor, units = settings.returns_from, 100.0 if settings.return_units == "percent" else 1.0, ""
    if form == "simple":
        check_stock_returns(table, frame, found["ret"])
        published = "decimal" if layout.startswith("CRSP") else None
        real = frame.select("ret", "month").filter(~pl.col("ret").is_in(CRSP_CODES))
        returns, months = real["ret"].to_numpy(), real["month"].to_numpy()
        divisor, units = infer_units(
            table, [found["ret"]], returns, "return_units", STOCK_BOUNDS, published, months
        )
        frame = frame.with_columns(clean_returns(table, frame["ret"], divisor))
    if "dlret" in found:
        frame = frame.with_columns(clean_returns(table, frame["dlret"], divisor))
    if "next_ret" in frame:
        frame = frame.with_columns(pl.col("next_ret") / divisor)
    if COMPANY_CAP in frame:  # as a ratio, it needs no units
        frame = frame.with_columns(company_ratio=pl.col(COMPANY_CAP) / pl.col("me")).drop(COMPANY_CAP)
    frame, caps = with_market_variables(table, frame, found)
    frame = _one_row_a_month(table, frame, [stock_column, date_column], list(found.values()))
    if form != "simple":
        frame, units = convert_stock_returns(table, frame, found["ret"])
        frame = frame.with_columns(clean_returns(table, frame["ret"], 1.0))
        check_stock_returns(table, frame, found["ret"])
    frame = check_stock_padding(table, frame)
    _doubt_returns(table, frame)
    frame = with_company_caps(table, frame.drop(ROW, "day"))
    frame = with_nasdaq_volume(table, frame, is_named=sorts_on_volume)
    if ahead:
        frame = _with_returns_moved(table, frame, found["ret"], ahead)
    if "next_ret" in frame:
        frame = jkp.with_exit_months(table, frame)
    table.report(layout, f"returns: {units}; caps: {caps}")
    return Stocks(frame, layout, divisor, 0 if ahead else settings.shift_returns - table.zone_is_shift)


def _number_columns(table: Table, need_caps: bool) -> dict[str, str]:
    """The table's columns of numbers, by our names for them."""
    settings, is_jkp = table.settings, jkp.is_jkp(table)
    returns = table.find("ret") or (table.find("prc") if settings.returns_from == "prices" else None)
    if is_jkp and not returns and (returns := table.named("ret_exc", jkp.NEXT_RETURN)):
        table.notes.append(f"the returns are {returns}, in excess of a rate that cancels between the legs")
    found = {"ret": returns or table.require("ret", "returns")}
    optional = {ours: table.find(ours) for ours in (*MARKET_VARIABLES, "dlret", "dlstcd")}
    if _layout(table, found["ret"]) == "CRSP CIZ":
        optional |= {"dlret": table.named("delret"), "dlstcd": None}
    if is_jkp:
        optional["me"] = optional["me"] or table.named("market_equity")
        if settings.returns_from == "simple" and not is_forward_label(found["ret"]):
            optional["next_ret"] = table.named(jkp.NEXT_RETURN)
        if optional["me"] and settings.share_classes == "company":
            optional[COMPANY_CAP] = table.named("me_company")
    found |= {ours: column for ours, column in optional.items() if column}
    if need_caps and not has_caps(found):
        raise table.lacks(
            "market caps",
            ("me", "mktcap", "mthcap", "or prc with shrout"),
            "--set columns=me=NAME; or run without caps, with --set weighting=equal",
        )
    return found


def _months_ahead(table: Table, column: str) -> int:
    """How many months after its row a return was earned, if its name shows that it is a later one."""
    shift = table.settings.shift_returns
    if not is_forward_label(column) or shift < 0:
        return 0
    if shift or column.lower() == jkp.NEXT_RETURN:
        return shift or 1
    table.log.warn(
        f"{table.name}: by its name {column!r} is a later return, but it is read as that of its row's month. "
        "If it is next month's, use --set shift_returns=1."
    )
    return 0


def _with_returns_moved(table: Table, frame: pl.DataFrame, column: str, months: int) -> pl.DataFrame:
    table.notes.append(f"{column} is earned {months} month(s) after its row; other columns keep their dates")
    keys = ["stock", "month"]
    moved = frame.select("stock", pl.col("month") + months, "ret").drop_nulls()
    return frame.drop("ret").join(moved, on=keys, how="full", coalesce=True).sort(keys)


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


def _layout(table: Table, return_column: str) -> str:
    if jkp.is_jkp(table):
        return jkp.JKP
    if name_key(return_column) == "mthret" or table.named("mthdelflg", "mthcaldt"):
        return "CRSP CIZ"
    is_legacy = table.named("permno") and table.named("shrout") and not table.find("me")
    return "CRSP legacy" if is_legacy else "tidy"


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
