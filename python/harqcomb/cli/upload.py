"""Sending one file to whichever receiver is there, also one that starts again on the way."""

import secrets
from collections import deque
from typing import Any, BinaryIO

from gnuradio.harqcomb.blocks.steering import SteeredTransmitter
from harqcomb.cli.live import file_size
from harqcomb.cli.main import say
from harqcomb.files.transfer import Chunks, Receipt
from harqcomb.settings import Settings

_REMEMBERED = 64
CANNOT_REWIND = "the receiver started again, and what came from a pipe cannot be sent twice"


class Upload:
    """ACKs tell only that some receiver had each packet. Receipts tell whether one has them all.

    restarts: times that the file was started again.
    """

    def __init__(self, file: BinaryIO, settings: Settings, session: int, **options: Any) -> None:
        self._file, self.chunks, self.size = file, Chunks(file, session), file_size(file)
        self.transmitter = SteeredTransmitter(
            settings, source=self.chunks, session=session, **options
        )
        self._sessions = deque([session], _REMEMBERED)
        self._receivers: deque[int] = deque(maxlen=_REMEMBERED)
        self._verified, self.restarts = False, 0

    @property
    def acknowledged(self) -> int:
        """Bytes of the file."""
        return max(self.transmitter.counters()["bytes_acknowledged"] - self.chunks.overhead, 0)

    @property
    def unverified(self) -> bool:
        """A receiver gives receipts, and none says that it has the file."""
        return bool(self._receivers) and not self._verified

    def hear(self, receipt: Receipt) -> None:
        if receipt.receiver not in self._receivers:
            if self._receivers:
                self._start_again()
            self._receivers.append(receipt.receiver)
        if receipt.receiver == self._receivers[-1]:
            self._verified = receipt.whole and receipt.transfer in self._sessions

    def _start_again(self) -> None:
        if self.size is None:
            self.transmitter.gave_up = CANNOT_REWIND
            return
        say("the receiver started again, so the file does too.")
        self.restarts += 1
        self._sessions.append(session := secrets.randbits(32))
        self.chunks = Chunks(self._file, session, rewind=True)
        self.transmitter.start_again(self.chunks, session)
