"""Finding the false moves of a price series from its numbers alone.

No move is rejected for its size alone. News raises volume and volatility; a bad price does neither, and is
often off by a round factor or undone at once. Moves are in logs throughout.
"""

from bisect import bisect
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from math import exp, log

import numpy as np

from alphasieve.numerics.arrays import Floats
from alphasieve.sources.prices.bars import Bars
from alphasieve.sources.prices.faults import Fault, Kind
from alphasieve.sources.prices.history import LONG_WEEKEND, LONGEST_HOLIDAY

# Smaller moves are not looked at, except beside a known split.
_SMALLEST_IN_A_DAY, _SMALLEST_IN_A_MONTH, _SMALLEST_SPLIT = log(1.4), log(1.9), log(1.24)
_ROWS_BEFORE, _ROWS_AFTER = 40, 15
_LEAST_NOISE = 0.004
# Heavy trading is this many times the usual shares, for at least this much money.
_HEAVY, _HEAVY_DOLLARS = 4, 100_000
_QUIET, _LIQUID_DOLLARS = 2.5, 100_000
_UNITS = (100, 1000)
_QUOTED_IN_CENTS = (".L", ".IL", ".JO", ".TA", ".KW")
_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50)
_BETWEEN_SPLITS = [log(low * high) / 2 for low, high in pairwise(_SPLITS)]
_LONGEST_SPIKE = 10
_CALM_WEEK = 0.025
_MANY_FAULTS, _ROWS_APART = 6, 126


def find_faults(bars: Bars) -> list[Fault]:
    """In the order in which they are to be put right."""
    with np.errstate(invalid="ignore", divide="ignore"):
        series = _Series(bars)
        if whole := _subtracted_dividends(bars):
            if whole.moves is None:
                return [whole]
            series.take_moves(whole.moves)
        faults = [whole] if whole else []
        if not series.jumps() and not bars.splits:
            return faults
        for rule in (_bad_adjustments, _spikes, _listed_splits, _changes_of_units, _lasting_jumps):
            faults += rule(series)
        if mixed := list(_mixed_stretches(faults)):  # later large moves are then blanked too
            faults = [
                replace(f, kind=Kind.MIXED, action="blanked")
                if f.action == "kept" and f.first >= mixed[0].first
                else f
                for f in faults
            ]
        return faults + mixed


