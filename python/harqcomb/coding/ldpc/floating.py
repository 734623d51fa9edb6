"""The float32 decoders: layered min-sum, and sum-product on either schedule."""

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
    aligned_zeros,
    any_lane,
    convert,
    exp,
    inline,
    kernel,
    load,
    log,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
    where,
)

# Large enough to mean certainty, and small enough that sums keep the digits of ordinary LLRs.
_LARGEST = 1e4


@inline
def _sign(value: Lanes) -> Lanes:
    return reinterpret(value, np.int32) & -(1 << 31)


@inline
def _with_sign(size: Lanes, sign: Lanes) -> Lanes:
    return reinterpret(reinterpret(size, np.int32) ^ sign, np.float32)


@inline
def _min_sum(inputs: Floats, outputs: Floats, degree: int, scale: float) -> None:
    """The messages out of LANES checks, from the `degree` vectors of messages into them."""
    least = second = splat(_LARGEST, np.float32, LANES)
    parity = splat(0, np.int32, LANES)
    for edge in range(degree):
        value = load(inputs, edge * LANES)
        parity ^= _sign(value)
        second = minimum(second, maximum(least, abs(value)))
        least = minimum(least, abs(value))
    for edge in range(degree):
        value = load(inputs, edge * LANES)
        size = where(abs(value) == least, second, least) * scale
        store(outputs, edge * LANES, _with_sign(size, parity ^ _sign(value)))


@inline
def _box_plus(a: Lanes, b: Lanes) -> Lanes:
    """The exact check rule on exp(-|LLR|), a form that keeps its precision for large LLRs."""
    return (a + b) / (1 + a * b)


@inline
def _sum_product(inputs: Floats, outputs: Floats, degree: int, scale: float) -> None:
    before = after = splat(1e-30, np.float32, LANES)
    parity = splat(0, np.int32, LANES)
    for edge in range(degree):
        value = load(inputs, edge * LANES)
        parity ^= _sign(value)
        store(outputs, edge * LANES, before)
        before = _box_plus(before, exp(-minimum(abs(value), 40.0)))
    for edge in range(degree - 1, -1, -1):
        value = load(inputs, edge * LANES)
        size = abs(log(_box_plus(load(outputs, edge * LANES), after)))
        store(outputs, edge * LANES, _with_sign(size, parity ^ _sign(value)))
        after = _box_plus(after, exp(-minimum(abs(value), 40.0)))


@inline
def _store_twice(source: Floats, start: int, beliefs: Floats, at: int, z: int) -> None:
    for copy in (at, at + z):
        for lane in range(0, z, LANES):
            store(beliefs, copy + lane, load(source, start + lane))


@inline
def _satisfied(graph: Graph, beliefs: Floats, lane_numbers: Integers) -> bool:
    for row in range(len(graph.row_starts) - 1):
        for lane in range(0, graph.z, LANES):
            odd = load(lane_numbers, 0) < 0
            for edge in range(graph.row_starts[row], graph.row_starts[row + 1]):
                odd ^= load(beliefs, graph.checks[1, edge] + lane) < 0
            if any_lane(odd & (load(lane_numbers, 0) < graph.z - lane)):
                return False
    return True


@cache
def _decoder(kind: str) -> Kernel:
    rule = _min_sum if kind == "min-sum" else _sum_product
    flooding = kind == "flooding"

    @inline
    def iterate(graph: Graph, later: int, memory: tuple, scale: float) -> None:
        _, beliefs, frozen, messages, updated, inputs, outputs, _ = memory
        width, reads = graph.width, graph.reads[later]
        if flooding:
            for at in range(0, len(beliefs), LANES):
                store(frozen, at, load(beliefs, at))
        for row in range(len(graph.row_starts) - 1):
            first = graph.row_starts[row]
            degree = graph.row_starts[row + 1] - first
            for lane in range(0, width, LANES):
                for i in range(degree):
                    edge = np.uint64(first + i)
                    if flooding:
                        belief = load(frozen, graph.checks[later, edge] + lane)
                    else:
                        belief = load(beliefs, reads[edge] + lane)
                    store(inputs, i * LANES, belief - load(messages, (first + i) * width + lane))
                rule(inputs, outputs, degree, scale)
                for i in range(degree):
                    message, at = load(outputs, i * LANES), (first + i) * width + lane
                    if flooding:
                        others = load(beliefs, reads[first + i] + lane) - load(messages, at)
                    else:
                        others = load(inputs, i * LANES)
                    store(updated, i * width + lane, others + message)
                    store(messages, at, message)
            for i in range(degree):
                _store_twice(
                    updated, i * width, beliefs, np.int64(graph.writes[first + i]), graph.z
                )

    @kernel
    def decode(
        tables: tuple,
        memory: tuple,
        limit: int,
        scale: float,
        llrs: Floats,
        wanted: Mask,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
    ) -> None:
        graph = Graph(*tables)
        natural, beliefs, _, messages, _, _, _, lane_numbers = memory
        z, n = graph.z, llrs.shape[1]
        for word in range(len(llrs)):
            if not wanted[word]:
                continue
            for chunk in range(0, n, LANES):
                value = load(llrs, word * n + min(chunk, n - LANES))
                value = maximum(minimum(where(value == value, value, 0.0), _LARGEST), -_LARGEST)
                store(natural, min(chunk, n - LANES), value)
            for column in range(len(graph.outputs)):
                _store_twice(natural, column * z, beliefs, column * graph.stride, z)
            for at in range(0, len(messages), LANES):
                store(messages, at, splat(0, np.float32, LANES))
            for done in range(limit):
                iterate(graph, min(done, 1), memory, scale)
                iterations[word] = done + 1
                if _satisfied(graph, beliefs, lane_numbers):
                    break
            for column in range(len(graph.outputs)):
                for lane in range(0, z, LANES):
                    store(natural, column * z + lane, load(beliefs, graph.outputs[column] + lane))
            for chunk in range(0, n, LANES):
                at = min(chunk, n - LANES)
                store(bits, word * n + at, convert(load(natural, at) < 0, np.uint8))
                if len(posterior):
                    store(posterior, word * n + at, load(natural, at))

    return decode


class FloatDecoder(Decoder):
    """Stops each codeword as soon as its syndrome is zero."""

    def __init__(self, shifts: Integers, z: int, kind: str, iterations: int, scale: float) -> None:
        super().__init__(shifts.shape[1] * z, iterations)
        graph = build_graph(shifts, z, LANES)
        degree, beliefs = np.diff(graph.row_starts).max(), shifts.shape[1] * graph.stride
        sizes = [self.n + graph.width, beliefs, beliefs, graph.writes.size * graph.width]
        sizes += [degree * graph.width, degree * LANES, degree * LANES]
        self._memory = (*map(aligned_zeros, sizes), np.arange(LANES, dtype=np.int32))
        self._tables, self._kernel, self._scale = tuple(graph), _decoder(kind), float(scale)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        limit = self.iterations
        self._kernel(self._tables, self._memory, limit, self._scale, llrs, wanted, *result)
