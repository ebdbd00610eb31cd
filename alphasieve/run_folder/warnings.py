"""A run's warnings. A summary holds them as text, and this module alone reads that text."""

from dataclasses import dataclass
from typing import Literal

from alphasieve.data_schema.findings import CHECKS, TooGoodWarning
from alphasieve.errors import AlphasieveWarning, DataWarning
from alphasieve.selection.warnings import NotScreenedWarning
from alphasieve.testing import warnings as statistical

Topic = Literal[
    "input",  # the input, as it was read
    "market",  # how the returns compare with the market
    "no_factors",
    "factor_gaps",  # months that lack a factor of the model
    "conclusion",  # the strategies' results, which each screening judges for itself
    "fit",  # the fit behind Procedure 2
    "resampling",
]

_KINDS: dict[str, type[AlphasieveWarning]] = {
    kind.__name__: kind
    for kind in (
        DataWarning,
        NotScreenedWarning,
        TooGoodWarning,
        *CHECKS.values(),
        *map(vars(statistical).get, statistical.__all__),
    )
    if kind
}
# Some kinds have several topics. Stored runs hold these words, so an entry is never removed.
_PHRASES: dict[str, Topic] = {
    "the returns seem to be dated a month too": "market",
    "The series lag the market by": "market",
    "No factors were given, so": "no_factors",
    "months lack a factor of the model": "factor_gaps",
    "No alpha for ": "conclusion",
    " is not used: without their holdings": "conclusion",
    "The formula of costs is missing": "conclusion",
}


@dataclass(frozen=True)
class StoredWarning:
    name: str
    message: str
    kind: type[AlphasieveWarning]
    """The base class, if a later version gave the warning a name that this one lacks."""
    topic: Topic

    @classmethod
    def parse(cls, text: str) -> "StoredWarning":
        name, _, message = text.partition(": ")
        kind = _KINDS.get(name, AlphasieveWarning)
        if issubclass(kind, DataWarning):
            topics = (topic for phrase, topic in _PHRASES.items() if phrase in message)
            return cls(name, message, kind, next(topics, "input"))
        others = (
            AlphasieveWarning,
            statistical.AutocorrelationWarning,
            statistical.LooksWarning,
            statistical.MissingValuesWarning,
        )
        return cls(name, message, kind, "resampling" if kind in others else "fit")

    def __str__(self) -> str:
        return f"{self.name}: {self.message}"
