"""The HARQ Receiver block."""

from collections.abc import Iterable, Sequence
from typing import Any

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.outputs import Deliver, Delivering, Measuring
from harqcomb.link.receiver import Heard, Listener
from harqcomb.settings import Settings
from harqcomb.simd import Complex

# Taking all that the buffers hold would leave the source nowhere to write meanwhile.
_PIECE = 1 << 17


class HarqReceiver(Measuring, Delivering):
    """The whole receiver: a stream in for each antenna; `pdus`, `feedback`, `measurements` and
    `channel` out.

    deliver: called with each PDU's bytes in the block's own thread. Unlike a message port, it
    holds the stream back while it is busy.
    """

    def __init__(
        self, settings: Settings | None = None, *, deliver: Deliver | None = None, **changes: Any
    ) -> None:
        framing = warm_up.receiving(live_settings(settings, changes))
        super().__init__("HARQ Receiver", inputs=framing.settings.rx)
        self._listener = Listener(framing)
        self._listener.prepare()
        self._add_delivering(deliver)
        self._add_measuring(self._listener.finder)

    def counters(self) -> dict[str, Any]:
        return self._listener.counters() | self._frame_counters()

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        count = self._unbroken(min(_PIECE, *map(len, inputs)))
        rows = [row[:count] for row in inputs]
        self._report(self._listener.push(rows))
        self._consume(rows)
        return 0

    def _flush(self) -> None:
        self._report(self._listener.flush())
        self._deliver(self._listener.delivery.flush())

    def _report(self, frames: Iterable[Heard]) -> None:
        for arrival, passed, outcome in frames:
            self._answer(outcome)
            self._measure(arrival, **({} if passed is None else {"passed": passed}))
