"""The work on one block of signals. Threads and cluster workers run it alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from alphasieve.numerics.arrays import Mask, Singles
from alphasieve.selection.measures import Measures, Regression
from alphasieve.strategies.sorts import Sorter


@dataclass(frozen=True, eq=False)
class Reused:
    """What an earlier vintage already knows of a block."""

    series: Singles
    needed: Mask
    """Formations × signals: the parts of `series` still to sort."""


def measure_block(
    sorter: Sorter,
    regression: Regression,
    rows: range,
    reused: Reused | None,
    keep_returns: bool,
    pause: Callable[[], None] = lambda: None,
) -> tuple[Measures, Singles | None]:
    signals = np.arange(rows.start, rows.stop)
    out, needed = (np.require(reused.series, requirements="W"), reused.needed) if reused else (None, None)
    series = sorter.returns(signals, out=out, needed=needed, between_years=pause)
    return regression.measure(regression.window.of(series)), series if keep_returns else None
