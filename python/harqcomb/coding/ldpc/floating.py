"""The float32 decoders: layered min-sum, and sum-product on either schedule.

They take any parity-check matrix, and keep one codeword in each lane. A lane whose codeword has
ended takes the next at once.
"""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Checks
from harqcomb.simd import (
    LANES,
    Bits,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Mask,
    aligned_zeros,
    bitmask,
    exp,
    inline,
    kernel,
    load,
    log,
    maximum,
    minimum,
    reinterpret,
    scratch,
    splat,
    store,
    where,
)

# Large enough to mean certainty, and small enough that sums keep the digits of ordinary LLRs.
_LARGEST = 1e4
_ALL_LANES = (1 << LANES) - 1


@inline
def _sign(value: Lanes) -> Lanes:
    return reinterpret(value, np.int32) & -(1 << 31)


@inline
def _with_sign(size: Lanes, sign: Lanes) -> Lanes:
    return reinterpret(reinterpret(size, np.int32) ^ sign, np.float32)


@inline
def _min_sum(inputs: Floats, outputs: Floats, at: int, degree: int, scale: float) -> None:
    """The messages out of a check, written from `at` on, from the `degree` messages into it."""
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
        store(outputs, at + edge * LANES, _with_sign(size, parity ^ _sign(value)))


@inline
def _box_plus(a: Lanes, b: Lanes) -> Lanes:
    """The exact check rule on exp(-|LLR|), a form that keeps its precision for large LLRs."""
    return (a + b) / (1 + a * b)


@inline
def _sum_product(inputs: Floats, outputs: Floats, at: int, degree: int, scale: float) -> None:
    before = after = splat(1e-30, np.float32, LANES)
    parity = splat(0, np.int32, LANES)
    for edge in range(degree):
        value = load(inputs, edge * LANES)
        parity ^= _sign(value)
        store(outputs, at + edge * LANES, before)
        before = _box_plus(before, exp(-minimum(abs(value), 40.0)))
    for edge in range(degree - 1, -1, -1):
        value = load(inputs, edge * LANES)
        size = abs(log(_box_plus(load(outputs, at + edge * LANES), after)))
        store(outputs, at + edge * LANES, _with_sign(size, parity ^ _sign(value)))
        after = _box_plus(after, exp(-minimum(abs(value), 40.0)))


@inline
def _unsatisfied(starts: Integers, places: Integers, beliefs: Floats, idle: int) -> np.int64:
    """A bit for each lane that is idle or has a failing check."""
    failing = np.int64(idle)
    for check in range(len(starts) - 1):
        parity = splat(0, np.int32, LANES)
        for edge in range(starts[check], starts[check + 1]):
            parity ^= reinterpret(load(beliefs, places[edge]), np.int32)
        failing |= np.int64(bitmask(parity < 0))
        if failing == _ALL_LANES:
            break
    return failing


@cache
def _decoder(kind: str) -> Kernel:
    rule = _min_sum if kind == "min-sum" else _sum_product
    flooding = kind == "flooding"

    @inline
    def iterate(starts: Integers, places: Integers, memory: tuple, scale: float) -> None:
        beliefs, frozen, messages, inputs, started = memory
        # Zero in a lane's first iteration, when its messages are still the last codeword's.
        keep = load(started, 0)
        if flooding:
            for at in range(0, beliefs.size, LANES):
                store(frozen, at, load(beliefs, at))
        for check in range(len(starts) - 1):
            first = np.int64(starts[check])
            degree = starts[check + 1] - first
            for i in range(degree):
                belief = load(frozen if flooding else beliefs, places[np.uint64(first + i)])
                store(inputs, i * LANES, belief - keep * load(messages, (first + i) * LANES))
            rule(inputs, messages, first * LANES, degree, scale)
            for i in range(degree):
                place = places[np.uint64(first + i)]
                belief = load(inputs, i * LANES) + load(messages, (first + i) * LANES)
                if flooding:
                    belief += load(beliefs, place) - load(frozen, place)
                store(beliefs, place, belief)
        store(started, 0, splat(1, np.float32, LANES))

    @kernel
    def decode(
        starts: Integers,
        places: Integers,
        memory: tuple,
        limit: int,
        scale: float,
        llrs: Floats,
        rows: Integers,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
    ) -> None:
        beliefs, started = memory[0], memory[4]
        words, idle, taken = scratch(LANES, np.int64), _ALL_LANES, 0
        while idle != _ALL_LANES or taken < len(rows):
            for lane in range(LANES):
                if idle >> lane & 1 and taken < len(rows):
                    word = words[lane] = rows[taken]
                    taken, idle, started[lane] = taken + 1, idle ^ 1 << lane, 0
                    for bit in range(len(beliefs)):
                        llr = llrs[word, bit]
                        beliefs[bit, lane] = max(min(llr, _LARGEST), -_LARGEST) if llr == llr else 0
            iterate(starts, places, memory, scale)
            failing = _unsatisfied(starts, places, beliefs, idle)
            for lane in range(LANES):
                if idle >> lane & 1:
                    continue
                word = words[lane]
                iterations[word] += 1
                if iterations[word] == limit or not failing >> lane & 1:
                    idle |= 1 << lane
                    for bit in range(len(beliefs)):
                        bits[word, bit] = beliefs[bit, lane] < 0
                    for bit in range(len(beliefs) if len(posterior) else 0):
                        posterior[word, bit] = beliefs[bit, lane]

    return decode


class FloatDecoder(Decoder):
    """Stops each codeword as soon as its syndrome is zero."""

    def __init__(self, checks: Checks, kind: str, iterations: int, scale: float) -> None:
        super().__init__(checks.n, iterations)
        rows = checks.n, checks.n, len(checks.bits), np.diff(checks.starts).max()
        self._memory = (*(aligned_zeros((count, LANES)) for count in rows), aligned_zeros(LANES))
        self._graph = checks.starts.astype(np.uint32), (checks.bits * LANES).astype(np.uint32)
        self._kernel, self._scale = _decoder(kind), float(scale)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        limits = self.iterations, self._scale
        self._kernel(*self._graph, self._memory, *limits, llrs, np.flatnonzero(wanted), *result)
