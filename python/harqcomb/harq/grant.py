"""What a transmission holds, and whether that continues the last one."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from harqcomb.simd import Integers, Mask, brief

NO_ROUND = -1


@lru_cache(maxsize=64)
def _places(blocks: int, streams: int) -> Integers:
    return np.arange(blocks * streams, dtype=np.uint64).reshape(blocks, streams)


class Transmission(NamedTuple):
    """Both are (blocks, streams): one entry for each code block.

    keys: uint64, the block's scrambling key. Different packets have different keys.
    rounds: int64, counted from 0; NO_ROUND where the stream is silent.
    """

    keys: Integers
    rounds: Integers

    @classmethod
    def of_packets(cls, bases: Sequence[int], rounds: Sequence[int], blocks: int) -> Self:
        """From a key and a round for each stream. A block adds its own place to the key."""
        keys, each = np.array([bases], np.uint64), np.array([rounds], np.int64)
        return cls(keys.repeat(blocks, 0) + _places(blocks, len(bases)), each.repeat(blocks, 0))

    @property
    def active(self) -> Mask:
        return self.rounds >= 0


@brief
def _follow(
    last_keys: Integers,
    last_rounds: Integers,
    keys: Integers,
    rounds: Integers,
    earlier: Integers,
    heard: Integers,
) -> None:
    for at in np.ndindex(keys.shape):
        continues = last_keys[at] == keys[at] and rounds[at] > last_rounds[at] >= 0
        earlier[at] = last_rounds[at] if continues else NO_ROUND
        heard[at] = heard[at] + 1 if continues else 1


class History:
    """The last transmission of a process that one part of the receiver saw.

    Every part that keeps soft data has its own, so that none can mix two packets, whichever frames
    were missed on the way to it.

    heard: how many transmissions of each block it has seen, the last included.
    """

    def __init__(self, shape: tuple[int, int] = (0, 0)) -> None:
        """shape: of `heard` until the first transmission."""
        self._last: Transmission | None = None
        self.heard = np.zeros(shape, np.int64)

    def follow(self, transmission: Transmission) -> Integers:
        """The round in which each block was last seen, or NO_ROUND for one that starts afresh.

        A round that does not advance is a replay. Combining it would count its noise twice.
        """
        last, shape = self._last or transmission, transmission.rounds.shape
        if not last.keys.shape == transmission.keys.shape == shape:
            raise ValueError(f"expected keys and rounds of {last.keys.shape} blocks")
        if self._last is None:
            self.heard = np.zeros(shape, np.int64)
        self._last, earlier = transmission, np.empty(shape, np.int64)
        _follow(*last, *transmission, earlier, self.heard)
        return earlier
