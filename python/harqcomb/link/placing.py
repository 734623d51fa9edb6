"""Where a frame's vectors lie in its burst: which groups are sent, and how they hop."""

from functools import lru_cache, partial

import numpy as np

from harqcomb.harq.grant import Grant
from harqcomb.harq.transport import Transport
from harqcomb.modem.hopping import Hopper
from harqcomb.modem.rearrangement import pick_vectors
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import LANES, Complex, Integers
from harqcomb.waveform import Waveform


def _hopper(settings: Settings, waveform: Waveform, vectors: int) -> Hopper:
    rotation = partial(waveform.rotation, vectors=vectors)
    return Hopper(settings.tx, settings.layers, vectors, rotation)


class Placer:
    """Puts a frame's symbols in the order of the air, and an observation back. For one thread.

    With ACK groups, a burst holds only the groups that have a packet.
    """

    def __init__(self, transport: Transport, waveform: Waveform) -> None:
        self._transport, self._waveform = transport, waveform
        self._hoppers = lru_cache(maxsize=4)(partial(_hopper, transport.settings, waveform))
        self._whole: Observation | None = None

    def _groups(self, grant: Grant) -> Integers:
        return np.flatnonzero(np.reshape(grant.rounds, (self._transport.groups, -1)).max(1) >= 0)

    def vectors(self, grant: Grant) -> int:
        """Of the frame's burst."""
        if self._transport.groups == 1:
            return self._waveform.vectors
        step = self._waveform.vector_step
        return -(-len(self._groups(grant)) * self._transport.group_vectors // step) * step

    def apply(self, grant: Grant, symbols: Complex) -> Complex:
        """(layers, vectors) of the transport, to (layers, at most `vectors(grant)`)."""
        groups = self._transport.groups
        if groups > 1 and len(sent := self._groups(grant)) < groups:
            by_group = symbols.reshape(len(symbols), groups, -1)
            symbols = by_group[:, sent].reshape(len(symbols), len(sent) * by_group.shape[2])
        if not (grant.hop.step and symbols.size):
            return symbols
        return self._hoppers(self.vectors(grant)).apply(symbols, (grant.hop,))

    def undo(self, grant: Grant, seen: Observation) -> Observation:
        """The observation of all the transport's vectors. The next call may overwrite it.

        Those of a group that was not sent hold any finite values.
        """
        transport = self._transport
        if grant.hop.step and seen.vectors:
            seen = self._hoppers(seen.vectors).undo(seen, (grant.hop,))
        if transport.groups == 1 or len(sent := self._groups(grant)) == transport.groups:
            return seen.head(transport.vectors)
        if len(sent) and transport.group_vectors % LANES:
            places = np.zeros((transport.groups, transport.group_vectors), np.int64)
            places[sent] = np.arange(len(sent) * places.shape[1]).reshape(len(sent), -1)
            return pick_vectors(seen, places.ravel())
        if self._whole is None:
            self._whole = Observation.zeros(transport.vectors, seen.rx, seen.layers)
        tiles = transport.group_vectors // LANES
        places = (sent[:, None] * tiles + np.arange(tiles)).ravel()
        self._whole.received[places] = seen.received[: len(places)]
        self._whole.channel[places] = seen.channel[: len(places)]
        return self._whole
