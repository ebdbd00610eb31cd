"""The small charts of an anomaly's sheet, as coordinates for the page's own SVG.

Thirty sheets have over a hundred charts, which matplotlib would take a minute to draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from alphasieve.numerics.arrays import Floats

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 360, 46, 8, 8, 20
HEIGHT, _BAND = 210, 36  # the band at the foot of a cumulative chart holds the drawdown
_MOST_LABELS = 12


class Tick(NamedTuple):
    at: float
    text: str


class Bar(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    title: str


@dataclass(frozen=True)
class Sketch:
    rows: list[Tick]
    columns: list[Tick]
    zero: float
    line: str = ""
    area: str = ""
    bars: Sequence[Bar] = ()
    shaded_from: float | None = None
    width: int = WIDTH
    height: int = HEIGHT
    left: int = LEFT
    right: int = WIDTH - RIGHT


class Axis:
    """A scale that takes in zero, with round ticks. The highest value is drawn at `top`."""

    def __init__(self, values: Floats, top: float, bottom: float, percent: bool) -> None:
        low, high = float(np.nanmin([*values, 0])), float(np.nanmax([*values, 0]))
        rough = ((high - low) or 0.01) / 4
        unit = 10 ** math.floor(math.log10(rough))
        step = next(unit * multiple for multiple in (1, 2, 5, 10) if unit * multiple >= rough)
        self._low, self._span, self._top, self._bottom = low, (high - low) or step, top, bottom
        places = max(-math.floor(math.log10(step) + 1e-9) - 2 * percent, 0)
        marks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        self.ticks = [Tick(self(mark), f"{mark:z.{places}{'%' if percent else 'f'}}") for mark in marks]

    def __call__(self, value: float) -> float:
        return round(self._bottom - (self._bottom - self._top) * (value - self._low) / self._span, 1)


def cumulative(returns: Sequence[float | None], start: str, holdout_start: int) -> tuple[Sketch, float]:
    """The running sum with its drawdown beneath, and the deepest drawdown."""
    total = np.r_[0, np.nancumsum(np.array(returns, float))]
    drawdown = total - np.maximum.accumulate(total)
    foot = HEIGHT - BOTTOM
    y, under = Axis(total, TOP, foot - _BAND - 12, True), Axis(drawdown, foot - _BAND, foot - 2, True)
    x, deepest = np.linspace(LEFT, WIDTH - RIGHT, len(total)).round(1), float(drawdown.min())
    months = np.datetime64(start, "M").astype(int) + np.arange(len(returns))
    every = next(years for years in (1, 2, 5, 10, 20, 50, 1000) if len(returns) <= 12 * years * 7)
    years = [(i, month // 12 + 1970) for i, month in enumerate(months) if month % 12 == 0]
    line, below = (
        " ".join(f"{a:g},{axis(b):g}" for a, b in zip(x, values, strict=True))
        for axis, values in ((y, total), (under, drawdown))
    )
    sketch = Sketch(
        [*y.ticks, Tick(under(deepest), f"{deepest:z.0%}")],
        [Tick(x[i], str(year)) for i, year in years if year % every == 0 and x[i] < WIDTH - 14],
        y(0),
        line=line,
        area=f"{below} {x[-1]:g},{under(0):g}",
        shaded_from=x[holdout_start] if holdout_start < len(returns) else None,
    )
    return sketch, deepest


def bars(values: Sequence[float | None], *, percent: bool = True) -> Sketch | None:
    """A bar for each value, numbered from 1. None if there is nothing to draw."""
    heights = np.array(values, float)
    if np.isnan(heights).all():
        return None
    y, slot = Axis(heights, TOP, HEIGHT - BOTTOM, percent), (WIDTH - LEFT - RIGHT) / len(heights)
    drawn = [
        Bar(
            round(LEFT + slot * (i + 0.15), 2),
            y(max(value, 0)),
            round(0.7 * slot, 2),
            round(abs(y(value) - y(0)), 1),
            f"{i + 1}: {value:.2%}" if percent else f"{i + 1}: {value:.3f}",
        )
        for i, value in enumerate(heights)
        if not np.isnan(value)
    ]
    labelled = range(0, len(heights), -(-len(heights) // _MOST_LABELS))
    return Sketch(
        y.ticks,
        [Tick(round(LEFT + slot * (i + 0.5), 1), str(i + 1)) for i in labelled],
        y(0),
        bars=drawn,
    )
