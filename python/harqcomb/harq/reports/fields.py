"""The kinds of field that a report is made of. Reading one trusts nothing."""

import numpy as np
from numpy.typing import DTypeLike

from harqcomb.simd import Floats, Mask

_LARGEST = 1e4


def pack_flags(flags: Mask) -> bytes:
    return np.packbits(flags, bitorder="little").tobytes()


class ReportError(ValueError):
    """Bytes that are not a report of this link."""


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> bytes:
        self._at += size
        if self._at > len(self._data):
            raise ReportError("a report is cut short")
        return self._data[self._at - size : self._at]

    def flags(self, count: int) -> Mask:
        packed = np.frombuffer(self.take(-(-count // 8)), np.uint8)
        return np.unpackbits(packed, count=count, bitorder="little").view(bool)

    def numbers(self, count: int, dtype: DTypeLike) -> Floats:
        """As float32."""
        stored = np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)
        values = stored.astype(np.float32)
        if not (np.abs(values) <= _LARGEST).all():
            raise ReportError("a report holds a number that is huge or not finite")
        return values

    def finish(self) -> None:
        if self._at != len(self._data):
            raise ReportError("a report is longer than its content")
