"""Short names for the arrays in annotations. It imports only NumPy, so any module may use it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
AnyFloats = NDArray[np.floating]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
