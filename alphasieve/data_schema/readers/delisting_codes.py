"""What CRSP's CIZ codes say of a delisting."""

import polars as pl

from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import codes

# The CIZ equivalent of the legacy codes 500 and 520-584, as Jensen, Kelly and Pedersen map them: dropped by
# the exchange, for a reason such as a low price, too little capital, late filings or bankruptcy.
_REASONS = "UNAV MVOT MTMK SHLD LP INSC INSF CORQ DERE BKPY OFFRE DELQ FARG EQRQ DEEX FING"
_FOR_CAUSE = {
    "delactiontype": ["GDR"],
    "delreasontype": _REASONS.split(),
    "delpaymenttype": ["PRCF"],
    "delstatustype": ["VCL"],
}


def ciz_delisting_columns(table: Table) -> list[str]:
    """The columns that `read_ciz_delistings` reads."""
    return [column for name in ("mthdelflg", *_FOR_CAUSE) if (column := table.named(name))]


def read_ciz_delistings(table: Table, raw: pl.DataFrame) -> dict[str, pl.Series]:
    """`dl_flag` and `dl_for_cause`, where the table has their columns. A blank gives null."""
    found = {}
    if flag := table.named("mthdelflg"):
        found["dl_flag"] = codes(raw[flag]).cast(pl.Enum(list("NAPVGM")), strict=False)
    if table.named("delactiontype", "delreasontype"):
        rules = [codes(raw[c]).is_in(kept) for name, kept in _FOR_CAUSE.items() if (c := table.named(name))]
        found["dl_for_cause"] = pl.select(pl.all_horizontal(rules)).to_series()
    return found
