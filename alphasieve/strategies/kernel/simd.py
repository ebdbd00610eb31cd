"""Vector operations that numba's optimiser does not find alone, written in generic LLVM vector types.

LLVM lowers them to whatever the CPU has (AVX-512, AVX2, SSE2, NEON). Lanes and the order of additions are
fixed here, so every CPU gives the same bits. A mask holds one stock a bit, 64 to a word.
Nothing here checks bounds: `layout.py` pads its arrays as each docstring asks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

from alphasieve.numerics.compiled import cpu_features

WORD = 64
LANES = 16
RANKED = 32
"""`select_few` ranks at most this many values."""
ROW = 24
"""Numbers a stock adds to its leg: twelve weighted returns, then twelve weights."""
SHORT_ROW = 8
"""The same for a quarter, padded to a vector."""
INTERLEAVE = 4
"""`add_rows` keeps this many partial sums, to hide the latency of an addition."""

_LLVM_COMPRESSES = binding.llvm_version_info[0] >= 20  # in numba from 0.62; older ones abort on the intrinsic

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_F32, _F64 = ir.FloatType(), ir.DoubleType()

SET_BITS = np.zeros((256, 8), np.uint8)
"""For each byte, the positions of its set bits."""
for _byte in range(256):
    _positions = [bit for bit in range(8) if _byte >> bit & 1]
    SET_BITS[_byte, : len(_positions)] = _positions

BIT_FACTORS = (np.arange(256)[:, None] >> np.arange(8) & 1).astype(np.float32)
"""For each byte, its eight bits as numbers."""

intrinsic: Any = extending.intrinsic  # its stubs count the typing context as an argument of the call
Lowering = tuple[Any, Callable[..., Any]]


def _data(context: Any, builder: Any, signature: Any, args: Any, position: int) -> Any:
    return context.make_array(signature.args[position])(context, builder, args[position]).data


def _at(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    """A pointer to a `kind` that starts `offset` elements along."""
    offset = _I64(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(pointer, [offset]), kind.as_pointer())


def _load(builder: Any, pointer: Any, offset: Any, element: Any, lanes: int) -> Any:
    return builder.load(_at(builder, pointer, offset, ir.VectorType(element, lanes)), align=1)


def _store(builder: Any, value: Any, pointer: Any, offset: Any) -> None:
    builder.store(value, _at(builder, pointer, offset, value.type), align=1)


def _splat(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))


def _halves(builder: Any, vector: Any) -> list[Any]:
    lanes = vector.type.count // 2
    picks = (
        ir.Constant(ir.VectorType(_I32, lanes), list(range(start, start + lanes))) for start in (0, lanes)
    )
    return [builder.shuffle_vector(vector, vector, pick) for pick in picks]


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def popcount(typer: Any, word: Any) -> Lowering:
    return types.int64(types.uint64), lambda context, builder, signature, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(typer: Any, word: Any) -> Lowering:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.uint64), lower


@intrinsic
def mask_at_most(typer: Any, values: Any, bound: Any, mask: Any) -> Lowering:
    """Set `mask` to ``values <= bound``. `values` is float32, in whole words; NaN gives 0."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source = context.make_array(signature.args[0])(context, builder, args[0])
        target = builder.bitcast(_data(context, builder, signature, args, 2), _I16.as_pointer())
        bounds = _splat(builder, args[1], LANES)
        with cgutils.for_range(builder, builder.udiv(source.nitems, _I64(WORD))) as loop:
            for part in range(WORD // LANES):
                group = builder.add(builder.mul(loop.index, _I64(WORD // LANES)), _I64(part))
                chunk = _load(builder, source.data, builder.mul(group, _I64(LANES)), _F32, LANES)
                bits = builder.bitcast(builder.fcmp_ordered("<=", chunk, bounds), _I16)
                _store(builder, bits, target, group)

    return types.void(values, types.float32, mask), lower


@intrinsic
def multiply(typer: Any, left: Any, right: Any, product: Any) -> Lowering:
    """``product[:] = left * right`` on float32 arrays in whole words."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        factors = [_data(context, builder, signature, args, position) for position in (0, 1)]
        target = context.make_array(signature.args[2])(context, builder, args[2])
        with cgutils.for_range_slice(builder, _I64(0), target.nitems, _I64(WORD)) as (start, _):
            chunks = [_load(builder, factor, start, _F32, WORD) for factor in factors]
            _store(builder, builder.fmul(*chunks), target.data, start)

    return types.void(left, right, product), lower


@intrinsic
def append_members(typer: Any, word: Any, base: Any, set_bits: Any, members: Any, count: Any) -> Lowering:
    """Write `base` plus each set bit's position at ``members[count:]``, with no branch to mispredict.

    `members` is int32, and up to a word of entries past the last member is overwritten.
    """

    def compress(builder: Any, word: Any, bases: Any, target: Any, count: Any) -> None:
        lanes = ir.VectorType(_I8, WORD)
        chosen = builder.bitcast(word, ir.VectorType(ir.IntType(1), WORD))
        positions = ir.Constant(lanes, list(range(WORD)))
        packed = _call(
            builder, "llvm.experimental.vector.compress.v64i8", lanes, positions, chosen, positions
        )

        def write(start: int) -> None:
            pick = ir.Constant(ir.VectorType(_I32, LANES), list(range(start, start + LANES)))
            widened = builder.zext(builder.shuffle_vector(packed, packed, pick), pick.type)
            _store(builder, builder.add(widened, bases), target, builder.add(count, _I64(start)))

        write(0)
        with builder.if_then(builder.icmp_unsigned(">", builder.ctpop(word), _I64(LANES)), likely=False):
            for start in range(LANES, WORD, LANES):
                write(start)

    def look_up(builder: Any, word: Any, bases: Any, table: Any, target: Any, count: Any) -> None:
        for shift in range(0, WORD, 8):
            byte = builder.and_(builder.lshr(word, _I64(shift)), _I64(0xFF))
            positions = builder.zext(_load(builder, table, builder.mul(byte, _I64(8)), _I8, 8), bases.type)
            _store(builder, builder.add(positions, bases), target, count)
            bases = builder.add(bases, _splat(builder, _I32(8), 8))
            count = builder.add(count, builder.ctpop(byte))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        table, target = (_data(context, builder, signature, args, position) for position in (2, 3))
        base = builder.trunc(args[1], _I32)
        # Without the instruction LLVM compresses a lane at a time, which is far slower than the table.
        if _LLVM_COMPRESSES and "avx512vbmi2" in cpu_features():
            compress(builder, args[0], _splat(builder, base, LANES), target, args[4])
        else:
            look_up(builder, args[0], _splat(builder, base, 8), table, target, args[4])

    return types.void(types.uint64, types.int64, set_bits, members, types.int64), lower


@intrinsic
def select_few(typer: Any, values: Any, count: Any, rank: Any) -> Lowering:
    """The `rank`-th smallest (from 1) of ``values[:count]``; float64, padded with +inf to `RANKED`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = _data(context, builder, signature, args, 0)
        every = _load(builder, source, 0, _F64, RANKED)
        counts = ir.VectorType(_I64, RANKED)
        ranks = cgutils.alloca_once_value(builder, ir.Constant(counts, None))
        with cgutils.for_range(builder, args[1]) as loop:
            one = _splat(builder, builder.load(builder.gep(source, [loop.index])), RANKED)
            at_most = builder.zext(builder.fcmp_ordered("<=", one, every), counts)
            builder.store(builder.add(builder.load(ranks), at_most), ranks)
        reached = builder.icmp_signed(">=", builder.load(ranks), _splat(builder, args[2], RANKED))
        rest = builder.select(reached, every, _splat(builder, _F64(float("inf")), RANKED))
        while rest.type.count > 1:
            low, high = _halves(builder, rest)
            rest = builder.select(builder.fcmp_ordered("<", low, high), low, high)
        return builder.extract_element(rest, _I32(0))

    return types.float64(values, types.int64, types.int64), lower


def _row_sums(width: int) -> Callable[..., None]:
    lanes = 8
    starts = range(0, width, lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows, listed, target = (_data(context, builder, signature, args, position) for position in (0, 1, 3))
        zero = ir.Constant(ir.VectorType(_F32, lanes), None)
        sums = [[cgutils.alloca_once_value(builder, zero) for _ in starts] for _ in range(INTERLEAVE)]
        with cgutils.for_range_slice(builder, _I64(0), args[2], _I64(INTERLEAVE)) as (first, _):
            for turn, partial in enumerate(sums):
                member = builder.load(builder.gep(listed, [builder.add(first, _I64(turn))]))
                row = builder.gep(rows, [builder.mul(builder.zext(member, _I64), _I64(width))])
                for start, slot in zip(starts, partial, strict=True):
                    builder.store(
                        builder.fadd(builder.load(slot), _load(builder, row, start, _F32, lanes)), slot
                    )
        for start, slots in zip(starts, zip(*sums, strict=True), strict=True):
            a, b, c, d = (builder.load(slot) for slot in slots)
            _store(builder, builder.fadd(builder.fadd(a, b), builder.fadd(c, d)), target, start)

    return lower


@intrinsic
def add_rows(typer: Any, table: Any, members: Any, count: Any, total: Any) -> Lowering:
    """Set `total` to the sum of the float32 `table` rows in ``members[:count]``, padded to `INTERLEAVE`."""
    return types.void(table, members, types.int64, total), _row_sums(ROW)


@intrinsic
def add_short_rows(typer: Any, table: Any, members: Any, count: Any, total: Any) -> Lowering:
    """The same for rows of `SHORT_ROW`."""
    return types.void(table, members, types.int64, total), _row_sums(SHORT_ROW)


@intrinsic
def add_masked(typer: Any, table: Any, legs: Any, bit_factors: Any, totals: Any) -> Lowering:
    """For each of two masks `legs`, set two `totals` to the sums in it of `table`'s two finite float32 rows.

    With only two numbers a stock, passing over every stock is quicker than listing the members.
    """

    def add_chosen(builder: Any, total: Any, terms: Any, bits: Any, factors: Any) -> Any:
        if factors is None:
            chosen = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
            return builder.select(chosen, builder.fadd(total, terms), total)
        halves = (builder.and_(bits, _I16(0xFF)), builder.lshr(bits, _I16(8)))
        low, high = (
            _load(builder, factors, builder.mul(builder.zext(byte, _I64), _I64(8)), _F32, 8)
            for byte in halves
        )
        ones = builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(_I32, LANES), list(range(LANES))))
        # A product with 0 or 1 is exact, so it makes no difference whether the CPU fuses the two.
        return _call(builder, "llvm.fmuladd.v16f32", total.type, terms, ones, total)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        source, masks = (context.make_array(signature.args[i])(context, builder, args[i]) for i in (0, 1))
        factors, target = (_data(context, builder, signature, args, position) for position in (2, 3))
        if "avx512f" in cpu_features():  # it adds under a mask
            factors = None
        stocks, groups_a_leg = builder.udiv(source.nitems, _I64(2)), builder.mul(masks.nitems, _I64(2))
        groups = builder.bitcast(masks.data, _I16.as_pointer())
        zero = ir.Constant(ir.VectorType(_F32, LANES), None)
        slots = {key: cgutils.alloca_once_value(builder, zero) for key in np.ndindex(2, 2)}
        with cgutils.for_range(builder, builder.udiv(stocks, _I64(LANES))) as loop:
            for (leg, row), slot in slots.items():
                group = builder.add(loop.index, builder.mul(groups_a_leg, _I64(leg)))
                start = builder.add(builder.mul(loop.index, _I64(LANES)), builder.mul(stocks, _I64(row)))
                terms, bits = (
                    _load(builder, source.data, start, _F32, LANES),
                    builder.load(builder.gep(groups, [group])),
                )
                builder.store(add_chosen(builder, builder.load(slot), terms, bits, factors), slot)
        for (leg, row), slot in slots.items():
            total = builder.load(slot)
            while total.type.count > 1:
                total = builder.fadd(*_halves(builder, total))
            _store(builder, total, target, leg * ROW + row)

    return types.void(table, legs, bit_factors, totals), lower


@intrinsic
def fill_word(typer: Any, values: Any, start: Any, value: Any) -> Lowering:
    """``values[start : start + WORD] = value`` on a float32 array."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _store(builder, _splat(builder, args[2], WORD), _data(context, builder, signature, args, 0), args[1])

    return types.void(values, types.int64, types.float32), lower


@intrinsic
def word_at_most(typer: Any, values: Any, start: Any, bound: Any) -> Lowering:
    """One word of `mask_at_most`, that of ``values[start : start + WORD]``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chunk = _load(builder, _data(context, builder, signature, args, 0), args[1], _F32, WORD)
        return builder.bitcast(builder.fcmp_ordered("<=", chunk, _splat(builder, args[2], WORD)), _I64)

    return types.uint64(values, types.int64, types.float32), lower


def _fold(builder: Any, values: Any, start: Any, term: Callable[[Any], Any], join: Callable[..., Any]) -> Any:
    """Join `start` and the terms of a float32 array in whole words. Their order must not matter."""
    slot = cgutils.alloca_once_value(builder, _splat(builder, start, LANES))
    with cgutils.for_range_slice(builder, _I64(0), values.nitems, _I64(WORD)) as (first, _):
        places = (builder.add(first, _I64(part)) for part in range(0, WORD, LANES))
        a, b, c, d = (term(_load(builder, values.data, place, _F32, LANES)) for place in places)
        builder.store(join(builder.load(slot), join(join(a, b), join(c, d))), slot)
    rest = builder.load(slot)
    while rest.type.count > 1:
        rest = join(*_halves(builder, rest))
    return builder.extract_element(rest, _I32(0))


@intrinsic
def count_at_most(typer: Any, values: Any, bound: Any) -> Lowering:
    """How many ``values <= bound``. `values` is float32, in whole words."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, bounds = context.make_array(signature.args[0])(context, builder, args[0]), args[1]
        bounds = _splat(builder, bounds, LANES)

        def minus_one(chunk: Any) -> Any:
            return builder.sext(builder.fcmp_ordered("<=", chunk, bounds), ir.VectorType(_I32, LANES))

        return builder.neg(builder.sext(_fold(builder, source, _I32(0), minus_one, builder.add), _I64))

    return types.int64(values, types.float32), lower


@intrinsic
def steps_to_nearest(typer: Any, values: Any, start: Any, outward: Any) -> Lowering:
    """The float32 steps from `start` to the nearest of `values`, away from zero if `outward`, or towards it.

    `values` is in whole words. There must be one that way, of the same sign.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, args[0])
        flip = builder.select(args[2], _I32(0), _I32(-1))
        origin = builder.xor(builder.bitcast(args[1], _I32), flip)
        flips, origins = _splat(builder, flip, LANES), _splat(builder, origin, LANES)

        def steps(chunk: Any) -> Any:
            # Without a sign the difference wraps round, which puts all others, and NaN, further off.
            return builder.sub(builder.xor(builder.bitcast(chunk, flips.type), flips), origins)

        def least(left: Any, right: Any) -> Any:
            return builder.select(builder.icmp_unsigned("<", left, right), left, right)

        return builder.zext(_fold(builder, source, _I32(-1), steps, least), _I64)

    return types.int64(values, types.float32, types.boolean), lower


def _add_gap(builder: Any, slot: Any, left: Any, right: Any) -> None:
    gap = _call(builder, f"llvm.fabs.v{left.type.count}f32", left.type, builder.fsub(left, right))
    builder.store(builder.fadd(builder.load(slot), gap), slot)


def _row_gaps(width: int) -> Callable[..., None]:
    half = width // 2
    pieces = [(start, min(half - start, 8)) for start in range(0, half, 8)]

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        rows, listed, scales, target = (_data(context, builder, signature, args, i) for i in (0, 1, 3, 4))
        zeros = [ir.Constant(ir.VectorType(_F32, lanes), None) for _, lanes in pieces]
        sums = [[cgutils.alloca_once_value(builder, zero) for zero in zeros] for _ in range(INTERLEAVE)]
        factors = {
            start + side: _load(builder, scales, start + side, _F32, lanes)
            for start, lanes in pieces
            for side in (0, half)
        }
        with cgutils.for_range_slice(builder, _I64(0), args[2], _I64(INTERLEAVE)) as (first, _):
            for turn, partial in enumerate(sums):
                member = builder.load(builder.gep(listed, [builder.add(first, _I64(turn))]))
                row = builder.gep(rows, [builder.mul(builder.zext(member, _I64), _I64(width))])
                for (start, lanes), slot in zip(pieces, partial, strict=True):
                    left, right = (
                        builder.fmul(_load(builder, row, place, _F32, lanes), factors[place])
                        for place in (start, start + half)
                    )
                    _add_gap(builder, slot, left, right)
        for (start, _), slots in zip(pieces, zip(*sums, strict=True), strict=True):
            a, b, c, d = (builder.load(slot) for slot in slots)
            _store(builder, builder.fadd(builder.fadd(a, b), builder.fadd(c, d)), target, start)

    return lower


@intrinsic
def add_row_gaps(typer: Any, table: Any, members: Any, count: Any, scales: Any, total: Any) -> Lowering:
    """As `add_rows`, but of |first half − second half| of each row times `scales`."""
    return types.void(table, members, types.int64, scales, total), _row_gaps(ROW)


@intrinsic
def add_short_row_gaps(typer: Any, table: Any, members: Any, count: Any, scales: Any, total: Any) -> Lowering:
    """The same for rows of `SHORT_ROW`."""
    return types.void(table, members, types.int64, scales, total), _row_gaps(SHORT_ROW)


@intrinsic
def masked_gap(
    typer: Any, values: Any, mask: Any, bit_factors: Any, scale: Any, others: Any, other_scale: Any
) -> Lowering:
    """Σ|`values` in the `mask` × `scale` − `others` × `other_scale`|, and set `others` to zero.

    Both are finite float32, and `values` is in whole words.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(signature.args[0])(context, builder, args[0])
        bits, factors, others = (_data(context, builder, signature, args, i) for i in (1, 2, 4))
        bits = builder.bitcast(bits, _I8.as_pointer())
        scale, other_scale = (_splat(builder, args[i], 8) for i in (3, 5))
        zero = ir.Constant(ir.VectorType(_F32, 8), None)
        slots = [cgutils.alloca_once_value(builder, zero) for _ in range(INTERLEAVE)]
        with cgutils.for_range(builder, builder.udiv(source.nitems, _I64(8 * INTERLEAVE))) as loop:
            for turn, slot in enumerate(slots):
                byte = builder.add(builder.mul(loop.index, _I64(INTERLEAVE)), _I64(turn))
                start = builder.mul(byte, _I64(8))
                row = builder.mul(builder.zext(builder.load(builder.gep(bits, [byte])), _I64), _I64(8))
                scales = builder.fmul(_load(builder, factors, row, _F32, 8), scale)
                left = builder.fmul(_load(builder, source.data, start, _F32, 8), scales)
                right = builder.fmul(_load(builder, others, start, _F32, 8), other_scale)
                _add_gap(builder, slot, left, right)
                _store(builder, zero, others, start)
        a, b, c, d = (builder.load(slot) for slot in slots)
        total = builder.fadd(builder.fadd(a, b), builder.fadd(c, d))
        while total.type.count > 1:
            total = builder.fadd(*_halves(builder, total))
        return builder.extract_element(total, _I32(0))

    return types.float32(values, mask, bit_factors, types.float32, others, types.float32), lower
