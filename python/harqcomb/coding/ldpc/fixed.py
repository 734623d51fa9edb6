"""The fast decoder: layered min-sum on int8, one circulant across the lanes."""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Graph, build_graph
from harqcomb.coding.ldpc.int8 import answer, magnitude, shrink, to_steps, write_out
from harqcomb.simd import (
    Bits,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Mask,
    aligned_zeros,
    any_lane,
    inline,
    kernel,
    load_lanes,
    maximum,
    minimum,
    reinterpret,
    scratch,
    splat,
    store,
    subtract_saturated,
)

_WIDEST_UNROLLED = 96
_STRIP = 64


@inline
def _store_twice(beliefs: Integers, at: int, z: int, value: Lanes) -> None:
    """Go through a column from its end: the first copy overruns into the second."""
    store(beliefs, at, value)
    store(beliefs, at + z, value)


@inline
def _iterate_in_strips(graph: Graph, later: int, memory: tuple) -> None:
    """For any width. A base row is read whole before it is written, since writing rotates it."""
    _, beliefs, messages, _, summaries = memory
    starts, reads, writes, width = graph.row_starts, graph.reads, graph.writes, graph.width
    for row in range(len(starts) - 1):
        first, last = np.uint32(starts[row]), np.uint32(starts[row + 1])
        degree = starts[row + 1] - starts[row]
        for lane in range(0, width, _STRIP):
            # A strip's messages lie together, so that they stream through the cache.
            own = first * (width - _STRIP) + lane * degree
            least = second = splat(255, np.uint8, _STRIP)
            parity = splat(0, np.int8, _STRIP)
            for edge in range(first, last):
                belief = load_lanes(beliefs, reads[later, edge] + lane, _STRIP)
                if later:
                    message = load_lanes(messages, own + edge * _STRIP, _STRIP)
                    belief = subtract_saturated(belief, message)
                store(messages, own + edge * _STRIP, belief)
                parity ^= belief
                second = minimum(second, maximum(least, magnitude(belief)))
                least = minimum(least, magnitude(belief))
            store(summaries, lane, least)
            store(summaries, width + lane, second)
            store(summaries, 2 * width + lane, reinterpret(parity, np.uint8))
        for lane in range(width - _STRIP, -1, -_STRIP):
            own = first * (width - _STRIP) + lane * degree
            least = load_lanes(summaries, lane, _STRIP)
            second = load_lanes(summaries, width + lane, _STRIP)
            parity = reinterpret(load_lanes(summaries, 2 * width + lane, _STRIP), np.int8)
            weak, strong = shrink(least, parity), shrink(second, parity)
            for edge in range(first, last):
                belief = load_lanes(messages, own + edge * _STRIP, _STRIP)
                updated, message = answer(belief, least, weak, strong)
                store(messages, own + edge * _STRIP, message)
                _store_twice(beliefs, writes[edge] + lane, graph.z, updated)


@cache
def _decoder(lanes: int, width: int) -> Kernel:
    """A circulant is `width // lanes` vectors. LLVM handles only power-of-two lanes well.

    A narrow circulant stays in registers. With a width of 0, one kernel serves all the wider ones.
    """

    @inline
    def unrolled(graph: Graph, later: int, memory: tuple) -> None:
        _, beliefs, messages, _, _ = memory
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
                    low, size = load_lanes(least, lane, lanes), magnitude(belief)
                    store(
                        second, lane, minimum(load_lanes(second, lane, lanes), maximum(low, size))
                    )
                    store(least, lane, minimum(low, size))
            for edge in range(first, last):
                write = writes[edge]
                for lane in range(width - lanes, -1, -lanes):
                    belief = load_lanes(messages, edge * width + lane, lanes)
                    low, next_low = load_lanes(least, lane, lanes), load_lanes(second, lane, lanes)
                    signs = load_lanes(parity, lane, lanes)
                    weak, strong = shrink(low, signs), shrink(next_low, signs)
                    updated, message = answer(belief, low, weak, strong)
                    store(messages, edge * width + lane, message)
                    _store_twice(beliefs, write + lane, graph.z, updated)

    iterate = unrolled if width else _iterate_in_strips

    @inline
    def satisfied(graph: Graph, beliefs: Integers, in_use: Integers) -> bool:
        """beliefs: (columns * stride,). in_use: (width,) -1 in the first z lanes, else 0."""
        starts, checks = graph.row_starts, graph.checks
        for row in range(len(starts) - 1):
            for lane in range(0, width if width else graph.width, lanes):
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
        """llrs: (count, n). wanted: (count,). bits, iterations, posterior: as in `Decoded`."""
        graph = Graph(*tables)
        steps, beliefs, _, in_use, _ = memory
        z, n, span = graph.z, llrs.shape[1], width if width else graph.width
        for word in range(len(llrs)):
            if not wanted[word]:
                continue
            to_steps(llrs, word * n, n, steps)
            for column in range(len(graph.outputs)):
                for lane in range(span - lanes, -1, -lanes):
                    belief = load_lanes(steps, column * z + lane, lanes)
                    _store_twice(beliefs, column * graph.stride + lane, z, belief)
            for done in range(limit):
                iterate(graph, min(done, 1), memory)
                iterations[word] = done + 1
                if satisfied(graph, beliefs, in_use):
                    break
            for column in range(len(graph.outputs)):
                for lane in range(0, span, lanes):
                    belief = load_lanes(beliefs, graph.outputs[column] + lane, lanes)
                    store(steps, column * z + lane, belief)
            write_out(steps, word * n, n, bits, posterior)

    return decode


class FixedDecoder(Decoder):
    """A layered offset min-sum decoder on int8, for a quasi-cyclic matrix.

    Stops each codeword as soon as its syndrome is zero. It expects LLRs at their true scale.

    shifts: (rows, columns), as for `build_graph`.
    """

    def __init__(self, shifts: Integers, z: int, iterations: int) -> None:
        super().__init__(shifts.shape[1] * z, iterations)
        narrow = z <= _WIDEST_UNROLLED
        graph = build_graph(shifts, z, 32 if narrow else _STRIP)
        sizes = (
            self.n + graph.width,
            shifts.shape[1] * graph.stride,
            graph.writes.size * graph.width,
        )
        in_use = np.where(np.arange(graph.width) < z, -1, 0).astype(np.int8)
        summaries = aligned_zeros(3 * graph.width, np.uint8)
        self._memory = (*(aligned_zeros(size, np.int8) for size in sizes), in_use, summaries)
        # numba types a plain tuple much faster than a named one.
        self._tables, self._kernel = (
            tuple(graph),
            _decoder(32 if graph.width % 64 else 64, graph.width if narrow else 0),
        )

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        self._kernel(self._tables, self._memory, self.iterations, llrs, wanted, *result)
