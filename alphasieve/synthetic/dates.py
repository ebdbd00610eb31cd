"""Month ends."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def last_days(months: ArrayLike) -> NDArray[np.datetime64]:
    following = np.asarray(months, "datetime64[M]") + np.timedelta64(1, "M")
    return following.astype("datetime64[D]") - np.timedelta64(1, "D")
