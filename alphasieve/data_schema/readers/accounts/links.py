"""Which firm's accounts belong to which stock."""

from dataclasses import dataclass, replace

import polars as pl

from alphasieve.data_schema.columns import IDENTIFIERS
from alphasieve.data_schema.readers.identifiers import match_identifiers, read_identifiers
from alphasieve.data_schema.readers.jkp import is_jkp
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import codes
from alphasieve.errors import InputError

_TICKERS = ("ticker", "symbol")
"""Two names for one identifier. Among signals, alphalens calls it asset, and qlib instrument."""
_LINK_CODES = {"linktype": ["LC", "LU"], "linkprim": ["P", "C"]}


@dataclass(frozen=True)
class Join:
    """The columns through which returns meet accounts."""

    stock: str
    """In the returns: what a stock is."""
    key: str
    """In the returns: what is matched. Not `stock` where share classes carry their firm's code."""
    firm: str
    """In the accounts: what a firm is."""
    linked_stock: str | None = None
    """In pre-merged accounts: the stock of each row."""


def plan_join(returns: Table, accounts: Table, links: Table | None) -> Join:
    chosen = returns.settings.identifier
    names = (chosen,) if chosen else IDENTIFIERS
    permno, gvkey = returns.named("permno"), accounts.find("gvkey")
    own_key, own_firm = returns.find("id"), accounts.find("firm") or accounts.find("id")
    if links:
        key = own_key or returns.named(chosen or "permno")
        if key is None:
            raise returns.lacks(
                "the stock identifiers of the link table", ["permno"], "--set columns=id=NAME"
            )
        return Join(key, key, own_firm or accounts.require("gvkey", "the firm identifiers of the link table"))

    linked_stock = accounts.find("lpermno")
    if permno and linked_stock and not (own_key or own_firm) and (chosen or "permno").lower() == "permno":
        return Join(permno, permno, gvkey, linked_stock) if gvkey else Join(permno, permno, linked_stock)
    for name in names:
        key, firm = own_key or returns.named(name), own_firm or accounts.named(name)
        if key and firm:
            return Join(permno or key, key, firm)
    key, firm = own_key or returns.named(*_TICKERS), own_firm or accounts.named(*_TICKERS)
    if key and firm and (chosen or "ticker").lower() in _TICKERS:
        return Join(permno or key, key, firm)
    if permno and gvkey and not chosen:
        raise InputError(
            f"{returns.name} names stocks by permno and {accounts.name} names firms by gvkey. "
            "Give the CRSP/Compustat link table as --links, or use the pre-merged export."
        )
    raise InputError(
        f"{returns.name} and {accounts.name} share no identifier column ({', '.join(names)}). The first has "
        f"{returns.headers}; the second has {accounts.headers}. Name the shared one with --set "
        "identifier=NAME, or each file's with --set columns=id=NAME,firm=NAME."
    )


def plan_signal_join(returns: Table, signals: Table, join: Join | None) -> tuple[Join, str, str]:
    """The join, completed; the signals' column of identifiers; and its match, `stock` or `key`."""
    chosen = returns.settings.identifier
    own = returns.find("id")
    # JKP's own identifier also covers the stocks that have no permno.
    names = [*(["id"] if signals.named("excntry") else []), *IDENTIFIERS]
    names = [chosen, *names] if chosen else names
    theirs = signals.find("signal_id") or signals.find("id")
    shared = [(own or returns.named(name), theirs or signals.named(name)) for name in names]
    shared.append(
        (own or returns.named(*_TICKERS), theirs or signals.named(*_TICKERS, "asset", "instrument"))
    )
    shared.append((returns.named("permno"), signals.named("lpermno")))
    pairs = [(ours, theirs) for ours, theirs in shared if ours and theirs]
    if not pairs:
        raise InputError(
            f"{returns.name} and {signals.name} share no identifier column ({', '.join(names)}). The first "
            f"has {returns.headers}; the second has {signals.headers}. Name the shared one with --set "
            "identifier=NAME, or the signals' with --set columns=signal_id=NAME."
        )
    if join is None:
        key, column = pairs[0]
        stock = key if key.lower() == "id" else returns.named("permno") or key
        return Join(stock, key, column), column, "stock" if stock == key else "key"
    for role, column in (("stock", join.stock), ("key", join.key)):
        if matched := next((theirs for ours, theirs in pairs if ours == column), None):
            return join, matched, role
    if join.stock == join.key:
        return replace(join, stock=pairs[0][0]), pairs[0][1], "stock"
    raise InputError(
        f"{signals.name} names stocks by {pairs[0][1]!r}, but this study knows them by {join.stock!r} and "
        f"{join.key!r}. Add one of those columns to the signals."
    )


