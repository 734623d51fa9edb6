"""What the searches need from LLVM directly."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from harqcomb.simd import LANES, Integers
from harqcomb.simd.vector import Vector, call_llvm

RUN = 16  # vectors that are sorted, or chosen from, in registers


@intrinsic
def address(_: Any, array: Any, index: Any) -> Any:
    """A pointer into a contiguous array. Unlike a view, it costs no atomic reference counting."""

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), emit


@cache
def sorting_network(size: int, run: int = 1) -> Integers:
    """Batcher's odd-even merge sort, as (comparators, 2) places.

    run: a power of two; every run of so many keys is already in order.
    """
    pairs = [np.zeros((0, 2), np.int64)]
    while run < size:
        gap = run
        while gap:
            low = np.arange(gap % run, size - gap)
            in_turn = (low - gap % run) // gap % 2 == 0
            low = low[in_turn & (low // (2 * run) == (low + gap) // (2 * run))]
            pairs.append(np.stack([low, low + gap], axis=1))
            gap //= 2
        run *= 2
    return np.concatenate(pairs)


def _run(builder: Any, kind: Vector, source: Any, first: Any, stride: Any) -> tuple[Any, Any]:
    """The addresses and the values of RUN vectors."""
    places = [builder.add(first, builder.mul(stride, stride.type(i))) for i in range(RUN)]
    rows = [builder.bitcast(builder.gep(source, [at]), kind.llvm.as_pointer()) for at in places]
    return rows, [builder.load(row, align=1, typ=kind.llvm) for row in rows]


@intrinsic
def choose_from_run(_: Any, source: Any, first: Any, stride: Any, numbers: Any) -> Any:
    """In each lane, that one of RUN vectors whose number is given. Faster than a gather."""
    kind = Vector(source.dtype, LANES)

    def emit(_: Any, builder: Any, typed: Any, args: Any) -> Any:
        values, bit = _run(builder, kind, *args[:3])[1], 1
        while len(values) > 1:
            mask = ir.Constant(numbers.llvm, [bit] * LANES)
            odd = builder.icmp_unsigned("==", builder.and_(args[3], mask), mask)
            pairs = zip(values[1::2], values[::2], strict=True)
            values, bit = [builder.select(odd, *pair) for pair in pairs], 2 * bit
        return values[0]

    return kind(source, types.intp, types.intp, numbers), emit


@intrinsic
def sort_run(_: Any, keys: Any, first: Any, stride: Any) -> Any:
    """Sort RUN int32 vectors that lie `stride` elements apart, lane by lane."""
    kind = Vector(types.int32, LANES)

    def emit(_: Any, builder: Any, typed: Any, args: Any) -> None:
        rows, values = _run(builder, kind, *args)
        for low, high in sorting_network(RUN):
            values[low], values[high] = [
                call_llvm(builder, f"{name}.{kind.suffix}", kind.llvm, values[low], values[high])
                for name in ("smin", "smax")
            ]
        for row, value in zip(rows, values, strict=True):
            builder.store(value, row, align=1)

    return types.void(types.CPointer(types.int32), types.intp, types.intp), emit
