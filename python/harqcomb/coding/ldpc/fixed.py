"""The fast decoder: layered min-sum on int8, one circulant across the lanes."""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Graph, build_graph
from harqcomb.simd import (
    LANES,
    Bits,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Mask,
    add_saturated,
    aligned_zeros,
    any_lane,
    convert,
    inline,
    kernel,
    load,
    load_lanes,
    maximum,
    minimum,
    reinterpret,
    rint,
    scratch,
    splat,
    store,
    subtract_saturated,
    where,
)

_STEPS_PER_NAT = 5.0
# One check must be able to outvote the channel, or confident errors cause a floor.
_LARGEST_INPUT = 55.0
_LARGEST_MESSAGE = 63
_OFFSET = 2


@inline
def _quantise(llrs: Floats, start: int, n: int, steps: Integers) -> None:
    for chunk in range(0, n, LANES):
        at = min(chunk, n - LANES)
        value = load(llrs, start + at) * _STEPS_PER_NAT
        value = where(value == value, value, 0.0)
        value = rint(maximum(minimum(value, _LARGEST_INPUT), -_LARGEST_INPUT))
        store(steps, at, convert(convert(value, np.int32), np.int8))


@inline
def _magnitude(value: Lanes) -> Lanes:
    """Unsigned, so that -128 has one too."""
    return reinterpret(abs(value), np.uint8)


@inline
def _shrink(least: Lanes) -> Lanes:
    """Min-sum overrates a check's message; take off a little, and more from a large one."""
    shrunk = subtract_saturated(least - (least >> 4), _OFFSET)
    return reinterpret(minimum(shrunk, _LARGEST_MESSAGE), np.int8)


@cache
def _decoder(lanes: int, width: int) -> Kernel:
    """A circulant is `width // lanes` vectors. LLVM handles only power-of-two lanes well."""

    @inline
    def store_twice(beliefs: Integers, at: int, z: int, value: Lanes) -> None:
        """Go through a column from its end: the first copy overruns into the second."""
        store(beliefs, at, value)
        store(beliefs, at + z, value)

    @inline
    def iterate(graph: Graph, later: int, beliefs: Integers, messages: Integers) -> None:
        starts, reads, writes = graph.row_starts, graph.reads, graph.writes
        least, second = scratch(width, np.uint8), scratch(width, np.uint8)
        parity = scratch(width, np.int8)
        for row in range(len(starts) - 1):
            first, last = np.uint32(starts[row]), np.uint32(starts[row + 1])
            for lane in range(0, width, lanes):
                store(least, lane, splat(255, np.uint8, lanes))
                store(second, lane, splat(255, np.uint8, lanes))
                store(parity, lane, splat(0, np.int8, lanes))
            for edge in range(first, last):
                read = reads[later, edge]
                for lane in range(0, width, lanes):
                    belief = load_lanes(beliefs, read + lane, lanes)
                    if later:
                        message = load_lanes(messages, edge * width + lane, lanes)
                        belief = subtract_saturated(belief, message)
                    store(messages, edge * width + lane, belief)
                    store(parity, lane, load_lanes(parity, lane, lanes) ^ belief)
                    low, size = load_lanes(least, lane, lanes), _magnitude(belief)
                    store(
                        second, lane, minimum(load_lanes(second, lane, lanes), maximum(low, size))
                    )
                    store(least, lane, minimum(low, size))
            for edge in range(first, last):
                write = writes[edge]
                for lane in range(width - lanes, -1, -lanes):
                    belief = load_lanes(messages, edge * width + lane, lanes)
                    low, next_low = load_lanes(least, lane, lanes), load_lanes(second, lane, lanes)
                    size = where(_magnitude(belief) == low, _shrink(next_low), _shrink(low))
                    message = where(load_lanes(parity, lane, lanes) ^ belief < 0, -size, size)
                    updated = add_saturated(belief, message)
                    # Keep what was really added. Taking back more, next time, would erode a
                    # saturated belief and leave an error floor.
                    store(messages, edge * width + lane, updated - belief)
                    store_twice(beliefs, write + lane, graph.z, updated)

    @inline
    def satisfied(graph: Graph, beliefs: Integers, in_use: Integers) -> bool:
        starts, checks = graph.row_starts, graph.checks
        for row in range(len(starts) - 1):
            for lane in range(0, width, lanes):
                parity = splat(0, np.int8, lanes)
                for edge in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
                    parity ^= load_lanes(beliefs, checks[1, edge] + lane, lanes)
                if any_lane(parity & load_lanes(in_use, lane, lanes) < 0):
                    return False
        return True

    @kernel
    def decode(
        tables: tuple,
        memory: tuple,
        limit: int,
        llrs: Floats,
        wanted: Mask,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
    ) -> None:
        graph = Graph(*tables)
        steps, beliefs, messages, in_use = memory
        z, n = graph.z, llrs.shape[1]
        for word in range(len(llrs)):
            if not wanted[word]:
                continue
            _quantise(llrs, word * n, n, steps)
            for column in range(len(graph.outputs)):
                for lane in range(width - lanes, -1, -lanes):
                    belief = load_lanes(steps, column * z + lane, lanes)
                    store_twice(beliefs, column * graph.stride + lane, z, belief)
            for done in range(limit):
                iterate(graph, min(done, 1), beliefs, messages)
                iterations[word] = done + 1
                if satisfied(graph, beliefs, in_use):
                    break
            for column in range(len(graph.outputs)):
                for lane in range(0, width, lanes):
                    belief = load_lanes(beliefs, graph.outputs[column] + lane, lanes)
                    store(steps, column * z + lane, belief)
            for chunk in range(0, n, LANES):
                at = min(chunk, n - LANES)
                store(bits, word * n + at, reinterpret(load(steps, at), np.uint8) >> 7)
                if len(posterior):
                    llr = convert(load(steps, at), np.float32) * (1 / _STEPS_PER_NAT)
                    store(posterior, word * n + at, llr)

    return decode


class FixedDecoder(Decoder):
    """Stops each codeword as soon as its syndrome is zero. It expects LLRs at their true scale."""

    def __init__(self, shifts: Integers, z: int, iterations: int) -> None:
        super().__init__(shifts.shape[1] * z, iterations)
        graph = build_graph(shifts, z, 32)
        sizes = (
            self.n + graph.width,
            shifts.shape[1] * graph.stride,
            graph.writes.size * graph.width,
        )
        in_use = np.where(np.arange(graph.width) < z, -1, 0).astype(np.int8)
        self._memory = (*(aligned_zeros(size, np.int8) for size in sizes), in_use)
        # numba types a plain tuple much faster than a named one.
        self._tables, self._kernel = (
            tuple(graph),
            _decoder(32 if graph.width % 64 else 64, graph.width),
        )

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        self._kernel(self._tables, self._memory, self.iterations, llrs, wanted, *result)