def plan_returns_alone(returns: Table) -> Join:
    chosen = returns.settings.identifier
    names = ["id", *IDENTIFIERS] if is_jkp(returns) else IDENTIFIERS
    if stock := returns.find("id") or returns.named(*([chosen] if chosen else names)):
        return Join(stock, stock, stock)
    raise returns.lacks("stock identifiers", IDENTIFIERS, "--set columns=id=NAME")


def link_columns(table: Table) -> list[str]:
    return [column for ours in (*_LINK_CODES, "linkdt", "linkenddt") if (column := table.find(ours))]


def read_links(table: Table) -> pl.DataFrame:
    firm, stock = table.require("gvkey", "firm identifiers"), table.require("lpermno", "stock identifiers")
    links = usable_links(table, table.read([firm, stock, *link_columns(table)]), firm, stock)
    for ours in (*_LINK_CODES, "linkdt", "linkenddt"):
        if not table.find(ours):
            table.log.filters_not_applied.append(f"links, in part: the link table has no {ours} column")
    table.report("CRSP/Compustat links", "")
    return links


def usable_links(table: Table, raw: pl.DataFrame, firm: str, stock: str, *carried: pl.Series) -> pl.DataFrame:
    """The links of the accepted types, from a link table or pre-merged accounts. Open ends are null."""
    firms, keys = read_identifiers(table, raw[firm]), read_identifiers(table, raw[stock])
    links = pl.DataFrame([firms.alias("firm"), keys.alias("key"), *carried])
    for ours in ("linkdt", "linkenddt"):
        column = table.find(ours)
        days = table.dates(raw, column, open_ends=True) if column else pl.lit(None, pl.Date)
        links = links.with_columns(days.alias(ours))
    for ours, kept in _LINK_CODES.items():
        column = table.find(ours)
        links = links.with_columns((codes(raw[column]) if column else pl.lit(kept[0])).alias(ours))
    rules = {
        f"{ours} is not {' or '.join(kept)}": pl.col(ours).is_in(kept) for ours, kept in _LINK_CODES.items()
    }
    rules["no stock or firm"] = pl.all_horizontal(pl.col("firm", "key").is_not_null())
    for why, rule in rules.items():
        kept_links = links.filter(rule)
        table.log.drop("links", links.height - kept_links.height, why)
        links = kept_links
    if links.is_empty():
        raise InputError(
            f"{table.name} has no link of type LC or LU with linkprim P or C. Export those links."
        )
    return links


def link_records(records: pl.DataFrame, links: pl.DataFrame, accounts: Table) -> pl.DataFrame:
    """The records with the `key` of their stock, in order of key and period, and the better link last."""
    on = ["firm", "datadate"] if "datadate" in links else ["firm"]
    day = pl.col("datadate")
    in_force = (day >= pl.col("linkdt")).fill_null(True) & (day <= pl.col("linkenddt")).fill_null(True)
    if "datadate" not in links:
        records = records.with_columns(
            firm=match_identifiers(accounts, records["firm"], links["firm"], "the links")
        )
    linked = records.join(links, on=on).filter(in_force)
    unlinked = records.height - linked["row"].n_unique()
    accounts.log.drop("firm-years", unlinked, "no link in force at the year end")
    # Identifiers have lost their leading zeros, so the shorter of two is the lower.
    ranked = linked.sort(
        "key",
        "end",
        pl.col("linkprim") == "P",
        "linkdt",
        pl.col("firm").str.len_bytes(),
        "firm",
        "record",
        descending=[False, False, False, False, True, True, False],
    ).unique(["key", "record"], keep="last", maintain_order=True)
    rivals = ranked.n_unique(["key", "end", "firm"]) - ranked.n_unique(["key", "end"])
    accounts.log.drop("links", rivals, "another firm has a better link to the same stock that year")
    return ranked.select(*records.columns, "key")
