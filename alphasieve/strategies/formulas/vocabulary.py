"""What a study's files offer to formulas, and what to say of a name that they lack."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from alphasieve.data_schema.reading_log import listing
from alphasieve.strategies.formulas.functions import FUNCTIONS, YEAR
from alphasieve.strategies.formulas.operations import GROUPS
from alphasieve.strategies.grid import quote_variable

_COLUMNS = {
    "sic": "SIC codes (a column siccd, sich or sic)",
    "exchange": "exchanges (a column exchcd or primaryexch in the returns)",
}
_MARKET_COLUMNS = {"prc": "prices", "shrout": "shares outstanding", "vol": "volumes"}


@dataclass(frozen=True)
class Vocabulary:
    """Names match whatever their capitals."""

    items: Collection[str] = ()
    """Columns of the accounts; none if the study has no accounts."""
    monthly: Collection[str] = ()
    """Market variables, `ret` and given signals."""
    groups: Collection[str] = ()
    """Of `GROUPS`. One that is made from SIC codes brings the others."""
    item_step: int = YEAR
    """Months between a firm's records."""

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(name.lower() for name in (*self.items, *self.monthly))

    @cached_property
    def only_items(self) -> frozenset[str]:
        return self.variables - {name.lower() for name in self.monthly}

    def has_group(self, group: str) -> bool:
        return GROUPS[group][0] in {GROUPS[name][0] for name in self.groups}

    def why_no_group(self, group: str) -> str:
        own = f" For your own column, write `{group}` in backticks." if group in self.variables else ""
        return f"{group} needs {_COLUMNS[GROUPS[group][0]]}, which the files lack.{own}"

    def why_no_variable(self, name: str, text: str, formulas: Iterable[str]) -> str:
        """`text` is the formula in which the name stands, and `formulas` the others that it might mean."""
        known = sorted({*self.variables, *formulas, *filter(self.has_group, GROUPS)})
        split = [odd for odd in known if not odd.isidentifier() and name in odd and odd in text.lower()]
        if split:
            advice = f"Write {quote_variable(max(split, key=len))} between backticks."
        elif name in FUNCTIONS:
            advice = f"The function is written {FUNCTIONS[name].usage}."
        elif name in _MARKET_COLUMNS:
            advice = f"The returns have no column of {_MARKET_COLUMNS[name]}."
        elif close := get_close_matches(name, known, n=3, cutoff=0.6):
            advice = f"Did you mean {' or '.join(map(quote_variable, close))}?"
        else:
            advice = f"Choose from {listing(known)}."
        if not self.items and not split and name not in (*FUNCTIONS, *_MARKET_COLUMNS):
            advice += " An accounting item needs accounts: give --fundamentals."
        return f"there is no variable {name!r}. {advice}"
