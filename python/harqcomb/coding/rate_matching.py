"""Which bits of a codeword each round sends."""

import numpy as np

from harqcomb.coding.base import Code
from harqcomb.simd import Integers


def sent_positions(code: Code, retransmit: str, coded_bits: int, rounds: int) -> Integers:
    """(rounds, coded_bits) positions in the codeword. Past the mother code they wrap around.

    The first round sends the message and the most useful parity. `chase` sends the same again,
    `ir` the message with the next parity, and `full-ir` goes on where the last round stopped.
    """
    per_round = coded_bits - code.k
    parity = code.parity_order(per_round)
    circle = np.concatenate([np.arange(code.k), parity])
    steps = np.arange(rounds)[:, None]
    if retransmit == "full-ir":
        return circle[(steps * coded_bits + np.arange(coded_bits)) % code.n]
    positions = np.tile(circle[np.arange(coded_bits) % code.n], (rounds, 1))
    if retransmit == "ir" and coded_bits < code.n:
        positions[:, code.k :] = parity[(steps * per_round + np.arange(per_round)) % len(parity)]
    return positions
