"""The feedback blocks of `tx` and `rx`, which also carry the state of a file's transfer."""

from collections.abc import Callable
from typing import Any

from gnuradio.harqcomb.zmq.feedback import FeedbackSink, FeedbackSource
from harqcomb.files.transfer import Receipt


class ReceiptSink(FeedbackSink):
    """receipt: gives the one to go ahead of each message."""

    def __init__(self, receipt: Callable[[], Receipt], **socket: Any) -> None:
        super().__init__(**socket)
        self._receipt = receipt

    def _parts(self, message: bytes) -> list[bytes]:
        return [self._receipt().pack(), message]


class ReceiptSource(FeedbackSource):
    """receipt: takes each one that comes, before its feedback leaves."""

    def __init__(self, receipt: Callable[[Receipt], None], **socket: Any) -> None:
        super().__init__(**socket)
        self._receipt = receipt

    def _take_receipt(self, receipt: Receipt) -> None:
        self._receipt(receipt)
