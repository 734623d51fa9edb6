"""The transmitter as the commands use it. It is not a part of the public surface."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from gnuradio.harqcomb.blocks.transmitter import HarqTransmitter
from harqcomb.harq.grant import Frame
from harqcomb.settings import Settings


class SteeredTransmitter(HarqTransmitter):
    def __init__(self, settings: Settings, **options: Any) -> None:
        super().__init__(settings, **options)
        self._fresh_starts: deque[tuple[Iterable[bytes], int]] = deque(maxlen=1)

    def start_again(self, source: Iterable[bytes], session: int) -> None:
        """From any thread: abandon all that is under way, and send this in a new session.

        The counters go on, apart from `bytes_acknowledged`.
        """
        self._fresh_starts.append((source, session))

    def poll_only_when(self, drained: Callable[[int, int], bool]) -> None:
        """For a link within one process: poll when nothing is under way, and not by the clock.

        drained: takes the samples sent and the feedback messages heard. It tells whether all of
        those samples have been answered, and those messages are all the answers.
        """
        heard = self._sender.counters
        self._pacer.drained = lambda: drained(self._samples, heard.feedback_received)

    def _next_frame(self) -> Frame | None:
        if self._fresh_starts:
            counters = self._sender.counters
            self._begin(*self._fresh_starts.pop())
            self._sender.counters, counters.bytes_acknowledged = counters, 0
        return super()._next_frame()
