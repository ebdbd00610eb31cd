"""The column names that we know. A header matches whatever its case, padding and punctuation."""

import re
from collections.abc import Sequence

IDENTIFIERS = ("permno", "gvkey", "cik", "ticker", "id", "isin", "sedol", "cusip", "symbol")
# Codes that are numbers by definition, so that words attached to them can only be descriptions.
NUMBERED_CODES = ("permno", "permco", "lpermno", "gvkey", "cik", "shrcd", "siccd", "hsiccd", "sich", "sic")

THREE_FACTOR_SMB = "smb3"
"""French's three-factor SMB, where `smb` is his five-factor one."""

# Our name for each factor, and its spellings without case or punctuation.
FACTORS: dict[str, tuple[str, ...]] = {
    "mkt": ("mkt", "mktrf", "rmrf", "mktexcess"),
    "mom": ("mom", "umd", "wml", "momentum"),
    "rf": ("rf", "riskfree"),
    **{name: (name,) for name in ("smb", THREE_FACTOR_SMB, "hml", "rmw", "cma")},
    **{f"q_{name}": (f"r{name}", f"q{name}") for name in ("mkt", "me", "ia", "roe", "eg")},
}

# Our name for each column, then the names that it goes by, best first. The `columns` setting adds to these.
ALIASES: dict[str, tuple[str, ...]] = {
    "id": (),
    "date": (
        "date",
        "mthcaldt",
        "caldt",
        "yyyymm",
        "eom",
        "month_end",
        "year_month",
        "ym",
        "month",
        "period",
        "datadate",
        "trade_date",
        "datetime",
        "timestamp",
        "window_start",
    ),
    "ret": ("ret", "mthret", "return", "returns", "total_return"),
    "me": ("me", "mthcap", "mktcap", "market_cap", "mcap", "cap"),
    "prc": ("prc", "mthprc", "price", "altprc"),
    "shrout": ("shrout",),
    "vol": ("vol", "mthvol", "volume"),
    "shrcd": ("shrcd",),
    "exchcd": ("exchcd", "primaryexch", "exchange"),
    "siccd": ("siccd", "sich", "sic"),
    "dlret": ("dlret",),
    "dlstcd": ("dlstcd",),
    "dlstdt": ("dlstdt", "date"),
    "firm": (),
    "datadate": (
        "datadate",
        "fiscal_year_end",
        "year_end",
        "period_end",
        "date",
        "reportperiod",
        "report_date",
        "fiscal_date_ending",
        "period_end_date",
        "end_date",
    ),
    "filed": ("filed", "rdq", "datekey", "publish_date", "filing_date", "date_filed"),
    "item": ("item", "signal", "signalname", "variable", "characteristic", "tag", "field", "metric", "name"),
    "signal_id": (),
    "signal_date": (),
    "value": ("value", "val", "amount"),
    "gvkey": ("gvkey",),
    "lpermno": ("lpermno", "permno"),
    "linktype": ("linktype",),
    "linkprim": ("linkprim",),
    "linkdt": ("linkdt",),
    "linkenddt": ("linkenddt",),
    "signal": ("signal", "signalname", "strategy", "name", "label", "factor", "portfolio", "fund"),
}


def name_key(name: str) -> str:
    """A header without case, spaces or punctuation: `Market Cap` and `market_cap` are one name."""
    return re.sub(r"[\W_]+", "", name.lower())


def name_keys(names: Sequence[str]) -> list[str]:
    """`name_key` of each, in one pass."""
    simple = re.sub(r"[^\w\x01]+", "", "\x01".join(names).lower()).replace("_", "").split("\x01")
    return simple if len(simple) == len(names) else list(map(name_key, names))
