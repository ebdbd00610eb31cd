"""Numbers and users' text as people read them, in a page or a terminal."""

import math
import re
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
BLANK = "–"


def printable(text: str) -> str:
    """Control characters spelt out, so that a label cannot move a cursor or reverse a line."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def count(value: int | float | None) -> str:
    return BLANK if _is_missing(value) else f"{value:,.0f}"


def decimal(value: float | None, places: int = 2) -> str:
    return BLANK if _is_missing(value) else f"{value:z,.{places}f}"


def percent(value: float | None, places: int = 2) -> str:
    return BLANK if _is_missing(value) else f"{value:z.{places}%}"


def level(value: float) -> str:
    """A share with just the digits it needs: 5%, 2.5%."""
    return f"{100 * value:.6g}%"


def probability(value: float | None) -> str:
    if value is None or _is_missing(value):
        return BLANK
    return f"{value:.3f}" if value >= 0.001 or value == 0 else f"{value:.0e}"


def yes(value: bool | None) -> str:
    return "yes" if value else BLANK if value is None else "no"


def as_written(value: str | None) -> str:
    """For figures that are text already, such as an interval, but belong on the right of a column."""
    return value or BLANK


def plural(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def some(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
