"""When a stop-and-wait process repeats a packet, and when it starts a new one."""

import numpy as np

from harqcomb.harq.grant import NO_ROUND
from harqcomb.settings import Settings
from harqcomb.simd import Mask


class Schedule:
    """The rounds of one process, in each group of a frame. All arrays are (groups, streams).

    rounds: the round that each stream sends next, or NO_ROUND if it has no packet.
    acknowledged: the stream's packet, or its last one, has been acknowledged.
    """

    def __init__(self, settings: Settings, groups: int) -> None:
        self._settings, self._sent = settings, 0
        self.rounds = np.full((groups, settings.streams), NO_ROUND)
        self.acknowledged = np.zeros(self.rounds.shape, bool)

    def vacant(self) -> Mask:
        """The streams that may start a packet now."""
        empty = self.rounds < 0
        if self._settings.bundling or self._settings.blanking:
            return empty & empty.all(axis=1, keepdims=True)
        return empty

    def start(self, streams: Mask) -> None:
        self.rounds = np.where(streams, 0, self.rounds)
        self.acknowledged = self.acknowledged & ~streams

    def settle(self, acknowledged: Mask) -> Mask:
        """Take the verdict on a transmission. Gives the packets that end with it."""
        settings, active = self._settings, self.rounds >= 0
        self._sent += 1
        self.acknowledged |= acknowledged & active
        done = self.acknowledged | ~active
        if settings.bundling:
            done = done.all(axis=1, keepdims=True)
        restarts = bool(settings.restart) and self._sent % settings.restart == 0
        ended = active & (done | (self.rounds == settings.rounds - 1) | restarts)
        self.rounds = np.where(active & ~ended, self.rounds + 1, NO_ROUND)
        return ended
