"""The functions of the language: their usage and wording. `operations.py` has their arithmetic."""

from dataclasses import dataclass

MOST_MONTHS_BACK = 120
YEAR = 12
_ANY_NUMBER = 10_000


@dataclass(frozen=True)
class FormulaFunction:
    usage: str
    words: str
    """For the report. {0}, {1} and {2} are the operands, and {all} lists them."""
    fewest: int = 1
    most: int = 1
    """How many operands it takes, which are expressions."""
    windows: int = 0
    """How many counts of months may follow the operands. The first is required."""
    looks_back: bool = False
    """Whether it takes years= or months=."""
    grouped: bool = False
    """Whether it compares stocks, within the groups of its second operand."""


FUNCTIONS = {
    "abs": FormulaFunction("abs(x)", "absolute value of {0}"),
    "log": FormulaFunction("log(x)", "log of {0}"),
    "exp": FormulaFunction("exp(x)", "exponential of {0}"),
    "sqrt": FormulaFunction("sqrt(x)", "square root of {0}"),
    "sign": FormulaFunction("sign(x)", "sign of {0}"),
    "floor": FormulaFunction("floor(x)", "{0} rounded down"),
    "not": FormulaFunction("not(condition)", "not {0}"),
    "is_missing": FormulaFunction("is_missing(x)", "whether {0} is missing"),
    "min": FormulaFunction("min(x, y, ...)", "least of {all}", 2, _ANY_NUMBER),
    "max": FormulaFunction("max(x, y, ...)", "greatest of {all}", 2, _ANY_NUMBER),
    "coalesce": FormulaFunction("coalesce(x, y, ...)", "{all}", 2, _ANY_NUMBER),
    "where": FormulaFunction("where(condition, x, y) or where(condition, x)", "{1} if {0}", 2, 3),
    "lag": FormulaFunction(
        "lag(x), lag(x, years=2) or lag(x, months=3)", "{0} {period} earlier", looks_back=True
    ),
    "change": FormulaFunction(
        "change(x), change(x, years=2) or change(x, months=3)", "change in {0} over {period}", looks_back=True
    ),
    "growth": FormulaFunction(
        "growth(x), growth(x, years=2) or growth(x, months=3)", "growth of {0} over {period}", looks_back=True
    ),
    "past_return": FormulaFunction("past_return(12, 2)", "return over {window}", 0, 0, windows=2),
    "volatility": FormulaFunction("volatility(12)", "volatility of returns over {window}", 0, 0, windows=1),
    "past_mean": FormulaFunction("past_mean(x, 12)", "mean of {0} over {window}", windows=1),
    "past_std": FormulaFunction("past_std(x, 12)", "standard deviation of {0} over {window}", windows=1),
    "past_min": FormulaFunction("past_min(x, 12)", "lowest of {0} over {window}", windows=1),
    "past_max": FormulaFunction("past_max(x, 12)", "highest of {0} over {window}", windows=1),
    "past_rank": FormulaFunction("past_rank(x, 12)", "rank of {0} among its values in {window}", windows=1),
    "rank": FormulaFunction("rank(x) or rank(x, industry)", "rank of {0}", 1, 2, grouped=True),
    "demean": FormulaFunction("demean(x) or demean(x, industry)", "{0} less its mean", 1, 2, grouped=True),
    "group_mean": FormulaFunction("group_mean(x, industry)", "mean of {0}", 1, 2, grouped=True),
}
