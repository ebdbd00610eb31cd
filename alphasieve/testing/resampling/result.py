"""What a resampling test found."""

from dataclasses import dataclass, field
from typing import Any

from alphasieve.testing.ranking import Cut


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledCut(Cut):
    """A `Cut` of the series whose intercepts have the largest |t|.

    Attributes:
        threshold: The smallest |t| rejected, or None if nothing is.
        details: How the cut was made, and the counts of the simpler procedures.
    """

    threshold: float | None
    details: dict[str, Any] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The result and how it was made, ready for JSON."""
        levels = {"gamma": self.gamma, "alpha": self.alpha}
        return {**self.details, **levels, "rejected": self.k, "threshold": self.threshold}
