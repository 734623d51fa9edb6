"""The feedback blocks of `tx` and `rx`, which also carry the state of a file's transfer."""

from collections.abc import Callable
from typing import Any

from gnuradio.harqcomb.zmq.feedback import FeedbackSink, FeedbackSource
from harqcomb.files.transfer import Receipt


class ReceiptSink(FeedbackSink):
    """A sink that puts a receipt ahead of each message. receipt: gives the current one."""

    def __init__(self, receipt: Callable[[], Receipt], **socket: Any) -> None:
        super().__init__(**socket)
        self._receipt = receipt

    def _parts(self, message: bytes) -> list[bytes]:
        return [self._receipt().pack(), message]


class ReceiptSource(FeedbackSource):
    """A source that hands each receipt to `receipt`, before its feedback leaves."""

    def __init__(self, receipt: Callable[[Receipt], None], **socket: Any) -> None:
        super().__init__(**socket)
        self._receipt = receipt

    def _take_receipt(self, receipt: Receipt) -> None:
        self._receipt(receipt)
