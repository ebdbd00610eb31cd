"""One formation laid out for the kernel: its weights, its breakpoints and rows of operands."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats, Integers, Mask
from alphasieve.strategies.kernel.cuts import FLOAT32_SAFE, Bits
from alphasieve.strategies.kernel.simd import SHORT_ROW, WORD
from alphasieve.strategies.kernel.spreads import SortTable, aligned_zeros
from alphasieve.strategies.kernel.within import GroupTable
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.families import OperandRows
from alphasieve.strategies.signals.operands import counts_as_denominator
from alphasieve.strategies.weights import holding_weights

HINT_SLOTS = 64
"""Groups beyond so many share their hints, which bounds the memory and costs only time."""
_LARGEST = float(np.finfo(np.float32).max)


def sets_breakpoints(formation: Formation, settings: SortSettings) -> NDArray[np.bool_]:
    if settings.breakpoints == "all" or formation.nyse is None:
        return np.ones(formation.ids.size, bool)
    return formation.nyse


def require_exchanges(formation: Formation, settings: SortSettings) -> None:
    choices = (("breakpoints", "nyse", "all"), ("weighting", "capped", "value"))
    for setting, needy, other in choices:
        if getattr(settings, setting) == needy and formation.nyse is None:
            raise SettingsError(
                f"{setting} = '{needy}' needs each stock's exchange, and the returns file has no exchange "
                f"column. Add one (exchcd or primaryexch), or use --set {setting}={other}."
            )


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Where a formation's stocks stand in its tables and masks."""

    stocks: int
    order: Integers | slice
    """The stock in each column."""
    groups: GroupTable | None = None

    @classmethod
    def by_group(cls, codes: Integers, eligible: Mask, quantiles: int) -> "Arrangement":
        """Stocks without a group, whose code is −1, come first and are never read."""
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes + 1, minlength=1)
        kept = np.flatnonzero(np.bincount(codes[eligible] + 1)[1:] >= quantiles)
        starts, sizes = np.cumsum(sizes)[kept], sizes[kept + 1]
        words = -(-sizes // WORD)
        flags, eligible = np.zeros(words.sum() * WORD, bool), eligible[order]
        for start, size, offset in zip(starts, sizes, (np.cumsum(words) - words) * WORD, strict=True):
            flags[offset : offset + size] = eligible[start : start + size]
        factors = aligned_zeros(flags.shape, np.float32)
        factors[:] = np.where(flags, 1, np.nan)
        groups = GroupTable(starts, sizes, kept % HINT_SLOTS, _pack(flags, words.sum()), factors)
        return cls(codes.size, order, groups)

    @property
    def width(self) -> int:
        """Columns with the padding. The last group is read in whole words from wherever it starts."""
        return (max(-(-self.stocks // WORD), 1) + (self.groups is not None)) * WORD

    @property
    def words(self) -> int:
        """Of a mask. They fill whole vectors, so that the mask loops need no remainder."""
        return -(-self.width // (16 * WORD)) * 16

    def pack(self, flags: Mask) -> Bits:
        """From the last axis of stocks to masks."""
        return _pack(flags[..., self.order], self.words)

    def in_stock_order(self, rows: Floats) -> Floats:
        return rows[:, : self.stocks] if isinstance(self.order, slice) else rows[:, np.argsort(self.order)]


def _pack(flags: Mask, words: int) -> Bits:
    packed = np.packbits(flags, axis=-1, bitorder="little")
    mask = aligned_zeros((*flags.shape[:-1], words), np.uint64)
    mask.view(np.uint8)[..., : packed.shape[-1]] = packed
    return mask


def lay_out(
    formation: Formation, arrangement: Arrangement, values: Floats, settings: SortSettings, *, divisors: bool
) -> SortTable:
    """The operands are ones, zeros and then `values`, which can be denominators too if `divisors`."""
    stocks, hold = formation.returns.shape
    padded, words, order = arrangement.width, arrangement.words, arrangement.order

    operands = aligned_zeros((OperandRows.values + len(values), padded), np.float64)
    operands[:, stocks:] = np.nan
    operands[OperandRows.one, :stocks] = 1.0
    operands[OperandRows.values :, :stocks] = values[:, order]
    denominators = operands if divisors else operands[: OperandRows.one + 1]
    divides = counts_as_denominator(denominators, settings)
    inverses = aligned_zeros(denominators.shape, np.float32)
    with np.errstate(all="ignore"):
        inverses[:] = np.where(divides, 1.0 / denominators, np.nan)
    sizes = np.abs(denominators)

    weights = holding_weights(formation, settings)
    sums = np.hstack([weights * np.where(weights > 0, formation.returns, 0.0), weights])[order]
    if hold == 1:
        summands = aligned_zeros((2, padded), np.float32)
        summands[:, :stocks] = sums.T.clip(-_LARGEST, _LARGEST)  # infinity times 0 would spoil every leg
    else:
        summands = aligned_zeros((padded + 1, max(2 * hold, SHORT_ROW)), np.float32)
        summands[:stocks, : 2 * hold] = sums
    return SortTable(
        operands=operands,
        inverses=inverses,
        divides=_pack(divides, words),
        flips=_pack(denominators < 0, words),
        fits_float32=~(divides & ((sizes > FLOAT32_SAFE) | (sizes < 1 / FLOAT32_SAFE))).any(axis=1),
        eligible=arrangement.pack(sets_breakpoints(formation, settings)),
        traded=arrangement.pack(weights.sum(axis=1) > 0),
        summands=summands,
        hold=hold,
        quantiles=settings.quantiles,
        min_leg=settings.min_leg,
    )
