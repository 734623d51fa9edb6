"""The user's data as a stream of bytes, which unlike a message port can be held back."""

import threading
from collections import deque
from collections.abc import Sequence

import numpy as np
import pmt

from gnuradio.harqcomb.blocks.base import WORK_DONE, Block
from harqcomb.settings import SettingsError
from harqcomb.simd import Bytes

_PDU_BYTES = 4096
_MOST_WAITING = 1 << 20  # bytes, at the receiver
_PATIENCE_SECONDS = 0.05  # between looks at whether the flowgraph has stopped
_WAKE = pmt.intern("_tick")


def is_stream(data: str) -> bool:
    if data not in ("pdus", "stream"):
        raise SettingsError(f"data = {data!r:.60} must be pdus or stream.")
    return data == "stream"


class ByteInlet:
    """Cuts an input stream into PDUs, no further ahead of the sender than `ahead` bytes.

    The scheduler ends a block whose input has ended and been consumed. So the last byte that was
    read stays in the input buffer until all has been acknowledged.

    As an iterator it gives the PDUs that wait, and goes on after it has run dry.
    """

    def __init__(self, ahead: int) -> None:
        self._pdus: deque[bytes] = deque()
        self._ahead, self._waiting = ahead, 0
        self._held_at = -1  # the place in the stream of the byte that was left in the buffer

    def __iter__(self) -> "ByteInlet":
        return self

    def __next__(self) -> bytes:
        if not self._pdus:
            raise StopIteration
        self._waiting -= len(self._pdus[0])
        return self._pdus.popleft()

    def read(self, offered: Bytes, position: int, settled: bool) -> int:
        """Gives how many bytes to consume.

        offered: (bytes,), from `position` in the stream on. settled: all PDUs have arrived.
        """
        held = int(position == self._held_at)
        fresh = offered[held : held + self._ahead - self._waiting].tobytes()
        if not fresh:
            return held if settled else 0
        self._pdus.extend(fresh[at : at + _PDU_BYTES] for at in range(0, len(fresh), _PDU_BYTES))
        self._waiting += len(fresh)
        count = held + len(fresh) - 1
        self._held_at = position + count
        return count


class ByteOutlet(Block):
    """A source of the bytes that a receiver delivers.

    It is a block of its own because a receiver learns that its input has ended only once the
    scheduler has closed its outputs, and still holds data then.

    abandoned: whatever read its output has ended.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, outputs=1, buffer=_MOST_WAITING // 4, output_type=np.uint8)
        self._waiting, self._has_room = bytearray(), threading.Condition()
        self._closing = self.abandoned = False
        self._add_input("_tick", lambda _: None)

    def write(self, data: bytes) -> None:
        """From the receiver's thread, which it holds back. A stop leaves the bytes waiting."""
        with self._has_room:
            while len(self._waiting) > _MOST_WAITING and not self._ended.is_set():
                self._has_room.wait(_PATIENCE_SECONDS)
            self._waiting += data
        self._wake()

    def finish(self) -> None:
        """End the stream after what has been written."""
        self._closing = True
        self._wake()

    def _wake(self) -> None:
        if self.empty_p(_WAKE):
            self._post(_WAKE, pmt.PMT_T)

    def _open(self) -> None:
        self._closing = self.abandoned = False

    def _flush(self) -> None:
        self.abandoned = not self._closing

    def _work(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> int:
        with self._has_room:
            count = min(len(outputs[0]), len(self._waiting))
            if not count:
                return WORK_DONE if self._closing else 0
            outputs[0][:count] = np.frombuffer(self._waiting[:count], np.uint8)
            del self._waiting[:count]
            self._has_room.notify()
        return count
