"""How packets and their header fill a frame of a waveform."""

from typing import NamedTuple

import numpy as np

from harqcomb.harq.adaptation.ladder import Ladder
from harqcomb.harq.frame_layout import frame_layout
from harqcomb.harq.reports.cells import ofdm_cells
from harqcomb.harq.reports.ends import Shaped, Shaper
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.link.feedback import MAX_REPORT_BYTES
from harqcomb.link.header import Header, HeaderFormat
from harqcomb.link.segmentation import MIN_PACKET_BYTES
from harqcomb.modem.hopping import Hop, Hopper
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import hop_kinds, reports_for
from harqcomb.simd import Bytes, Complex
from harqcomb.waveform import make_waveform

# How far I or Q may rise above the RMS amplitude of a frame that is built on a report, in dB.
# Noise never comes near it, but a false report could add up all subcarriers in one sample.
_HEADROOM = 14


class Frame(NamedTuple):
    """payloads: (blocks, streams, bytes of a block). shaped: what an informed frame sends."""

    header: Header
    payloads: Bytes
    shaped: Shaped | None = None

    def shaped_by(self, shaper: Shaper) -> "Frame":
        """The frame built on its process's report, or as it is if that cannot be done."""
        shaped = shaper.shape(self.header, self.payloads)
        return Frame(self.header._replace(informed=bool(shaped)), self.payloads, shaped)


class Framing:
    """What both ends derive from the settings. A packet is as many code blocks as a frame holds."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.waveform = settings, make_waveform(settings)
        vectors = self.waveform.vectors
        self.ladder = ladder = Ladder(settings, vectors) if settings.adapt else None
        self.layout = layout = ladder.widest if ladder else frame_layout(settings, vectors)
        self.blocks, self.headers = layout.shape[0], HeaderFormat(settings)
        #: The shape of a frame's payloads.
        self.shape = ladder.shape if ladder else (*layout.shape, layout.payload_size)
        #: Of the largest packet.
        self.packet_bytes = self.shape[0] * self.shape[2]
        if self.packet_bytes < MIN_PACKET_BYTES:
            raise SettingsError(f"a packet of {self.packet_bytes} bytes has no room for data.")
        #: The format of what the receiver feeds back beside its verdicts, if anything.
        self.reports = self._report_format() if reports_for(settings) else None
        #: That of a process's first transmission.
        self.first_hop = Hop(hop_kinds(settings))
        self._hopper = self.hopper()

    def hopper(self) -> Hopper:
        """A new one for this link's frames."""
        settings, waveform = self.settings, self.waveform
        return Hopper(settings.tx, settings.layers, waveform.vectors, waveform.rotation)

    def _report_format(self) -> ReportFormat:
        cells = ofdm_cells(self.layout, self.settings, self.waveform.vectors)
        form = ReportFormat(self.settings, self.layout, cells)
        if form.most_bytes > MAX_REPORT_BYTES:
            raise SettingsError(
                f"the feedback on a frame could take {form.most_bytes} bytes, and the most is "
                f"{MAX_REPORT_BYTES}. Lower frame-symbols, feedback-bits or feedback-share."
            )
        return form

    def modulate(self, frame: Frame) -> Complex:
        """One burst: (tx, waveform.samples)."""
        if frame.shaped:
            burst = self.modulate_symbols(frame.header, frame.shaped.signal)
            parts, peak = burst.view(np.float32), 10 ** ((_HEADROOM - self.settings.backoff) / 20)
            parts *= frame.shaped.gain
            np.clip(parts, -peak, peak, out=parts)
            return burst
        if self.ladder:
            symbols = self.ladder.encode(frame.header, frame.payloads)
        else:
            symbols = self.layout.encode(frame.payloads, frame.header.transmission(self.blocks))
        if self.reports:
            symbols = self.reports.plain.apply(symbols)
        return self.modulate_symbols(frame.header, symbols)

    def modulate_symbols(self, header: Header, symbols: Complex) -> Complex:
        """The burst of (layers, vectors) symbols, which hop as the header says."""
        hopped = self._hopper.apply(symbols, (header.hop,))
        return self.waveform.modulate(self.headers.pack(header), hopped)
