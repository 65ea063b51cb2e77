"""Kernels that are written out for the sizes at hand.

A loop over two or three things costs more than their arithmetic, and Numba takes seconds to compile
each size anew. Here a Python function runs once, on `Number`s that record what is done to them. Its
own loops vanish, those over `Code.range` stay, and LLVM compiles the record in a moment.

Numba's cache does not notice a change here: delete `__pycache__` after making one.
"""

import math
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

_FLOAT, _INDEX, _WORD = ir.FloatType(), ir.IntType(64), ir.IntType(32)
_NO_SUBNORMALS = 0x8040
# (2^x - 1)/x between -1/2 and 1/2, to 4e-7.
_EXP2_SERIES = (
    np.polynomial.Chebyshev.interpolate(lambda x: (2**x - 1) / x, 5, [-0.5, 0.5])
    .truncate(5)
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


def _kind(width: int) -> Any:
    return ir.VectorType(_FLOAT, width) if width > 1 else _FLOAT


class Number:
    """An index, a float or a vector of floats. A float stands for a vector where one is needed."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.width: int = getattr(value.type, "count", 1)

    def _like(self, other: Any) -> Any:
        if not isinstance(other, Number):
            return ir.Constant(self.value.type, [other] * self.width if self.width > 1 else other)
        if other.width >= self.width:
            return other.value
        blank = ir.Constant(self.value.type, ir.Undefined)
        first = self._new(self.builder.insert_element(blank, other.value, _WORD(0)))
        return first.lanes([0] * self.width).value

    def _new(self, value: Any) -> "Number":
        return Number(self.builder, value)

    def _pair(self, other: Any) -> tuple[Any, Any]:
        wider = other if isinstance(other, Number) and other.width > self.width else self
        return wider._like(self), wider._like(other)

    def _apply(self, name: str, other: Any) -> "Number":
        if self.value.type == _INDEX:
            return self._new(getattr(self.builder, name)(*self._pair(other)))
        # "contract" lets a product and a sum fuse, and allows nothing else.
        return self._new(getattr(self.builder, f"f{name}")(*self._pair(other), flags=("contract",)))

    def __add__(self, other: Any) -> "Number":
        return self if isinstance(other, int) and other == 0 else self._apply("add", other)

    def __sub__(self, other: Any) -> "Number":
        return self._apply("sub", other)

    def __mul__(self, other: Any) -> "Number":
        return self if isinstance(other, int) and other == 1 else self._apply("mul", other)

    def __and__(self, other: int) -> "Number":
        return self._apply("and_", other)

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, other: float) -> "Number":
        return self._new(self._like(other))._apply("div", self)

    def __lt__(self, other: Any) -> "Number":
        compare = (
            self.builder.icmp_signed if self.value.type == _INDEX else self.builder.fcmp_ordered
        )
        return self._new(compare("<", *self._pair(other)))

    def __gt__(self, other: Any) -> "Number":
        return self._new(self._like(other)) < self

    def choose(self, yes: "Number", no: Any) -> "Number":
        """By this comparison."""
        return self._new(self.builder.select(self.value, *yes._pair(no)))

    def at_least(self, other: Any) -> "Number":
        return (self > other).choose(self, other)

    def lanes(self, numbers: Any) -> "Number":
        chosen = ir.VectorType(_WORD, len(numbers))(list(numbers))
        return self._new(self.builder.shuffle_vector(self.value, self.value, chosen))

    def lane(self, number: int) -> "Number":
        return self._new(self.builder.extract_element(self.value, _WORD(number)))

    def halves(self) -> tuple["Number", "Number"]:
        middle = self.width // 2
        return self.lanes(range(middle)), self.lanes(range(middle, self.width))

    def total(self, combine: Any = __add__) -> "Number":
        """Across the lanes."""
        if self.width == 2:
            return combine(self.lane(0), self.lane(1))
        return combine(*self.halves()).total(combine)

    def exp2(self) -> "Number":
        """2^x of a vector, from -120 to 120."""
        rounder, words = 2.0**23 + 127, ir.VectorType(_WORD, self.width)
        biased = self + rounder
        rest, series = self - (biased - rounder), float(_EXP2_SERIES[-1])
        for term in (*_EXP2_SERIES[-2::-1], 1.0):
            series = rest * series + float(term)  # type: ignore[assignment]
        bits = self.builder.shl(self.builder.bitcast(biased.value, words), words([23] * self.width))
        return self._new(self.builder.bitcast(bits, self.value.type)) * series


class Array:
    """C-ordered, with no bounds check. Its items are numbers, or vectors along its last axis."""

    def __init__(self, builder: Any, start: Any, item: Any, shape: tuple[Any, ...]) -> None:
        self._builder, self._item, self.shape = builder, item, shape
        self._start = builder.bitcast(start, item.as_pointer())

    def view(self, *inner: Any, width: int = 1) -> "Array":
        """With these axes after the first. Those that are plain numbers cost nothing to index."""
        item = _kind(width) if width > 1 else self._item
        return Array(self._builder, self._start, item, (self.shape[0], *inner))

    def _address(self, index: tuple[Any, ...]) -> Any:
        offset = sum(at * math.prod(self.shape[axis + 1 :]) for axis, at in enumerate(index))
        return self._builder.gep(self._start, [getattr(offset, "value", None) or _INDEX(offset)])

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        address = self._address(index)
        if len(index) < len(self.shape):
            return Array(self._builder, address, self._item, self.shape[len(index) :])
        value = self._builder.load(address, typ=self._item, align=1)
        whole = isinstance(self._item, ir.IntType)
        return Number(self._builder, self._builder.zext(value, _INDEX) if whole else value)

    def __setitem__(self, index: Any, value: Any) -> None:
        value = Number(self._builder, ir.Constant(self._item, None))._like(value)
        address = self._address(index if isinstance(index, tuple) else (index,))
        self._builder.store(value, address, align=1)


class Code:
    """The kernel that is being written, within a Numba intrinsic."""

    def __init__(self, context: Any, builder: Any) -> None:
        self._context, self._builder = context, builder

    def arguments(self, kinds: Any, values: Any) -> Iterator[Any]:
        """Arrays, and named tuples of them."""
        for kind, value in zip(kinds, values, strict=True):
            if isinstance(kind, types.Array):
                array = self._context.make_array(kind)(self._context, self._builder, value)
                shape = cgutils.unpack_tuple(self._builder, array.shape)
                item = self._context.get_data_type(kind.dtype)
                sizes = tuple(Number(self._builder, size) for size in shape)
                yield Array(self._builder, array.data, item, sizes)
            else:
                parts = cgutils.unpack_tuple(self._builder, value)
                yield kind.instance_class(*self.arguments(kind, parts))

    def vector(self, *floats: Number) -> Number:
        vector = ir.Constant(_kind(len(floats)), ir.Undefined)
        for lane, each in enumerate(floats):
            vector = self._builder.insert_element(vector, each.value, _WORD(lane))
        return Number(self._builder, vector)

    def variables(self, *starts: Any, width: int = 1) -> Array:
        """What a loop carries along. They become registers."""
        memory = cgutils.alloca_once(self._builder, ir.ArrayType(_kind(width), len(starts)))
        variables = Array(self._builder, memory, _kind(width), (len(starts),))
        for number, start in enumerate(starts):
            variables[number] = start
        return variables

    def range(self, start: Any, stop: Any) -> Iterator[Number]:
        limits = (getattr(each, "value", None) or _INDEX(each) for each in (start, stop))
        with cgutils.for_range_slice(self._builder, *limits, _INDEX(1)) as (index, _):
            yield Number(self._builder, index)
            again = self._builder.block
        # Left alone, LLVM unrolls and vectorises for long loops. Ours are short.
        module = self._builder.module
        hints = [
            module.add_metadata(["llvm.loop.unroll.disable"]),
            module.add_metadata(["llvm.loop.isvectorized", _WORD(1)]),
        ]
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop, *hints)
        again.terminator.set_metadata("llvm.loop", loop)

    def when(self, condition: Number) -> Any:
        return self._builder.if_then(condition.value)

    @contextmanager
    def without_subnormals(self) -> Iterator[None]:
        """They count as zero. On Intel's processors each would cost a hundred operations."""
        if platform.machine().lower() not in ("x86_64", "amd64"):
            yield
            return
        builder = self._builder
        before, during = (cgutils.alloca_once(builder, _WORD) for _ in range(2))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        read, write = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{way}mxcsr")
            for way in ("st", "ld")
        )
        usual, flushing = (builder.bitcast(each, cgutils.voidptr_t) for each in (before, during))
        builder.call(read, [usual])
        builder.store(builder.or_(builder.load(before), _WORD(_NO_SUBNORMALS)), during)
        builder.call(write, [flushing])
        yield
        builder.call(write, [usual])
