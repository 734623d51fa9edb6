"""The duo-binary convolutional turbo code of IEEE 802.16e (8.4.9.2.3)."""

import numpy as np

from harqcomb.coding.turbo.code import TurboCode
from harqcomb.coding.turbo.trellis import DUO_BINARY
from harqcomb.simd import Integers

# Couples: P0 to P3 of the turbo interleaver, then m and J of the subblock interleaver.
_PARAMETERS = {
    24: (5, 0, 0, 0, 3, 3),
    36: (11, 18, 0, 18, 4, 3),
    48: (13, 24, 0, 24, 4, 3),
    72: (11, 6, 0, 6, 5, 3),
    96: (7, 48, 24, 72, 5, 3),
    108: (11, 54, 56, 2, 5, 4),
    120: (13, 60, 0, 60, 6, 2),
    144: (17, 74, 72, 2, 6, 3),
    180: (11, 90, 0, 90, 6, 3),
    192: (11, 96, 48, 144, 6, 3),
    216: (13, 108, 0, 108, 6, 4),
    240: (13, 120, 60, 180, 7, 2),
    480: (53, 62, 12, 2, 8, 2),
    960: (43, 64, 300, 824, 9, 2),
    1440: (43, 720, 360, 540, 9, 3),
    1920: (31, 8, 24, 16, 10, 2),
    2400: (53, 66, 24, 2, 10, 3),
}


class CtcCode(TurboCode):
    """A codeword is the message as couples A B, then the parity in the standard's order of sending:
    Y1 and Y2 in turn, then W1 and W2 in turn, each through the subblock interleaver.
    """

    def __init__(self, parameters: str) -> None:
        self.name = f"ctc:{parameters}"
        k = int(parameters)
        couples = np.arange(k // 2)
        self._subblock = _subblock_interleaver(k // 2)
        ranks = np.argsort(self._subblock)
        taps = []
        for side, order in enumerate((couples, _interleaver(k // 2))):
            swapped, y = side * (order % 2), k + 2 * ranks + side
            taps.append(np.stack([2 * order + swapped, 2 * order + 1 - swapped, y, y + k], axis=1))
        super().__init__(DUO_BINARY, k, np.array(taps))

    def parity_order(self, per_round: int) -> Integers:
        return np.arange(self.k, self.n)

    def sent_positions(self, retransmit: str, coded_bits: int, rounds: int) -> Integers:
        """Where only part of the message is sent again, it is the part that the standard sends."""
        positions = super().sent_positions(retransmit, coded_bits, rounds)
        if retransmit == "full-ir" and coded_bits != self.n:
            grouped = np.r_[2 * self._subblock, 2 * self._subblock + 1, self.k : self.n]
            positions.flat[self.n :] = grouped[positions.flat[self.n :]]
        return positions


def _interleaver(couples: int) -> Integers:
    """The couple that the second constituent takes at each step."""
    p0, p1, p2, p3 = _PARAMETERS[couples][:4]
    step, offsets = np.arange(couples), np.array([0, couples // 2 + p1, p2, couples // 2 + p3])
    return (p0 * step + 1 + offsets[step % 4]) % couples


def _subblock_interleaver(couples: int) -> Integers:
    m, j = _PARAMETERS[couples][4:]
    mirrored = np.array([int(f"{row:0{m}b}"[::-1], 2) for row in range(1 << m)])
    order = (mirrored[:, None] + (np.arange(j) << m)).ravel()
    return order[order < couples]
