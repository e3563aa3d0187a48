"""Sixteen single-precision lanes as one numba value.

LLVM maps the lanes onto whatever vector unit the processor has. `+`, `-`, `*` and `/` work on lanes
and on a lane with a scalar. Offsets count elements from the start of a C-ordered array, and
nothing checks them. A complex value is a pair (real, imaginary) of numbers or of lanes.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.polynomial import Chebyshev, Polynomial

from bsm_core._numerics.compiler import Compiled, inline, kernel

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_LANE = ir.IntType(32)
SLOT = 2 * WIDTH
"""The floats of sixteen complex numbers."""
_ROUNDER = np.float32(1.5 * 2**23)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(typer: Compiled) -> Compiled:
    """numba's `intrinsic` decorator, with a type that mypy accepts."""
    return intrinsic(typer)  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address of element `args[1]` of the array `args[0]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit a value as lanes: a scalar is copied into every lane."""
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    one = builder.insert_element(_VECTOR(ir.Undefined), scalar, _LANE(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_LANE, WIDTH)(None))


@_intrinsic
def peek(_: Any, array: Any, offset: Any) -> Any:
    """Read the element at a flat offset of a C-ordered array, without checking its bounds."""
    return array.dtype(array, offset), lambda *call: call[1].load(_address(*call))


@_intrinsic
def poke(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the element at a flat offset of a C-ordered array, without checking its bounds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        item = context.cast(builder, args[2], value, array.dtype)
        builder.store(item, _address(context, builder, signature, args))

    return types.void(array, offset, value), emit


@_intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read sixteen consecutive elements of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return _lanes(array, offset), emit


@_intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write sixteen consecutive elements of a float32 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, signature, args)
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return types.void(array, offset, value), emit


@_intrinsic
def view_from(_: Any, array: Any, offset: Any) -> Any:
    """The array from this element on, for `peek`, `load` and the like. Its length is not kept."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rest = context.make_array(array)(context, builder, args[0])
        rest.data = _address(context, builder, signature, args)
        return rest._getvalue()

    return array(array, offset), emit


@_intrinsic
def zeros(_: Any) -> Any:
    return _lanes(), lambda *call: _VECTOR(None)


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    """Emit lanes picked in this order from two values, whose lanes are numbered 0 to 31."""
    return builder.shuffle_vector(first, second, ir.VectorType(_LANE, WIDTH)(list(order)))


def _flipping(bits: int) -> Compiled:
    """Make an intrinsic in which lane n gets lane n ^ `bits`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffled(builder, args[0], args[0], (lane ^ bits for lane in range(WIDTH)))

    def typer(_: Any, value: Any) -> Any:
        return _lanes(value), emit

    return _intrinsic(typer)


swap_parts, swap_halves, backwards, pairs_backwards = (_flipping(bits) for bits in (1, 8, 15, 14))


def _interleaving(run: int) -> Compiled:
    """Make an intrinsic that alternates `run` lanes of one value with as many of another."""
    pair, starts = types.UniTuple(_lanes, 2), range(0, WIDTH, run)
    order = [start + side + n for start in starts for side in (0, WIDTH) for n in range(run)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [_shuffled(builder, args[0], args[1], order[at : at + WIDTH]) for at in (0, WIDTH)]
        return context.make_tuple(builder, pair, halves)

    def typer(_: Any, first: Any, second: Any) -> Any:
        return pair(first, second), emit

    return _intrinsic(typer)


interleave, interleave_halves = _interleaving(1), _interleaving(WIDTH // 2)


@_intrinsic
def totals(_: Any, first: Any, second: Any) -> Any:
    """Return two numbers: the sum of the lanes of `first`, and the sum of those of `second`."""
    pair, half = types.UniTuple(types.float32, 2), WIDTH // 2

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lower = [*range(half), *range(WIDTH, WIDTH + half)]
        parts = (
            _shuffled(builder, args[0], args[1], (lane + by for lane in lower)) for by in (0, half)
        )
        both = builder.fadd(*parts)
        for step in 4, 2, 1:
            both = builder.fadd(
                both, _shuffled(builder, both, both, (n ^ step for n in range(WIDTH)))
            )
        return context.make_tuple(
            builder, pair, [builder.extract_element(both, _LANE(n)) for n in (0, half)]
        )

    return pair(first, second), emit


def _folding(step: int) -> Compiled:
    """Make an intrinsic that adds lanes `step` apart, and packs two values' sums into one."""
    lower = [lane - step + WIDTH if lane & step else lane for lane in range(WIDTH)]

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = (_shuffled(builder, args[0], args[1], (n + by for n in lower)) for by in (0, step))
        return builder.fadd(*parts)

    def typer(_: Any, first: Any, second: Any) -> Any:
        return _lanes(first, second), emit

    return _intrinsic(typer)


fold_8, fold_4, fold_2, fold_1 = (_folding(step) for step in (8, 4, 2, 1))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of two values, lane by lane."""
    return _lanes(first, second), lambda _, builder, __, args: _larger(builder, *args)


@_intrinsic
def largest(_: Any, value: Any) -> Any:
    """The largest of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        best = args[0]
        for step in 8, 4, 2, 1:
            best = _larger(
                builder, best, _shuffled(builder, best, best, (n ^ step for n in range(WIDTH)))
            )
        return builder.extract_element(best, _LANE(0))

    return types.float32(value), emit


@_intrinsic
def first_equal(_: Any, value: Any, wanted: Any) -> Any:
    """The first lane that equals a number, or `WIDTH` if none does."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        equal = builder.fcmp_ordered("==", args[0], _as_lanes(context, builder, args[1], wanted))
        lane = builder.cttz(builder.bitcast(equal, ir.IntType(WIDTH)), ir.IntType(1)(0))
        return builder.zext(lane, ir.IntType(64))

    return types.int64(value, wanted), emit


def _reinterpret(source: Any, target: Any) -> Compiled:
    """Make an intrinsic that reads the bits of a `source` number as a `target` number."""

    def typer(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            item = context.cast(builder, args[0], value, source)
            return builder.bitcast(item, context.get_value_type(target))

        return target(value), emit

    return _intrinsic(typer)


as_int = _reinterpret(types.float32, types.int32)
as_float = _reinterpret(types.int32, types.float32)


def _define(operation: Compiled, instruction: str) -> None:
    """Make a Python operator work on lanes, through this LLVM instruction."""

    @_intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pairs = zip(args, signature.args, strict=True)
            operands = [_as_lanes(context, builder, *pair) for pair in pairs]
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), emit

    def choose(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None

    overload(operation, strict=False)(choose)


for _operation, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _define(_operation, _instruction)


def _in_squares(function: Callable[[Any], Any], degree: int) -> tuple[np.float32, ...]:
    """The coefficients in x², lowest first, of an even function's Chebyshev fit for |x| ≤ 1/2."""
    fit = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), degree, (0, 0.25))
    return tuple(fit.convert(kind=Polynomial).coef.astype(np.float32))


_SIN = _in_squares(lambda x: 2**0.5 * np.pi * np.sinc(x), 3)
_COS = _in_squares(lambda x: 2**0.5 * np.cos(np.pi * x), 4)
_ONE = np.float32(1)


@inline
def times(a: Any, b: Any) -> Any:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def plus_times(total: Any, a: Any, b: Any, a_is_real: bool) -> Any:
    """Return total + a · b as (real, imaginary). `a_is_real` ignores a's imaginary part."""
    if a_is_real:
        return total[0] + a[0] * b[0], total[1] + a[0] * b[1]
    return total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@inline
def get(array: Any, slot: int) -> Any:
    """Return complex number `slot` of an array of interleaved floats, as (real, imaginary)."""
    return peek(array, 2 * slot), peek(array, 2 * slot + 1)


@inline
def put(array: Any, slot: int, value: Any) -> None:
    """Write a pair (real, imaginary) as complex number `slot` of an array of interleaved floats."""
    poke(array, 2 * slot, value[0])
    poke(array, 2 * slot + 1, value[1])


@inline
def get_lanes(array: Any, slot: int) -> Any:
    """Return (sixteen real parts, sixteen imaginary parts), the 32 floats from 32 · `slot` on."""
    return load(array, slot * SLOT), load(array, slot * SLOT + WIDTH)


@inline
def put_lanes(array: Any, slot: int, value: Any) -> None:
    """Write (sixteen real parts, sixteen imaginary parts) to the 32 floats from 32 · `slot` on."""
    store(array, slot * SLOT, value[0])
    store(array, slot * SLOT + WIDTH, value[1])


@inline
def turn(turns: Any) -> Any:
    """Return exp(j2π turns) as (cosine, sine), to within 1e-5, for a number or for lanes."""
    x = turns - ((turns + _ROUNDER) - _ROUNDER)
    s = x * x
    sin = x * (((s * _SIN[3] + _SIN[2]) * s + _SIN[1]) * s + _SIN[0])
    cos = (((s * _COS[4] + _COS[3]) * s + _COS[2]) * s + _COS[1]) * s + _COS[0]
    return _ONE - sin * sin, sin * cos


@kernel
def turn_each(values: Any, turns: Any, out: Any) -> None:
    """Write values · exp(j2π turns) to `out`. Both are complex, as float32 pairs in C order."""
    for n in range(turns.size):
        put(out, n, times(get(values, n), turn(peek(turns, n))))
