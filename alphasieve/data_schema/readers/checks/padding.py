"""Runs of one value that fill the months before a series began or after it ended."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from alphasieve.data_schema.findings import PaddingWarning
from alphasieve.data_schema.readers.checks.profile import Profile
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.numerics.arrays import Floats

_LONG_RUN, _SHORT_RUN = 6, 3
_MARKET = 10
"""Fewer stocks than this are an example, in which returns may well repeat."""
_REMEDY = "If those months are padding, use --set drop_padding=true."


def check_series_padding(table: Table, labels: Sequence[str], values: Floats, shape: Profile) -> bool:
    """Flag the runs or, on request, blank them in place. Says whether any value changed."""
    varies = shape.lead < shape.count
    if not table.settings.drop_padding:
        lead, trail = (np.where(varies & (run >= _LONG_RUN), run, 0) for run in (shape.lead, shape.trail))
        # A column of flags or counts has runs by nature, and another check names it.
        if (rows := np.flatnonzero((lead + trail > 0) & shape.fractional)).size:
            table.log.flag(
                PaddingWarning,
                f"{table.name}: {listing((labels[row] for row in rows.tolist()), 4)} begin(s) or end(s) with "
                f"a run of one value, {(lead + trail)[rows].sum():,.0f} months in all, which count as "
                f"returns. {_REMEDY}",
            )
        return False
    rows = np.flatnonzero(varies & (shape.lead + shape.trail > 2))
    part, blanked = values[rows], 0
    for view, run in ((part, shape.lead[rows, None]), (part[:, ::-1], shape.trail[rows, None])):
        place = np.cumsum(~np.isnan(view), axis=1)
        inside = ~np.isnan(view) & (place <= run)
        is_zero = np.where(inside, view, 0).sum(axis=1, keepdims=True) == 0
        # A value that was carried into the padding is real in the month that it came from.
        padding = inside & np.where(is_zero, run > 1, (run >= _SHORT_RUN) & (place < run))
        view[padding] = np.nan
        blanked += padding.sum()
    values[rows] = part
    table.log.mend(f"values of the {table.role}", blanked, "padding at the start or end of a series")
    return bool(blanked)


def check_stock_padding(table: Table, frame: pl.DataFrame) -> pl.DataFrame:
    """Stock-months in order, less their padding if that is asked for.

    Padding is a return of zero, or a repeat of the last, while the cap and price stand still.
    """
    stock, ret = frame["stock"].to_physical().to_numpy(), frame["ret"].to_numpy()
    first = np.flatnonzero(np.r_[True, stock[1:] != stock[:-1]])
    last = np.r_[first[1:], len(stock)] - 1
    levels = [frame[name].to_numpy() for name in ("me", "prc") if name in frame]
    delisting = frame["dlret"].to_numpy() if "dlret" in frame else None

    def runs(edge: np.ndarray, step: int) -> np.ndarray:
        """Walk in from one end of every stock, for as long as any stands still."""
        lengths, walking = np.zeros(len(edge), np.int64), np.arange(len(edge))
        while (walking := walking[lengths[walking] < (last - first)[walking]]).size:
            rows = edge[walking] + step * lengths[walking]
            still = ret[rows] == 0
            if step < 0 and len(first) >= _MARKET:
                still |= ret[rows] == ret[rows + step]
            for level in levels:
                still &= (level[rows] == level[rows + step]) | np.isnan(level[rows])
            if delisting is not None:
                still &= np.isnan(delisting[rows])
            walking = walking[still]
            lengths[walking] += 1
        return np.where(lengths < last - first, lengths, 0)  # a stock that never moves has no padding

    lead, trail, months = runs(first, 1), runs(last, -1), frame["month"].to_numpy()
    to_start, to_end = months[first] == months.min(), months[last] == months.max()
    if table.settings.drop_padding:
        lead, trail = lead * (to_start | (lead >= _SHORT_RUN)), trail * (to_end | (trail >= _SHORT_RUN))
        rows, sizes = np.arange(len(stock)), last - first + 1
        real = (rows >= np.repeat(first + lead, sizes)) & (rows <= np.repeat(last - trail, sizes))
        return table.keep(frame, pl.Series(real), "padding before a stock's first or after its last return")
    lead, trail = lead * (lead >= _LONG_RUN), trail * (trail >= _LONG_RUN)
    padded = lead + trail > 0
    # Thinly traded stocks stand still too, but they are few and do not all last to the file's end.
    reach_edge = ((lead > 0) & to_start) | ((trail > 0) & to_end)
    example = f"{frame['stock'][int(first[padded.argmax()])]}"
    table.log.doubt("stock-months that stand still at the start or end", (lead + trail).sum(), example)
    if reach_edge.mean() > 0.01 or (lead + trail).sum() > 0.01 * len(stock):
        table.log.flag(
            PaddingWarning,
            f"{table.name}: {padded.sum():,} stock(s), such as {example}, begin or end with months in which "
            f"nothing moves, {(lead + trail).sum():,} in all. They are held as if they were listed. "
            f"{_REMEDY}",
        )
    return frame
