"""The float32 decoders: layered min-sum, and sum-product on either schedule.

They take any parity-check matrix, and keep one codeword in each lane.
"""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Checks
from harqcomb.coding.ldpc.refilling import refilling_decoder
from harqcomb.simd import (
    LANES,
    Floats,
    Integers,
    Kernel,
    Lanes,
    Mask,
    aligned_zeros,
    exp,
    inline,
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
def _fill(llrs: Floats, word: int, lane: int, memory: tuple) -> None:
    beliefs = memory[0]
    for bit in range(len(beliefs)):
        llr = llrs[word, bit]
        beliefs[bit, lane] = max(min(llr, _LARGEST), -_LARGEST) if llr == llr else 0


@cache
def _decoder(kind: str) -> Kernel:
    rule = _min_sum if kind == "min-sum" else _sum_product
    flooding = kind == "flooding"

    @inline
    def iterate(starts: Integers, places: Integers, memory: tuple) -> None:
        """starts: (checks + 1,) first edge of each check. places: (edges,) of their beliefs."""
        beliefs, _, started, frozen, messages, inputs, scale = memory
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

    return refilling_decoder(LANES, 1.0, _fill, iterate)


class FloatDecoder(Decoder):
    """A min-sum or sum-product decoder on float32, for any matrix.

    Stops each codeword as soon as its syndrome is zero.
    """

    def __init__(self, checks: Checks, kind: str, iterations: int, scale: float) -> None:
        super().__init__(checks.n, iterations)
        rows = checks.n, checks.n, len(checks.bits), np.diff(checks.starts).max()
        beliefs, *rest = (aligned_zeros((count, LANES)) for count in rows)
        self._memory = beliefs, beliefs.view(np.int32), aligned_zeros(LANES), *rest, float(scale)
        self._graph = checks.starts.astype(np.uint32), (checks.bits * LANES).astype(np.uint32)
        self._kernel = _decoder(kind)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        rows = np.flatnonzero(wanted)
        self._kernel(*self._graph, self._memory, self.iterations, llrs, rows, *result)
