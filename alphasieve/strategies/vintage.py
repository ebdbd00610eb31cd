"""What a new vintage of data leaves unchanged, judged by content, per formation year and variable."""

from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Panel
from alphasieve.strategies.families import Index
from alphasieve.strategies.grid import SignalGrid

PanelDigests = dict[str, dict[str, Any]]
"""By formation year: a digest of the ``market`` data, and by variable of ``values`` and ``lagged``."""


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


def digest_panel(panel: Panel) -> PanelDigests:
    digests = {}
    for formation in panel.formations:
        sampled = np.isin(formation.months, panel.months)
        nyse = np.empty(0) if formation.nyse is None else formation.nyse
        market = (formation.ids, nyse, sampled, formation.returns[:, sampled], formation.caps[:, sampled])
        digests[str(formation.year)] = {
            "market": digest_arrays(*market),
            "values": dict(zip(panel.variables, map(digest_arrays, formation.values), strict=True)),
            "lagged": dict(zip(panel.variables, map(digest_arrays, formation.lagged), strict=True)),
        }
    return digests


def unchanged_operands(new: PanelDigests, old: PanelDigests, grid: SignalGrid) -> NDArray[np.bool_]:
    """Years × operand rows of the new panel: which hold the same numbers for the same stocks and returns."""
    years = []
    for year, now in new.items():
        then = old.get(year, {"market": None, "values": {}, "lagged": {}})
        values, lagged = (
            np.array([now[part][name] == then[part].get(name) for name in grid.variables])
            for part in ("values", "lagged")
        )
        years.append(np.r_[values, True, True, values & lagged] & (now["market"] == then["market"]))
    return np.array(years)


def needs_sorting(unchanged: NDArray[np.bool_], grid: SignalGrid, signals: Index) -> NDArray[np.bool_]:
    """Years × signals."""
    first, second, denominator = grid.operands(signals).T
    return ~(unchanged[:, first] & unchanged[:, second] & unchanged[:, denominator])
