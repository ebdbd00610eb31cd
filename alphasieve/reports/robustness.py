"""An anomaly built in other ways: one small figure, and in words where its alpha does not survive."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from alphasieve.reports.sketches import Axis, Tick
from alphasieve.reports.text import decimal, percent
from alphasieve.trading.robustness import AS_LISTED

Z = 1.96
VARIATIONS = {
    AS_LISTED: ("As listed", "as listed"),
    "equal_weighted": ("Equal weights", "with equal weights"),
    "value_weighted": ("Value weights", "with value weights"),
    "quintiles": ("Quintiles", "in quintiles"),
    "nyse_breakpoints": ("NYSE breakpoints", "with NYSE breakpoints"),
    "within_sectors": ("Within sectors", "within sectors"),
    "larger_half": ("Larger half", "in the larger half"),
    "winsorised": ("Winsorised", "on winsorised returns"),
    "month_late": ("A month late", "a month late"),
    "band": ("Buy/hold band", "with a buy/hold band"),
}
"""Each one's label in the figure, and its words in a sentence."""
_WIDTH, _LEFT, _ROW, _FOOT = 420, 122, 22, 20


class Interval(NamedTuple):
    y: float
    low: float
    at: float
    high: float
    kind: str
    title: str


@dataclass(frozen=True)
class IntervalChart:
    labels: list[Tick]
    ticks: list[Tick]
    intervals: list[Interval]
    zero: float
    height: int
    caption: str
    width: int = _WIDTH
    left: int = _LEFT


def _as_traded(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select("variation", "se", gross=pl.col("direction") * pl.col("alpha"), net="net_as_traded")


def interval_chart(rows: pl.DataFrame) -> IntervalChart | None:
    """Of one anomaly's rows of the robustness table."""
    if (rows := _as_traded(rows)).is_empty():
        return None
    kinds = [kind for kind in ("gross", "net") if rows[kind].count()]
    values, reach = rows.select(kinds).to_numpy(), Z * rows[["se"]].to_numpy()
    x = Axis(np.r_[values - reach, values + reach].ravel(), _WIDTH - 16, _LEFT, percent=True)
    labels, intervals = [], []
    for place, row in enumerate(rows.iter_rows(named=True)):
        labels.append(Tick(_ROW * (place + 0.5), VARIATIONS[row["variation"]][0]))
        for side, kind in enumerate(kinds):
            if (alpha := row[kind]) is not None:
                low, at, high = (x(alpha + steps * Z * row["se"]) for steps in (-1, 0, 1))
                title = f"{kind.capitalize()}: {percent(alpha)} (t = {decimal(alpha / row['se'])})"
                intervals.append(
                    Interval(labels[-1].at + 7 * side - 3.5 * (len(kinds) - 1), low, at, high, kind, title)
                )
    which = ", gross (blue) and net of costs (orange)" if "net" in kinds else ""
    caption = f"Monthly alpha if it is built another way{which}, with 95% intervals that allow for no search."
    return IntervalChart(labels, x.ticks, intervals, x(0), _ROW * len(rows) + _FOOT, caption)


class Survival(NamedTuple):
    """The variations in which t, in the direction of the trade, is under 1.96."""

    tried: int
    gross: list[str]
    net: list[str] | None
    """None without costs. It may include the listed construction itself."""

    @classmethod
    def of(cls, rows: pl.DataFrame) -> "Survival":
        rows = _as_traded(rows)
        others = rows.filter(pl.col("variation") != AS_LISTED)

        def weak(among: pl.DataFrame, kind: str) -> list[str]:
            return among.filter(pl.col(kind) < Z * pl.col("se"))["variation"].to_list()

        return cls(len(others), weak(others, "gross"), weak(rows, "net") if rows["net"].count() else None)

    def sentences(self) -> list[str]:
        if not self.tried:
            return []
        found = [
            f"The alpha does not survive {either(self.gross)} (t under {Z})."
            if self.gross
            else f"The alpha keeps a t of {Z} or more in all {self.tried} other constructions."
        ]
        if self.net is not None and len(self.net) > self.tried:
            found.append("Net of costs, it survives in none, nor as listed.")
        elif self.net is not None and (more := [name for name in self.net if name not in self.gross]):
            found.append(
                f"Net of costs, it {'also fails' if self.gross else 'does not survive'} {either(more)}."
            )
        elif self.net is not None:
            found.append("Costs change none of that.")
        return found


def either(variations: list[str]) -> str:
    *first, last = (VARIATIONS[name][1] for name in variations)
    return f"{', '.join(first)} or {last}" if first else last
