"""Samples between two processes over ZeroMQ. The sender binds, and the receiver connects.

A message is `HS`, a version and the number of antennas, padded to 8 bytes, then interleaved
`cf32_le` samples. One with no samples ends the stream.
"""

import math
import struct
import time
from collections.abc import Sequence

import numpy as np
import zmq

from gnuradio.harqcomb.zmq.sockets import close_socket, open_socket
from harqcomb.files.interleaving import PIECE, SAMPLE, deinterleave, interleave
from harqcomb.settings import SettingsError
from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import Complex

VERSION = 1
_PREFIX = struct.Struct("<2sBB4x")
_LARGEST = _PREFIX.size + PIECE * MAX_ANTENNAS_ON_AIR * SAMPLE.itemsize
_QUEUE = 4
_POLL_MILLISECONDS = 20


class _End:
    """One end of a stream of samples. met: the other end has been heard from."""

    def __init__(self, kind: int, address: str, antennas: int) -> None:
        binds = kind == zmq.PUSH
        self._socket = open_socket(kind, address, bind=binds, queue=_QUEUE, largest=_LARGEST)
        self._antennas, self._prefix = antennas, _PREFIX.pack(b"HS", VERSION, antennas)
        self._stuck_since = math.inf
        self.met = False

    @property
    def stuck_seconds(self) -> float:
        """How long it has been waiting for the other end."""
        return max(time.monotonic() - self._stuck_since, 0.0)

    def _ready(self, event: int) -> bool:
        ready = bool(self._socket.poll(_POLL_MILLISECONDS, event))
        self._stuck_since = math.inf if ready else min(self._stuck_since, time.monotonic())
        self.met |= ready
        return ready

    def close(self) -> None:
        close_socket(self._socket)


class SampleSender(_End):
    """The end that binds, and sends (samples,) for each antenna."""

    def __init__(self, address: str, antennas: int) -> None:
        super().__init__(zmq.PUSH, address, antennas)

    def write(self, rows: Sequence[Complex]) -> int:
        """Send some of the samples, or none if the receiver is not ready. Gives the count."""
        if not self._ready(zmq.POLLOUT):
            return 0
        samples = interleave(rows)
        return len(samples) if self._send(samples.tobytes()) else 0

    def _send(self, body: bytes) -> bool:
        try:
            self._socket.send(self._prefix + body, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return False
        return True

    def finish(self, timeout: float) -> None:
        """End the stream, and wait until what is queued has left or the time is up."""
        while self.stuck_seconds < timeout and not (self._ready(zmq.POLLOUT) and self._send(b"")):
            pass
        close_socket(self._socket, max(timeout - self.stuck_seconds, 0))


class SampleReceiver(_End):
    """The end that connects, and fills (samples,) for each antenna."""

    def __init__(self, address: str, antennas: int) -> None:
        super().__init__(zmq.PULL, address, antennas)
        self._rest = np.empty((0, antennas), SAMPLE)

    def read(self, rows: Sequence[Complex]) -> int | None:
        """Fill the start of an array for each antenna. Gives the count, or None at the end."""
        if not len(self._rest):
            if not self._ready(zmq.POLLIN):
                return 0
            self._rest = self._unpack(self._socket.recv(copy=False).buffer)
            if not len(self._rest):
                return None
        count = min(len(self._rest), *map(len, rows))
        deinterleave(self._rest[:count], rows)
        self._rest = self._rest[count:]
        return count

    def _unpack(self, message: memoryview) -> Complex:
        prefix, body = bytes(message[: _PREFIX.size]), message[_PREFIX.size :]
        if (
            len(prefix) == _PREFIX.size
            and prefix[:3] == self._prefix[:3]
            and prefix != self._prefix
        ):
            raise SettingsError(
                f"the sender has {prefix[3]} streams of samples, and this end {self._antennas}. "
                "Give both the same --antennas, and tx a --channel if the two counts differ."
            )
        if prefix != self._prefix or len(body) % (self._antennas * SAMPLE.itemsize):
            raise SettingsError(f"the messages on the socket are not samples of format {VERSION}.")
        return np.frombuffer(body, SAMPLE).reshape(-1, self._antennas)
