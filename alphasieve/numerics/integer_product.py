"""Exact products of small integers, for CPUs that multiply and add 32 pairs of them in one instruction.

BLAS has no such routine, and its float32 product of the same numbers takes a few times as long.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numpy.typing import NDArray

from alphasieve.numerics.compiled import compiled, cpu_features

Shorts = NDArray[np.int16]

# A tile's sums fill half the vector registers, and its panel stays in the first-level cache.
_ROWS, _COLUMNS, _LANES = 8, 32, 16
_I16, _I32, _I64 = (ir.IntType(bits) for bits in (16, 32, 64))

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument of the call


def is_supported() -> bool:
    return "avx512vnni" in cpu_features()


def _padded(matrix: NDArray, rows: int, columns: int) -> Shorts:
    """With zeros up to whole multiples of `rows` and `columns`."""
    short = -len(matrix) % rows, -matrix.shape[1] % columns
    return np.ascontiguousarray(np.pad(matrix, [(0, n) for n in short]) if any(short) else matrix, np.int16)


class IntegerFactor:
    """The right-hand factor of many products, whose entries must fit in 16 bits."""

    def __init__(self, matrix: NDArray) -> None:
        padded, self._columns = _padded(matrix, 2, _COLUMNS), matrix.shape[1]
        # Panels × pairs of rows × columns × the pair.
        split = padded.reshape(len(padded) // 2, 2, -1, _COLUMNS)
        self._panels = np.ascontiguousarray(split.transpose(2, 0, 3, 1))

    def times(self, left: Shorts) -> NDArray[np.float32]:
        """``left @ matrix``, exact below 2²⁴. Only where `is_supported`."""
        rows = _padded(left, _ROWS, 2)
        out = np.empty((len(rows), len(self._panels) * _COLUMNS), np.float32)
        _multiply(rows, self._panels, out)
        return np.ascontiguousarray(out[: len(left), : self._columns])


@intrinsic
def _multiply_tile(typer: Any, left: Any, panel: Any, out: Any, row: Any, column: Any) -> Any:
    sums_type, pairs_type = ir.VectorType(_I32, _LANES), ir.VectorType(_I16, 2 * _LANES)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows, panel, out = (
            context.make_array(signature.args[i])(context, builder, args[i]) for i in range(3)
        )
        depth, width = (builder.extract_value(array.shape, 1) for array in (rows, out))
        kind = ir.FunctionType(sums_type, [pairs_type, pairs_type])
        pair_products = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.pmaddw.d.512")

        def at(array: Any, line: Any, stride: Any, offset: Any, element: Any) -> Any:
            place = builder.gep(array.data, [builder.add(builder.mul(line, stride), offset)])
            return builder.bitcast(place, element.as_pointer())

        zero = ir.Constant(sums_type, None)
        lines = [builder.add(args[3], _I64(i)) for i in range(_ROWS)]
        starts = range(0, _COLUMNS, _LANES)
        sums = [[cgutils.alloca_once_value(builder, zero) for _ in starts] for _ in lines]
        with cgutils.for_range_slice(builder, _I64(0), depth, _I64(2)) as (k, _):
            right = [
                builder.load(at(panel, k, _I64(_COLUMNS), _I64(2 * start), pairs_type), align=1)
                for start in starts
            ]
            for line, slots in zip(lines, sums, strict=True):
                pair = builder.load(at(rows, line, depth, k, _I32), align=1)
                first = builder.insert_element(zero, pair, _I32(0))
                repeated = builder.bitcast(builder.shuffle_vector(first, zero, zero), pairs_type)
                for vector, slot in zip(right, slots, strict=True):
                    products = builder.call(pair_products, [repeated, vector])
                    builder.store(builder.add(builder.load(slot), products), slot)
        singles = ir.VectorType(ir.FloatType(), _LANES)
        for line, slots in zip(lines, sums, strict=True):
            for start, slot in zip(starts, slots, strict=True):
                target = at(out, line, width, builder.add(args[4], _I64(start)), singles)
                builder.store(builder.sitofp(builder.load(slot), singles), target, align=1)

    return types.void(left, panel, out, types.int64, types.int64), lower


@compiled
def _multiply(left: Shorts, panels: Shorts, out: NDArray[np.float32]) -> None:
    for number in range(len(panels)):
        for row in range(0, len(left), _ROWS):
            _multiply_tile(left, panels[number], out, row, number * _COLUMNS)
