"""Catching a file given in another's place, before its missing columns make a more puzzling message."""

from alphasieve.data_schema.columns import IDENTIFIERS
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

_DESCRIPTIONS = {
    "returns": "stock returns",
    "fundamentals": "company accounts",
    "links": "a link table",
    "delistings": "a table of delistings",
    "factors": "factor returns",
}
_OWNERS = {
    **dict.fromkeys(("id", "ret", "me", "prc", "shrout", "vol", "shrcd", "exchcd", "date"), "returns"),
    **dict.fromkeys(("firm", "datadate"), "fundamentals"),
}


def apparent_role(table: Table) -> str | None:
    """What a table is, where its columns leave no doubt."""
    has_firms = table.named(*IDENTIFIERS) or table.find("id") or table.find("firm")
    if not has_firms:
        return "factors" if table.named("mktrf", "smb", "hml", "umd", "mom", "r_mkt") else None
    has_prices = table.find("me") or table.find("prc")
    if table.named("datadate", "fyear"):
        return None if has_prices else "fundamentals"
    if table.find("ret") and has_prices:
        return "returns"
    if table.named("dlstdt", "delistingdt"):
        return "delistings"
    return "links" if table.named("linkdt", "linktype") else None


def check_roles(tables: dict[str, Table]) -> None:
    """Refuse swapped files, and a mapping to a column that its file does not have."""
    seen = {role: apparent_role(table) for role, table in tables.items()}
    for role, table in tables.items():
        other = seen[role]
        if other is None or other == role:
            continue
        remedy = f"Give it as --{other}, and {_DESCRIPTIONS[role]} as --{role}. It has {table.headers}."
        if other in tables and seen[other] != other and tables[other].name != table.name:
            remedy = f"The arguments seem swapped: give it as --{other}, and {tables[other].name} instead."
        raise InputError(f"{table.name}, given as the {role}, looks like {_DESCRIPTIONS[other]}. {remedy}")
    for ours, role in _OWNERS.items():
        if role in tables:
            tables[role].require_mapped(ours)
