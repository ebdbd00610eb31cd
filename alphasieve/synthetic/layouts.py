"""One economy as each vendor would export it, awkward conventions included."""

from collections.abc import Callable
from datetime import date

import polars as pl

from alphasieve.synthetic.economy import FIRST_PERMNO, Economy
from alphasieve.synthetic.filings import QUARTER_KEYS, fiscal_year

Tables = dict[str, pl.DataFrame]

_DELISTED = pl.col("dlstcd").is_not_null()
_ASSUMED_LOSS = -0.3
# Firm codes run against the stock codes, so that nothing can lean on their order.
_GVKEY = (900_000 + FIRST_PERMNO - pl.col("permno")) % 899_000
_PERMCO = pl.col("permno") + 1_000_000


def _total_return() -> pl.Expr:
    ret, dlret = pl.col("ret"), pl.when(_DELISTED).then(pl.col("dlret").fill_null(_ASSUMED_LOSS))
    return pl.coalesce((1 + ret) * (1 + dlret) - 1, ret, dlret)


def _while_listed(*columns: str) -> pl.Expr:
    """CRSP's codes are often blank in the month of a delisting."""
    return pl.when(~_DELISTED).then(pl.col(columns)).name.keep()


def tidy(economy: Economy) -> Tables:
    stocks = economy.stocks
    caps = (stocks["prc"] * stocks["shrout"]).to_numpy() / 1000
    returns = stocks.with_columns(_while_listed("shrcd", "exchcd"), ret=_total_return(), me=caps).select(
        "permno", "date", "ret", "me", "prc", "shrout", "vol", "shrcd", "exchcd", "siccd"
    )
    signals = {} if economy.signals is None else {"signals": economy.signals}
    return {"returns": returns, "fundamentals": economy.accounts, "factors": economy.factors, **signals}


def legacy(economy: Economy) -> Tables:
    """Delistings in a table of their own."""
    last = economy.stocks.group_by("permno", maintain_order=True).last()
    delistings = last.select(
        PERMNO="permno",
        DLSTDT="date",
        DLSTCD=pl.col("dlstcd").fill_null(100).cast(pl.Int64),
        DLRET=pl.col("dlret")
        .cast(pl.String)
        .fill_null(pl.when(_DELISTED).then(pl.lit("S")).otherwise(pl.lit("A"))),
    )
    returns = _legacy_returns(economy).drop("DLSTCD", "DLRET")
    return {
        "returns": returns,
        "delistings": delistings,
        **_compustat(economy),
        **_factors_and_signals(economy),
    }


def merged(economy: Economy) -> Tables:
    """Legacy returns with their delistings, and accounts that are linked already."""
    tables = _compustat(economy)
    links = tables["links"].filter(pl.col("LINKPRIM") == "P")
    accounts = tables["fundamentals"].join(links, on="gvkey", maintain_order="left")
    return {"returns": _legacy_returns(economy), "fundamentals": accounts, **_factors_and_signals(economy)}


def ciz(economy: Economy) -> Tables:
    def flag(condition: pl.Expr, yes: str, no: str) -> pl.Expr:
        return pl.when(_DELISTED).then(pl.lit("N/A")).when(condition).then(pl.lit(yes)).otherwise(pl.lit(no))

    shrcd = pl.col("shrcd")
    returns = economy.stocks.select(
        PERMNO="permno",
        MthCalDt="date",
        MthRet=_total_return(),
        MthPrc="prc",
        MthCap=pl.col("prc") * pl.col("shrout"),
        ShrOut="shrout",
        MthVol=pl.col("vol") * 100,
        MthDelFlg=pl.when(_DELISTED).then(pl.lit("P")).otherwise(pl.lit("N")),
        DelRet="dlret",
        ShareType=flag(shrcd == 31, "AD", "NS"),
        SecurityType=flag(shrcd == 73, "FUND", "EQTY"),
        SecuritySubType=flag(shrcd == 73, "ETF", "COM"),
        USIncFlg=flag(shrcd == 31, "N", "Y"),
        IssuerType=flag(shrcd == 10, "ACOR", "CORP"),
        PrimaryExch=pl.when(~_DELISTED).then(
            pl.col("exchcd").replace_strict({1: "N", 2: "A", 3: "Q", 4: "R"})
        ),
        ConditionalType=flag(pl.lit(True), "RW", "NT"),
        TradingStatusFlg=flag(pl.lit(True), "A", "X"),
        SICCD="siccd",
        PERMCO=_PERMCO,
    )
    return {"returns": returns, **_compustat(economy), **_factors_and_signals(economy)}


