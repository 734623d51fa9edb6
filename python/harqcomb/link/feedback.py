"""Feedback messages, which come from a socket and are not trusted. See docs/formats.md."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from harqcomb.simd import Mask

VERSION = 2  # the newest, which is sent only where a verdict takes more than a byte
_MAGIC = b"HQ"
_KINDS = _VERDICTS, _WITH_REPORT, _WITH_QUALITIES = range(3)
_PREFIX = struct.Struct("<2sBBIII")
_CHECK = struct.Struct("<I")
MAX_VERDICTS = 256
MAX_REPORT_BYTES = 1 << 20
MAX_BYTES = _PREFIX.size + MAX_VERDICTS + MAX_REPORT_BYTES + _CHECK.size


class FeedbackError(ValueError):
    """Bytes that are not a feedback message that this release reads."""


def verdict_bytes(packets: int) -> int:
    """The size of the verdict on a frame with so many packets."""
    return packets // 8 + 1


def pack_verdict(decoded: Mask) -> bytes:
    """A bit for each of (groups, streams) from the lowest, and the top bit: the frame was heard."""
    size, bits = verdict_bytes(decoded.size), 0
    for place, whole in enumerate(decoded.ravel().tolist()):
        bits |= whole << place
    return (bits | 1 << 8 * size - 1).to_bytes(size, "little")


class Feedback(NamedTuple):
    """The verdicts on `frame` and on the frames before it, `width` bytes each, newest first.

    A message covers every frame that the sender can be waiting for. So any later message makes up
    for a lost one, and a late or doubled one says nothing false. Frames arrive in order, so one
    that the receiver has not heard by now was missed, and the sender needs no timer to know it.

    report: channel output or state of `frame` alone, which no later message makes up for.
    qualities: in place of a report, CQIs and advice: as many bytes for each verdict, in order.
    """

    session: int
    frame: int
    verdicts: bytes
    report: bytes = b""
    qualities: bytes = b""
    width: int = 1

    @property
    def frames(self) -> int:
        return len(self.verdicts) // self.width

    def decoded(self, age: int, shape: tuple[int, ...]) -> Mask | None:
        """(groups, streams) of the frame so many before `frame`, or None if it was missed."""
        verdict = self.verdicts[age * self.width : (age + 1) * self.width] if age >= 0 else b""
        if not verdict or verdict[-1] < 0x80:
            return None
        bits = np.unpackbits(np.frombuffer(verdict, np.uint8), bitorder="little").view(bool)
        return bits[: shape[0] * shape[1]].reshape(shape)

    def qualities_at(self, age: int) -> bytes:
        """Those that go with that verdict."""
        size = len(self.qualities) // self.frames
        return self.qualities[age * size : (age + 1) * size]

    def knows_more(self, other: "Feedback") -> bool:
        """Whether it has a verdict that another message on the same frame lacks."""
        mine, theirs = (int.from_bytes(each.verdicts, "little") for each in (self, other))
        return bool(mine & ~theirs)

    def pack(self) -> bytes:
        kind = _WITH_REPORT if self.report else _WITH_QUALITIES if self.qualities else _VERDICTS
        version, sizes = (
            (1, self.frames) if self.width == 1 else (2, self.width << 16 | self.frames)
        )
        fields = _MAGIC, version, kind, self.session, self.frame, sizes
        body = _PREFIX.pack(*fields) + self.verdicts + (self.report or self.qualities)
        return body + _CHECK.pack(zlib.crc32(body))

    @classmethod
    def unpack(cls, data: bytes) -> "Feedback":
        if not _PREFIX.size + _CHECK.size < len(data) <= MAX_BYTES:
            raise FeedbackError(f"{len(data)} bytes is not the size of a feedback message")
        magic, version, kind, session, frame, sizes = _PREFIX.unpack_from(data)
        if magic == _MAGIC and not 1 <= version <= VERSION:
            raise FeedbackError(
                f"the feedback has format {version}; this release reads up to {VERSION}"
            )
        if magic != _MAGIC or kind not in _KINDS:
            raise FeedbackError("not a feedback message")
        body, check = data[: -_CHECK.size], data[-_CHECK.size :]
        width, frames = (1, sizes) if version == 1 else divmod(sizes, 1 << 16)
        end = _PREFIX.size + width * frames
        fits = len(body) == end if kind == _VERDICTS else len(body) > end
        if not (
            fits and 0 < frames <= MAX_VERDICTS and (width > 1) == (version > 1) and width
        ) or check != _CHECK.pack(zlib.crc32(body)):
            raise FeedbackError("a feedback message is cut short or damaged")
        rest = (body[end:], b"") if kind == _WITH_REPORT else (b"", body[end:])
        return cls(session, frame, body[_PREFIX.size : end], *rest, width)
