"""What a transmission holds, and whether that continues the last one."""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import Integers, Mask

NO_ROUND = -1


class Transmission(NamedTuple):
    """Both are (blocks, streams): one entry for each code block.

    keys: uint64, the block's scrambling key. Different packets have different keys.
    rounds: int64, counted from 0; NO_ROUND where the stream is silent.
    """

    keys: Integers
    rounds: Integers

    @property
    def active(self) -> Mask:
        return self.rounds >= 0


class History:
    """The last transmission of a process that one part of the receiver saw.

    Every part that keeps soft data has its own, so that none can mix two packets, whichever frames
    were missed on the way to it.
    """

    def __init__(self) -> None:
        self._last: Transmission | None = None

    def follow(self, transmission: Transmission) -> Integers:
        """The round in which each block was last seen, or NO_ROUND for one that starts afresh.

        A round that does not advance is a replay. Combining it would count its noise twice.
        """
        last, self._last = self._last, transmission
        if last is None:
            return np.full(transmission.rounds.shape, NO_ROUND)
        continues = (last.keys == transmission.keys) & (transmission.rounds > last.rounds)
        return np.where(continues, last.rounds, NO_ROUND)
