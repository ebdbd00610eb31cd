"""The experiments of Basu, Fu, Saretto and Sun, repeated with this package's own procedures."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from alphasieve.replication.runner import replicate

__all__ = ["NAMES", "replicate"]

NAMES = ("fdp", "table1", "table2", "shortcuts", "counterexample", "stocks", "strategies")


def __getattr__(name: str) -> Any:
    # Lazy, so that listing the names loads no heavy library.
    if name != "replicate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from alphasieve.replication.runner import replicate

    return replicate
