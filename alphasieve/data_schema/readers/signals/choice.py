"""Which columns of a file of signals, or which names in a long one, are signals."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from alphasieve.data_schema.readers.column_names import kind_of_key
from alphasieve.data_schema.readers.forward_labels import barred_labels, is_forward_label
from alphasieve.data_schema.readers.jkp import JKP, NOT_CHARACTERISTICS, is_jkp
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

OSAP = "Open Source Asset Pricing"
_NAMELESS = re.compile(r"values?|signal|factor|score|alpha|0", re.IGNORECASE)


@dataclass(frozen=True)
class SignalChoice:
    columns: dict[str, str]
    """Those to read, by name, in code-point order."""
    helpers: frozenset[str]
    """The names that are read only because a formula needs them."""
    offered: frozenset[str]
    """What a formula could name, in lower case."""
    known: frozenset[str]
    """What a setting could name."""


@dataclass(frozen=True)
class Naming:
    """The name that a file goes by: one that the user has chosen, or else its own."""

    name: str
    is_chosen: bool
    among_several: bool

    def renamed(self, signals: dict[str, str]) -> dict[str, str]:
        """A file's one signal takes a chosen name, and the file's where several could share its own."""
        if len(signals) > 1:
            return (
                {column: f"{self.name}_{name}" for column, name in signals.items()} if self.is_chosen else {}
            )
        takes_name = self.is_chosen or (self.among_several and _NAMELESS.fullmatch("".join(signals.values())))
        return dict.fromkeys(signals, self.name) if takes_name else {}


def signal_layout(table: Table) -> str:
    if is_jkp(table):
        return JKP
    return OSAP if [column.lower() for column in table.columns[:2]] == ["permno", "yyyymm"] else "tidy"


def choose_signals(
    table: Table, headers: dict[str, str], naming: Naming, wanted: Collection[str], *, wide: bool
) -> SignalChoice:
    """`headers` has the name of each column. Those `wanted` by formulas are read, be they signals or not."""
    settings, layout = table.settings, signal_layout(table)
    headers = headers | naming.renamed(
        {c: h for c, h in headers.items() if not (is_forward_label(h) or _why_no_signal(h, layout, wide))}
    )
    known = {header.lower() for header in headers.values()}
    chosen: dict[str, str] = {}
    helpers, passed_over = set(), defaultdict(list)
    labels = barred_labels(table, headers.values(), wanted)
    for column, header in headers.items():
        if header in labels:
            continue
        name = header.lower()
        why = None if name in (settings.signal_names or ()) else _why_no_signal(header, layout, wide)
        asked_for = name not in settings.exclude_signals and name in (settings.signal_names or (name,))
        if why and asked_for:
            passed_over[why].append(header)
        if why or not asked_for:
            if name not in wanted:
                continue
            helpers.add(header)
        if chosen.setdefault(header, column) != column:
            raise InputError(f"{table.name} has several columns named {header!r}. Rename one.")
    for why, names in passed_over.items():
        table.drop_columns(names, why)
    offered = {name.lower() for name in chosen} | (known - set(settings.exclude_signals))
    return SignalChoice(
        dict(sorted(chosen.items())), frozenset(helpers), frozenset(offered), frozenset(known)
    )


def _why_no_signal(header: str, layout: str, wide: bool) -> str | None:
    if layout == JKP and header.lower() in NOT_CHARACTERISTICS:
        return "not one of the characteristics"
    # Two of Compustat's codes are natural names for a signal.
    return kind_of_key(header) if wide and header.lower() not in ("rank", "final") else None
