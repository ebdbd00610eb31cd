"""Columns whose names say that they hold the future: what a model is trained to predict."""

import re

from alphasieve.data_schema.readers.column_names import is_future_return, snake_case

_HORIZON = r"\d+_?([dwmqy]|days?|weeks?|months?)?"
_LATER = r"(fwd|forward|future|next|lead)"
_RETURN = r"(x?ret(urn)?s?|r)"
_LABELS = (
    r"\d+_?d(\d+h)?(\d+m)?",  # alphalens
    r"(.*_)?labels?(\d+|_.*)?",  # qlib
    # Numerai's have a name and a horizon. An analyst's target_price is a signal.
    rf"target(s|\d+|_{_RETURN}(_.*)?|_(.*_)?{_HORIZON}|_(rank|class|bin(ary)?|var(iable)?))?",
    r"y_(true|train|test|actual|target)",
    rf"{_LATER}_?({_HORIZON}|day|week|month|quarter|year)(_{_LATER})?",
    rf"{_LATER}_({_HORIZON}_|month_)?(close|open|price|prc|pnl|perf(ormance)?|alpha|excess|r)(_{_HORIZON})?",
    rf"{_RETURN}_?(exc_)?(tp|t_?plus_?|f|fwd|lead|next)_?{_HORIZON}|f\d*_?x?ret(_?{_HORIZON})?|retf",
    r"r\d+m_usd",  # the labels of Coqueret and Guida's data
)
_LABEL = re.compile("|".join(f"({form})" for form in _LABELS))
# Signs that do not survive as words: ret(t+1), and qlib's Ref($close, -2).
_IN_SYMBOLS = re.compile(r"(?<![a-z])t ?\+ ?[1-9]|ref\(.*, ?-[1-9]|shift\(-[1-9]", re.IGNORECASE)


def is_forward_label(header: str) -> bool:
    """Such as `ret_exc_lead1m`, `5D`, `LABEL0`, `target` or `ret(t+1)`."""
    words = snake_case(header).strip("_")
    if words.startswith("target") and re.search("price|leverage", words):
        return False
    return is_future_return(header) or bool(_LABEL.fullmatch(words) or _IN_SYMBOLS.search(header))
