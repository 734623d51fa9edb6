"""The loop of the decoders that keep one codeword in each lane, and so take any matrix.

A lane whose codeword has ended takes the next at once.
"""

import numpy as np

from harqcomb.simd import (
    Bits,
    Floats,
    Integers,
    Kernel,
    bitmask,
    inline,
    kernel,
    load_lanes,
    scratch,
)


def refilling_decoder(lanes: int, nats: float, fill: Kernel, iterate: Kernel) -> Kernel:
    """A kernel from two `inline` functions. nats: the LLR of a belief of 1.

    `memory` starts with the (n, lanes) beliefs, the same as signed integers, and `started`, which
    `iterate(starts, places, memory)` must set, and which is zero in a lane's first iteration.
    `fill(llrs, word, lane, memory)` puts a codeword into a lane.
    """
    every = (1 << lanes) - 1

    @inline
    def unsatisfied(starts: Integers, places: Integers, signs: Integers, idle: int) -> np.int64:
        """A bit for each lane that is idle or has a failing check.

        starts: (checks + 1,) first edge of each check. places: (edges,) where its beliefs lie.
        signs: (n, lanes).
        """
        failing = np.int64(idle)
        for check in range(len(starts) - 1):
            parity = load_lanes(signs, 0, lanes) & 0
            for edge in range(starts[check], starts[check + 1]):
                parity ^= load_lanes(signs, places[edge], lanes)
            failing |= np.int64(bitmask(parity < 0))
            if failing == every:
                break
        return failing

    @kernel
    def decode(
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
        """starts, places: as for `unsatisfied`. llrs: (count, n). rows: (wanted,) those to decode.
        bits, iterations, posterior: as in `Decoded`.
        """
        beliefs, signs, started = memory[0], memory[1], memory[2]
        words, idle, taken = scratch(lanes, np.int64), every, 0
        while idle != every or taken < len(rows):
            for lane in range(lanes):
                if idle >> lane & 1 and taken < len(rows):
                    words[lane] = rows[taken]
                    taken, idle, started[lane] = taken + 1, idle ^ 1 << lane, 0
                    fill(llrs, words[lane], lane, memory)
            iterate(starts, places, memory)
            failing = unsatisfied(starts, places, signs, idle)
            for lane in range(lanes):
                if idle >> lane & 1:
                    continue
                word = words[lane]
                iterations[word] += 1
                if iterations[word] == limit or not failing >> lane & 1:
                    idle |= 1 << lane
                    for bit in range(len(beliefs)):
                        bits[word, bit] = beliefs[bit, lane] < 0
                    for bit in range(len(beliefs) if len(posterior) else 0):
                        posterior[word, bit] = beliefs[bit, lane] * np.float32(nats)

    return decode
