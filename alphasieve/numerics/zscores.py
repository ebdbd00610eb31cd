"""Student's t to the z with the same tail probability."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from alphasieve.numerics.arrays import Floats

_UNDERFLOW = 1e-300


def t_to_z(t: ArrayLike, dof: ArrayLike) -> Floats:
    """z = Φ⁻¹(F(t; dof)), finite for every finite t and exactly odd in t.

    >>> t_to_z([12.0, -12.0], 500).round(2)
    array([ 11.24, -11.24])
    """
    values, freedom = np.broadcast_arrays(np.atleast_1d(np.asarray(t, float)), np.asarray(dof, float))
    size = np.abs(values)
    tail = special.stdtr(freedom, -size)  # the lower tail keeps its precision where the upper rounds to 1
    z = -special.ndtri(tail)
    far = (tail < _UNDERFLOW) & np.isfinite(size)
    if far.any():
        z[far] = -special.ndtri_exp(_log_far_tail(size[far], freedom[far]))
    return np.copysign(z, values)


def z_to_t(z: float, dof: float) -> float:
    return float(np.copysign(special.stdtrit(dof, special.ndtr(-abs(z))), z))


def _log_far_tail(t: Floats, dof: Floats) -> Floats:
    """The density times its Mills ratio. The tail's relative error is of order 1/t², and z's far less."""
    dof = np.minimum(dof, 1e15)
    log_base = np.logaddexp(0.0, 2 * np.log(t) - np.log(dof))  # log(1 + t²/dof), without overflow
    return 0.5 * (1 - dof) * log_base - np.log(t) - 0.5 * np.log(dof) - special.betaln(dof / 2, 0.5)
