"""The fixed decoder for a matrix without circulants: layered min-sum on int8.

Like the float decoders it keeps one codeword in each lane, and fills a lane as soon as it is free.
"""

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.ldpc.graph import Checks
from harqcomb.coding.ldpc.int8 import STEPS_PER_NAT, answer, magnitude, shrink, to_steps
from harqcomb.coding.ldpc.refilling import refilling_decoder
from harqcomb.simd import (
    Floats,
    Integers,
    Mask,
    aligned_zeros,
    inline,
    load_lanes,
    maximum,
    minimum,
    splat,
    store,
    subtract_saturated,
)

_WORDS = 32


@inline
def _iterate(starts: Integers, places: Integers, memory: tuple) -> None:
    beliefs, _, started, messages, _ = memory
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
def _fill(llrs: Floats, word: int, lane: int, memory: tuple) -> None:
    beliefs, _, _, _, steps = memory
    to_steps(llrs, word * len(steps), len(steps), steps, 0)
    for bit in range(len(steps)):
        beliefs[bit, lane] = steps[bit]


_decode = refilling_decoder(_WORDS, 1 / STEPS_PER_NAT, _fill, _iterate)


class UnstructuredDecoder(Decoder):
    """Stops each codeword as soon as its syndrome is zero. It expects LLRs at their true scale."""

    def __init__(self, checks: Checks, iterations: int) -> None:
        super().__init__(checks.n, iterations)
        shapes = (checks.n, _WORDS), _WORDS, (len(checks.bits), _WORDS), checks.n
        beliefs, *rest = (aligned_zeros(shape, np.int8) for shape in shapes)
        self._memory = beliefs, beliefs, *rest
        self._graph = checks.starts.astype(np.uint32), (checks.bits * _WORDS).astype(np.uint32)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        _decode(*self._graph, self._memory, self.iterations, llrs, np.flatnonzero(wanted), *result)
