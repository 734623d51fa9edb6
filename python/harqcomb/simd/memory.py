"""Moving vectors to and from memory.

`source` and `target` are C-contiguous arrays of any shape, or pointers. An index counts elements
from the start, as if the array were flat. Nothing is bounds-checked, unless NUMBA_BOUNDSCHECK=1.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from harqcomb.simd.internals import check_index, checks_bounds
from harqcomb.simd.vector import LANES, Vector, join, parts, pick

_ALIGNMENT = 64


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """An array of zeros that starts on a cache line. Its pages are mapped, so that its first use
    is no slower than any other."""
    size = int(math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    raw.fill(0)
    start = -raw.__array_interface__["data"][0] % _ALIGNMENT
    return raw[start : start + size].view(dtype).reshape(shape)


def _is_memory(kind: Any) -> bool:
    return isinstance(kind, types.CPointer) or getattr(kind, "layout", None) == "C"


def _address(context: Any, builder: Any, kind: Any, memory: Any, index: Any, count: int) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, memory)
        memory = array.data
        if checks_bounds():
            for end in (index, builder.add(index, index.type(count - 1))):
                check_index(context, builder, end, array.nitems)
    return builder.gep(memory, [index], inbounds=True)


def _read(builder: Any, address: Any, kind: Vector) -> Any:
    return builder.load(builder.bitcast(address, kind.llvm.as_pointer()), align=1, typ=kind.llvm)


def _write(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.bitcast(address, value.type.as_pointer()), align=1)


def _loader(source: Any, lanes: int) -> Any:
    kind = Vector(source.dtype, lanes)

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        address = _address(context, builder, source, args[0], args[1], lanes)
        if not kind.is_complex:
            return _read(builder, address, kind)
        pairs = _read(builder, address, Vector(kind.part.dtype, 2 * lanes))
        halves = (pick(builder, pairs, pairs, list(range(i, 2 * lanes, 2))) for i in (0, 1))
        return join(builder, *halves)

    return kind, emit


@intrinsic
def load(_: Any, source: Any, index: Any) -> Any:
    """LANES elements from `index` on. A complex64 source gives a complex vector."""
    if not _is_memory(source):
        return None
    kind, emit = _loader(source, LANES)
    return kind(source, types.intp), emit


@intrinsic(prefer_literal=True)
def load_lanes(_: Any, source: Any, index: Any, lanes: Any) -> Any:
    """As `load`, for any constant number of lanes."""
    if not _is_memory(source) or not isinstance(lanes, types.IntegerLiteral):
        return None
    kind, emit = _loader(source, lanes.literal_value)
    return kind(source, types.intp, lanes), emit


@intrinsic
def store(_: Any, target: Any, index: Any, value: Any) -> Any:
    """Write a vector of the target's element type from `index` on."""
    if not _is_memory(target) or not isinstance(value, Vector) or value.dtype != target.dtype:
        return None

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> None:
        address = _address(context, builder, target, args[0], args[1], value.lanes)
        vector = args[2]
        if value.is_complex:
            order = [lane + half * value.lanes for lane in range(value.lanes) for half in (0, 1)]
            vector = pick(builder, *parts(builder, vector), order)
        _write(builder, address, vector)

    return types.void(target, types.intp, value), emit


@intrinsic
def load_split(_: Any, source: Any, index: Any) -> Any:
    """A complex vector from float32 memory: LANES real parts, then LANES imaginary parts."""
    if not _is_memory(source) or source.dtype != types.float32:
        return None
    kind = Vector(types.complex64, LANES)

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        real = _address(context, builder, source, args[0], args[1], 2 * LANES)
        imag = builder.gep(real, [args[1].type(LANES)])
        return join(builder, _read(builder, real, kind.part), _read(builder, imag, kind.part))

    return kind(source, types.intp), emit


@intrinsic
def store_split(_: Any, target: Any, index: Any, value: Any) -> Any:
    """The inverse of `load_split`."""
    if not _is_memory(target) or target.dtype != types.float32:
        return None

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> None:
        address = _address(context, builder, target, args[0], args[1], 2 * LANES)
        real, imag = parts(builder, args[2])
        _write(builder, address, real)
        _write(builder, builder.gep(address, [args[1].type(LANES)]), imag)

    return types.void(target, types.intp, Vector(types.complex64, LANES)), emit


@intrinsic
def gather(_: Any, source: Any, offset: Any, indices: Any, first: Any) -> Any:
    """The LANES elements `source[offset + indices[first + lane]]`.

    Scalar loads, which are no slower than the gather instruction on current processors.
    """
    if not _is_memory(source) or not _is_memory(indices):
        return None
    kind = Vector(source.dtype, LANES)
    carrier = Vector(types.float64, LANES) if kind.is_complex else kind

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        table = _address(context, builder, indices, args[2], args[3], LANES)
        result = ir.Constant(carrier.llvm, None)
        for lane in range(LANES):
            index = builder.load(builder.gep(table, [args[1].type(lane)]))
            index = builder.add(args[1], context.cast(builder, index, indices.dtype, types.intp))
            address = _address(context, builder, source, args[0], index, 1)
            element = carrier.llvm.element
            item = builder.load(
                builder.bitcast(address, element.as_pointer()), align=1, typ=element
            )
            result = builder.insert_element(result, item, ir.IntType(32)(lane))
        if not kind.is_complex:
            return result
        pairs = builder.bitcast(result, Vector(types.float32, 2 * LANES).llvm)
        halves = (pick(builder, pairs, pairs, list(range(i, 2 * LANES, 2))) for i in (0, 1))
        return join(builder, *halves)

    return kind(source, types.intp, indices, types.intp), emit


@intrinsic(prefer_literal=True)
def scratch(_: Any, count: Any, dtype: Any) -> Any:
    """A pointer to a constant number of uninitialised elements on the stack.

    Where every index into it is constant after unrolling, it lives in registers.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        element = context.get_data_type(dtype.instance_type)
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(element, max(count.literal_value, 1)))
            block.align = _ALIGNMENT
        return builder.bitcast(block, element.as_pointer())

    return types.CPointer(dtype.instance_type)(count, dtype), emit
