"""The blocks that carry feedback over ZeroMQ, as plain bytes. No PMT is ever read from a socket."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pmt
import zmq

from gnuradio.harqcomb._runtime import pdus, supervision
from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.zmq.keys import read_keys
from gnuradio.harqcomb.zmq.sockets import checked_address, close_socket, open_socket, reconnect
from harqcomb.files.transfer import Receipt
from harqcomb.link.feedback import MAX_BYTES, Feedback, FeedbackError

_DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
_QUEUE = 1024
# No link makes a message over MAX_BYTES. One somewhat larger is counted. For one larger still,
# ZeroMQ cuts the connection before it has allocated anything, and tells no reason.
_LARGEST = 2 * MAX_BYTES
_POLL_MILLISECONDS = 20
_LINGER_SECONDS = 0.2
_RECONNECT_SECONDS = 2.0  # of refusals


def _opener(key: str | Path | None, insecure: bool) -> Callable[..., zmq.Socket[bytes]]:
    keys = read_keys(key) if key else None
    return partial(open_socket, queue=_QUEUE, largest=_LARGEST, keys=keys, insecure=insecure)


class FeedbackSink(Block):
    """The receiver's end: it connects, and sends each PDU from `in` without ever waiting.

    key: this end's file from `harqcomb keys`. An address off this host needs it, or `insecure`.
    At a full queue it drops a message, for which any later one makes up. If it can send
    nothing for 2 s, it drops the queue and connects afresh.
    """

    def __init__(
        self,
        address: str = _DEFAULT_ADDRESS,
        *,
        key: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        super().__init__("Feedback Sink")
        self._open_socket = _opener(key, insecure)
        self._address, self._sent, self._refused = address, 0, 0
        self._socket, self._reconnect_at = self._connect(), math.inf
        self._add_input("in", self._send)

    def counters(self) -> dict[str, Any]:
        return {"feedback_sent": self._sent, "pdus_refused": self._refused} | super().counters()

    def _connect(self) -> zmq.Socket[bytes]:
        return self._open_socket(zmq.PUSH, self._address, bind=False)

    def _open(self) -> None:
        if self._socket.closed:
            self._socket = self._connect()

    def _parts(self, message: bytes) -> list[bytes]:
        """What to send for a message. The parts arrive together or not at all."""
        return [message]

    def _send(self, pdu: Pmt) -> None:
        try:
            self._socket.send_multipart(self._parts(pdus.to_bytes(pdu, MAX_BYTES)), zmq.NOBLOCK)
            self._sent, self._reconnect_at = self._sent + 1, math.inf
        except zmq.Again:
            self._refused += 1
            # Either the queue is full of stale messages, or ZeroMQ has given the address up for
            # good, as it does after a peer without the right key.
            now = time.monotonic()
            self._reconnect_at = min(self._reconnect_at, now + _RECONNECT_SECONDS)
            if now >= self._reconnect_at:
                self._reconnect_at = math.inf
                reconnect(self._socket, checked_address(self._address, remote=True))

    def _close(self) -> None:
        close_socket(self._socket, _LINGER_SECONDS)


class FeedbackSource(Block):
    """The sender's end: it binds, and gives each sound message as a PDU on `out`.

    It ends when the transmitter that it feeds has.
    key, insecure: as for the sink.
    address: with the port that was chosen, if `*` was given for it.
    """

    def __init__(
        self,
        address: str = _DEFAULT_ADDRESS,
        *,
        key: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        super().__init__("Feedback Source")
        self._open_socket = _opener(key, insecure)
        self.address, self._received = address, 0
        self._bind()
        self._add_outputs("out")

    def counters(self) -> dict[str, Any]:
        return {"feedback_received": self._received, "malformed": self._malformed}

    def _bind(self) -> None:
        self._socket = self._open_socket(zmq.PULL, self.address, bind=True)
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _open(self) -> None:
        if self._socket.closed:
            self._bind()
        self._spawn(self._listen)

    def _listen(self) -> None:
        readers = [pmt.symbol_to_string(pmt.car(each)) for each in self._subscribers["out"]]
        while not self._ended.is_set():
            if self._socket.poll(_POLL_MILLISECONDS):
                self._relay(self._socket.recv())
            elif supervision.have_ended(readers):
                self._ask_to_end()
                return

    def _take_receipt(self, receipt: Receipt) -> None:
        """`harqcomb rx` sends these, and they are of no use without a file."""

    def _relay(self, message: bytes) -> None:
        if receipt := Receipt.unpack(message):
            self._take_receipt(receipt)
            return
        try:
            Feedback.unpack(message)
        except FeedbackError as error:
            self._drop_malformed(f"messages. The first: {error}.")
            return
        self._publish("out", pdus.from_bytes(message))
        self._received += 1

    def _close(self) -> None:
        close_socket(self._socket)
