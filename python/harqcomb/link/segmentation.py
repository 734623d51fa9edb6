"""The thin layer above HARQ: user PDUs into packets, and back in order, once.

A segment is the content of one packet. docs/formats.md has its layout.
"""

import struct
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from harqcomb.link.header import NUMBERS, distance

MAX_PDU_BYTES = 4 << 20
MAX_QUEUED_BYTES = 16 << 20
_SEGMENT = struct.Struct("<IH")
_FRAGMENT = struct.Struct("<I")
_FIRST, _LAST = 1, 2
_QUEUE_ENTRY_BYTES = 64  # what even an empty PDU costs to hold
PREFIX_BYTES = _SEGMENT.size
MIN_PACKET_BYTES = PREFIX_BYTES + _FRAGMENT.size + 1


def _window(packet_bytes: int) -> int:
    """How far the sender may run ahead of the oldest segment that has not arrived."""
    return min(max((32 << 20) // packet_bytes, 16), 4096)


class Segment(NamedTuple):
    """The content of one packet.

    before, after: if this is only a piece, the bytes of the fragments on either side of it.
    """

    number: int
    fragments: bytes
    user_bytes: int
    before: int = 0
    after: int = 0


class Segmenter:
    """Queues PDUs, cuts them up, and takes back what HARQ gave up on."""

    def __init__(self, packet_bytes: int, first: int = 0) -> None:
        self._packet_bytes, self._next = packet_bytes, first
        self._queue: deque[bytes] = deque()
        self._source: Iterator[bytes] = iter(())
        self._queued_bytes = self._offset = 0
        self._again: deque[Segment] = deque()
        self._open: OrderedDict[int, None] = OrderedDict()  # unfinished segments, oldest first

    def submit(self, pdu: bytes) -> bool:
        """Queue a PDU. False if the queue is full."""
        if len(pdu) > MAX_PDU_BYTES:
            raise ValueError(f"a PDU of {len(pdu)} bytes is over the limit of {MAX_PDU_BYTES}")
        if self._queued_bytes + len(pdu) + _QUEUE_ENTRY_BYTES > MAX_QUEUED_BYTES:
            return False
        self._queue.append(pdu)
        self._queued_bytes += len(pdu) + _QUEUE_ENTRY_BYTES
        return True

    def draw_from(self, source: Iterable[bytes]) -> None:
        """Take PDUs from an iterable whenever the queue runs dry."""
        self._source = iter(source)

    def _has_data(self) -> bool:
        if not self._queue and (pdu := next(self._source, None)) is not None:
            self.submit(pdu)
        return bool(self._queue)

    @property
    def idle(self) -> bool:
        """Nothing is queued, and every segment is finished."""
        return not self._open and not self._has_data()

    def ready(self, again: bool = True) -> bool:
        """Whether `take` has a segment to give. again: one that was dropped will do."""
        if again and self._again:
            return True
        ahead = self._next - next(iter(self._open), self._next)
        return ahead < _window(self._packet_bytes) and self._has_data()

    def take(self, packet_bytes: int, again: bool = True) -> Segment:
        """A segment to send again, or else a new one that fits a packet of that size."""
        if again and self._again:
            return self._again.popleft()
        parts, room, user_bytes = [], packet_bytes - PREFIX_BYTES, 0
        while room > _FRAGMENT.size and self._has_data():
            pdu, start = self._queue[0], self._offset
            piece = pdu[start : start + room - _FRAGMENT.size]
            last = start + len(piece) == len(pdu)
            flags = (_FIRST if start == 0 else 0) | (_LAST if last else 0)
            parts += [_FRAGMENT.pack(len(piece) << 2 | flags), piece]
            room -= _FRAGMENT.size + len(piece)
            user_bytes += len(piece)
            self._offset = 0 if last else start + len(piece)
            if last:
                self._queued_bytes -= len(self._queue.popleft()) + _QUEUE_ENTRY_BYTES
        self._open[self._next] = None
        self._next += 1
        return Segment(self._next - 1, b"".join(parts), user_bytes)

    def packet(self, segment: Segment) -> bytes:
        """A segment as sent now, unpadded. It names the oldest that is still worth waiting for."""
        prefix = _SEGMENT.pack(segment.number % NUMBERS, segment.number - next(iter(self._open)))
        return prefix + segment.fragments

    def finish(self, segment: Segment) -> None:
        """The segment has arrived, or will never be sent again."""
        del self._open[segment.number]

    def send_again(self, segment: Segment) -> None:
        self._again.append(segment)


class Reassembler:
    """Gives whole PDUs, in order. A PDU with a piece in a lost segment is left out.

    lost: segments that will never arrive, as far as is known.
    """

    def __init__(self, packet_bytes: int) -> None:
        self._window, self.lost = _window(packet_bytes), 0
        self._expected: int | None = None
        self._waiting: dict[int, bytes] = {}
        self._partial: bytearray | None = None

    def add(self, packet: bytes) -> list[bytes]:
        number, lag = _SEGMENT.unpack_from(packet)
        if lag >= self._window:
            return []
        if self._expected is None:
            # Senders count from 0, so a receiver that joins late knows what it has missed.
            self._expected = self.lost = (number - lag) % NUMBERS
        number = self._expected + distance(number, self._expected)
        if number >= self._expected:
            self._keep(number, packet[PREFIX_BYTES:])
        return self._release(number - lag)

    def _keep(self, number: int, content: bytes) -> None:
        self._waiting[number] = content

    @property
    def held_up(self) -> int:
        """Segments from the first that is missing to the last that has come."""
        return max(self._waiting) + 1 - (self._expected or 0) if self._waiting else 0

    def flush(self) -> list[bytes]:
        """The stream has ended: stop waiting for what is missing."""
        return self._release(max(self._waiting)) if self._waiting else []

    def _release(self, oldest: int) -> list[bytes]:
        assert self._expected is not None
        pdus: list[bytes] = []
        while self._expected < oldest or self._expected in self._waiting:
            if self._expected in self._waiting:
                pdus += self._join(self._waiting.pop(self._expected))
                self._expected += 1
            else:
                resume = min([oldest, *self._waiting])
                self.lost += resume - self._expected
                self._expected, self._partial = resume, None
        return pdus

    def _join(self, fragments: bytes) -> Iterator[bytes]:
        at = 0
        while at + _FRAGMENT.size <= len(fragments):
            (word,) = _FRAGMENT.unpack_from(fragments, at)
            if not word:
                return
            start, at = at + _FRAGMENT.size, at + _FRAGMENT.size + (word >> 2)
            if word & _FIRST:
                self._partial = bytearray()
            if self._partial is None:
                continue
            self._partial += fragments[start:at]
            if at > len(fragments) or len(self._partial) > MAX_PDU_BYTES:
                self._partial = None
            elif word & _LAST:
                yield bytes(self._partial)
                self._partial = None
