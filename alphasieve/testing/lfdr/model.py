"""What every estimator gives: a null, and the local fdr and density along a grid."""

from dataclasses import dataclass, replace

import numpy as np

from alphasieve.numerics.arrays import Floats

# The density's floor: an isolated value counts as one effect spread over this many null sds.
LONE_SPREAD = 10.0


def normal_density(z: Floats, mean: Floats | float = 0.0, sd: Floats | float = 1.0) -> Floats:
    return np.exp(-0.5 * np.square(np.clip((z - mean) / sd, -1e3, 1e3))) / (sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Model:
    """A two-group model. Between grid points its curves are straight; past the ends the local fdr is flat."""

    mean: float
    sd: float
    p0: float
    grid: Floats
    lfdr: Floats
    density: Floats

    def lfdr_at(self, z: Floats) -> Floats:
        return np.interp(z, self.grid, self.lfdr)

    def density_at(self, z: Floats) -> Floats:
        return np.interp(z, self.grid, self.density, left=0, right=0)

    def cautious(self) -> "Model":
        """The same density with the null share raised to 1."""
        if self.p0 >= 1:
            return self
        return replace(self, p0=1.0, lfdr=np.minimum(self.lfdr / self.p0, 1))
