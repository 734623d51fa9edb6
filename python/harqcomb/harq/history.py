"""Whether a transmission continues the last one of its process."""

import numpy as np

from harqcomb.harq.grant import NO_ROUND, Transmission
from harqcomb.simd import Integers, short_kernel


@short_kernel
def _compare(
    last_keys: Integers, last_rounds: Integers, keys: Integers, rounds: Integers, earlier: Integers
) -> None:
    for at in np.ndindex(keys.shape):
        continues = last_keys[at] == keys[at] and rounds[at] > last_rounds[at] >= 0
        earlier[at] = last_rounds[at] if continues else NO_ROUND


class History:
    """The last transmission that a process took in.

    It goes by keys alone, so two packets are never mixed, whichever frames were missed.
    heard: (blocks, streams), how many transmissions of each block it has taken, the last included.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self._last = Transmission(np.zeros(shape, np.uint64), np.full(shape, NO_ROUND))
        self.heard = np.zeros(shape, np.int64)

    def earlier(self, transmission: Transmission) -> Integers:
        """(blocks, streams): the round in which each block was last taken, or else NO_ROUND.

        A round that does not advance is a replay. Combining it would count its noise twice.
        """
        last, shape = self._last, self.heard.shape
        if not transmission.keys.shape == transmission.rounds.shape == shape:
            raise ValueError(f"expected keys and rounds of {shape} blocks")
        earlier = np.empty(shape, np.int64)
        _compare(last.keys, last.rounds, transmission.keys, transmission.rounds, earlier)
        if last.mcs is not None:
            earlier[last.mcs != transmission.mcs] = NO_ROUND
        return earlier

    def record(self, transmission: Transmission, earlier: Integers) -> None:
        """earlier: what `earlier` gave for it."""
        self._last = transmission
        self.heard = self.heard * (earlier >= 0) + 1
