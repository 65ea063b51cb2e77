"""A vector of 16 doubles for Numba kernels, to work on 16 bursts side by side.

A recursion over one burst cannot be vectorised, and LLVM's own vectoriser gives up on
nested loops over small arrays. This type states the vectors outright; LLVM maps them
to whatever the processor has (AVX-512, AVX2, NEON). In a kernel, `Lanes` take + - * /
with each other and with numbers. Arrays hold them along a last axis of length WIDTH.
`single` and `load_single` give lanes of single precision, which are twice as fast.

Numba's cache does not notice a change here: delete `__pycache__` after making one.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

from .arrays import Numbers

WIDTH = 16

Lanes = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_LN2 = math.log(2.0)


class _LanesType(types.Type):
    def __init__(self, number: Any, vector: Any) -> None:
        self.number, self.vector = number, vector
        super().__init__(name=f"Lanes({number})")


_lanes = _LanesType(types.float64, _DOUBLES)
_singles = _LanesType(types.float32, ir.VectorType(ir.FloatType(), WIDTH))


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float64) -> Numbers:
    """Zeros of shape (*shape, WIDTH) that start on a cache line, which halves a load's cost."""
    size = math.prod(shape) * WIDTH
    memory = np.zeros(size + 16, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + size].reshape(*shape, WIDTH)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any, kind: Any) -> Any:
    if numba_type == kind:
        return value
    number = context.cast(builder, value, numba_type, kind.number)
    blank = ir.Constant(kind.vector, ir.Undefined)
    first = builder.insert_element(blank, number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _elementwise(emit: Callable[..., Any], *operands: Any, kind: Any = _lanes) -> tuple[Any, Any]:
    """Type an operation on vectors and numbers, whose instructions `emit` writes."""
    kind = _singles if _singles in operands else kind

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(*operands), generate


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # "contract" lets a product and a sum fuse, and allows nothing else.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    # An overload would compile a function of its own for each pair of types, at 30 ms each.
    def result(left: Any, right: Any) -> Any:
        vectors = isinstance(left, _LanesType) or isinstance(right, _LanesType)
        return _elementwise(emit, left, right)[0] if vectors else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _elementwise(emit, *signature.args)[1](context, builder, signature, values)

    for each in operators:
        type_callable(each)(lambda _context: result)
        for other in (_LanesType, types.Number, types.Boolean):
            lower_builtin(each, _LanesType, other)(generate)
            if other is not _LanesType:
                lower_builtin(each, other, _LanesType)(generate)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@intrinsic
def spread(_context: Any, number: Any) -> Any:
    """The number in every lane."""
    return _elementwise(lambda _builder, vector: vector, number)


@intrinsic
def single(_context: Any, number: Any) -> Any:
    """The number in every lane, in single precision."""
    return _elementwise(lambda _builder, vector: vector, number, kind=_singles)


def _chooser(comparison: str) -> Callable[..., Any]:
    return lambda builder, left, right, yes, no: builder.select(
        builder.fcmp_ordered(comparison, left, right), yes, no
    )


@intrinsic
def if_less(_context: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    return _elementwise(_chooser("<"), left, right, yes, no)


@intrinsic
def if_equal(_context: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    return _elementwise(_chooser("=="), left, right, yes, no)


@intrinsic
def maximum(_context: Any, left: Any, right: Any) -> Any:
    return _elementwise(lambda builder, a, b: _chooser(">")(builder, a, b, a, b), left, right)


def _across_lanes(combine: Callable[..., Any], value: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector, index = values[0], ir.IntType(32)
        for distance in (8, 4, 2, 1):
            partners = ir.VectorType(index, WIDTH)([lane ^ distance for lane in range(WIDTH)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, index(0))

    return value.number(value), generate


@intrinsic
def sum_of(_context: Any, value: Any) -> Any:
    """The sum of the lanes, as a number."""
    return _across_lanes(lambda builder, a, b: builder.fadd(a, b), value)


@intrinsic
def largest_of(_context: Any, value: Any) -> Any:
    return _across_lanes(lambda builder, a, b: _chooser(">")(builder, a, b, a, b), value)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Where the lanes at an index lie, and their type in memory."""
    array_type, index_type = signature.args[:2]
    if isinstance(values[1].type, ir.IntType):
        indices = zip([values[1]], [index_type], strict=True)
    else:
        indices = zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True)
    array = context.make_array(array_type)(context, builder, values[0])
    row = context.get_constant(types.intp, 0)
    for extent, (index, kind) in zip(
        cgutils.unpack_tuple(builder, array.shape)[:-1], indices, strict=True
    ):
        row = builder.add(builder.mul(row, extent), context.cast(builder, index, kind, types.intp))
    stored = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    return builder.gep(builder.bitcast(array.data, stored.as_pointer()), [row]), stored


@intrinsic
def load(_context: Any, array: Any, index: Any) -> Any:
    """`array[index]` from a C-ordered array of doubles, floats or bytes. No bounds check."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, stored = _address(context, builder, signature, values)
        vector = builder.load(address, typ=stored, align=1)
        if array.dtype == types.uint8:
            return builder.uitofp(vector, _DOUBLES)
        return builder.fpext(vector, _DOUBLES) if array.dtype == types.float32 else vector

    readable = array.layout == "C" and array.dtype in (types.uint8, types.float32, types.float64)
    return (_lanes(array, index), generate) if readable else None


@intrinsic
def load_single(_context: Any, array: Any, index: Any) -> Any:
    """`array[index]` from a C-ordered array of floats, in their own precision."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, stored = _address(context, builder, signature, values)
        return builder.load(address, typ=stored, align=1)

    readable = array.layout == "C" and array.dtype == types.float32
    return (_singles(array, index), generate) if readable else None


def _writer(adding: bool, array: Any, index: Any, value: Any) -> Any:
    kind = _singles if array.dtype == types.float32 else _lanes

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, stored = _address(context, builder, signature, values)
        vector = _as_vector(context, builder, values[2], value, kind)
        if adding:
            before = builder.load(address, typ=stored, align=1)
            vector = builder.fadd(before, vector, flags=("contract",))
        builder.store(vector, address, align=1)
        return context.get_dummy_value()

    writable = array.layout == "C" and array.dtype == kind.number
    return (types.none(array, index, value), generate) if writable else None


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value` in a C-ordered array of the lanes' precision. No bounds check."""
    return _writer(False, array, index, value)


@intrinsic
def add_to(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] += value` in a C-ordered array of the lanes' precision. No bounds check."""
    return _writer(True, array, index, value)


def _integers(value: int) -> Any:
    return ir.Constant(_INTEGERS, [value] * WIDTH)


@intrinsic
def mantissa(_context: Any, value: Any) -> Any:
    """m in [1, 2), where the positive `value` is m·2^e."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.and_(builder.bitcast(vector, _INTEGERS), _integers(2**_MANTISSA_BITS - 1))
        one = _integers(_EXPONENT_BIAS << _MANTISSA_BITS)
        return builder.bitcast(builder.or_(bits, one), _DOUBLES)

    return _elementwise(emit, value)


@intrinsic
def exponent(_context: Any, value: Any) -> Any:
    """e, where the positive `value` is m·2^e."""

    def emit(builder: Any, vector: Any) -> Any:
        # Placed in the low bits of 2^52, the field becomes a double without a conversion.
        field = builder.lshr(builder.bitcast(vector, _INTEGERS), _integers(_MANTISSA_BITS))
        large = _integers((_EXPONENT_BIAS + _MANTISSA_BITS) << _MANTISSA_BITS)
        offset = ir.Constant(_DOUBLES, [2.0**_MANTISSA_BITS + _EXPONENT_BIAS] * WIDTH)
        return builder.fsub(builder.bitcast(builder.or_(field, large), _DOUBLES), offset)

    return _elementwise(emit, value)


@intrinsic
def _low_bits_as_exponent(_context: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.shl(builder.bitcast(vector, _INTEGERS), _integers(_MANTISSA_BITS))
        return builder.bitcast(bits, _DOUBLES)

    return _elementwise(emit, value)


@intrinsic
def _low_bits_as_single_exponent(_context: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        integers = ir.VectorType(ir.IntType(32), WIDTH)
        bits = builder.shl(builder.bitcast(vector, integers), ir.Constant(integers, [23] * WIDTH))
        return builder.bitcast(bits, _singles.vector)

    return _elementwise(emit, value)


kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
"""Compile a function that Python calls."""

inner = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""Compile a function that only kernels call. It is cached as a part of them."""

inlined = numba.njit(
    error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True
)
"""The same for a small function. One that takes or returns Lanes needs this."""


@inlined
def log(value: Lanes) -> Lanes:
    """Natural logarithm of positive, normal numbers, to about 1e-15."""
    power = exponent(value * math.sqrt(2.0))
    fraction = mantissa(value * math.sqrt(2.0)) * math.sqrt(0.5)
    # log((1 + s)/(1 - s)) = 2·(s + s³/3 + ...), and |s| < 0.172.
    s = (fraction - 1.0) / (fraction + 1.0)
    z = s * s
    tail = 2 / 11 + z * (2 / 13 + z * (2 / 15 + z * (2 / 17)))
    return power * _LN2 + s * (
        2.0 + z * (2 / 3 + z * (2 / 5 + z * (2 / 7 + z * (2 / 9 + z * tail))))
    )


@inlined
def exp(value: Lanes) -> Lanes:
    """e^value up to 700, to about 1e-13. Anything below -230 counts as -230.

    The floor keeps products of a few results clear of subnormal numbers, which are slow.
    """
    value = maximum(value, -230.0)
    rounder = 2.0**_MANTISSA_BITS + _EXPONENT_BIAS
    biased_power = value * (1 / _LN2) + rounder
    r = value - (biased_power - rounder) * _LN2
    tail = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))))
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * _low_bits_as_exponent(biased_power)


@inlined
def exp_single(value: Lanes) -> Lanes:
    """e^value in single precision, from -80 to 80."""
    rounder = 2.0**23 + 127
    biased_power = value * (1 / _LN2) + rounder
    r = value - (biased_power - rounder) * _LN2
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * _low_bits_as_single_exponent(biased_power)
