"""What we ask of WRDS: a query for each file of the study."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from alphasieve.data_schema.reading_log import listing
from alphasieve.errors import SettingsError

THREE_FACTORS_FILE = "fama_french_3.parquet"
_STANDARD = "indfmt = 'INDL' AND datafmt = 'STD' AND consol = 'C' AND popsrc = 'D'"
_CODES = ("gvkey", "datadate", "indfmt", "datafmt", "consol", "popsrc")


@dataclass(frozen=True)
class Query:
    file: str
    role: str
    table: str
    sql: str
    order: tuple[str, ...]
    day: str | None = None
    """The column by whose year a large table is cut into pieces."""
    keys: tuple[str, ...] = ()
    """In the accounts: the columns to keep whatever items are chosen."""
    endings: tuple[str, ...] = ("",)
    """What the table adds to the name of an item."""
    without: str = ""
    """If a study can do without the table: what it then loses."""
    remedy: str = "Your subscription may lack that format of CRSP: try the other --crsp (ciz or legacy)."
    """For when the server refuses the table."""

    def spellings(self, item: str, columns: Collection[str]) -> list[str]:
        return [item + ending for ending in self.endings if item + ending in columns]


# The joins are outer, and CIZ's takes the day of a delisting, so that no stock loses its last month.
_CIZ = Query(
    "crsp_ciz.parquet",
    "returns",
    "crsp.msf_v2",
    """SELECT m.permno, m.mthcaldt, m.mthret, m.mthprc, m.mthcap, m.shrout, m.mthvol, m.mthdelflg,
        m.permco, h.sharetype, h.securitytype, h.securitysubtype, h.usincflg, h.issuertype, h.primaryexch,
        h.conditionaltype, h.tradingstatusflg, h.siccd
    FROM crsp.msf_v2 m LEFT JOIN crsp.stksecurityinfohist h ON h.permno = m.permno
        AND LEAST(m.mthcaldt, h.securityenddt) BETWEEN h.secinfostartdt AND h.secinfoenddt""",
    ("permno", "mthcaldt"),
    "mthcaldt",
)
_LEGACY = Query(
    "crsp_legacy.parquet",
    "returns",
    "crsp.msf",
    """SELECT m.permno, m.date, m.ret, m.prc, m.shrout, m.vol, m.permco, n.shrcd, n.exchcd, n.siccd
    FROM crsp.msf m LEFT JOIN crsp.msenames n ON n.permno = m.permno
        AND m.date BETWEEN n.namedt AND n.nameendt""",
    ("permno", "date"),
    "date",
)
_DELISTINGS = Query(
    "crsp_delistings.parquet",
    "delistings",
    "crsp.msedelist",
    "SELECT * FROM crsp.msedelist",
    ("permno", "dlstdt"),
    "dlstdt",
)
_CIZ_DELISTINGS = Query(
    "crsp_ciz_delistings.parquet",
    "delistings",
    "crsp.stkdelists",
    """SELECT permno, delistingdt, delret, delactiontype, delreasontype, delpaymenttype, delstatustype
    FROM crsp.stkdelists""",
    ("permno", "delistingdt"),
    without="the delisting losses that CRSP could not measure are not filled in",
)
_LINKS = Query(
    "links.parquet",
    "links",
    "crsp.ccmxpf_lnkhist",
    "SELECT * FROM crsp.ccmxpf_lnkhist",
    ("gvkey", "linkdt"),
    remedy="The CRSP/Compustat link is a subscription of its own (CCM), apart from CRSP and Compustat. Ask "
    "your library for it; or fetch the rest with --no-links, and give your own table of gvkey and permno to "
    "`run` as --links.",
)
_FACTORS = Query(
    "fama_french.parquet",
    "factors",
    "ff.fivefactors_monthly",
    "SELECT date, mktrf, smb, hml, rmw, cma, umd, rf FROM ff.fivefactors_monthly",
    ("date",),
    remedy="Ask your library for access to WRDS's Fama-French tables.",
)
_THREE_FACTORS = Query(
    THREE_FACTORS_FILE,
    "factors",
    "ff.factors_monthly",
    "SELECT date, mktrf, smb, hml, rf FROM ff.factors_monthly",
    ("date",),
    without="ff3 and carhart use the five-factor SMB",
)
_ANNUAL = Query(
    "funda.parquet",
    "fundamentals",
    "comp.funda",
    f"SELECT * FROM comp.funda WHERE {_STANDARD}",
    ("gvkey", "datadate"),
    "datadate",
    (*_CODES, "curcd", "fyear", "fyr", "sich"),
    remedy="Your subscription may lack Compustat North America: ask your library.",
)
_QUARTERLY = Query(
    "fundq.parquet",
    "quarters",
    "comp.fundq",
    f"SELECT * FROM comp.fundq WHERE {_STANDARD}",
    ("gvkey", "datadate"),
    "datadate",
    (*_CODES, "curcdq", "fyearq", "fqtr", "fyr", "datafqtr", "datacqtr", "rdq"),
    ("", "q", "y"),
    remedy="Your subscription may lack it: leave it out with --no-quarterly.",
)


def queries(crsp: str, quarterly: bool, links: bool = True) -> list[Query]:
    returns = [_CIZ, _CIZ_DELISTINGS] if crsp == "ciz" else [_LEGACY, _DELISTINGS]
    accounts = [_ANNUAL, _QUARTERLY] if quarterly else [_ANNUAL]
    return [*returns, *accounts, *([_LINKS] if links else []), _FACTORS, _THREE_FACTORS]


def chosen_columns(columns: dict[Query, list[str]], items: Sequence[str] | None) -> dict[Query, list[str]]:
    """Of the columns that the server has, those that are wanted."""
    if items is None:
        return columns
    names = [item.lower() for item in items]
    accounts = {query: present for query, present in columns.items() if query.keys}
    if unknown := [n for n in names if not any(query.spellings(n, have) for query, have in accounts.items())]:
        raise SettingsError(f"Compustat has no item {listing(unknown)}. Check --items.")
    wanted = {
        q: {*q.keys, *(c for name in names for c in q.spellings(name, have))} for q, have in accounts.items()
    }
    return {query: [c for c in have if c in wanted.get(query, have)] for query, have in columns.items()}
