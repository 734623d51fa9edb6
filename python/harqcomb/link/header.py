"""The frame header: all that the receiver is told about a frame. docs/formats.md has the layout."""

import struct
import zlib

from harqcomb.coding.codes import link_code
from harqcomb.harq.grant import NO_ROUND, Grant
from harqcomb.harq.layout import coded_bits
from harqcomb.harq.mcs import MODULATIONS, WIMAX_RATES, code_family
from harqcomb.modem.hopping import STEPS, Hop
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL, HOP_KINDS
from harqcomb.settings.pairings import reports_for

#: The newest frame format. A sender that does not hop uses format 1, which every release reads.
VERSION = 2
NUMBERS = 1 << 32  # sessions, frames and segments are counted modulo this
_COMMON = struct.Struct("<BBII")
_LAYER = struct.Struct("<HBB")
_INFORMED = 0x80
# A packet ends within 15 rounds of 256 processes, so format 2 can spare the top of its number.
_PACKET_BITS = {1: 16, 2: 12}
_MODULATIONS = list(BITS_PER_SYMBOL)


def distance(number: int, origin: int) -> int:
    """How far a number is ahead of another, allowing for wrap. Negative if it is behind."""
    return (number - origin + NUMBERS // 2) % NUMBERS - NUMBERS // 2


class ForeignHeaderError(ValueError):
    """A sound header of a link with other settings. The message says which."""


def _pack_hop(hop: Hop) -> list[int]:
    """Four bits for each layer: the step, then a bit for each kind."""
    return [hop.step, sum(1 << HOP_KINDS.index(kind) for kind in hop.kinds), 0, 0]


def _unpack_hop(spare: list[int]) -> Hop:
    """One antenna has no room for the kinds, and can only hop over subcarriers."""
    step, flags, *_ = *spare, 1 << HOP_KINDS.index("subcarriers")
    if step >= STEPS or not 0 < flags < 1 << len(HOP_KINDS):
        raise ForeignHeaderError("the transmitter hops in a way that this release does not know")
    return Hop(tuple(kind for bit, kind in enumerate(HOP_KINDS) if flags >> bit & 1), step)


class HeaderFormat:
    """Headers of one link to bytes and back."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        code = link_code(settings).name
        described = [code, coded_bits(settings), settings.streams, settings.retransmit]
        described += settings.rearrange
        if settings.interleave:
            described.append("interleave")
        if settings.retransmit == "linear-feedback":
            described += [settings.feedback_bits, settings.feedback_share, settings.feedback_rest]
        if settings.precoding != "none":
            described += [settings.precoding, settings.codebook_bits]
        offered = [(settings.modulation, 0)]
        if settings.adapt:
            described[:2] = "adapt", code_family(settings)
            offered = [(name, rate) for name in MODULATIONS for rate in range(len(WIMAX_RATES))]
        digest = zlib.crc32(" ".join(map(str, described)).encode())
        # A layer's modulation and code fields, for each choice. A fixed link has only one.
        self._fields = [(_MODULATIONS.index(name), digest + rate & 0xFF) for name, rate in offered]
        self.size = _COMMON.size + settings.tx * _LAYER.size

    def pack(self, grant: Grant) -> bytes:
        fields = [self._fields[each] for each in grant.mcs or [0] * len(grant.rounds)]
        flag = _INFORMED * grant.informed
        version = 2 if grant.hop.kinds else 1
        bits, spare = _PACKET_BITS[version], _pack_hop(grant.hop)
        layers = b""
        for layer in range(self._settings.rank):
            stream = layer // self._settings.antennas_per_packet
            modulation, code = fields[stream]
            packet = grant.packets[stream] % (1 << bits) | spare[layer] << bits
            layers += _LAYER.pack(packet, grant.rounds[stream] + 1 | modulation << 4 | flag, code)
        common = _COMMON.pack(version, grant.process, grant.session, grant.frame)
        # A precoder may make fewer layers than there are antennas.
        return (common + layers).ljust(self.size, b"\0")

    def unpack(self, data: bytes) -> Grant:
        settings = self._settings
        if data and data[0] not in _PACKET_BITS:
            raise ForeignHeaderError(
                f"the transmitter uses frame format {data[0]}, "
                f"and this release reads up to {VERSION}"
            )
        if len(data) != self.size:
            raise ForeignHeaderError("the transmitter has another number of antennas")
        version, process, session, frame = _COMMON.unpack_from(data)
        if process >= settings.processes:
            raise ForeignHeaderError(f"the transmitter has over {settings.processes} processes")
        packets, rounds, choices, spare, informed = [], [], [], [], False
        bits = _PACKET_BITS[version]
        layers = data[_COMMON.size : _COMMON.size + settings.rank * _LAYER.size]
        for packet, mixed, code in _LAYER.iter_unpack(layers):
            choices.append(self._read_layer(mixed & 15, mixed >> 4 & 7, code))
            informed |= mixed >= _INFORMED
            packets.append((frame - (frame - packet) % (1 << bits)) % NUMBERS)
            spare.append(packet >> bits)
            rounds.append((mixed & 15) + NO_ROUND)
        if informed and not reports_for(settings):
            raise ForeignHeaderError("the transmitter uses linear feedback or precoding")
        hop = _unpack_hop(spare) if version > 1 else Hop()
        if hop.kinds and settings.precoding != "none":
            raise ForeignHeaderError("the transmitter uses no precoding")
        step = settings.antennas_per_packet
        numbers = tuple(packets[::step]), tuple(rounds[::step])
        chosen = tuple(choices[::step]) if settings.adapt else ()
        return Grant(session, frame, process, *numbers, informed, chosen, hop)

    def _read_layer(self, sent: int, modulation: int, code: int) -> int:
        """Gives its choice."""
        settings = self._settings
        if not settings.adapt and modulation != self._fields[0][0]:
            theirs = _MODULATIONS[modulation] if modulation < len(_MODULATIONS) else "unknown"
            raise ForeignHeaderError(
                f"the transmitter's modulation is {theirs}, not {settings.modulation}, "
                "or only it has adapt"
            )
        if (modulation, code) not in self._fields:
            raise ForeignHeaderError(
                "the transmitter's code, coded-bits, arq, retransmit, adapt, rearrange or "
                "interleave differs, "
                "or what it has fed back"
            )
        if sent > settings.rounds:
            raise ForeignHeaderError(f"the transmitter uses over {settings.rounds} rounds")
        return self._fields.index((modulation, code))
