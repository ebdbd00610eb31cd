"""What a study's files offer to formulas, and what to say of a name that they lack."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from alphasieve.data_schema.reading_log import listing
from alphasieve.strategies.formulas.functions import FUNCTIONS, YEAR
from alphasieve.strategies.formulas.hints import VARIABLES_KNOWN_AS
from alphasieve.strategies.formulas.industries import FAMA_FRENCH
from alphasieve.strategies.formulas.operations import GROUPS
from alphasieve.strategies.signals.grid import quote_variable

_COLUMNS = {
    "sic": "SIC codes (a column siccd, sich or sic)",
    "exchange": "exchanges (a column exchcd or primaryexch in the returns)",
}
_OWN_GROUPS = "Groups of your own can be names in a column of the returns, or numeric codes in any file."
_MARKET_COLUMNS = {"me": "market caps", "prc": "prices", "shrout": "shares outstanding", "vol": "volumes"}


@dataclass(frozen=True)
class Vocabulary:
    """The names that a formula can use. Capitals do not matter."""

    items: Collection[str] = ()
    """Columns of the accounts; none if the study has no accounts."""
    monthly: Collection[str] = ()
    """Market variables, `ret` and given signals."""
    groups: Collection[str] = ()
    """Keys of `GROUPS`. Any of sic, industry and sector makes all three available."""
    item_step: int = YEAR
    """Months between a firm's records."""
    given: Collection[str] = ()
    """Those of `monthly` that are given signals, and no column of the returns."""

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(name.lower() for name in (*self.items, *self.monthly))

    @cached_property
    def only_items(self) -> frozenset[str]:
        return self.variables - {name.lower() for name in self.monthly}

    @cached_property
    def of_returns(self) -> frozenset[str]:
        return frozenset(name.lower() for name in self.monthly) - {name.lower() for name in self.given}

    def has_variable(self, name: str) -> bool:
        return name in self.variables or (name in FAMA_FRENCH and self.has_group("sic"))

    def has_group(self, group: str) -> bool:
        return GROUPS[group][0] in {GROUPS[name][0] for name in self.groups}

    def why_no_group(self, group: str) -> str:
        own = f"For your own column, write `{group}` in backticks."
        advice = own if group in self.variables else _OWN_GROUPS
        return f"{group} needs {_COLUMNS[GROUPS[group][0]]}, which the files lack. {advice}"

    def why_no_variable(self, name: str, text: str, formulas: Iterable[str]) -> str:
        """`text` is the formula in which the name stands, and `formulas` the others that it might mean."""
        if name in FAMA_FRENCH:
            return f"{name} needs {_COLUMNS['sic']}, which the files lack. {_OWN_GROUPS}"
        return f"there is no variable {name!r}. {self._advice(name, text, formulas)}"

    def _advice(self, name: str, text: str, formulas: Iterable[str]) -> str:
        known = sorted({*self.variables, *formulas, *filter(self.has_group, GROUPS)})
        if split := [odd for odd in known if not odd.isidentifier() and name in odd and odd in text.lower()]:
            return f"Write {quote_variable(max(split, key=len))} between backticks."
        if name in GROUPS:
            return f"In backticks it means a column of your own. {_OWN_GROUPS}"
        if name in FUNCTIONS:
            return f"The function is written {FUNCTIONS[name].usage}."
        if (ours := VARIABLES_KNOWN_AS.get(name)) in known:
            return f"Did you mean {ours}?"
        if name in _MARKET_COLUMNS:
            return f"The returns have no column of {_MARKET_COLUMNS[name]}."
        if self.item_step == YEAR and {"atq", "saleq"} & self.variables and f"{name}q" in self.variables:
            return f"There is {name}q. If the accounts are quarterly, use --set accounts=quarterly."
        close = " or ".join(map(quote_variable, get_close_matches(name, known, n=3)))
        advice = f"Did you mean {close}?" if close else f"Choose from {listing(known)}."
        return advice if self.items else f"{advice} An accounting item needs accounts: give --fundamentals."
