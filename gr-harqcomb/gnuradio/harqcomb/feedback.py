"""The blocks that carry feedback over ZeroMQ, as plain bytes. No PMT is ever read from a socket."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import pmt
import zmq

from gnuradio.harqcomb import pdus, supervision
from gnuradio.harqcomb.block import Block
from gnuradio.harqcomb.keys import read_keys
from gnuradio.harqcomb.pdus import Pmt
from gnuradio.harqcomb.sockets import close_socket, open_socket
from harqcomb.files.transfer import Receipt
from harqcomb.harq.feedback import MAX_BYTES, Feedback, FeedbackError

DEFAULT_ADDRESS = "tcp://127.0.0.1:5556"
_QUEUE = 1024
# A message somewhat too large is counted. ZeroMQ drops the peer that sends a larger one still.
_LARGEST = 2 * MAX_BYTES
_POLL_MILLISECONDS = 20
_LINGER_SECONDS = 0.2


def _opener(key: str | Path | None, insecure: bool) -> Callable[..., zmq.Socket[bytes]]:
    keys = read_keys(key) if key else None
    return partial(open_socket, queue=_QUEUE, largest=_LARGEST, keys=keys, insecure=insecure)


class FeedbackSink(Block):
    """The receiver's end: it connects, and sends each PDU from `in` without ever waiting.

    key: this end's file from `harqcomb keys`. An address off this host needs it, or `insecure`.
    receipt: gives the state of a file's transfer, to go ahead of each message.
    sent, dropped: messages. Any later message makes up for one dropped at a full queue.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        key: str | Path | None = None,
        insecure: bool = False,
        receipt: Callable[[], Receipt] | None = None,
    ) -> None:
        super().__init__("Feedback Sink")
        self._open_socket, self._receipt = _opener(key, insecure), receipt
        self.address, self.sent, self.dropped = address, 0, 0
        self._socket = self._connect()
        self._add_input("in", self._send)

    def _connect(self) -> zmq.Socket[bytes]:
        return self._open_socket(zmq.PUSH, self.address, bind=False)

    def _open(self) -> None:
        if self._socket.closed:
            self._socket = self._connect()

    def _send(self, pdu: Pmt) -> None:
        # The parts of a message arrive together or not at all.
        parts = [self._receipt().pack()] if self._receipt else []
        try:
            self._socket.send_multipart([*parts, pdus.to_bytes(pdu, MAX_BYTES)], zmq.NOBLOCK)
            self.sent += 1
        except zmq.Again:
            self.dropped += 1

    def _close(self) -> None:
        close_socket(self._socket, _LINGER_SECONDS)


class FeedbackSource(Block):
    """The sender's end: it binds, and gives each sound message as a PDU on `out`.

    It ends when the transmitter that it feeds has.
    key, insecure: as for the sink. receipt: takes each one that comes, before its feedback leaves.
    address: with the port that was chosen, if `*` was given for it. received: messages passed on.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        key: str | Path | None = None,
        insecure: bool = False,
        receipt: Callable[[Receipt], None] = lambda _: None,
    ) -> None:
        super().__init__("Feedback Source")
        self._open_socket, self._receipt = _opener(key, insecure), receipt
        self.address, self.received = address, 0
        self._bind()
        self._add_outputs("out")

    def _bind(self) -> None:
        self._socket = self._open_socket(zmq.PULL, self.address, bind=True)
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _open(self) -> None:
        if self._socket.closed:
            self._bind()
        self._spawn(self._listen)

    def _listen(self) -> None:
        readers = [pmt.symbol_to_string(pmt.car(each)) for each in self._subscribers["out"]]
        while not self.ended.is_set():
            if self._socket.poll(_POLL_MILLISECONDS):
                self._relay(self._socket.recv())
            elif all(map(supervision.has_ended, readers)):
                self._ask_to_end()
                return

    def _relay(self, message: bytes) -> None:
        if receipt := Receipt.unpack(message):
            self._receipt(receipt)
            return
        try:
            Feedback.unpack(message)
        except FeedbackError as error:
            if not self.malformed:
                self._warn(f"dropping malformed messages. The first: {error}.")
            self.malformed += 1
            return
        self._publish("out", pdus.from_bytes(message))
        self.received += 1

    def _close(self) -> None:
        close_socket(self._socket)
