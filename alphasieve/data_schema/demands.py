"""What the later stages ask of the reading."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from alphasieve.data_schema.panel.formation import Formation


@dataclass(frozen=True)
class Demands:
    formulas: frozenset[str] = frozenset()
    """Their names, which `variables` may hold."""
    variables: frozenset[str] = frozenset()
    """What the formulas name. Such a column is read, also where it is in neither the grid nor the screen."""
    only_for_costs: frozenset[str] = frozenset()
    """Those of the `variables` that no stock is sorted or chosen on."""
    optional: frozenset[str] = frozenset()
    """Items that are read too, if the accounts have them."""
    optional_monthly: frozenset[str] = frozenset()
    """Further columns that are read too, if the returns have them."""
    groups: frozenset[str] = frozenset()
    """The groups of stocks that formulas name, such as `industry`."""
    only_groups: frozenset[str] = frozenset()
    """The `variables` that serve only as groups. In the returns, these may hold names."""
    caps: bool = True
    check_names: Callable[[Collection[str], Collection[str]], None] = lambda items, monthly: None
    """Is shown the columns of the accounts and the monthly variables, before their numbers are read."""
    limit_variables: Callable[[int], None] = lambda fewest: None
    """Refuses a grid that is too large. It is called as soon as the header shows a size."""
    in_universe: "Callable[[Formation], NDArray[np.bool_]] | None" = None
    """The `universe` formula, for the stocks that passed the other filters."""
    folder: Path | None = None
    """For signals too large to hold; by default a temporary one."""

    @property
    def items(self) -> frozenset[str]:
        return self.variables | self.optional
