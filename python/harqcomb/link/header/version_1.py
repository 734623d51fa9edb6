"""Version 1 of the header: one packet on each stream, and no hop."""

import struct
import zlib

from harqcomb.harq.grant import NO_ROUND, Grant
from harqcomb.harq.mcs import MODULATIONS, WIMAX_RATES, code_family
from harqcomb.link.header.common import NUMBERS, START, ForeignHeaderError, described_code
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import BITS_PER_SYMBOL

_LAYER = struct.Struct("<HBB")
_INFORMED = 0x80
_PACKETS = 1 << 16
_MODULATIONS = list(BITS_PER_SYMBOL)


class HeaderVersion1:
    """A header with four bytes for each transmit antenna."""

    def __init__(self, settings: Settings) -> None:
        self._settings, described = settings, described_code(settings)
        offered = [(settings.modulation, 0)]
        if settings.adapt:
            described[:2] = "adapt", code_family(settings)
            offered = [(name, rate) for name in MODULATIONS for rate in range(len(WIMAX_RATES))]
        digest = zlib.crc32(" ".join(map(str, described)).encode())
        # A layer's modulation and code fields, for each MCS.
        self._fields = [(_MODULATIONS.index(name), digest + rate & 0xFF) for name, rate in offered]
        self._size = START.size + settings.tx * _LAYER.size

    def pack(self, grant: Grant) -> bytes:
        fields = [self._fields[each] for each in grant.mcs or [0] * len(grant.rounds)]
        data = START.pack(1, grant.process, grant.session, grant.frame)
        for layer in range(self._settings.rank):
            stream = layer // self._settings.antennas_per_packet
            modulation, code = fields[stream]
            mixed = grant.rounds[stream] + 1 | modulation << 4 | _INFORMED * grant.informed
            data += _LAYER.pack(grant.packets[stream] % _PACKETS, mixed, code)
        # A precoder may make fewer layers than there are antennas.
        return data.ljust(self._size, b"\0")

    def unpack(self, data: bytes) -> Grant:
        settings = self._settings
        if len(data) != self._size:
            raise ForeignHeaderError("the transmitter has another number of antennas")
        _, process, session, frame = START.unpack_from(data)
        packets, rounds, rows, informed = [], [], [], False
        layers = data[START.size : START.size + settings.rank * _LAYER.size]
        for packet, mixed, code in _LAYER.iter_unpack(layers):
            rows.append(self._mcs(mixed >> 4 & 7, code))
            informed |= mixed >= _INFORMED
            packets.append((frame - (frame - packet) % _PACKETS) % NUMBERS)
            rounds.append((mixed & 15) + NO_ROUND)
        step = settings.antennas_per_packet
        numbers = tuple(packets[::step]), tuple(rounds[::step])
        mcs = tuple(rows[::step]) if settings.adapt else ()
        return Grant(session, frame, process, *numbers, informed, mcs)

    def _mcs(self, modulation: int, code: int) -> int:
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
                "interleave differs, or what it has fed back"
            )
        return self._fields.index((modulation, code))
