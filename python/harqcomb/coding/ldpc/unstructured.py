"""The fixed decoder for a matrix without circulants: layered min-sum on int8.

Like the float decoders it keeps one codeword in each lane, and fills a lane as soon as it is free.
"""

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Checks
from harqcomb.coding.ldpc.int8 import STEPS_PER_NAT, answer, magnitude, quantise, shrink
from harqcomb.simd import (
    Bits,
    Floats,
    Integers,
    Mask,
    aligned_zeros,
    bitmask,
    inline,
    kernel,
    load_lanes,
    maximum,
    minimum,
    scratch,
    splat,
    store,
    subtract_saturated,
)

_WORDS = 32
_ALL_WORDS = (1 << _WORDS) - 1


@inline
def _iterate(starts: Integers, places: Integers, memory: tuple) -> None:
    _, beliefs, messages, started = memory
    # Zero in a lane's first iteration, when its messages are still the last codeword's.
    keep = load_lanes(started, 0, _WORDS)
    for check in range(len(starts) - 1):
        least = second = splat(255, np.uint8, _WORDS)
        parity = splat(0, np.int8, _WORDS)
        first, last = starts[check], starts[check + 1]
        for edge in range(first, last):
            message = load_lanes(messages, edge * _WORDS, _WORDS) & keep
            belief = subtract_saturated(load_lanes(beliefs, places[edge], _WORDS), message)
            store(messages, edge * _WORDS, belief)
            parity ^= belief
            second = minimum(second, maximum(least, magnitude(belief)))
            least = minimum(least, magnitude(belief))
        weak, strong = shrink(least, parity), shrink(second, parity)
        for edge in range(first, last):
            belief = load_lanes(messages, edge * _WORDS, _WORDS)
            updated, message = answer(belief, least, weak, strong)
            store(messages, edge * _WORDS, message)
            store(beliefs, places[edge], updated)
    store(started, 0, splat(-1, np.int8, _WORDS))


@inline
def _unsatisfied(starts: Integers, places: Integers, beliefs: Integers, idle: int) -> np.int64:
    """A bit for each lane that is idle or has a failing check."""
    failing = np.int64(idle)
    for check in range(len(starts) - 1):
        parity = splat(0, np.int8, _WORDS)
        for edge in range(starts[check], starts[check + 1]):
            parity ^= load_lanes(beliefs, places[edge], _WORDS)
        failing |= np.int64(bitmask(parity < 0))
        if failing == _ALL_WORDS:
            break
    return failing


@kernel
def _decode(
    starts: Integers,
    places: Integers,
    memory: tuple,
    limit: int,
    llrs: Floats,
    rows: Integers,
    bits: Bits,
    iterations: Integers,
    posterior: Floats,
) -> None:
    steps, beliefs, _, started = memory
    words, idle, taken, n = scratch(_WORDS, np.int64), _ALL_WORDS, 0, len(steps)
    while idle != _ALL_WORDS or taken < len(rows):
        for lane in range(_WORDS):
            if idle >> lane & 1 and taken < len(rows):
                word = words[lane] = rows[taken]
                taken, idle, started[lane] = taken + 1, idle ^ 1 << lane, 0
                quantise(llrs, word * n, n, steps)
                for bit in range(n):
                    beliefs[bit, lane] = steps[bit]
        _iterate(starts, places, memory)
        failing = _unsatisfied(starts, places, beliefs, idle)
        for lane in range(_WORDS):
            if idle >> lane & 1:
                continue
            word = words[lane]
            iterations[word] += 1
            if iterations[word] == limit or not failing >> lane & 1:
                idle |= 1 << lane
                for bit in range(n):
                    bits[word, bit] = beliefs[bit, lane] < 0
                for bit in range(n if len(posterior) else 0):
                    posterior[word, bit] = beliefs[bit, lane] * np.float32(1 / STEPS_PER_NAT)


class UnstructuredDecoder(Decoder):
    """Stops each codeword as soon as its syndrome is zero. It expects LLRs at their true scale."""

    def __init__(self, checks: Checks, iterations: int) -> None:
        super().__init__(checks.n, iterations)
        shapes = checks.n, (checks.n, _WORDS), (len(checks.bits), _WORDS), _WORDS
        self._memory = tuple(aligned_zeros(shape, np.int8) for shape in shapes)
        self._graph = checks.starts.astype(np.uint32), (checks.bits * _WORDS).astype(np.uint32)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        _decode(*self._graph, self._memory, self.iterations, llrs, np.flatnonzero(wanted), *result)
