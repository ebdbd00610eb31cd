"""The column names that we know. A header matches whatever its case, padding and punctuation."""

import re
from collections.abc import Sequence

IDENTIFIERS = ("permno", "gvkey", "cik", "ticker", "id", "isin", "sedol", "cusip", "symbol")
# Codes that are numbers by definition, so that words attached to them can only be descriptions.
NUMBERED_CODES = ("permno", "permco", "lpermno", "gvkey", "cik", "shrcd", "siccd", "hsiccd", "sich", "sic")

# Our name for each factor, and its spellings without case or punctuation.
FACTORS: dict[str, tuple[str, ...]] = {
    "mkt": ("mkt", "mktrf", "rmrf", "mktexcess"),
    "mom": ("mom", "umd", "wml", "momentum"),
    "rf": ("rf", "riskfree"),
    **{name: (name,) for name in ("smb", "hml", "rmw", "cma")},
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
    "datadate": ("datadate", "fiscal_year_end", "year_end", "period_end", "date"),
    "gvkey": ("gvkey",),
    "lpermno": ("lpermno", "permno"),
    "linktype": ("linktype",),
    "linkprim": ("linkprim",),
    "linkdt": ("linkdt",),
    "linkenddt": ("linkenddt",),
    "signal": ("signal", "signalname", "strategy", "name", "label", "factor", "portfolio", "fund"),
}

_NOT_ACCOUNTING = {
    "an identifier": " ".join(IDENTIFIERS)
    + """ lpermno lpermco permco liid iid tic conm conml ein phone fax addzip add1 add2 add3 add4 city county
        state incorp weburl busdesc prican prirow priusa name company index level_0""",
    "a date": """fyear fyr fyrc year month quarter fyearq fqtr fiscal_year yyyymm dldte rdq linkdt linkenddt
        pddur""",
    "a code": """indfmt datafmt popsrc consol curcd curncd costat fic loc idbflag linktype linkprim usedflag
        sic sich siccd hsiccd naics naicsh exchg exchcd shrcd gsector ggroup gind gsubind spcindcd spcseccd
        spcsrc stko src upd ismod au auop auopic ceoso cfoso rank scf dlrsn final acctchg acctstd acqmeth bspr
        compst curuscn ltcm ogm stalt udpl sector industry""",
    "an adjustment factor": "ajex ajp adjex_c adjex_f adrr currtr cfacpr cfacshr",
}
_KINDS = {name: kind for kind, names in _NOT_ACCOUNTING.items() for name in names.split()}
_PATTERNS = {
    "an identifier": re.compile(r".*[_ ]id|unnamed: \d+|__index_level_\d+__"),
    "a date": re.compile(r"(.*[_ ]|apde|data|f|p|ipo)?date"),
    "a footnote or data code": re.compile(r".*_(fn|dc)"),
    "a code": re.compile(r".*[_ ]code"),
}


def plain(name: str) -> str:
    """A header without case, spaces or punctuation: `Market Cap` and `market_cap` are one name."""
    return re.sub(r"[\W_]+", "", name.lower())


def plain_names(names: Sequence[str]) -> list[str]:
    """`plain` of each, in one pass."""
    simple = re.sub(r"[^\w\x01]+", "", "\x01".join(names).lower()).replace("_", "").split("\x01")
    return simple if len(simple) == len(names) else list(map(plain, names))


def why_not_accounting(name: str) -> str | None:
    """What a lower-case column of the accounts is, if its name shows that it is no accounting item."""
    return _KINDS.get(name) or next((kind for kind, form in _PATTERNS.items() if form.fullmatch(name)), None)
