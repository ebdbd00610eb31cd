"""Long-short returns of any signals in the grid: lays a panel out for the kernel, and drives it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import HOLDING_MONTHS, Formation, Panel
from alphasieve.errors import InputError, SettingsError
from alphasieve.strategies.cuts import TAME
from alphasieve.strategies.families import Index, OperandRows
from alphasieve.strategies.grid import SignalGrid
from alphasieve.strategies.kernel import SortYear, aligned_zeros, allocate, sort_year
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.simd import ROW, WORD

DENOMINATOR_TILE = 16
"""Denominators taken together: few enough that their rows stay in the second-level cache."""


def counts_as_denominator(values: NDArray[np.float64], settings: SortSettings) -> NDArray[np.bool_]:
    return (values if settings.denominators == "positive" else np.abs(values)) > 0


def holding_weights(formation: Formation, settings: SortSettings) -> NDArray[np.float64]:
    """Stocks × 12; zero in a month for which a stock lacks its return or the previous month's cap."""
    held = np.isfinite(formation.returns) & (formation.caps > 0)
    return np.where(held, formation.caps if settings.weighting == "value" else 1.0, 0.0)


def sets_breakpoints(formation: Formation, settings: SortSettings) -> NDArray[np.bool_]:
    if settings.breakpoints == "all" or not formation.ids.size:
        return np.ones(formation.ids.size, bool)
    if formation.nyse is None:
        raise SettingsError(
            "breakpoints = 'nyse' needs each stock's exchange, and the returns file has no exchange column. "
            "Add one (exchcd or primaryexch), or use --set breakpoints=all."
        )
    return formation.nyse


def require_enough_stocks(panel: Panel, settings: SortSettings, source: str) -> None:
    most = max(int(sets_breakpoints(formation, settings).sum()) for formation in panel.formations)
    if most // settings.quantiles < settings.min_leg:
        raise InputError(
            f"{source}: too few stocks. At most {most} pass the filters in any June, and "
            f"{settings.quantiles} "
            f"quantiles of at least {settings.min_leg} need {settings.quantiles * settings.min_leg}. "
            "Add stocks, or lower --set quantiles=N or --set min_leg=N."
        )


def _pack(flags: NDArray[np.bool_], words: int) -> NDArray[np.uint64]:
    packed = np.packbits(flags, axis=-1, bitorder="little")
    mask = aligned_zeros((*flags.shape[:-1], words), np.uint64)
    mask.view(np.uint8)[..., : packed.shape[-1]] = packed
    return mask


def lay_out(formation: Formation, settings: SortSettings) -> SortYear:
    rows, stocks = OperandRows(len(formation.values)), formation.ids.size
    padded = max(-(-stocks // WORD), 1) * WORD
    words = -(-padded // (16 * WORD)) * 16  # whole vectors of words: the mask loops need no remainder

    operands = aligned_zeros((rows.size, padded), np.float64)
    operands[:, stocks:] = np.nan
    operands[: rows.n, :stocks] = formation.values
    operands[rows.one, :stocks] = 1.0
    denominators = operands[: rows.one + 1]
    divides = counts_as_denominator(denominators, settings)
    inverses = aligned_zeros(denominators.shape, np.float32)
    with np.errstate(all="ignore"):
        growth = formation.values / formation.lagged - 1.0
        inverses[:] = np.where(divides, 1.0 / denominators, np.nan)
    usable = counts_as_denominator(formation.lagged, settings) & np.isfinite(growth)
    operands[rows.growth :, :stocks] = np.where(usable, growth, np.nan)
    sizes = np.abs(denominators)

    weights = holding_weights(formation, settings)
    table = aligned_zeros((padded + 1, ROW), np.float32)
    table[:stocks, :HOLDING_MONTHS] = weights * np.where(weights > 0, formation.returns, 0.0)
    table[:stocks, HOLDING_MONTHS:] = weights
    return SortYear(
        operands=operands,
        inverses=inverses,
        divides=_pack(divides, words),
        flips=_pack(denominators < 0, words),
        tame=~(divides & ((sizes > TAME) | (sizes < 1 / TAME))).any(axis=1),
        eligible=_pack(sets_breakpoints(formation, settings), words),
        traded=_pack(weights.sum(axis=1) > 0, words),
        table=table,
        quantiles=settings.quantiles,
        min_leg=settings.min_leg,
    )


class Sorter:
    """A panel made ready for sorting. Threads may share one."""

    def __init__(self, panel: Panel, settings: SortSettings) -> None:
        self.grid = SignalGrid(panel.variables)
        self.panel, self.settings, self.months = panel, settings, panel.months
        self.years = [lay_out(formation, settings) for formation in panel.formations]
        self._first_month = int((panel.months[0] - panel.formations[0].months[0]).astype(int))

    def columns(self, year: int) -> tuple[slice, slice]:
        """Where the sample holds the `year`-th formation's months, and which of the twelve those are."""
        start = year * HOLDING_MONTHS - self._first_month
        first, last = max(start, 0), max(min(start + HOLDING_MONTHS, len(self.months)), start, 0)
        return slice(first, last), slice(first - start, last - start)

    def values(self, year: int, signals: Index) -> NDArray[np.float64]:
        """Signals × stocks at the `year`-th formation; NaN where missing."""
        table = self.years[year].operands[:, : self.panel.formations[year].ids.size]
        first, second, denominator = (table[rows] for rows in self.grid.operands(signals).T)
        with np.errstate(all="ignore"):
            values = (first - second) / denominator
        values[~(np.isfinite(values) & counts_as_denominator(denominator, self.settings))] = np.nan
        return values

    def returns(
        self,
        signals: Index,
        *,
        out: NDArray[np.float32] | None = None,
        needed: NDArray[np.bool_] | None = None,
        between_years: Callable[[], None] = lambda: None,
    ) -> NDArray[np.float32]:
        """Signals × months. Given `needed` (years × signals), only those parts of `out` are written."""
        if out is None:
            out = np.empty((len(signals), len(self.months)), np.float32)
        operands = self.grid.operands(signals)
        first, second, denominator = operands.T
        order = np.lexsort((denominator, second, first, denominator // DENOMINATOR_TILE))
        hints = np.zeros((len(signals), 2, 2), np.float32)
        twelve = np.empty((len(signals), HOLDING_MONTHS), np.float32)
        for position, year in enumerate(self.years):
            between_years()
            chosen = order if needed is None else order[needed[position, order]]
            if chosen.size:
                sort_year(year, operands, chosen, hints, *allocate(year), twelve)
                sample, held = self.columns(position)
                rows = slice(None) if chosen.size == len(signals) else chosen
                out[rows, sample] = twelve[rows, held]
        return out
