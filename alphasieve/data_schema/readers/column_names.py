"""What a column of accounts or signals is, as far as its name shows."""

import re
import unicodedata

from alphasieve.data_schema.columns import IDENTIFIERS

_KEYS = {
    "an identifier": " ".join(IDENTIFIERS)
    + """ lpermno lpermco permco liid iid tic conm conml ein phone fax addzip add1 add2 add3 add4 city county
        state incorp weburl busdesc prican prirow priusa name company index level_0 permaticker simfinid
        companyid ncusip figi lei accn adsh""",
    "a date": """fyear fyr fyrc year month quarter fqtr yyyymm dldte rdq linkdt linkenddt pddur datacqtr
        datafqtr fy fp filed datekey calendardate reportperiod fiscalperiod lastupdated eom""",
    "a code": """indfmt datafmt popsrc consol curcd curncd costat fic loc idbflag linktype linkprim usedflag
        sic sich siccd hsiccd siccode naics naicsh exchg exchcd shrcd gsector ggroup gind gsubind spcindcd
        spcseccd spcsrc stko src upd ismod au auop auopic ceoso cfoso rank scf dlrsn final acctchg acctstd
        acqmeth bspr compst curuscn ltcm ogm stalt udpl sector industry rp""",
    "an adjustment factor": "ajex ajp adjex adjex_c adjex_f adrr currtr cfacpr cfacshr sharefactor",
}
_KINDS = {name: kind for kind, names in _KEYS.items() for name in names.split()}
_PATTERNS = {
    "an identifier": re.compile(r".*_(id|key)|unnamed_\d+|_index_level_\d+_"),
    "a date": re.compile(
        r"(.*_|apde|data|f|p|ipo)?dateq?|(fiscal|calendar|report|reporting)_?(year|quarter|month|period)"
    ),
    "a footnote or data code": re.compile(r".*_(fn\d?|dc)"),
    "a code": re.compile(r".*_code"),
}

# Compustat's annual names for what is earned, spent or paid during a period, and some vendors' names.
_FLOWS = """sale revt cogs gp xsga xrd xad xlr xopr xint xido xi do dp dpc am oibdp oiadp ebit ebitda nopi
    spi pi txt txc txdi txdc txpd ib ibc ibadj ibcom ibmii mii ni niadj ci cibegni citotal dv dvc dvp dvt
    dvpsx dvpsp epspx epsfx epspi epsfi opeps oancf ivncf fincf capx aqc sppe sppiv siv ivch sstk prstkc
    dltis dltr dlcch chech recch invch apalch txach aoloch fopo exre intpn stkco gdwlip wd rcp idit tii tie
    revenue revenues cor opex opinc sgna rnd intexp taxexp netinc netinccmn consolinc ebt eps epsdil dps
    depamor sbcomp ncf ncfo ncfi ncff ncfdiv ncfdebt ncfcommon capex fcf sales net_income gross_profit
    cost_of_revenue operating_income pretax_income"""
_BALANCES = """at lt act lct che ch ivst rect invt aco ppent ppegt dpact ivao ivaeq intan intano gdwl ao ap
    dlc txp lco dltt lo txditc txdb mib mibt pstk pstkl pstkrv ceq seq teq cstk caps re tstk wcap icapt lse
    drc drlt xacc xpp csho cshpr cshpri cshfd cshi prcc prch prcl mkvalt emp assets liabilities equity
    debt"""
FLOW_NAMES = frozenset(_FLOWS.split())
BALANCE_NAMES = frozenset(_BALANCES.split())


def snake_case(header: str) -> str:
    """`SimFinId` and `Fiscal Year` as sim_fin_id and fiscal_year."""
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header)).lower()


def folded(name: str) -> str:
    """One spelling for a name that many rows repeat, whatever their capitals and Unicode forms."""
    return unicodedata.normalize("NFKC", name).lower()


def kind_of_key(header: str) -> str | None:
    """What a column is, if its name shows that it holds no amount. Quarterly Compustat adds a q to names."""
    words = snake_case(header)
    known = _KINDS.get(header.lower()) or _KINDS.get(words) or _KINDS.get(words.removesuffix("q"))
    return known or next((kind for kind, form in _PATTERNS.items() if form.fullmatch(words)), None)
