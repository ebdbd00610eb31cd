"""Resampling in one pass over blocks of series: plan, tally each block, add the tallies, decide."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from alphasieve.errors import InputError, SettingsError
from alphasieve.testing.resampling.counting import BINS, Counter, bin_draws, bin_of
from alphasieve.testing.resampling.result import ResamplingResult
from alphasieve.testing.resampling.scores import compute_scores
from alphasieve.testing.resampling.settings import ResamplingSettings
from alphasieve.testing.resampling.weights import block_length, draw_weights

LAYERS = (0.0, 0.05, 0.1, 0.2, 0.5, 1.0)
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Tally:
    rows: int
    counts: NDArray[Any]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.rows + other.rows, np.add(self.counts, other.counts, dtype=np.uint32))

    def __radd__(self, other: int) -> "Tally":
        return self if other == 0 else NotImplemented


class Plan:
    def __init__(
        self,
        t: NDArray[np.float64],
        design: NDArray[np.float64],
        weights: NDArray[np.int8],
        bootstrap: str,
        block: int,
    ) -> None:
        self.design, self.weights, self.bootstrap, self.block = design, weights, bootstrap, block
        self.draws = weights.shape[1]
        self.bins = bin_of(t)
        self.reached = np.append(np.cumsum(np.bincount(self.bins, minlength=BINS)[::-1])[::-1], 0)
        ranked = np.append(np.sort(np.abs(t))[::-1], -1.0)
        self.lowest = ranked[self.reached - 1]
        above = self.reached[1:]
        self.ceilings = np.array(
            [ranked[np.maximum(above - round(100 * g) * (above + 1) // 100, 0)] for g in LAYERS]
        )

    def tally(self, series: ArrayLike, t: ArrayLike) -> Tally:
        series, size = np.asarray(series, np.float32), np.abs(np.asarray(t, np.float64))
        if series.shape != (len(size), len(self.weights)) or len(size) > 65535:
            raise InputError("A block must have one row for each t, at most 65,535, and one column a month.")
        weights, wild = self.weights.astype(np.float32), self.bootstrap == "wild"
        counter = Counter(len(LAYERS), self.draws)
        order = np.argsort(size)
        for start in range(0, len(order), _CHUNK):
            rows = order[start : start + _CHUNK]
            scores = compute_scores(series[rows], size[rows], self.design, self.block, wild)
            squares = scores.squares[:, None] if wild else scores.values**2 @ weights
            bins = bin_draws(scores.values @ weights, squares, scores.gain, scores.shrink)
            counter.add(bins, np.array([np.searchsorted(ceiling, size[rows]) for ceiling in self.ceilings]))
        return Tally(len(size), counter.finish())

    def _cut(self, total: Tally, gamma: float, alpha: float) -> int:
        if (self.draws + 1) * alpha < 1:
            raise SettingsError(f"{self.draws} draws are too few for alpha = {alpha}.")
        above = self.reached[1:]
        allowed = np.floor(gamma * (above + 1) + 1e-9)
        exceeded = (total.counts[np.searchsorted(LAYERS, gamma)] > allowed[:, None]).sum(axis=1)
        failed = np.flatnonzero((exceeded + 1 > alpha * (self.draws + 1)) & (self.reached[:-1] > above))
        return int(failed[-1]) + 1 if len(failed) else 0

    def decide(self, total: Tally, gamma: float, alpha: float) -> ResamplingResult:
        cut = self._cut(total, gamma, alpha)
        details = {"bootstrap": self.bootstrap, "block_months": self.block, "draws": self.draws}
        details |= {"rsw": int(self.reached[cut]), "stepm": int(self.reached[self._cut(total, 0, alpha)])}
        threshold = float(self.lowest[cut]) if self.reached[cut] else None
        return ResamplingResult("FDP-StepM", gamma, alpha, threshold, self.bins >= cut, details)

    def grid(self, total: Tally, gammas: Iterable[float], alphas: Iterable[float]) -> list[dict[str, Any]]:
        return [
            {
                "procedure": name,
                "null": "bootstrap",
                "gamma": g,
                "alpha": a,
                "discoveries": int(self.reached[self._cut(total, g, a)]),
            }
            for name in ("rsw", "confirmed")
            for g in gammas
            for a in alphas
            if (self.draws + 1) * a >= 1
        ]


def plan_resampling(
    t: ArrayLike,
    dof: ArrayLike,
    regressors: ArrayLike,
    *,
    draws: int,
    seed: int,
    settings: ResamplingSettings,
    se: str = "hc1",
) -> Plan:
    design = np.ascontiguousarray(np.asarray(regressors, np.float64).T)
    months = design.shape[1]
    block = block_length(settings, se, months)
    weights = draw_weights(settings.bootstrap, months, block, draws, seed)
    return Plan(np.asarray(t, np.float64), design, weights, settings.bootstrap, block)
