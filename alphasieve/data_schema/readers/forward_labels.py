"""Columns whose names say that they hold the future: what a model is trained to predict."""

import re
from collections.abc import Collection, Iterable

from alphasieve.data_schema.readers.column_names import snake_case
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.errors import InputError

_HORIZON = r"\d+_?([dwmqy]|days?|weeks?|months?)?"
_LATER = r"(fwd|forward|future|fut(?![a-z])|next|nxt|lead|ahead)"
_RETURN = r"(x?ret(urn)?s?|r)"
_LABELS = (
    rf"(.*_)?({_LATER}.*x?ret(urn)?s?(_.*|\d.*)?|x?ret(urn)?s?(_.*)?_{_LATER}.*)",
    r"(period_)?\d+_?d(\d+h)?(\d+m)?",  # alphalens
    r"(.*_)?labels?(\d+|_.*)?",  # qlib
    # Numerai's have a name and a horizon. An analyst's target_price is a signal.
    rf"target(s|\d+|_{_RETURN}(_.*)?|_(.*_)?{_HORIZON}|_(rank|class|bin(ary)?|var(iable)?))?",
    r"y_(ret|true|train|test|actual|target)",
    rf"{_LATER}_?({_HORIZON}|day|week|month|quarter|year)(_{_LATER})?|{_HORIZON}_{_LATER}",
    rf"{_LATER}_({_HORIZON}_|month_)?(close|open|price|prc|pnl|perf(ormance)?|alpha|excess|r)(_{_HORIZON})?",
    rf"{_RETURN}_?(exc_)?(tp|t_?plus_?|f|fwd|lead|next)_?{_HORIZON}|f\d*_?x?ret(_?{_HORIZON})?|retf",
    r"r\d+m_usd",  # the labels of Coqueret and Guida's data
)
_LABEL = re.compile("|".join(f"({form})" for form in _LABELS))
# Signs that do not survive as words: ret(t+1), and qlib's Ref($close, -2).
_IN_SYMBOLS = re.compile(r"(?<![a-z])t ?\+ ?[1-9]|ref\(.*, ?-[1-9]|shift\(-[1-9]", re.IGNORECASE)
# Goods that customers will send back, and the plans of firms and analysts.
_EXCEPTIONS = re.compile(r"^target.*(price|leverage)|allowance|reserve|provision|sales_returns")


def is_forward_label(header: str) -> bool:
    """Such as `ret_exc_lead1m`, `5D`, `LABEL0`, `target` or `ret(t+1)`."""
    words = snake_case(header).strip("_")
    return bool(_LABEL.fullmatch(words) or _IN_SYMBOLS.search(header)) and not _EXCEPTIONS.search(words)


def barred_labels(table: Table, headers: Iterable[str], wanted: Collection[str]) -> list[str]:
    """The forward labels among the `headers`, which no reader uses unless the study lists them by name.

    One that is `wanted` by a formula is refused. One that would have been screened draws a warning.
    """
    settings = table.settings
    setting, listed, excluded = "variables", settings.variables, settings.exclude_variables
    if table.role == "signals":
        setting, listed, excluded = "signal_names", settings.signal_names, settings.exclude_signals
    labels = [name for name in headers if name.lower() not in (listed or ()) and is_forward_label(name)]
    why = f"which by its name is a future return. If it is a forecast, rename it or list it in {setting}."
    if named := [name for name in labels if name.lower() in wanted]:
        raise InputError(f"{table.name}: a formula names {named[0]!r}, {why}")
    if not listed and (unasked := [name for name in labels if name.lower() not in excluded]):
        table.drop_columns(unasked, "a future return")
        table.log.warn(f"{table.name}: left out {listing(unasked)}, {why}")
    return labels
