"""Segmentation for packets that vary in size. docs/formats.md has the layout.

A segment is cut to fit the packet that first carries it. If HARQ gives up on that packet, the next
may be smaller, and the segment then goes in pieces.
"""

import struct
from collections import Counter

import numpy as np

from harqcomb.link.segmentation import (
    MIN_PACKET_BYTES,
    PREFIX_BYTES,
    Reassembler,
    Segment,
    Segmenter,
)
from harqcomb.simd import Bytes, Mask

_PIECE = struct.Struct("<III")  # its start, its length, and the length of all the fragments
PIECE_BYTES = _PIECE.size
#: What a packet with one fragment spends on other things than user data.
PIECE_PREFIX_BYTES = PIECE_BYTES + MIN_PACKET_BYTES - 1


class PieceSegmenter(Segmenter):
    """A `Segmenter` for packets of varying size. packet_bytes: of the largest."""

    def __init__(self, packet_bytes: int, first: int = 0) -> None:
        super().__init__(packet_bytes, first)
        self._cuts: Counter[int] = Counter()  # unfinished pieces of each segment, less one

    def take(self, packet_bytes: int, again: bool = True) -> Segment:
        piece = super().take(packet_bytes - PIECE_BYTES, again)
        room = packet_bytes - PIECE_BYTES - PREFIX_BYTES
        head, tail = piece.fragments[:room], piece.fragments[room:]
        if not tail:
            return piece
        self._cuts[piece.number] += 1
        self._again.appendleft(piece._replace(fragments=tail, before=piece.before + room))
        return piece._replace(fragments=head, user_bytes=0, after=piece.after + len(tail))

    def packet(self, segment: Segment) -> bytes:
        length = len(segment.fragments)
        place = _PIECE.pack(segment.before, length, segment.before + length + segment.after)
        return super().packet(segment._replace(fragments=place + segment.fragments))

    def finish(self, segment: Segment) -> None:
        if self._cuts[segment.number]:
            self._cuts[segment.number] -= 1
        else:
            del self._cuts[segment.number]
            super().finish(segment)


class PieceReassembler(Reassembler):
    """A `Reassembler` for pieces, which may come in any order, twice, or overlapping."""

    def __init__(self, packet_bytes: int) -> None:
        super().__init__(packet_bytes)
        self._largest = packet_bytes
        # For each segment that has come in part: its fragments, and which bytes of them are there.
        self._parts: dict[int, tuple[Bytes, Mask]] = {}

    def _keep(self, number: int, content: bytes) -> None:
        assert self._expected is not None
        if self._parts:
            self._parts = {key: part for key, part in self._parts.items() if key >= self._expected}
        start, length, total = _PIECE.unpack_from(content)
        piece = content[PIECE_BYTES : PIECE_BYTES + length]
        if len(piece) < length or not start + length <= total <= self._largest:
            return
        if length == total:
            super()._keep(number, piece)
            return
        empty = np.zeros(total, np.uint8), np.zeros(total, bool)
        fragments, present = self._parts.setdefault(number, empty)
        if len(fragments) == total:
            fragments[start : start + length] = np.frombuffer(piece, np.uint8)
            present[start : start + length] = True
            if present.all():
                super()._keep(number, self._parts.pop(number)[0].tobytes())
