"""Telling warrants, rights, units and preferred shares from common stock by their tickers."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from alphasieve.data_schema.readers.identifiers import identifier_key

# After a separator, as NYSE's securities are written. Toronto's REI-UN.TO, a common trust unit, is not met.
_SUFFIXES = {
    "warrant": r"(-(W|WS|WT)(-?[A-C])?|\+)",
    "right": r"-(R|RT|RTS)",
    "unit": r"(-(U|UN)|=)",
    "preferred share": r"(-P|-PR?-?[A-Z]|-PR|[\^$][A-Z]?)",
}
# Nasdaq's fifth letter. The last group has common stocks too, such as GOOGL.
_FIFTH_LETTERS = {"W": "warrant", "R": "right", "U": "unit"} | dict.fromkeys("PONM", "preferred share")
_OTHER_LETTERS = "GHILZ"
# Units trade for some weeks before their stock does. A stock that lists years later is another firm's.
_UNITS_LEAD = 90


@dataclass(frozen=True)
class ShareKind:
    name: str
    evidence: str
    is_sure: bool


def other_than_common(tickers: Mapping[str, int]) -> dict[str, ShareKind]:
    """The tickers that look like something else, given the day of each one's first price."""
    keys = {ticker: identifier_key(ticker) for ticker in tickers}
    words = [key for key in keys.values() if re.fullmatch("[A-Z]+", key)]
    short = {key: tickers[ticker] for ticker, key in keys.items() if key.isalpha() and len(key) < 5}
    # Elsewhere tickers are longer, and WIPRO or DABUR is a company's name.
    is_american = 20 * sum(len(word) > 5 for word in words) <= len(words)
    fifths = Counter(word[4] for word in words if len(word) == 5)
    marked = sum(fifths[letter] for letter in "WRU")
    follows_nasdaq = marked >= 4 and 3 * marked >= fifths.total() and len(short) > fifths.total()

    found = {}
    for ticker, key in keys.items():
        for name, suffix in _SUFFIXES.items():
            if re.fullmatch(f"[A-Z]{{1,4}}{suffix}", key):
                found[ticker] = ShareKind(name, "its suffix says so", True)
        if not is_american or not re.fullmatch("[A-Z]{5}", key):
            continue
        if name := _FIFTH_LETTERS.get(key[4], ""):
            roots = [key[:4], key[:3]] if key[3] == key[4] else [key[:4]]
            why = f"its fifth letter is {key[4]}"
            latest = tickers[ticker] + _UNITS_LEAD
            if root := next((root for root in roots if root in short and short[root] <= latest), None):
                found[ticker] = ShareKind(name, f"{why}, and {root} has prices too", True)
            elif follows_nasdaq:
                found[ticker] = ShareKind(name, f"{why}, in a list that follows Nasdaq's rule", True)
            else:
                found[ticker] = ShareKind(name, why, False)
        elif key[4] in _OTHER_LETTERS and follows_nasdaq:
            found[ticker] = ShareKind("note or preferred share", f"its fifth letter is {key[4]}", False)
    return found
