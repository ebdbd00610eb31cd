"""Numbers that stand for a missing value."""

from functools import partial

import numpy as np
import polars as pl

from alphasieve.data_schema.findings import MissingCodeWarning
from alphasieve.data_schema.reading_log import listing
from alphasieve.data_schema.tables import Table
from alphasieve.data_schema.timing import guess
from alphasieve.numerics.arrays import Floats, Mask

CRSP_CODES = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
ALWAYS = (-99.99, -999.0)
"""Ken French's codes, which are missing even when this check is overruled."""
NINES = (-99.0, -99.9, -99.999, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0, -9999999.0)
LARGE_NINES = (999.0, 999.9, 999.99, 9999.0, 9999.99, 99999.0, 999999.0, 9999999.0)
# What is left of the usual codes once a file in percent has been divided by 100.
_DIVIDED = (-0.9999, -0.999, -9.99, -9.999)
_IN_DECIMALS = (*CRSP_CODES, *_DIVIDED, -9.0, -9.9, -888.0, -8888.0, 99.0, 99.9, 99.99)
_LEAST_REPEATS = 3


def is_one_of(values: Floats, codes: tuple[float, ...]) -> Mask:
    """Also after a passage through single precision, or a division by 100."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def smallest_code(in_percent: bool) -> float:
    return 44.0 if in_percent else 0.44


def blank_codes(table: Table, values: Floats, codes: tuple[float, ...]) -> bool:
    """Set these codes to NaN in place, and count them. Says whether there were any."""
    coded = is_one_of(values, codes) if codes else np.zeros(0, bool)
    if not coded.any():
        return False
    found = listing((f"{code:g}" for code in np.unique(values[coded])), 5)
    table.log.mend(f"values of the {table.role}", coded.sum(), f"{found} stands for missing in {table.name}")
    values[coded] = np.nan
    return True


def certain_codes(table: Table, in_percent: bool, are_levels: bool = False) -> tuple[float, ...]:
    """The codes that no portfolio's return could be. A price, though, can be 999."""
    if not table.log.heeds(MissingCodeWarning):
        return ALWAYS
    if are_levels:
        return (*ALWAYS, *NINES)
    return (*ALWAYS, *NINES, *LARGE_NINES, *(() if in_percent else _IN_DECIMALS))


def stock_codes(table: Table, extremes: Floats, days: pl.Series, in_percent: bool) -> tuple[float, ...]:
    """A stock can lose 66%. Such a number is a code only where it is far commoner than its neighbours."""
    possible = (*CRSP_CODES, -99.9, -99.99) if in_percent else (-0.9999, 99.0, 99.99)

    def decide(code: float, rows: pl.Series) -> str | None:
        values = extremes[rows.to_numpy()]
        if not (count := is_one_of(values, (code,)).sum()):
            return None
        near = (np.abs(values - code) <= 0.025 * abs(code)).sum()
        return "missing" if count >= _LEAST_REPEATS and 3 * count > 2 * near else "real"

    codes = list(LARGE_NINES[3:] if in_percent else LARGE_NINES)
    for code in (code for code in (*possible, *LARGE_NINES[:3]) if code not in codes):
        remedy = f"Use --set missing_values={code:g} if it is a code, or --set overrule=missing_codes if not."
        if guess(table, f"a return of {code:g}", days, partial(decide, code), remedy, "real") == "missing":
            codes.append(code)
    return tuple(codes)


def flag_repeated_extremes(table: Table, values: Floats, in_percent: bool) -> None:
    """A huge return that recurs, with few others near it, is more likely a code that we do not know."""
    whole = 100.0 if in_percent else 1.0
    extreme = values[np.abs(values) >= smallest_code(in_percent)]
    numbers, counts = np.unique(extreme, return_counts=True)
    running = np.r_[0, counts.cumsum()]

    def outnumbers_neighbours(reach: float) -> Mask:
        low, high = (np.searchsorted(numbers, numbers + side * reach * np.abs(numbers)) for side in (-1, 1))
        return 3 * counts > 2 * (running[high] - running[low])

    # Copies of one series share their extremes, but a code is short: -66 or -0.99, not -61.37.
    percent = np.abs(numbers) * 100 / whole
    is_short = np.isclose(percent, np.round(percent), rtol=1e-7)
    # A return at which the data were clipped recurs too, but has many others near it.
    is_alone = outnumbers_neighbours(0.6) | (
        outnumbers_neighbours(0.02) & (counts >= 12) & (np.round(percent) % 11 == 0)
    )
    is_odd = (counts >= _LEAST_REPEATS) & is_short & is_alone & (percent != 100)
    # After a loss of 100% nothing is left, so several in one series must be a code.
    is_odd |= (numbers == -whole) & ((values == -whole).sum(axis=1).max(initial=0) >= _LEAST_REPEATS)
    if is_odd.any():
        codes = [f"{number:g}" for number in numbers[is_odd]]
        table.log.flag(
            MissingCodeWarning,
            f"{table.name}: {counts[is_odd].sum():,} returns are exactly {listing(codes)}, and are used as "
            f"they stand. If that means missing, use --set missing_values={','.join(codes)}.",
        )
