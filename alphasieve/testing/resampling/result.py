"""What a resampling test found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class ResamplingResult:
    """The series whose |t| reaches ``threshold``, which is None if there are none."""

    method: str
    gamma: float
    alpha: float
    threshold: float | None
    rejected: NDArray[np.bool_] = field(repr=False)
    details: dict[str, Any] = field(repr=False)

    @property
    def k(self) -> int:
        """The number rejected."""
        return int(self.rejected.sum())

    def summary(self) -> dict[str, Any]:
        """The result and how it was made, in types that JSON can hold."""
        head = {"method": self.method, "gamma": self.gamma, "alpha": self.alpha}
        return {**head, "rejected": self.k, "threshold": self.threshold, **self.details}
