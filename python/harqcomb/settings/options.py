"""Every setting, and what follows from them directly."""

from dataclasses import dataclass

from harqcomb.settings.groups.channel import ChannelSettings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL, LinkSettings
from harqcomb.settings.groups.receiver import ReceiverSettings
from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS, WaveformSettings


@dataclass(frozen=True, kw_only=True)
class Options(ChannelSettings, WaveformSettings, ReceiverSettings, LinkSettings):
    """The values of `Settings`, before they have been checked against each other."""

    @property
    def tx(self) -> int:
        """Transmit antennas."""
        return int(self.antennas.partition("x")[0])

    @property
    def rx(self) -> int:
        """Receive antennas."""
        return int(self.antennas.partition("x")[2])

    @property
    def cancellation(self) -> str:
        """`cancel`, with `auto` worked out. It stays `auto` there, to follow later changes."""
        if self.cancel != "auto":
            return self.cancel
        helps = self.waveform == "ofdm" and self.streams > 1 and self.combiner in ("kalman", "qr")
        return "crc" if helps else "none"

    @property
    def bits_per_symbol(self) -> int:
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def rank(self) -> int:
        """Symbols sent at once: one an antenna, unless a precoder makes fewer beams."""
        return {"none": self.tx, "svd": min(self.tx, self.rx)}.get(self.precoding, 1)

    @property
    def layers(self) -> int:
        """Symbols that are detected together: one an antenna, or a single-carrier block of each."""
        return self.rank * (BLOCK_SYMBOLS if self.waveform == "single-carrier" else 1)

    @property
    def antennas_per_packet(self) -> int:
        named = {"single": self.rank, "per-antenna": 1}
        return named.get(self.arq) or int(self.arq.partition(":")[2])

    @property
    def layers_per_packet(self) -> int:
        return self.layers // self.streams

    @property
    def streams(self) -> int:
        """Packets in one transmission."""
        return self.rank // self.antennas_per_packet
