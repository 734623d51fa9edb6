"""How packets and their header fill a frame of a waveform."""

import numpy as np

from harqcomb.harq.cqi import QUALITY_BYTES
from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.reports.cells import ofdm_cells
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.harq.transport import Transport
from harqcomb.link.feedback import MAX_REPORT_BYTES, verdict_bytes
from harqcomb.link.header import HeaderFormat
from harqcomb.link.segmentation import MIN_PACKET_BYTES
from harqcomb.modem.hopping import Hop, Hopper
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import hop_kinds, reports_for
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform
from harqcomb.waveform.single_carrier.layout import STRIDE

# How far I or Q may rise above the RMS amplitude of a frame that is built on a report, in dB.
# Noise never comes near it, but a false report could add up all subcarriers in one sample.
_HEADROOM = 14


class Framing:
    """What both ends of a link on the air derive from the settings.

    packet_bytes: of the largest packet. verdict_bytes, cqi_bytes: in the feedback on each frame.
    reports: the format of the channel output or state that is fed back, if any is.
    rows: of each vector's channel matrix. first_hop: that of a process's first transmission.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.waveform = settings, make_waveform(settings)
        self.transport = transport = Transport(settings, self.waveform.vectors)
        self.headers = HeaderFormat(settings)
        self.packet_bytes = max(transport.packet_bytes)
        if self.packet_bytes < MIN_PACKET_BYTES:
            raise SettingsError(f"a packet of {self.packet_bytes} bytes has no room for data.")
        self.verdict_bytes = verdict_bytes(transport.groups * settings.streams)
        self.cqi_bytes = 0 if transport.is_fixed else settings.streams * QUALITY_BYTES
        self.reports = self._report_format() if reports_for(settings) else None
        self.rows = settings.rx * (STRIDE if settings.waveform == "single-carrier" else 1)
        self.first_hop = Hop(hop_kinds(settings))
        self._hopper = self.hopper()

    def mcs_counters(self) -> dict[str, int]:
        """A counter for each MCS, if the link has several."""
        return {} if self.transport.is_fixed else {mcs.name: 0 for mcs in self.transport.table}

    def hopper(self) -> Hopper:
        """A new one for this link's frames."""
        settings, waveform = self.settings, self.waveform
        return Hopper(settings.tx, settings.layers, waveform.vectors, waveform.rotation)

    def _report_format(self) -> ReportFormat:
        cells = ofdm_cells(self.transport.widest, self.settings, self.waveform.vectors)
        form = ReportFormat(self.transport, cells)
        if form.most_bytes > MAX_REPORT_BYTES:
            raise SettingsError(
                f"the feedback on a frame could take {form.most_bytes} bytes, and the most is "
                f"{MAX_REPORT_BYTES}. Lower frame-symbols, feedback-bits or feedback-share."
            )
        return form

    def modulate(self, frame: Frame) -> Complex:
        """One burst: (tx, samples)."""
        if frame.shaped:
            burst = self.modulate_symbols(frame.grant, frame.shaped.signal)
            parts, peak = burst.view(np.float32), 10 ** ((_HEADROOM - self.settings.backoff) / 20)
            parts *= frame.shaped.gain
            np.clip(parts, -peak, peak, out=parts)
            return burst
        transmission = self.transport.transmission(frame.grant)
        symbols = self.transport.encode(transmission, frame.payloads)
        if self.reports:
            symbols = self.reports.plain.apply(symbols, transmission.rounds)
        return self.modulate_symbols(frame.grant, symbols)

    def modulate_symbols(self, grant: Grant, symbols: Complex) -> Complex:
        """The burst of (layers, vectors) symbols, which hop as the grant says."""
        hopped = self._hopper.apply(symbols, (grant.hop,))
        return self.waveform.modulate(self.headers.pack(grant), hopped)
