"""Which bits of a codeword each round sends."""

import numpy as np

from harqcomb.coding.base import ChannelCode
from harqcomb.simd import Integers


def sent_positions(code: ChannelCode, retransmit: str, coded_bits: int, rounds: int) -> Integers:
    """(rounds, coded_bits) positions in the codeword, as the int64 that kernels take."""
    return np.ascontiguousarray(code.sent_positions(retransmit, coded_bits, rounds), np.int64)
