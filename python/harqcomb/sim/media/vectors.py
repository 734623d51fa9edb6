"""Bare vectors, straight through the channel."""

import numpy as np

from harqcomb.channel.noise import branch
from harqcomb.channel.vectors import VectorChannel
from harqcomb.harq.grant import Frame, Slot
from harqcomb.harq.layout import vectors_per_block
from harqcomb.harq.mcs import mcs_table
from harqcomb.harq.reports.reporter import Posteriors
from harqcomb.harq.transport import Transport
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import adapts_nr, reports_for
from harqcomb.sim.media.base import MOST_LINKS, Hops, Medium, side_by_side
from harqcomb.sim.media.ideal_reports import IdealReports
from harqcomb.simd import Mask

_MOST_CHANNEL_BYTES = 1 << 30


def _frame_length(settings: Settings) -> int:
    """Vectors for one code block; with WiMAX `adapt`, one of QPSK, two of 16-QAM, and so on."""
    if not settings.adapt or adapts_nr(settings):
        return vectors_per_block(settings)
    links = (mcs.link for mcs in mcs_table(settings))
    return max(vectors_per_block(link) * link.bits_per_symbol // 2 for link in links)


class VectorMedium(Medium):
    """A medium in which a packet is as short as it can be.

    The channel moves on once a round, so one process is as good as many.
    """

    def __init__(
        self, settings: Settings, seed: np.random.SeedSequence, most_links: int = MOST_LINKS
    ) -> None:
        length = _frame_length(settings)
        entries = length * settings.tx * settings.rx
        if (needed := 8 * entries) > _MOST_CHANNEL_BYTES:
            raise SettingsError(
                f"the channel matrices of one packet would take {needed >> 20} MiB, and the limit "
                f"is {_MOST_CHANNEL_BYTES >> 20} MiB. Use fewer antennas or coded-bits."
            )
        # Enough links to hide Python's overhead, and few enough to stay in cache.
        alone = settings.adapt or entries > 1 << 20
        self.links = 1 if alone else min(max((1 << 17) // entries, 4), most_links)
        self.transport = transport = Transport(settings, self.links * length, self.links)
        self.uses = transport.vectors // self.links
        self._channel = VectorChannel(settings, self.links, self.uses, seed)
        self._hops = Hops(transport, self.links)
        self._silence = np.zeros((settings.tx, transport.vectors), np.complex64)
        rng = np.random.default_rng(branch(seed, 2))
        self.ideal_reports = IdealReports(transport, rng) if reports_for(settings) else None

    def carry(self, frame: Frame) -> Slot:
        transmission, hops = side_by_side(self.transport, frame.grant), self._hops
        symbols = self.transport.encode(transmission, frame.payloads)
        hops.advance(frame.grant)
        if self.ideal_reports:
            # The channel and the noise come first, and the signal is added once it is precoded.
            empty = hops.undo(self._channel.transmit(self._silence))
            seen = self.ideal_reports.send(transmission, symbols, empty)
        else:
            seen = hops.undo(self._channel.transmit(hops.apply(symbols)))
        return Slot(frame.grant, transmission, seen)

    def answer(self, failed: Mask, posteriors: Posteriors) -> int:
        return self.ideal_reports.answer(failed, posteriors) if self.ideal_reports else 0