def _legacy_returns(economy: Economy) -> pl.DataFrame:
    midpoint = (pl.col("permno") + pl.col("date").dt.month()) % 11 == 0
    returns = economy.stocks.with_columns(_while_listed("shrcd", "exchcd")).select(
        PERMNO="permno",
        date=pl.col("date").dt.strftime("%Y%m%d").cast(pl.Int64),
        SHRCD="shrcd",
        EXCHCD="exchcd",
        SICCD="siccd",
        DLSTCD=pl.col("dlstcd").cast(pl.Int64),
        DLRET="dlret",
        PRC=pl.when(midpoint).then(-pl.col("prc")).otherwise("prc"),
        VOL="vol",
        RET=pl.col("ret").cast(pl.String).fill_null("C"),
        SHROUT="shrout",
        PERMCO=_PERMCO,
    )
    # A month with two distributions has two rows.
    repeats = returns.gather_every(97).with_columns(DISTCD=5523)
    return pl.concat([returns.with_columns(DISTCD=1232), repeats]).sort("PERMNO", "date", "DISTCD")


def _compustat(economy: Economy) -> Tables:
    gvkey, day = _GVKEY.cast(pl.String).str.zfill(6), pl.col("datadate")
    quarterly = economy.design.quarterly
    months_left = 3 * (4 - pl.col("fqtr")) if quarterly else 0
    standard = economy.accounts.rename({"filed": "rdq"}, strict=False).select(
        gvkey.alias("gvkey"),
        day,
        pl.col(QUARTER_KEYS) if quarterly else fiscal_year(day).alias("fyear"),
        *(
            pl.lit(v).alias(k)
            for k, v in {"indfmt": "INDL", "consol": "C", "popsrc": "D", "datafmt": "STD"}.items()
        ),
        pl.format("SYNTHETIC {}, INC.", "permno").alias("conm"),
        pl.lit("USD").alias("curcdq" if quarterly else "curcd"),
        ((day.dt.month().cast(pl.Int32) + months_left - 1) % 12 + 1).alias("fyr"),
        pl.exclude("permno", "datadate", *QUARTER_KEYS),
    )
    assets = pl.col("atq" if quarterly else "at")
    financial = standard.gather_every(23).with_columns(assets * 2, indfmt=pl.lit("FS"))
    spans = economy.accounts.group_by("permno", maintain_order=True).agg(first=day.min(), last=day.max())
    is_open = pl.col("last").dt.year() == pl.col("last").dt.year().max()
    primary = spans.select(
        gvkey=gvkey,
        LINKPRIM=pl.lit("P"),
        LIID=pl.lit("01"),
        LINKTYPE=pl.when(pl.col("permno") % 3 == 0).then(pl.lit("LU")).otherwise(pl.lit("LC")),
        LPERMNO="permno",
        LINKDT="first",
        LINKENDDT=pl.when(is_open).then(pl.lit("E")).otherwise(pl.col("last").dt.strftime("%Y-%m-%d")),
    )
    secondary = primary.gather_every(13).with_columns(
        LINKPRIM=pl.lit("J"), LIID=pl.lit("02"), LPERMNO=pl.col("LPERMNO") + 1, LINKDT=date(1950, 1, 1)
    )
    return {
        "fundamentals": pl.concat([standard, financial]).sort("gvkey", "datadate", "indfmt"),
        "links": pl.concat([primary, secondary]).sort("gvkey", "LIID"),
    }


def _factors_and_signals(economy: Economy) -> Tables:
    """Factors as WRDS names them, and signals dated as Open Source Asset Pricing dates them."""
    tables = {"factors": economy.factors.rename({"mkt": "mktrf", "mom": "umd"})}
    if economy.signals is not None:
        month = pl.col("date").dt.year() * 100 + pl.col("date").dt.month()
        tables["signals"] = economy.signals.with_columns(date=month).rename({"date": "yyyymm"})
    return tables


LAYOUTS: dict[str, Callable[[Economy], Tables]] = {
    "tidy": tidy,
    "legacy": legacy,
    "ciz": ciz,
    "merged": merged,
}
