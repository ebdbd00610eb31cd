"""One formation laid out for the kernel: its weights, its breakpoints and rows of operands."""

import numpy as np
from numpy.typing import NDArray

from alphasieve.data_schema.panel.formation import Formation
from alphasieve.errors import SettingsError
from alphasieve.numerics.arrays import Floats
from alphasieve.strategies.kernel.cuts import FLOAT32_SAFE
from alphasieve.strategies.kernel.simd import SHORT_ROW, WORD
from alphasieve.strategies.kernel.spreads import SortTable, aligned_zeros
from alphasieve.strategies.settings import SortSettings
from alphasieve.strategies.signals.families import OperandRows
from alphasieve.strategies.signals.operands import counts_as_denominator
from alphasieve.strategies.weights import holding_weights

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


def _pack(flags: NDArray[np.bool_], words: int) -> NDArray[np.uint64]:
    packed = np.packbits(flags, axis=-1, bitorder="little")
    mask = aligned_zeros((*flags.shape[:-1], words), np.uint64)
    mask.view(np.uint8)[..., : packed.shape[-1]] = packed
    return mask


def lay_out(formation: Formation, values: Floats, settings: SortSettings, *, divisors: bool) -> SortTable:
    """The operands are ones, zeros and then `values`, which can be denominators too if `divisors`."""
    stocks, hold = formation.returns.shape
    padded = max(-(-stocks // WORD), 1) * WORD
    words = -(-padded // (16 * WORD)) * 16  # whole vectors of words: the mask loops need no remainder

    operands = aligned_zeros((OperandRows.values + len(values), padded), np.float64)
    operands[:, stocks:] = np.nan
    operands[OperandRows.one, :stocks] = 1.0
    operands[OperandRows.values :, :stocks] = values
    denominators = operands if divisors else operands[: OperandRows.one + 1]
    divides = counts_as_denominator(denominators, settings)
    inverses = aligned_zeros(denominators.shape, np.float32)
    with np.errstate(all="ignore"):
        inverses[:] = np.where(divides, 1.0 / denominators, np.nan)
    sizes = np.abs(denominators)

    weights = holding_weights(formation, settings)
    sums = np.hstack([weights * np.where(weights > 0, formation.returns, 0.0), weights])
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
        eligible=_pack(sets_breakpoints(formation, settings), words),
        traded=_pack(weights.sum(axis=1) > 0, words),
        summands=summands,
        hold=hold,
        quantiles=settings.quantiles,
        min_leg=settings.min_leg,
    )
