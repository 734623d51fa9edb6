"""What every medium offers, and what those without a header share."""

from abc import ABC, abstractmethod

import numpy as np

from harqcomb.harq.grant import Frame, Grant, Slot, Transmission
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.harq.reports.reporter import Posteriors
from harqcomb.harq.transport import Transport
from harqcomb.link.framing import Framing
from harqcomb.modem.hopping import Hop, Hopper
from harqcomb.observation import Observation
from harqcomb.settings.pairings import hop_kinds
from harqcomb.simd import Complex, Mask

MOST_LINKS = 64


class Medium(ABC):
    """`links` independent links side by side, which share the transport's groups equally.

    uses: of the channel, by one link in one transmission, whether or not blocks fill them all.
    reports: the format of those that the processes' two ends exchange, if they do.
    """

    transport: Transport
    links: int
    uses: int
    processes = 1
    reports: ReportFormat | None = None

    @abstractmethod
    def carry(self, frame: Frame) -> Slot | None:
        """What the receiver gets of a frame, or None if it missed it."""

    def answer(self, failed: Mask, posteriors: Posteriors) -> int:
        """Gives the bits that the medium itself feeds back on the frame just carried."""
        return 0


def channel_uses(framing: Framing) -> int:
    """Of one frame. A single-carrier vector is a block of symbols from each antenna."""
    return framing.waveform.vectors * framing.settings.layers // framing.settings.rank


def side_by_side(transport: Transport, grant: Grant) -> Transmission:
    """The code blocks of links that have no session, and so simpler keys."""
    if not transport.is_fixed:
        return transport.transmission(grant)
    places = np.arange(np.prod(transport.shape)).reshape(transport.shape)
    keys = transport.by_block(grant.packets, np.int64) << 32 | places
    return Transmission(keys.view(np.uint64), transport.by_block(grant.rounds, np.int64))


class Hops:
    """The hops of links side by side, each at its own step."""

    def __init__(self, transport: Transport, links: int) -> None:
        settings = transport.settings
        self._hops = (Hop(hop_kinds(settings)),) * links
        self._hopper = Hopper(settings.tx, settings.layers, transport.vectors // links)

    def advance(self, grant: Grant) -> None:
        if self._hops[0].kinds:
            repeats = (np.reshape(grant.rounds, (len(self._hops), -1)) > 0).any(axis=1)
            self._hops = tuple(map(Hop.next, self._hops, repeats.tolist()))

    def apply(self, symbols: Complex) -> Complex:
        """symbols: (layers, vectors)."""
        return self._hopper.apply(symbols, self._hops)

    def undo(self, seen: Observation) -> Observation:
        return self._hopper.undo(seen, self._hops)
