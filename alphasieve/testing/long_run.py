"""An interval for the mean of one series whose terms may depend on their neighbours."""

import numpy as np
from scipy import fft, special

from alphasieve.numerics.arrays import Floats


def margin_of_mean(values: Floats, level: float = 0.05) -> float:
    """Half the width of the interval, from the series' slowest cosine waves.

    The weights on the first few cosines are close to independent normals with the variance that the mean has,
    so their mean square gives a t-statistic. This is the equal-weighted cosine test, with the 0.4 n^(2/3)
    terms that Lazarus, Lewis, Stock and Watson (2018) advise.
    """
    waves = max(int(0.4 * values.size ** (2 / 3)), 1)
    weights = fft.dct(values, norm="ortho")[1 : waves + 1]
    return float(special.stdtrit(waves, 1 - level / 2) * np.sqrt(np.mean(weights**2) / values.size))
