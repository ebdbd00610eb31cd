"""The validated panel: all that later stages know of the user's data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.calendar import Calendar
from alphasieve.data_schema.panel.history import AsOf, History
from alphasieve.data_schema.readers.listing_codes import NYSE
from alphasieve.errors import InputError
from alphasieve.numerics.arrays import Floats, Mask, Singles


class Known(Protocol):
    """What can be asked about the stocks of one formation. Missing is NaN."""

    def has(self, name: str) -> bool:
        """Whether there is such a variable to `read`."""

    def read(self, names: Sequence[str], months_back: int = 0) -> Floats:
        """Variables × stocks, as known at the formation: the latest values, or those so many months older."""

    def given(self, numbers: Sequence[int], months_back: int = 0) -> Floats:
        """The same for given signals, by their place in `Panel.given`."""

    def market(self, name: str, months: NDArray[np.integer]) -> Floats:
        """Months × stocks of `ret` or `me`. It reaches past the formation, to judge portfolios."""

    def caps(self, months: NDArray[np.integer]) -> Floats:
        """The same as `me`, but 1 throughout where the file has no caps."""

    def cap_limits(self, months: NDArray[np.integer]) -> Floats:
        """The 80th percentile of NYSE caps at the end of these months; infinite if there is none."""

    @property
    def sic(self) -> Singles: ...

    @property
    def exchange(self) -> Singles: ...


@dataclass(frozen=True, eq=False)
class Formation:
    """The universe at the end of one month, and what its stocks did while the portfolios were held.

    Stocks are in the order of `ids`, which never depends on the order of the input rows. Missing is NaN.
    """

    month: int
    """Counted from January 1970."""
    ids: NDArray[np.str_]
    nyse: Mask | None
    """Which stocks are on the NYSE; None where the file names no exchange."""
    returns: Floats
    """Stocks × months held, decimals. Months outside the sample are missing."""
    caps: Floats
    """The same shape, millions: the cap at the end of the month before each return. Without caps, 1."""
    known: Known
    variables: tuple[str, ...]

    @classmethod
    def of(
        cls, known: AsOf, hold: int, sample: NDArray[np.datetime64], variables: tuple[str, ...]
    ) -> "Formation":
        first, last = sample[[0, -1]].astype(int)
        months = known.month + 1 + np.arange(hold)
        returns, caps = known.market("ret", months), known.caps(months - 1)
        outside = (months < first) | (months > last)
        returns[outside] = caps[outside] = np.nan
        nyse = known.exchange == NYSE if known.history.has_exchanges else None
        return cls(known.month, known.history.ids[known.stocks], nyse, returns.T, caps.T, known, variables)

    @property
    def year(self) -> int:
        return self.month // 12 + 1970

    @property
    def months(self) -> NDArray[np.datetime64]:
        """Those in which its portfolios are held."""
        return (self.month + 1 + np.arange(self.returns.shape[1])).astype("datetime64[M]")

    @property
    def values(self) -> Floats:
        """Variables × stocks, read afresh."""
        return self.known.read(self.variables)

    @property
    def lagged(self) -> Floats:
        """Variables × stocks: the same firm's values one year earlier."""
        return self.known.read(self.variables, 12)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A formation without its history, as run folders of format 1 hold it: this year's values and last's."""

    month: int
    variables: tuple[str, ...]
    values: Floats
    lagged: Floats
    returns: Floats
    held_caps: Floats

    def formation(self, ids: NDArray[np.str_], nyse: Mask | None) -> Formation:
        return Formation(self.month, ids, nyse, self.returns, self.held_caps, self, self.variables)

    def has(self, name: str) -> bool:
        return name in self.variables

    def read(self, names: Sequence[str], months_back: int = 0) -> Floats:
        if months_back not in (0, 12):
            raise InputError(
                "This run was stored by an earlier version, which kept only each year's values and those of "
                "the year before. Repeat the run to look further back."
            )
        return (self.lagged if months_back else self.values)[[self.variables.index(name) for name in names]]

    def given(self, numbers: Sequence[int], months_back: int = 0) -> Floats:
        raise LookupError("A snapshot has no given signals.")

    def market(self, name: str, months: NDArray[np.integer]) -> Floats:
        held, columns = (self.returns, months - 1) if name == "ret" else (self.held_caps, months)
        columns = columns - self.month
        inside = (columns >= 0) & (columns < held.shape[1])
        return np.where(inside, held[:, columns * inside], np.nan).T

    def caps(self, months: NDArray[np.integer]) -> Floats:
        return self.market("me", months)

    def cap_limits(self, months: NDArray[np.integer]) -> Floats:
        return np.full(len(months), np.inf)

    @property
    def sic(self) -> Singles:
        return np.full(len(self.returns), np.nan, np.float32)

    exchange = sic


@dataclass(frozen=True, eq=False)
class Panel:
    """Every formation of the sample, in order and without a gap; a formation may be empty."""

    variables: tuple[str, ...]
    """Those of the files that the grid is built on, in code-point order."""
    formations: tuple[Formation, ...]
    months: NDArray[np.datetime64]
    """The consecutive months of the sample, ``datetime64[M]``, in each of which one formation is held."""
    calendar: Calendar = field(default_factory=Calendar)
    history: History | None = None
    """None if the formations are snapshots."""
    formula_variables: tuple[str, ...] = ()
    """The formulas that the grid is built on as well."""
    upcoming: Formation | None = None
    """The formation at the end of the sample's last month, if one is due then. It has no returns."""

    @property
    def given(self) -> tuple[str, ...]:
        """The names of the user's own signals that are strategies."""
        given = self.history.given if self.history else None
        return given.names[: given.strategies] if given else ()
