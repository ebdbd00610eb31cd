"""Whether a panel has the stocks that its sorts need, and which of them `sort_within` leaves out."""

import numpy as np

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.data_schema.reading_log import ReadingLog
from alphasieve.errors import InputError, SettingsError
from alphasieve.strategies.kernel.layout import sets_breakpoints
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.sorts import Sorter
from alphasieve.strategies.within import NO_GROUP

_LOWER = "or lower --set quantiles=N or --set min_leg=N."


def require_enough_stocks(panel: Panel, settings: SortSettings, source: str) -> None:
    most = max(int(sets_breakpoints(formation, settings).sum()) for formation in panel.formations)
    if most // settings.quantiles < settings.min_leg:
        raise InputError(
            f"{source}: too few stocks. At most {most} pass the filters in any {panel.calendar.occasion}, "
            f"and {settings.quantiles} quantiles of at least {settings.min_leg} need "
            f"{settings.quantiles * settings.min_leg}. Add stocks, {_LOWER}"
        )


def check_groups(sorter: Sorter, log: ReadingLog) -> None:
    """Refuses groups that can give no portfolio, and logs the stocks that can be in none."""
    settings, occasion = sorter.settings, sorter.panel.calendar.occasion
    lead = f"sort_within = {settings.sort_within!r}"
    stocks = grouped = groups = in_small = most = 0
    for position in range(len(sorter.panel.formations)):
        found = sorter.groups(position)
        codes, known = found.codes[0], found.codes[0] != NO_GROUP
        sizes = np.bincount(codes[known])
        k = np.bincount(codes[known & found.sets_cuts[0]], minlength=sizes.size) // settings.quantiles
        stocks, grouped, groups = stocks + codes.size, grouped + int(sizes.sum()), groups + sizes.size
        in_small, most = in_small + int(sizes[k == 0].sum()), max(most, int(k.sum()))
    if not grouped:
        raise SettingsError(f"{lead} is missing for every stock. Check the columns that it names.")
    if 2 * groups > grouped:
        raise SettingsError(
            f"{lead} makes nearly as many groups as stocks, with {grouped / groups:.1f} stocks in each. "
            "Every distinct value is a group. For fifths of a quantity, write "
            f'sort_within = "floor(5 * rank({settings.sort_within}))".'
        )
    needs = f"{settings.quantiles} {'NYSE ' if settings.breakpoints == 'nyse' else ''}stocks"
    if most < settings.min_leg:
        raise SettingsError(
            f"{lead} leaves too few stocks. A group gives each leg one stock for every {needs} in it, which "
            f"makes at most {most} in any {occasion}, and min_leg is {settings.min_leg}. Use broader groups, "
            f"{_LOWER}"
        )
    unit = "stocks at a formation"
    log.drop(unit, stocks - grouped, f"no group under {lead}")
    log.drop(unit, in_small, f"in a group of fewer than {needs} under {lead}")
    if 2 * (left_out := stocks - grouped + in_small) > stocks:
        log.warn(
            f"{lead} leaves {left_out / stocks:.0%} of the universe out of every portfolio: "
            f"{(stocks - grouped) / stocks:.0%} has no group, and {in_small / stocks:.0%} is in groups of "
            f"fewer than {needs}."
        )
