"""One stock under several spellings: within a file, and where two files are joined."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

import polars as pl

from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.tables.labels import identifiers
from alphasieve.numerics.arrays import Integers

# On the consolidated tape, and so at Polygon, a small p, r or w marks a preferred share, a right or a share
# that trades when issued: ABpC is not ABPC. `Bp` is only a capitalised word.
_TAPE = re.compile(r"([A-Z]{2,}|[A-Z](?=p[A-Z]))(p[A-Z]?w?|rw?|w)((?:\.[A-Z]+)?)")
_MANY_UNMATCHED = 0.1


def clean_ticker(text: str) -> str:
    """In upper case, unless the case has a meaning, and without Stooq's `.US`."""
    text = unicodedata.normalize("NFKC", text).strip()
    return text if _TAPE.fullmatch(text.rstrip(".")) else text.upper().removesuffix(".US")


def identifier_key(text: str) -> str:
    """What all spellings of an identifier share.

    >>> [identifier_key(text) for text in ("BRK.B", " brk/b", "0700.HK", "ABpC", "AB-PC", "ABPC")]
    ['BRK-B', 'BRK-B', '700-HK', 'AB-PC', 'AB-PC', 'ABPC']
    """
    text = clean_ticker(re.sub(r"[\x00-\x1f\u200b]", "", text)).rstrip(".")
    if marked := _TAPE.fullmatch(text):
        text = f"{marked[1]}-{marked[2].upper()}{marked[3]}"
    return re.sub(r"^0+(?=\d)", "", re.sub(r"[-./_\s]+", "-", text).rstrip("-"))


def _by_key(spellings: Iterable[str], key: Callable[[str], str] = identifier_key) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for spelling in spellings:
        groups[key(spelling)].append(spelling)
    return groups


def _distinct(ids: pl.Series) -> list[str]:
    return ids.unique().drop_nulls().cast(pl.String).sort().to_list()


def places_among(ids: pl.Series, known: pl.Enum) -> Integers:
    """Each identifier's place among the `known` ones, or −1."""
    return ids.cast(pl.String).cast(known, strict=False).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()


def _pairs(spellings: dict[str, str]) -> str:
    return listing((f"{old} as {new}" for old, new in spellings.items()), 5)


def read_identifiers(table: Table, cells: pl.Series, days: pl.Series | None = None) -> pl.Series:
    """Identifiers as text, with `one_spelling` for each stock."""
    return one_spelling(table, identifiers(cells), days)


def one_spelling(table: Table, ids: pl.Series, days: pl.Series | None = None) -> pl.Series:
    """With the rows' `days`, a stock keeps its earliest spelling, and two that share a day stay apart."""
    spellings: dict[str, str] = {}
    groups = [group for group in _by_key(_distinct(ids)).values() if len(group) > 1]
    if groups and days is not None:
        rows = pl.DataFrame({"id": ids, "day": days})
        rows = rows.filter(pl.col("id").is_in([name for group in groups for name in group])).drop_nulls()
        seen = {name: set(own) for name, own in rows.group_by("id").agg(pl.col("day").unique()).iter_rows()}
        groups = [sorted(seen.keys() & set(group), key=lambda n: (min(seen[n]), n)) for group in groups]
        apart = [
            g for g in groups if len(set().union(*map(seen.__getitem__, g))) < sum(len(seen[n]) for n in g)
        ]
        alike = listing((" and ".join(group) for group in apart), 5)
        table.log.doubt(
            f"stocks of the {table.role} that are spelled alike, and share a date", len(apart), alike
        )
        groups = [group for group in groups if group not in apart]
    for group in groups:
        spellings |= dict.fromkeys(group[1:], group[0])
    table.log.mend(
        f"identifiers of the {table.role}", len(spellings), f"another spelling: {_pairs(spellings)}"
    )
    return ids.replace(spellings) if spellings else ids


def other_spellings(theirs: pl.Series, ours: pl.Series) -> dict[str, str]:
    """Our spelling of each of their identifiers that we spell otherwise."""
    given, wanted = _distinct(theirs), _distinct(ours)
    exact, candidates = set(given).intersection(wanted), _by_key(wanted)
    # Where a spelling has its exact match, another one beside it is another stock.
    found = {name: candidates.get(identifier_key(name), []) for name in given if name not in exact}
    return {name: met[0] for name, met in found.items() if len(met) == 1 and met[0] not in exact}


def match_identifiers(
    table: Table, theirs: pl.Series, ours: pl.Series, other: str = "the returns"
) -> pl.Series:
    """`theirs`, a column of the table, spelled as in `ours`, a column of the `other` file.

    Those that meet none stay as they are. Whatever fails to join, on either side, is counted and named.
    """
    given, wanted, spellings = _distinct(theirs), _distinct(ours), other_spellings(theirs, ours)
    joined = {*set(given).intersection(wanted), *spellings, *spellings.values()}
    strays, lacking = ([name for name in names if name not in joined] for names in (given, wanted))

    log, role = table.log, table.role
    log.mend(f"identifiers of the {role}", len(spellings), f"spelled as in {other}: {_pairs(spellings)}")
    log.doubt(f"identifiers of the {role} that are not in {other}", len(strays), listing(strays, 8))
    log.doubt(f"identifiers of {other} that are not in the {role}", len(lacking), listing(lacking, 8))
    if near := _near_misses(strays, lacking):
        log.warn(
            f"{table.name}: {len(strays):,} of its {len(given):,} identifiers are not in {other}, and "
            f"{len(near):,} of those may only be spelled otherwise ({_pairs(near)}). They are not joined. "
            "Spell them alike in both files."
        )
    return theirs.cast(pl.String).replace(spellings) if spellings else theirs


def _near_misses(strays: list[str], lacking: list[str]) -> dict[str, str]:
    """Spellings that may be one stock or two: BRKB and BRK-B, AAPL.O and AAPL, or CUSIPs of 8 and 9."""

    def shortened(name: str) -> list[str]:
        key = identifier_key(name)
        if _TAPE.fullmatch(name):
            return []
        is_cusip = re.fullmatch(r"\d{3}[0-9A-Z]{5}\d", name.upper().zfill(9)) and len(name) >= 8
        bare = [
            key.replace("-", ""),
            re.sub(r"-[A-Z]+(-EQUITY)?$|^[A-Z]+:", "", key),
            key[:-1] if is_cusip else key,
        ]
        return [form for form in bare if form != key]

    theirs, ours = _by_key(strays), _by_key(lacking)
    near = {name: ours[form][0] for name in strays for form in shortened(name) if form in ours}
    near |= {theirs[form][0]: name for name in lacking for form in shortened(name) if form in theirs}
    # Among thousands of tickers, a few resemble each other by chance.
    return near if len(near) >= _MANY_UNMATCHED * min(len(strays), len(lacking)) else {}
