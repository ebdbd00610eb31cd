"""The experiments of Basu, Fu, Saretto and Sun, repeated with this package's own procedures."""

from typing import TYPE_CHECKING

from alphasieve._lazy import lazy_names

if TYPE_CHECKING:
    from alphasieve.replication.runner import replicate

__all__ = ["NAMES", "replicate"]

NAMES = ("fdp", "table1", "table2", "shortcuts", "counterexample", "stocks", "strategies")


__getattr__ = lazy_names(__name__, {"runner": ("replicate",)})
