"""The checks on what an input means, each known by its warning and by a short name for `overrule`."""

from typing import ClassVar

from alphasieve.errors import DataWarning


class Finding(DataWarning):
    """The numbers can be read, but may not be what they claim to be. `strict` refuses them."""

    check: ClassVar[str]
    of_results: ClassVar[bool] = False
    """Whether it is found in the alphas, and so anew at each screening."""


class ForesightWarning(Finding):
    """A signal predicts next month's returns so well that it must have seen them."""

    check = "foresight"


class TooGoodWarning(ForesightWarning):
    """A strategy's Sharpe ratio is beyond that of any published anomaly."""

    of_results = True


class InfluenceWarning(Finding):
    """A few stock-months, or a few months of a series, carry an alpha."""

    check = "influence"
    of_results = True


class SurvivorshipWarning(Finding):
    """So few stocks leave that the panel looks like a list of survivors."""

    check = "survivorship"


class TotalReturnsWarning(Finding):
    """Series move one for one with the market, so they may still hold the risk-free rate."""

    check = "total_returns"


class TotalMarketWarning(Finding):
    """The market factor may still hold the risk-free rate."""

    check = "total_market"


class LevelsWarning(Finding):
    """Prices, index levels or cumulative returns stand where monthly returns should."""

    check = "levels"


class OverlapWarning(Finding):
    """Each return covers several months, and so overlaps its neighbours."""

    check = "overlap"


class LogReturnsWarning(Finding):
    """A column's name says that it holds log returns."""

    check = "log_returns"


class ScaleWarning(Finding):
    """A column is on another scale than the rest, or is a flag or a count."""

    check = "scale"


class MissingCodeWarning(Finding):
    """A number that often stands for a missing value could also be a real one."""

    check = "missing_codes"


class PaddingWarning(Finding):
    """Runs of one value stand where a series had not begun or had ended."""

    check = "padding"


class DateShiftWarning(Finding):
    """The returns fit the market better a month earlier or later."""

    check = "date_shift"


class ColumnChoiceWarning(Finding):
    """The values of a column contradict what it was taken for."""

    check = "column"


class StackedTableWarning(Finding):
    """Labels repeat, as when several tables are stacked in one file."""

    check = "stacked"


class UnknownCodeWarning(Finding):
    """Exchange, share or industry codes that we do not know decide who is in the universe."""

    check = "unknown_codes"


class CapUnitsWarning(Finding):
    """Market caps disagree with price times shares."""

    check = "cap_units"


class CurrencyWarning(Finding):
    """Amounts are in several currencies."""

    check = "currency"


class PeriodLengthWarning(Finding):
    """Accounts cover periods of different lengths."""

    check = "period_length"


CHECKS: dict[str, type[Finding]] = {kind.check: kind for kind in Finding.__subclasses__()}
"""Gravest first, which is the order in which they are shown."""
