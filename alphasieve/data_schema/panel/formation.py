"""The validated panel: all that later stages know of the user's data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

HOLDING_MONTHS = 12


@dataclass(frozen=True, eq=False)
class Formation:
    """The universe at the end of one June, and what its stocks did from that July to the next June.

    Stocks are in the order of `ids`, which never depends on the order of the input rows. Missing is NaN.
    """

    year: int
    ids: NDArray[np.str_]
    values: NDArray[np.float64]
    """Variables × stocks."""
    lagged: NDArray[np.float64]
    """Variables × stocks: the same firm's values one calendar year earlier."""
    nyse: NDArray[np.bool_] | None
    """Which stocks are on the NYSE; None where the file names no exchange."""
    returns: NDArray[np.float64]
    """Stocks × 12, decimals. Months outside the sample are missing."""
    caps: NDArray[np.float64]
    """Stocks × 12, millions: the positive cap at the end of the calendar month before each return."""

    @property
    def months(self) -> NDArray[np.datetime64]:
        return np.datetime64(f"{self.year:04d}-07") + np.arange(HOLDING_MONTHS).astype("timedelta64[M]")


@dataclass(frozen=True, eq=False)
class Panel:
    """One formation for every June of the sample, in order and without a gap; a formation may be empty."""

    variables: tuple[str, ...]
    """In code-point order."""
    formations: tuple[Formation, ...]
    months: NDArray[np.datetime64]
    """The consecutive months of the sample, ``datetime64[M]``, all within the formations' holding years."""
