"""Version 2 of the header: a digest of the link, a hop, and any number of ACK groups."""

import struct
from collections.abc import Sequence

from harqcomb.harq.grant import NO_ROUND, Grant
from harqcomb.harq.mcs import table_rows
from harqcomb.harq.tx.process import number_by_turn, turn_of
from harqcomb.link.header.common import NUMBERS, START, ForeignHeaderError
from harqcomb.link.header.digest import DIGEST_BYTES, difference, link_digest
from harqcomb.modem.hopping import STEPS, Hop
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import HOP_KINDS

_FLAGS = START.size + DIGEST_BYTES  # where the byte of the hop is, after which the packets come
_INFORMED = 0x80
# A packet ends within 15 rounds of 256 processes, so its number can be told from so many.
_PACKETS = 1 << 12
_TURN = struct.Struct("<H")
_KINDS = [
    tuple(kind for bit, kind in enumerate(HOP_KINDS) if flags >> bit & 1)
    for flags in range(1 << len(HOP_KINDS))
]
_Packets = tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]  # numbers, rounds and MCS


class HeaderVersion2:
    """A header with two or three bytes for each stream or, with ACK groups, one for each packet."""

    def __init__(self, settings: Settings, sizes: Sequence[int]) -> None:
        """sizes: those that the waveform offers, rising."""
        self._settings, self._digest = settings, link_digest(settings)
        self._count, self._rows = settings.ack_groups * settings.streams, table_rows(settings)
        self._grouped = settings.ack_groups > 1
        self._stream = struct.Struct("<HB" if settings.adapt else "<H")
        body = _TURN.size + self._count if self._grouped else self._count * self._stream.size
        self._end = _FLAGS + 1 + body
        # The first size is that of a burst which cannot be elastic.
        fitting = [size for size in sizes[self._grouped :] if size >= self._end]
        if not fitting:
            most = (sizes[-1] - self._end + self._count) // settings.streams
            raise SettingsError(
                f"ack-groups = {settings.ack_groups} is more than the {most} that a header can "
                f"describe with {settings.streams} streams."
            )
        self._size = fitting[0]

    def pack(self, grant: Grant) -> bytes:
        flags = grant.hop.step | _KINDS.index(grant.hop.kinds) << 4 | _INFORMED * grant.informed
        data = START.pack(2, grant.process, grant.session, grant.frame)
        data += self._digest + bytes([flags])
        data += self._pack_groups(grant) if self._grouped else self._pack_streams(grant)
        return data.ljust(self._size, b"\0")

    def unpack(self, data: bytes) -> Grant:
        if (theirs := data[START.size : _FLAGS]) != self._digest or len(data) != self._size:
            raise ForeignHeaderError(difference(self._settings, theirs))
        _, process, session, frame = START.unpack_from(data)
        flags, body = data[_FLAGS], data[_FLAGS + 1 : self._end]
        packets, rounds, mcs = (
            self._unpack_groups(body, process)
            if self._grouped
            else self._unpack_streams(body, frame)
        )
        if flags & 15 >= STEPS or max(mcs) >= self._rows:
            raise ForeignHeaderError("the transmitter has a hop or an MCS that is not known here")
        hop, mcs = Hop(_KINDS[flags >> 4 & 7], flags & 15), mcs if self._settings.adapt else ()
        return Grant(session, frame, process, packets, rounds, flags >= _INFORMED, mcs, hop)

    def _pack_streams(self, grant: Grant) -> bytes:
        data = b""
        for stream, (packet, sent) in enumerate(zip(grant.packets, grant.rounds, strict=True)):
            word = packet % _PACKETS << 4 | sent + 1
            data += self._stream.pack(word, *grant.mcs[stream : stream + 1])
        return data

    def _unpack_streams(self, body: bytes, frame: int) -> _Packets:
        words, *mcs = zip(*self._stream.iter_unpack(body), strict=True)
        packets = ((frame - (frame - (word >> 4)) % _PACKETS) % NUMBERS for word in words)
        return tuple(packets), tuple((word & 15) + NO_ROUND for word in words), (*mcs, (0,))[0]

    def _pack_groups(self, grant: Grant) -> bytes:
        pairs = zip(grant.rounds, grant.mcs or (0,) * self._count, strict=True)
        entries = bytes((sent + 1) * self._rows + mcs for sent, mcs in pairs)
        return _TURN.pack(turn_of(grant)) + entries

    def _unpack_groups(self, body: bytes, process: int) -> _Packets:
        (turn,), entries = _TURN.unpack_from(body), body[_TURN.size :]
        rounds = tuple(entry // self._rows + NO_ROUND for entry in entries)
        packets = tuple(number_by_turn(process, turn - max(sent, 0)) for sent in rounds)
        return packets, rounds, tuple(entry % self._rows for entry in entries)
