"""The stock-month file of Jensen, Kelly and Pedersen, which can serve as returns, as signals, or as both."""

import polars as pl

from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import codes

JKP = "Jensen, Kelly and Pedersen"
NEXT_RETURN = "ret_exc_lead1m"
_FLAGS = ("common", "exch_main", "primary_sec", "obs_main")
_OTHERS = """excntry size_grp source_crsp fx comp_tpci crsp_shrcd comp_exchg crsp_exchcd adjfct shares me
    me_company me_lag1 prc_local prc_high prc_low dolvol tvol ret ret_local ret_exc ret_exc_wins ret_lag_dif
    ret_intraday ret_overnight ret_intraday_local ret_overnight_local div_tot div_cash div_spc gics ff49
    bidask"""
NOT_CHARACTERISTICS = frozenset(_OTHERS.split())


def is_jkp(table: Table) -> bool:
    return bool(table.named("eom") and table.named("excntry", "size_grp", NEXT_RETURN, "obs_main"))


def flag_columns(table: Table) -> list[str]:
    """Their own screen keeps the rows in which each of these is 1."""
    return [column for name in _FLAGS if (column := table.named(name))] if is_jkp(table) else []


def is_set(flags: pl.Series) -> pl.Series:
    return codes(flags).is_in(["1", "TRUE"]).fill_null(False)


def with_exit_months(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Stock-months, in order, with the returns that only `next_ret` of the month before holds.

    A stock without a cap at a month's end has no row, so the month in which it is delisted is often absent.
    `next_ret` is an excess return. The rate that it lacks shows in the stocks that have both returns.
    """
    keys = ["stock", "month"]
    later = frame.select("stock", month=pl.col("month") + 1, excess="next_ret").drop_nulls()
    later = later.join(frame.select(*keys, "ret"), on=keys, how="left")
    later = later.with_columns(rate=(pl.col("ret") - pl.col("excess")).median().over("month"))
    lost = later.filter(pl.col("ret").is_null()).select(
        *keys, found=(pl.col("excess") + pl.col("rate")).clip(-1)
    )
    lost = lost.drop_nulls()
    table.log.mend("returns", lost.height, f"absent from their own month, so taken from {NEXT_RETURN}")
    frame = frame.drop("next_ret").join(lost, on=keys, how="full", coalesce=True)
    return frame.with_columns(ret=pl.coalesce("ret", "found")).drop("found").sort(keys)
