"""The belief of a link that builds new symbols from the same bits in every round.

Such rounds cannot be folded into one R and z, so each keeps its own (Peng and Chen, "Near Optimal
Combining Scheme for MIMO-OFDM HARQ with Bit Rearrangement", section IV-A).
"""

import copy
from typing import Self

import numpy as np

from harqcomb.combining.base import NEW, REPEATED, SILENT, Belief
from harqcomb.combining.qr import QrBelief
from harqcomb.observation import Observation
from harqcomb.simd import Bytes, Complex, Floats, Integers


class JointBelief(Belief):
    """The last `depth` transmissions. As a plain `Belief`, it speaks of the newest alone.

    A REPEATED symbol is one whose packet goes on. Any other is marginalised out of the earlier
    transmissions, which then still tell of the packets that shared them.

    parts: a belief for each transmission, newest first.
    rounds: (depth, blocks, streams), each block's round in each part, or -1 if it is not in it.
    """

    def __init__(self, vectors: int, layers: int, depth: int, shape: tuple[int, int]) -> None:
        super().__init__(vectors, layers)
        self.parts = [QrBelief(vectors, layers) for _ in range(depth)]
        self.rounds = np.full((depth, *shape), -1)
        self._nothing = Observation.zeros(vectors, 0, layers)

    def advance(self, earlier: Integers, rounds: Integers) -> None:
        """Make room for a transmission, before `update`.

        earlier: the round in which each block was last combined, or -1. rounds: its round now.
        """
        self.parts.insert(0, self.parts.pop())
        self.rounds = np.concatenate([rounds[None], np.where(earlier >= 0, self.rounds[:-1], -1)])

    def _update(self, changes: Bytes, observation: Observation) -> None:
        self.parts[0].update(np.where(changes == SILENT, changes, np.uint8(NEW)), observation)
        ended = np.where(changes == REPEATED, changes, np.uint8(NEW))
        for part, rounds in zip(self.parts[1:], self.rounds[1:], strict=True):
            # A block with no packet left in a part is never read from it.
            present = rounds >= 0
            if (present.any(axis=1) & ~present.all(axis=1)).any():
                part.update(ended, self._nothing)

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        self.parts[0].condition(known, symbols)

    def _marginalise(self, out: Floats) -> None:
        self.parts[0].likelihoods(out)

    def triangular(self) -> Observation:
        return self.parts[0].triangular()

    def triangular_at(self, tiles: Integers) -> Observation:
        return self.parts[0].triangular_at(tiles)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.parts = [part.copy() for part in self.parts]
        return twin
