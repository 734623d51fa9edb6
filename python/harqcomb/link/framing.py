"""How packets and their header fill a frame of a waveform."""

import numpy as np

from harqcomb.harq.cqi import QUALITY_BYTES
from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.rank import rank_report_bytes
from harqcomb.harq.reports.cells import ofdm_cells
from harqcomb.harq.reports.report import ReportFormat
from harqcomb.harq.transport import Transport
from harqcomb.link.feedback import MAX_REPORT_BYTES, verdict_bytes
from harqcomb.link.header import HeaderFormat
from harqcomb.link.pieces import PIECE_BYTES
from harqcomb.link.placing import Placer
from harqcomb.link.segmentation import MIN_PACKET_BYTES
from harqcomb.modem.hopping import Hop
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.pairings import adapts_nr, hop_kinds, reports_for
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform
from harqcomb.waveform.single_carrier.layout import STRIDE

# How far I or Q may rise above the RMS amplitude of a frame that is built on a report, in dB.
# Noise never comes near it, but a false report could add up all subcarriers in one sample.
_HEADROOM = 14


def _cqi_bytes(settings: Settings) -> int:
    if adapts_nr(settings):
        return rank_report_bytes(settings.ack_groups, settings.streams)
    return settings.streams * QUALITY_BYTES * settings.adapt


class Framing:
    """What both ends of a link on the air derive from the settings.

    packet_bytes: of the largest packet. verdict_bytes, cqi_bytes: in the feedback on each frame.
    is_elastic: bursts are as short as their data, and the last byte of CQI advises on overhead.
    reports: the format of the channel output or state that is fed back, if any is.
    rows: of each vector's channel matrix. first_hop: that of a process's first transmission.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.waveform = settings, make_waveform(settings)
        self.transport = transport = Transport(settings, self.waveform.vectors, settings.ack_groups)
        self.headers = HeaderFormat(settings, self.waveform.header_sizes)
        self.packet_bytes = max(transport.packet_bytes)
        smallest = min(transport.packet_bytes)
        if smallest < MIN_PACKET_BYTES + (0 if transport.is_fixed else PIECE_BYTES):
            raise SettingsError(
                f"a packet of {smallest} bytes has no room for data. Raise frame-symbols, or use "
                "a longer code or fewer ack-groups."
            )
        self.verdict_bytes = verdict_bytes(transport.groups * settings.streams)
        self.is_elastic = transport.groups > 1
        self.cqi_bytes = _cqi_bytes(settings) + self.is_elastic
        self.reports = self._report_format() if reports_for(settings) else None
        self.rows = settings.rx * (STRIDE if settings.waveform == "single-carrier" else 1)
        self.first_hop = Hop(hop_kinds(settings))
        self._placer = self.placer()

    def mcs_counters(self) -> dict[str, int]:
        """A counter for each MCS, if the link has several."""
        return {} if self.transport.is_fixed else {mcs.name: 0 for mcs in self.transport.table}

    def placer(self) -> Placer:
        """A new one for this link's frames."""
        return Placer(self.transport, self.waveform)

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
        return self.modulate_symbols(frame.grant, symbols, frame.overhead)

    def modulate_symbols(self, grant: Grant, symbols: Complex, overhead: int = 0) -> Complex:
        """The burst of (layers, vectors) symbols, which hop as the grant says."""
        header, placed = self.headers.pack(grant), self._placer.apply(grant, symbols)
        return self.waveform.modulate(header, placed, overhead if self.is_elastic else None)