class _Series:
    """The moves into each row. The rules take out what they explain, so that later ones do not see it."""

    def __init__(self, bars: Bars) -> None:
        self.bars = bars
        self._volumes: dict[int, tuple[float, float, float]] = {}
        self.smallest = _SMALLEST_IN_A_DAY if bars.is_daily else _SMALLEST_IN_A_MONTH
        self.take_moves(bars.growth[1:] / bars.growth[:-1])

    def jumps(self) -> list[int]:
        """The rows of the large moves that are still unexplained."""
        return [row for row in self._large if abs(self.moves[row]) > self.smallest]

    def take_moves(self, moves: Floats) -> None:
        self.moves = np.concatenate(([0], np.log(moves)))
        self._large: list[int] = np.flatnonzero(abs(self.moves) > self.smallest).tolist()

    def noise(self, first: int, last: int | None = None) -> float:
        """The usual move beside these rows, on their more volatile side. Infinite if too few show it."""
        after = (last or first) + 1
        sides = self.moves[max(first - _ROWS_BEFORE, 1) : first], self.moves[after : after + _ROWS_AFTER]
        # A stale quote says nothing of how far the price moves when it does.
        sizes = [1.48 * _median(abs(side[abs(side) > 1e-6]), fewest=4) for side in sides]
        return max([_LEAST_NOISE, *known]) if (known := [size for size in sizes if size > 0]) else np.inf

    def volumes(self, row: int) -> tuple[float, float, float]:
        """The usual shares traded before a row, its own, and the usual ones after it. NaN if unknown."""
        if row not in self._volumes:
            self._volumes[row] = self._read_volumes(row)
        return self._volumes[row]

    def _read_volumes(self, row: int) -> tuple[float, float, float]:
        bars, start = self.bars, max(row - _ROWS_BEFORE, 0)
        if bars.dollars is None:
            return np.nan, np.nan, np.nan
        shares = bars.dollars[start : row + _ROWS_BEFORE] / bars.close[start : row + _ROWS_BEFORE]
        before, after = shares[: row - start], shares[row - start + 1 :]
        traded = np.sort(before[before > 0])
        # A constant volume is a placeholder.
        if len(traded) < 3 or (len(traded) == len(before) and traded[-1] < 1.000001 * traded[0]):
            return np.nan, np.nan, np.nan
        return float(traded[len(traded) // 2]), float(shares[row - start]), _median(after[after > 0], 3)

    def surge(self, row: int) -> float:
        """A row's shares as a multiple of those to expect if its move were false."""
        before, own, after = self.volumes(row)
        # A split multiplies the shares traded for good.
        return own / (max(before, min(after, before * exp(-self.moves[row]))) if after > 0 else before)

    def usual_dollars(self, row: int) -> float:
        return self.volumes(row)[0] * self.bars.close[row - 1]

    def is_heavy(self, row: int) -> bool:
        dollars = self.bars.dollars
        return dollars is not None and dollars[row] >= _HEAVY_DOLLARS and self.surge(row) >= _HEAVY

    def is_quiet(self, row: int) -> bool:
        """A stock that trades enough for news to show, and none does."""
        if not (self.bars.is_daily and self.usual_dollars(row) >= _LIQUID_DOLLARS):
            return False
        # News after the close may be traded on the next day.
        return self.surge(row) < _QUIET and not (row + 1 < len(self.moves) and self.is_heavy(row + 1))

    def describe(self, row: int) -> str:
        before, own, _ = self.volumes(row)
        trading = f" on {own / before:,.1f} times the usual volume" if own >= 0 else ""
        return f"the price is multiplied by {exp(self.moves[row]):.4g}{trading}"

    def mend(self, kind: Kind, row: int, jump: float, why: str, is_listed: bool = False) -> Fault:
        fault = Fault(kind, "mended", row, row, f"{self.describe(row)}; {why}", jump, is_listed=is_listed)
        self.moves[row] -= log(jump)
        return fault


def _median(values: Floats, fewest: int) -> float:
    """NumPy's own takes ten times as long on so few."""
    return float(np.sort(values)[len(values) // 2]) if len(values) >= fewest else np.nan


def _subtracted_dividends(bars: Bars) -> Fault | None:
    """Subtracting later dividends, instead of scaling by them, inflates every move and can pass zero."""
    last, below = len(bars.days) - 1, int(np.count_nonzero(bars.growth < 0))
    gaps = bars.close - bars.growth
    paid, rounding = gaps[:-1] - gaps[1:], 0.0051 + 1e-6 * bars.close[1:]
    is_subtracted = bool((paid >= -rounding).all())
    if is_subtracted:
        # Were the dividends scaled, the gap to the close would move with the price.
        telling = abs(np.diff(bars.close) * (gaps / bars.close)[1:]) > 4 * rounding
        is_level = paid <= rounding
        is_subtracted = telling.sum() >= 20 and is_level[telling].mean() > (0.9 if bars.is_daily else 0.6)
    kind = Kind.CROSSES_ZERO if below else Kind.SUBTRACTED
    if is_subtracted:
        moves = (bars.close[1:] + np.where(is_level, 0, paid)) / bars.close[:-1]
        why = "returns are rebuilt from the close and the dividends that the gap between the two shows"
        return Fault(kind, "mended", 0, last, why, moves=moves)
    if below:
        return Fault(kind, "blanked", 0, last, f"{below:,} prices are below zero, so none is believed")
    return None


def _bad_adjustments(series: _Series) -> Iterator[Fault]:
    close = series.bars.close
    for row in series.jumps():
        move, plain = series.moves[row], log(close[row] / close[row - 1])
        if move > 0 and plain < -_SMALLEST_IN_A_DAY and series.bars.is_daily:
            # Scaling by 1 − dividend ÷ price is near enough for small dividends only.
            paid = 1 - exp(plain - move)
            why = f"the close shows a dividend of {paid:.0%} of the price"
            yield series.mend(Kind.ADJUSTMENT, row, exp(move) / (exp(plain) + paid), why)
        elif move > 0 and not series.bars.is_daily and move - plain < log(20):
            # A month hides whether a huge dividend was paid, and what the stock did before and after.
            if move - plain > log(4):
                why = f"{series.describe(row)}; the close by {exp(plain):.4g}"
                yield Fault(Kind.ADJUSTMENT, "blanked", row, row, why)
                series.moves[row] = 0
        elif abs(move) > 2 * abs(plain):
            yield series.mend(Kind.ADJUSTMENT, row, exp(move - plain), f"the close only by {exp(plain):.4g}")


def _spikes(series: _Series) -> Iterator[Fault]:
    moves, is_daily = series.moves, series.bars.is_daily
    for first in series.jumps():
        size = abs(moves[first])
        ahead = moves[first : first + 1 + (_LONGEST_SPIKE if is_daily else 1)]
        # It may have been the way back from the last spike, or have no way back itself.
        if size <= series.smallest or (ahead * moves[first]).min() > -0.75 * size**2:
            continue
        path = ahead.cumsum()
        home = np.flatnonzero(abs(path) < 0.6 * size)
        if not len(home):
            continue
        back, miss = first + int(home[0]), abs(path[home[0]])
        if miss > 0.25 * size or abs(moves[back]) < 0.75 * size:
            continue
        if _unit_of(series, first) and _unit_of(series, back):
            continue  # those prices can be converted, which is better than losing them
        noise = series.noise(first, back)
        if not is_daily:
            is_false = size > log(4) and size > 12 * noise and miss < 4 * noise
        elif back == first + 1:
            is_false = size > log(4) or (size > 10 * noise and miss < 4 * noise)
        else:
            is_false = size > 10 * noise and miss < 4 * noise * (back - first) ** 0.5
            is_false &= size > log(1.9) or series.is_quiet(first)
        # The volume may be another security's too, so a large spike that reverses exactly is false anyway.
        is_exact = size > log(4) and miss < (0.08 if size > log(10) else 0.03) * size
        if is_false and (is_exact or not series.is_heavy(first)):
            why = f"is back {back - first} row(s) later; those rows are left out"
            yield Fault(Kind.SPIKE, "mended", first, back - 1, f"{series.describe(first)}, and {why}")
            moves[back] = path[home[0]]
            moves[first:back] = 0


def _listed_splits(series: _Series) -> Iterator[Fault]:
    """A known split that still shows in the returns, or shows upside down. Its date may be a little off."""
    bars, moves = series.bars, series.moves
    if not bars.splits:
        return
    for day, ratio in zip(bars.splits.days.tolist(), bars.splits.amounts.tolist(), strict=True):
        size, place = abs(log(ratio)), int(np.searchsorted(bars.days, day))
        if size < _SMALLEST_SPLIT or not 0 < place < len(moves):
            continue
        reach = 3 if bars.is_daily else 0
        for row in range(max(place - reach, 1), min(place + reach + 1, len(moves))):
            miss = abs(abs(moves[row]) - size)
            if not (miss < size / 4 and miss < 5 * (noise := series.noise(row)) and size > 4 * noise):
                continue
            # Offerings often follow reverse splits, so a heavily traded crash can match the ratio by chance.
            if series.is_heavy(row) and (row != place or (size < log(3) and miss > 2 * noise)):
                continue
            why = f"a split of {ratio:g} is listed for {np.datetime64(day, 'D')}"
            yield series.mend(Kind.SPLIT, row, exp(np.copysign(size, moves[row])), why, is_listed=True)


def _unit_of(series: _Series, row: int) -> float | None:
    move = series.moves[row]
    miss, unit = min((abs(abs(move) - log(unit)), unit) for unit in _UNITS)
    if miss > 0.5:
        return None
    noise, rows_after = series.noise(row), len(series.moves) - 1 - row
    if series.bars.ticker.endswith(_QUOTED_IN_CENTS):
        is_unit = miss < max(5 * noise, 0.15)
    else:
        # A last price that is down 99% may be a failure, and nothing follows to show otherwise.
        is_unit = miss < 4 * noise and noise < (0.05 if series.bars.is_daily else 0.2) and rows_after > 0
        is_unit &= not series.is_heavy(row)
    return (unit if move > 0 else 1 / unit) if is_unit else None


def _changes_of_units(series: _Series) -> Iterator[Fault]:
    found = [(row, unit) for row in series.jumps() if (unit := _unit_of(series, row))]
    for row, unit in found:
        yield series.mend(Kind.UNITS, row, unit, f"without a factor of {unit:g} it is an ordinary move")


def _lasting_jumps(series: _Series) -> Iterator[Fault]:
    for row in series.jumps():
        size = abs(series.moves[row])
        is_slight = size < log(1.7) and not series.is_quiet(row)
        if is_slight or (size < log(3) and series.is_heavy(row)):
            continue  # news, as most are
        if ratio := _split_shown_by_volume(series, row):
            yield series.mend(Kind.SPLIT, row, ratio, "the shares traded change for good by the inverse")
        elif _looks_like_a_split(series, row):
            yield Fault(Kind.LIKE_A_SPLIT, "blanked", row, row, series.describe(row))
        elif _is_unexplained(series, row):
            yield Fault(Kind.BREAK, "blanked", row, row, series.describe(row))
        elif _is_worth_naming(series, row):
            yield Fault(Kind.LARGE, "kept", row, row, series.describe(row))


def _is_worth_naming(series: _Series, row: int) -> bool:
    size = abs(series.moves[row])
    if not series.bars.is_daily:
        return size > log(8)
    return size > log(4) or (
        size > log(1.8)
        and _nearest_split(size)[1] < 0.06
        and not series.is_heavy(row)
        and size > 8 * series.noise(row)
    )


def _nearest_split(move: float) -> tuple[float, float]:
    """The usual ratio that is nearest to a move, and how far off it is."""
    ratio = _SPLITS[bisect(_BETWEEN_SPLITS, abs(move))]
    return ratio, abs(log(ratio) - abs(move))


def _split_shown_by_volume(series: _Series, row: int) -> float | None:
    move = series.moves[row]
    (ratio, miss), (before, _, after) = _nearest_split(move), series.volumes(row)
    if not after > 0 or ratio < 2 or not series.is_quiet(row):
        return None
    noise = series.noise(row)
    rival = np.sort(abs(np.log(_SPLITS) - abs(move)))[1]
    if miss < 3 * noise and rival > 5 * noise and abs(log(after / before) + move) < 0.4 * abs(move):
        return ratio if move > 0 else 1 / ratio
    return None


def _looks_like_a_split(series: _Series, row: int) -> bool:
    bars, size = series.bars, abs(series.moves[row])
    if series.is_heavy(row) or (bars.is_daily and bars.days[row] - bars.days[row - 1] > LONG_WEEKEND):
        return False
    if max(abs(series.moves[row - 1]), abs(series.moves[row + 1 : row + 2]).sum()) > max(size / 4, 0.2):
        return False  # one of a run of wild moves
    if bars.is_daily and bars.may_hold_splits and size > log(1.5) and _is_nearly_whole(exp(size)):
        return True
    ratio, miss = _nearest_split(size)
    # A new listing has too few earlier rows to show its usual volatility.
    if row < _ROWS_AFTER:
        return False
    noise = series.noise(row)
    if not bars.is_daily:
        return ratio >= 3 and size > 15 * noise and miss < 2.5 * noise and row + 4 < len(series.moves)
    if series.is_quiet(row):
        return size > 10 * noise and miss < 3 * noise
    if ratio < 2 or size < 15 * noise or miss > min(3 * noise, 0.06):
        return False
    # Crashes of about a half outnumber lost splits. Without volumes, only a calm week after tells.
    week = series.moves[row + 1 : row + 6]
    return series.surge(row) < _HEAVY or (len(week) > 0 and abs(week).mean() < min(2 * noise, _CALM_WEEK))


def _is_nearly_whole(factor: float) -> bool:
    return abs(factor / round(factor) - 1) < 0.06


def _is_unexplained(series: _Series, row: int) -> bool:
    """A rise needs buyers. Failing firms do fall on little trading, so a fall needs more evidence."""
    bars, move = series.bars, series.moves[row]
    size, surge = abs(move), series.surge(row)
    if not bars.is_daily:
        return move > log(50) and not surge > exp(move)
    if move > log(3) and bars.days[row] - bars.days[row - 1] > LONGEST_HOLIDAY:
        return True
    if move > log(10):
        if bars.dollars is None or (np.isnan(surge) and bars.dollars[row] > 0 and row >= _ROWS_AFTER):
            return move > log(15)
        return not (series.is_heavy(row) and surge > exp(move) and move < log(100))
    if move < -log(50) and not series.is_heavy(row) and row + 1 < len(series.moves):
        return True
    if series.is_heavy(row) or np.isnan(surge):
        return False
    if series.is_quiet(row) and size > 10 * series.noise(row):
        return True
    if size > log(3) and size > 6 * series.noise(row):
        is_thin = series.usual_dollars(row) < _LIQUID_DOLLARS / 10
        return (
            surge == 0
            or (move > 0 and surge < (1 if is_thin else _HEAVY))
            or (size > log(20) and surge < _QUIET)
        )
    return False


def _mixed_stretches(faults: list[Fault]) -> Iterator[Fault]:
    """Where false prices come thick and fast, those between them cannot be told from them."""
    kinds = (Kind.SPIKE, Kind.BREAK, Kind.LIKE_A_SPLIT)
    spans = sorted((f.first, f.reach) for f in faults if f.kind in kinds)
    if len(spans) < _MANY_FAULTS:
        return
    rows = np.array(spans)
    for run in np.split(rows, np.flatnonzero(np.diff(rows[:, 0]) > _ROWS_APART) + 1):
        if len(run) >= _MANY_FAULTS:
            yield Fault(Kind.MIXED, "blanked", int(run[0, 0]), int(run[-1, 1]), f"{len(run):,} false moves")
