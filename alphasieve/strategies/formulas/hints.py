"""Our words for what people write in qlib, WorldQuant's alphas, pandas and SQL."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches

from alphasieve.strategies.formulas.functions import FUNCTIONS, MOST_MONTHS_BACK, YEAR
from alphasieve.strategies.formulas.tree import Call, Name, Negative, Node, Number, names_in, walk

PAST_ONLY = "a formula cannot look into the future."
VARIABLES_KNOWN_AS = {
    **dict.fromkeys(("returns", "return"), "ret"),
    **dict.fromkeys(("close", "price"), "prc"),
    **dict.fromkeys(("cap", "mcap", "mktcap", "market_cap", "marketcap"), "me"),
    **dict.fromkeys(("adv20", "amount"), "dollar_volume"),
    **{"volume": "vol", "sharesout": "shrout", "subindustry": "sic"},
}

# Names that no likeness of spelling would lead to the right function.
_FUNCTIONS_KNOWN_AS = {
    "ln": "log",
    **dict.fromkeys(("if", "iif", "ifelse", "if_else", "when"), "where"),
    **dict.fromkeys(("fillna", "fill_null", "ifnull", "nvl"), "coalesce"),
    **dict.fromkeys(("isna", "isnan", "is_nan", "isnull", "missing"), "is_missing"),
    **dict.fromkeys(("shift", "delay", "prev", "ref"), "lag"),
    **dict.fromkeys(("diff", "delta"), "change"),
    **dict.fromkeys(("pct_change", "roc", "returns"), "growth"),
    **dict.fromkeys(("mom", "momentum", "ret", "return", "product", "prod"), "past_return"),
    **dict.fromkeys(("std", "stdev", "stddev", "std_dev", "sd"), "past_std"),
    **dict.fromkeys(("ma", "sma", "mavg"), "past_mean"),
    **dict.fromkeys(("neutralize", "neutralise", "indneutralize"), "demean"),
    **dict.fromkeys(("greater", "maximum", "greatest"), "max"),
    **dict.fromkeys(("less", "minimum", "least"), "min"),
    **{"vol": "volatility", "llv": "past_min", "hhv": "past_max", "csranknorm": "rank"},
}
_ADVICE = {
    **dict.fromkeys(
        ("lead", "future", "next", "forward", "future_return", "forward_return"), PAST_ONLY.capitalize()
    ),
    **dict.fromkeys(
        ("mean", "avg", "average"),
        "Write past_mean(x, 12) over time, or group_mean(x, industry) across stocks.",
    ),
    **dict.fromkeys(("pow", "power"), "Write x ^ y."),
    **dict.fromkeys(("signedpower", "signed_power"), "Write sign(x) * abs(x) ^ y."),
    **dict.fromkeys(("clip", "clamp", "winsorize"), "Write max(low, min(high, x))."),
    **dict.fromkeys(("zscore", "cszscorenorm"), "Write demean(x) / sqrt(group_mean(demean(x) ^ 2))."),
    "past_zscore": "Write (x - past_mean(x, 12)) / past_std(x, 12).",
    "sum": "Over twelve months, write 12 * past_mean(x, 12).",
    "var": "Over twelve months, write past_std(x, 12) ^ 2.",
    "log1p": "Write log(1 + x).",
    "scale": "Leave it out: scaling changes no sort.",
    "groupby": "Give the group as a second argument, as in rank(x, industry) or demean(x, industry).",
}
_NO_COUNTERPART = "Compute it yourself, and give it with --signals."
_LACKING = re.compile(
    r"corr(elation)?|cov(ariance)?|(arg|idx)(min|max)|decay_?linear|[ew]ma|ewm|slope|skew|kurt"
)
_OVER_TIME = re.compile(r"(?:ts_?|rolling_|roll_|move_|moving_)(\w+)")
_ACROSS_STOCKS = re.compile(r"(?:group_|cs_)(\w+)")
_METHOD = re.compile(r"(?:(rolling)\([^()]*\)\s*\.\s*)?(\w+)\s*(\()?")
# What to write where a function was given a window that it does not take.
_WITH_WINDOW = {
    "rank": "past_rank",
    "group_mean": "past_mean",
    "demean": "past_mean",
    "volatility": "past_std",
}
_TRADING_DAYS = 260


def hint_for_function(typed: str) -> str:
    """What to write for a function that the language lacks, given in lower case."""
    over_time = _OVER_TIME.fullmatch(typed)
    prefixed = over_time or _ACROSS_STOCKS.fullmatch(typed)
    bare = prefixed[1] if prefixed else typed
    for name in (f"past_{bare}", bare) if over_time else (bare,):
        if (ours := _FUNCTIONS_KNOWN_AS.get(name, name)) in FUNCTIONS:
            return f"Did you mean {FUNCTIONS[ours].usage}?"
        if name in _ADVICE:
            return _ADVICE[name]
    # By spelling, ts_argmax is close to max, which would give a wrong number and no error.
    if over_time or _LACKING.fullmatch(bare):
        return _NO_COUNTERPART
    if close := get_close_matches(typed, FUNCTIONS, n=1):
        return f"Did you mean {FUNCTIONS[close[0]].usage}?"
    return f"Multiply with *, or choose from {', '.join(sorted(FUNCTIONS))}."


def hint_for_dot(before: str, after: str) -> str | None:
    """For the text on either side of the dot in `x.shift(1)`, `np.log(x)` or `df.x`."""
    if not (method := _METHOD.match(after.lower())):
        return None
    rolling, name, called = method.groups()
    if called:
        return f"A formula has functions, not methods. {hint_for_function(f'ts_{name}' if rolling else name)}"
    return f"Write {name} alone." if before.lower().endswith(("df", "data", "indclass")) else None


def how_to_write(function: str) -> str:
    usage = f"Write {FUNCTIONS[function].usage}."
    if function in _WITH_WINDOW:
        return (
            f"{usage} For a window of months over any x, there is {FUNCTIONS[_WITH_WINDOW[function]].usage}."
        )
    return usage


def bounds_like_windows(text: str, tree: Node, items: Collection[str]) -> Iterator[str]:
    """A warning for each min(x, 12) or max(x, 12), which in qlib looks back 12 periods.

    None is given for a pair of bounds, as in max(min(x, 3), -3), or where x has accounting `items`.
    """
    bounds = [node for node in walk(tree) if isinstance(node, Call) and _has_constant_bound(node)]
    paired = {
        call for outer in bounds for inner in outer.operands if inner in bounds for call in (outer, inner)
    }
    for call in bounds:
        x, bound = call.operands
        if call in paired or any(name.name in items for name in names_in(x)) or not isinstance(bound, Number):
            continue
        number = text[bound.place.start : bound.place.stop]
        if number.isdecimal() and 2 <= bound.value <= _TRADING_DAYS:
            months = int(bound.value) if bound.value <= MOST_MONTHS_BACK else YEAR
            shown = x.name if isinstance(x, Name) else "x"
            yield (
                f"{text[call.place.start : call.place.stop]} compares with the number {number}, and does not "
                f"look back. For a window of {months} months, write past_{call.function}({shown}, {months}). "
                f"If you mean the number, write it as {number}.0."
            )


def _has_constant_bound(call: Call) -> bool:
    unsigned = [part.operand if isinstance(part, Negative) else part for part in call.operands]
    constant = any(isinstance(part, Number) for part in unsigned)
    return call.function in ("min", "max") and len(unsigned) == 2 and constant
