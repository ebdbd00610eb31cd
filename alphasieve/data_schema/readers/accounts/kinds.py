"""Whether each quarterly item is a balance, a quarter's flow, the year to date, or holds the year in its Q4.

A setting decides if there is one. Otherwise the item's earliest numbers do, and failing those its name.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from alphasieve.data_schema.findings import PeriodLengthWarning
from alphasieve.data_schema.panel.calendar import month_in_words
from alphasieve.data_schema.panel.ledger import BALANCE, FLOW, YEAR_IN_Q4, YEAR_TO_DATE
from alphasieve.data_schema.readers.accounts.patterns import (
    Pattern,
    Seasons,
    Steps,
    first_quarter_months,
    overlaps,
    restarts_yearly,
)
from alphasieve.data_schema.readers.column_names import BALANCE_NAMES, FLOW_NAMES, snake_case
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats

KIND_SETTINGS = {"balances": BALANCE, "flows": FLOW, "year_to_date": YEAR_TO_DATE, "year_in_q4": YEAR_IN_Q4}
_SETTING_OF = {kind: setting for setting, kind in KIND_SETTINGS.items()}
_KIND_OF = {Pattern.YEAR_TO_DATE: YEAR_TO_DATE, Pattern.YEAR_IN_Q4: YEAR_IN_Q4}
_CUMULATIVE = (YEAR_TO_DATE, YEAR_IN_Q4)
_IN_WORDS = {
    BALANCE: "balances",
    FLOW: "three months' amounts",
    YEAR_TO_DATE: "amounts for the year to date",
    YEAR_IN_Q4: "three months' amounts, with the whole year in the fourth quarter",
}

# Averages, such as the assumptions for options, do not add up over quarters either.
_BALANCES = BALANCE_NAMES | {"ret", "prc", "optdr", "optfvgr", "optlife", "optrfr", "optvol", "nim"}
_BALANCE_IN_WORDS = re.compile(
    r"((total|book|current|common|shareholders?|stockholders?|long_term|short_term)_?)*"
    r"(assets|liabilit(y|ies)|equity|debt|inventor(y|ies)|receivables|payables|cash|goodwill|property|treasury)"
)
_PLAIN_WORD_IN_Y = re.compile(r".*(\W|_|equity|ory|ary|ury|erty|ility|ncy|[aeiou][a-z]{1,2}ity$)")


def spellings_in(items: Collection[str], name: str) -> list[str]:
    """The quarterly items that a setting's name stands for: itself, or else Compustat's `ib` for `ibq`."""
    return [name] if name in items else [name + ending for ending in "qy" if name + ending in items][:1]


def warn_of_unused_settings(table: Table) -> None:
    settings = table.settings
    given = [name for name in KIND_SETTINGS if getattr(settings, name)]
    given += ["flow_quarters"] if settings.flow_quarters != 4 else []
    if given and settings.accounts != "quarterly":
        table.log.warn(
            f"{given[0]} has no effect: it is for quarterly accounts, and {table.name} is read as annual "
            "ones. Use --set accounts=quarterly, or leave the setting out."
        )


def judge_kinds(
    table: Table, items: Mapping[str, Floats], filings: pl.DataFrame, last_month: int, flow_kind: int
) -> tuple[dict[str, int], NDArray[np.int8]]:
    """Each item's kind, and each record's fiscal quarter. Only records known by `last_month` are judged.

    `flow_kind` is what the rows' labels, such as TTM or FY, make of a flow.
    """
    declared, quarters = _declared(table, items), filings["quarter"].to_numpy()
    if flow_kind == BALANCE:
        _require_standing(table, declared)
        return dict.fromkeys(items, BALANCE), quarters

    every_step, has_quarters = Steps.of(filings), bool(quarters.any())
    steps, guessed_years = every_step.sample(last_month), ""
    named = {name: _by_name(table, name, has_quarters, items) for name in items}
    if not has_quarters:
        restarting = [item for item in items.values() if restarts_yearly(steps, item)]
        quarters, guessed_years = _guessed_quarters(every_step, restarting, filings)
    seasons = {name: Seasons.early_and_late(steps, quarters, item) for name, item in items.items()}
    shown = _by_numbers(named, {name: parts[0] for name, parts in seasons.items() if parts}, declared)
    chosen = named | shown | declared
    kinds = {name: BALANCE if kind is None else kind for name, kind in chosen.items()}
    for name in items:
        if kinds[name] == FLOW and not _is_steady(seasons[name]):
            kinds[name] = flow_kind

    if (cumulative := [name for name in items if kinds[name] in _CUMULATIVE]) and not has_quarters:
        if not any(seasons[name] and seasons[name][0].pattern in _KIND_OF for name in cumulative):
            raise InputError(
                f"{table.name}: {listing(cumulative)} run from the start of the fiscal year, and no column "
                "says which quarter a row is. Export fqtr too, or leave them out with --set "
                "exclude_variables=NAMES."
            )
        table.log.warn(f"{table.name} has no fqtr, so {guessed_years} Export fqtr to be sure.")
    guessed = {name: kind for name, kind in shown.items() if name not in declared and kind != named[name]}
    unclear = [n for n in items if kinds[n] == FLOW and n not in declared and not _is_steady(seasons[n])]
    _report_guesses(table, guessed, unclear)
    _doubt_kinds(table, kinds, seasons, named)
    _doubt_twelve_months(table, [n for n in items if kinds[n] == FLOW and overlaps(steps, items[n])])
    _report_kinds(table, kinds, [name for name, kind in chosen.items() if kind is None])
    return kinds, quarters


def _is_steady(seasons: list[Seasons]) -> bool:
    return bool(seasons) and seasons[0].pattern is Pattern.STEADY


def _declared(table: Table, items: Collection[str]) -> dict[str, int]:
    declared: dict[str, int] = {}
    columns = {column.lower() for column in table.columns} | set(items)
    for setting, kind in KIND_SETTINGS.items():
        for name in (
            found for given in getattr(table.settings, setting) for found in spellings_in(columns, given)
        ):
            if declared.setdefault(name, kind) != kind:
                raise InputError(
                    f"{name!r} is in both {_SETTING_OF[declared[name]]} and {setting}. Keep one."
                )
    return {name: kind for name, kind in declared.items() if name in items}


def _require_standing(table: Table, declared: Mapping[str, int]) -> None:
    asked = [_SETTING_OF[kind] for kind in declared.values() if kind != BALANCE]
    asked += ["flow_quarters"] if table.settings.flow_quarters != 4 else []
    if asked:
        raise InputError(
            f"Each row of {table.name} covers twelve months already, so {asked[0]} cannot apply. Leave it "
            "out, or export single quarters (Sharadar's ARQ)."
        )
    table.notes.append("each row covers twelve months, so flows stand as they are")


def _by_name(table: Table, name: str, has_quarters: bool, items: Collection[str]) -> int | None:
    """Compustat ends a quarter's name in q, and the year to date's in y. None if the name does not tell."""
    words = snake_case(name).removeprefix("accounts_")
    stem = words[:-1] if words.endswith(("q", "y")) else words
    if {words, stem} & _BALANCES or _BALANCE_IN_WORDS.fullmatch(words):
        return BALANCE
    if {words, words.removesuffix("q")} & FLOW_NAMES:
        return FLOW
    if not (has_quarters or table.named("fyearq", "rdq", "datacqtr") or "atq" in items or "saleq" in items):
        return None
    if name.endswith("y") and (stem in FLOW_NAMES or not _PLAIN_WORD_IN_Y.match(name)):
        return YEAR_TO_DATE
    return FLOW if name.endswith("q") and table.named(name[:-1] + "y") else None


def _by_numbers(
    named: Mapping[str, int | None], seasons: Mapping[str, Seasons], declared: Mapping[str, int]
) -> dict[str, int]:
    """The kinds that the numbers show, where the names say otherwise or nothing."""
    open_items = {name: found for name, found in seasons.items() if named[name] in (FLOW, None)}
    shown = {name: _KIND_OF[s.pattern] for name, s in open_items.items() if s.pattern in _KIND_OF}
    for pattern, kind in _KIND_OF.items():
        if any(declared.get(name, found) == kind for name, found in shown.items()):
            faint = [
                n for n, s in open_items.items() if s.pattern is not Pattern.STEADY and s.leans_to(pattern)
            ]
            shown = dict.fromkeys(faint, kind) | shown
    for name, found in seasons.items():
        if named[name] == YEAR_TO_DATE and found.pattern is Pattern.STEADY:
            # A flow that its user has differenced already, or else no flow at all.
            shown[name] = FLOW if name[:-1] in FLOW_NAMES else BALANCE
            if shown[name] == BALANCE and named.get(name[:-1] + "q") == FLOW:
                shown[name[:-1] + "q"] = BALANCE
    return shown


def _guessed_quarters(
    steps: Steps, restarting: list[Floats], filings: pl.DataFrame
) -> tuple[NDArray[np.int8], str]:
    """Each record's fiscal quarter by when the items restart, and that guess in words."""
    firms = filings["firm"].to_numpy()
    usual, months = first_quarter_months(steps, restarting, int(firms.max(initial=0)) + 1)
    since = (filings["end"].to_numpy() - months[firms]) % 12
    quarters = np.where(since % 3 == 0, since // 3 + 1, 0).astype(np.int8)
    last_month = month_in_words(usual - 3).split()[0]
    words = f"fiscal years are taken to end in {last_month}, after which the amounts start again"
    if others := np.count_nonzero(months != usual):
        words += f"; and in another month for {others:,} firm(s), by their first four years"
    if unknown := np.count_nonzero(quarters == 0):
        words += f". {unknown:,} record(s) fit no quarter, and have no flows"
    return quarters, f"{words}."


def _report_guesses(table: Table, guessed: Mapping[str, int], unclear: list[str]) -> None:
    """`unclear` are the flows whose numbers show neither a quarter's amounts nor anything else."""
    for kind, setting in _SETTING_OF.items():
        if names := sorted(name for name in guessed if guessed[name] == kind):
            rest = f" {listing(unclear)} show nothing clearly, and are read as {_IN_WORDS[FLOW]}."
            table.log.warn(
                f"{table.name}: {listing(names)} are read as {_IN_WORDS[kind]}, as their earliest numbers "
                f"show.{rest if unclear and kind in _CUMULATIVE else ''} Confirm it with --set "
                f"{setting}={','.join(names[:5])}, or correct it with "
                f"{listing(other for other in KIND_SETTINGS if other != setting)}."
            )


def _doubt_kinds(
    table: Table,
    kinds: Mapping[str, int],
    seasons: Mapping[str, list[Seasons]],
    named: Mapping[str, int | None],
) -> None:
    """Flag the items whose numbers contradict their reading: throughout, or at one end of the file."""
    doubts = defaultdict(list)
    for name, parts in seasons.items():
        fitting = [p for p, kind in _KIND_OF.items() if kind == kinds[name]] or [Pattern.STEADY]
        # Acquisitions and issues of debt are lumpy enough to look mixed. Compustat's y holds for all firms.
        is_certain = kinds[name] == BALANCE or kinds[name] == named[name] == YEAR_TO_DATE
        fitting += [Pattern.MIXED] if is_certain else []
        early, late = [None if part.pattern in fitting else part.pattern for part in parts] or (None, None)
        is_partly = kinds[name] == YEAR_TO_DATE and any(part.has_single_quarters for part in parts)
        if is_partly and not (early or late or is_certain):
            early = late = Pattern.MIXED
        if pattern := early or late:
            when = "" if early and late else "earliest " if early else "latest "
            doubts[kinds[name], when, pattern].append(name)
    for (kind, when, pattern), names in doubts.items():
        setting = _SETTING_OF[_KIND_OF.get(pattern, FLOW)]
        remedy = f"If they are all so, use --set {setting}={','.join(names[:5])}."
        if when or pattern is Pattern.MIXED:
            remedy = (
                "Give each item one meaning in all rows, or leave it out with --set exclude_variables=NAMES."
            )
        table.log.flag(
            PeriodLengthWarning,
            f"{table.name}: {listing(names)} are read as {_IN_WORDS[kind]}, but their {when}numbers "
            f"{pattern.value}. {remedy}",
        )


def _doubt_twelve_months(table: Table, names: list[str]) -> None:
    if names:
        table.log.flag(
            PeriodLengthWarning,
            f"{table.name}: {listing(names)} are read as three months' amounts, but move as sums over twelve "
            f"months do. If they are, keep them as they stand with --set balances={','.join(names[:5])}.",
        )


def _report_kinds(table: Table, kinds: Mapping[str, int], unknown: list[str]) -> None:
    quarters = table.settings.flow_quarters
    if flows := [name for name, kind in kinds.items() if kind != BALANCE]:
        table.notes.append(f"flows, over {quarters} quarter(s): {listing(flows, 40)}")
    for kind in _CUMULATIVE:
        if names := [name for name in flows if kinds[name] == kind]:
            table.notes.append(f"given as {_IN_WORDS[kind]}: {listing(names, 40)}")
    if unknown and not table.settings.flows and quarters > 1:
        table.log.flag(
            PeriodLengthWarning,
            f"{table.name}: {listing(unknown)} are taken as balances, as they stand. Confirm it with --set "
            f"balances=A,B. Name those that are a quarter's flows with --set flows=A,B, and they will be "
            f"summed over {quarters} quarters.",
        )
