"""How packets and their header fill a frame of a waveform."""

from typing import NamedTuple

from harqcomb.harq.header import Header, HeaderFormat
from harqcomb.harq.layout import Layout, vectors_per_block
from harqcomb.harq.segmentation import MIN_PACKET_BYTES
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Bytes, Complex
from harqcomb.waveform import make_waveform


class Frame(NamedTuple):
    """payloads: (blocks, streams, bytes of a block)."""

    header: Header
    payloads: Bytes


class Framing:
    """What both ends derive from the settings. A packet is as many code blocks as a frame holds."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.waveform = settings, make_waveform(settings)
        length = vectors_per_block(settings)
        self.blocks = self.waveform.vectors // length
        if not self.blocks:
            raise SettingsError(
                f"a frame holds {self.waveform.vectors} vectors, and a block of {settings.code} "
                f"needs {length}. Raise frame-symbols, or use a shorter code."
            )
        self.layout = Layout(settings, self.blocks)
        self.headers = HeaderFormat(settings)
        self.packet_bytes = self.blocks * self.layout.payload_size
        if self.packet_bytes < MIN_PACKET_BYTES:
            raise SettingsError(f"a packet of {self.packet_bytes} bytes has no room for data.")

    def modulate(self, frame: Frame) -> Complex:
        """One burst: (tx, waveform.samples)."""
        symbols = self.layout.encode(frame.payloads, frame.header.transmission(self.blocks))
        return self.waveform.modulate(self.headers.pack(frame.header), symbols)
