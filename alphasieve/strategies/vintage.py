"""What a new vintage of data leaves unchanged, judged by content, for each formation and variable."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xxhash
from numpy.typing import NDArray

from alphasieve.numerics.arrays import Floats, Mask
from alphasieve.strategies.signals.families import Index
from alphasieve.strategies.signals.grid import SignalGrid
from alphasieve.strategies.signals.operands import YEAR
from alphasieve.strategies.sorts import VALUES_AT_ONCE, Sorter


@dataclass(frozen=True)
class FormationDigests:
    market: str
    """Of the stocks, and their returns, weights and groups."""
    values: dict[str, str]
    lagged: dict[str, str]
    named: dict[str, str] = field(default_factory=dict)
    """Of each given signal and formula."""


PanelDigests = dict[int, FormationDigests]
"""By the month of formation."""


def digest_arrays(*arrays: NDArray) -> str:
    hasher = xxhash.xxh3_128()
    for array in arrays:
        if array.dtype.kind == "f":
            array = np.where(np.isnan(array), np.nan, array)  # NaN has many spellings
        elif array.dtype.kind == "U":
            array = np.frombuffer("\0".join(array.tolist()).encode(errors="surrogatepass"), np.uint8)
        hasher.update(str(array.shape).encode())
        hasher.update(array.tobytes())
    return hasher.hexdigest()


def _digest_rows(names: Sequence[str], rows: Floats) -> dict[str, str]:
    """What `digest_arrays` gives for each row, without its copies. It overwrites NaNs with NaN."""
    np.copyto(rows, np.nan, where=np.isnan(rows))
    start, digests = xxhash.xxh3_128(str(rows.shape[1:]).encode()), {}
    for name, row in zip(names, np.ascontiguousarray(rows), strict=True):
        hasher = start.copy()
        hasher.update(row.data)
        digests[name] = hasher.hexdigest()
    return digests


def digest_formation(sorter: Sorter, position: int) -> FormationDigests:
    formation, grid, operands = sorter.panel.formations[position], sorter.grid, sorter.operands
    sampled = np.isin(formation.months, sorter.months)
    nyse = np.empty(0) if formation.nyse is None else formation.nyse
    market: list[NDArray] = [formation.ids, nyse, sampled]
    market += [formation.returns[:, sampled], formation.caps[:, sampled]]
    if sorter.settings.weighting == "capped":
        market.append(formation.known.cap_limits(formation.months[sampled].astype(int) - 1))
    if sorter.settings.sort_within:
        market.append(sorter.groups(position).codes)
    values, lagged = (
        _digest_rows(grid.variables, operands.variables(formation, grid.variables, back))
        for back in (0, YEAR)
    )
    named: dict[str, str] = {}
    for start in range(0, len(grid.named), VALUES_AT_ONCE):
        names = grid.named[start : start + VALUES_AT_ONCE]
        named |= _digest_rows(names, operands.named(formation, names))
    return FormationDigests(digest_arrays(*market), values, lagged, named)


def unchanged_operands(new: PanelDigests, old: PanelDigests, grid: SignalGrid) -> Mask:
    """Formations × operand rows of the new panel: which hold the same numbers for the same stocks."""

    def same(now: dict[str, str], then: dict[str, str], names: Sequence[str]) -> Mask:
        return np.array([now[name] == then.get(name) for name in names], bool)

    formations = []
    for month, now in new.items():
        then = old.get(month, FormationDigests("", {}, {}))
        values, lagged = (
            same(now.values, then.values, grid.variables),
            same(now.lagged, then.lagged, grid.variables),
        )
        rows = np.r_[True, True, values, lagged, values & lagged, same(now.named, then.named, grid.named)]
        formations.append(rows & (now.market == then.market))
    return np.array(formations)


def needs_sorting(unchanged: Mask, grid: SignalGrid, signals: Index) -> Mask:
    """Formations × signals."""
    first, second, denominator = grid.operands(signals).T
    return ~(unchanged[:, first] & unchanged[:, second] & unchanged[:, denominator])
